"""The reader inside a host program: forks, signals, lazy frames and memory limits."""

import os
import signal
import subprocess
import sys

import duckdb
import pandas as pd
import polars as pl
import pytest

import rca_shapley as rca
from rca_shapley import RcaError
from rca_shapley.io.open import open_table

ROWS = {"p": [1, 1, 2, 2], "g": ["a", "b", "a", "b"], "x": [1, 5, 2, 9]}
posix = pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork and signals")


def run(script, folder):
    (folder / "tmp").mkdir()
    (folder / "a.csv").write_text("A title\n\ng,x\na,1\n")
    start = "import os, signal, sys\nfrom rca_shapley.io.open import open_table\n"
    environment = os.environ | {"TMPDIR": str(folder / "tmp")}
    return subprocess.run([sys.executable, "-c", start + script], cwd=folder, env=environment)


@posix
@pytest.mark.parametrize("child_scans", [False, True])
def test_a_forked_child_exits_cleanly(tmp_path, child_scans):
    script = f"""
def scan():
    with open_table("a.csv") as table:
        assert len(table.query(f"FROM {{table.sql}}")) == 1
scan()
if not os.fork():
    signal.alarm(60)
    {child_scans} and scan()
    sys.exit(0)
status = os.wait()[1]
scan()
sys.exit(bool(status))
"""
    assert run(script, tmp_path).returncode == 0


@posix
def test_a_terminated_process_leaves_no_copy(tmp_path):
    script = """
with open_table("a.csv"):
    assert os.listdir("tmp")
    os.kill(os.getpid(), signal.SIGTERM)
"""
    assert run(script, tmp_path).returncode == -signal.SIGTERM
    assert not list((tmp_path / "tmp").iterdir())


@pytest.mark.parametrize("handler", [signal.SIG_DFL, lambda *_: None])
def test_a_hosts_handler_is_left_as_it_was(read, save, handler):
    before = signal.signal(signal.SIGTERM, handler)
    try:
        read(save("A title\n\ng,x\na,1\n"), "number", "x")
        assert signal.getsignal(signal.SIGTERM) is handler
    finally:
        signal.signal(signal.SIGTERM, before)


def test_a_lazy_frame_computes_only_the_columns_in_use():
    frame = pl.LazyFrame(ROWS).with_columns(broken=pl.col("g").cast(pl.Int64).cast(pl.String))
    assert rca.explain(frame, "sum(x)", by="g", period="p").by_segment.to_dict() == {"a": 1, "b": 4}
    sides = tuple(frame.filter(p=p) for p in (1, 2))
    assert rca.explain(sides, "count(*) + sum(x)", by=[]).change == 5
    with pytest.raises(RcaError, match="Polars could not compute"):
        rca.explain(frame, "sum(x)", by="broken", period="p")


def test_an_engines_failure_is_our_error():
    connection = duckdb.connect()
    relation = connection.from_df(pd.DataFrame(ROWS)).select("p, x, g::INT AS g")
    for data in (relation, (relation, relation)):
        with pytest.raises(RcaError, match="Could not convert"):
            rca.explain(data, "sum(g)", by=[], period="p" if data is relation else None)
    connection.close()
    with pytest.raises(RcaError, match="closed"):
        rca.explain(relation, "sum(x)", by=[], period="p")


def test_a_memory_limit_holds_for_its_own_scan_only():
    limit, frame = "SELECT current_setting('memory_limit')", pd.DataFrame(ROWS)
    with open_table(frame, {"memory_limit": "16 MiB"}) as table, open_table(frame) as other:
        assert table.query(limit)[0][0].as_py() == "16.0 MiB" != other.query(limit)[0][0].as_py()
        with pytest.raises(RcaError, match=r"out of memory.*--memory-limit"):
            table.query("SELECT len(list(i)) FROM range(10000000) AS numbers(i)")


@pytest.mark.parametrize("limit", ["lots", 5, "-1GB", "2GB'; SET x"])
def test_a_memory_limit_is_a_size(read, limit):
    with pytest.raises(RcaError, match="such as 500MB"):
        read(pd.DataFrame(ROWS), "number", "x", memory_limit=limit)
