from hashlib import sha256

import pytest

from rca_datasets import robustspot

ROWS = """min,cdn,isp,value,cnt
540,007,NA,9,900
600,007,NA,1,100
600,2,联通,2,100
660,007,NA,3,100
720,007,NA,1,100
780,007,NA,3,100
780,2,联通,6,300
840,007,NA,50,100
840,2,,1,10
900,9,later,99,100
"""
NAMES = ["a 1+2", "b", "c"]


@pytest.fixture(autouse=True)
def private_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("RCA_SHAPLEY_CACHE", str(tmp_path / "cache"))


@pytest.fixture
def incidents(tmp_path):
    """Three small incidents in one folder."""
    folder = tmp_path / "incidents"
    folder.mkdir()
    for name in NAMES:
        (folder / f"{name}.csv").write_bytes(ROWS.encode())
    entries = [f"- data: {name}\n  timestamp: 840\n  cause: {{'cdn':007}}\n" for name in NAMES]
    (folder / "anomaly.yaml").write_bytes("".join(entries).encode())
    return folder


@pytest.fixture
def as_published(incidents, monkeypatch):
    """The same three, standing in for the published set."""
    sums = {
        path.name: sha256(path.read_bytes()).hexdigest() for path in sorted(incidents.iterdir())
    }
    monkeypatch.setattr(robustspot, "checksums", lambda: sums)
    return incidents
