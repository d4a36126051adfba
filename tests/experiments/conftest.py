import sys
from pathlib import Path
from types import SimpleNamespace

import pandas as pd
import pytest

from rca_experiments.cli import main

PLUG_INS = Path(__file__).with_name("plug_ins.py")


@pytest.fixture
def plug():
    return lambda name: f"{PLUG_INS}:{name}"


@pytest.fixture
def bench(tmp_path, monkeypatch, capfd):
    """Runs rca-bench in an empty folder. `:Name` stands for a name in plug_ins.py."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("RCA_SHAPLEY_CACHE", str(tmp_path / "cache"))

    def run(line, *more, code=0):
        words = [f"{PLUG_INS}{word}" if word.startswith(":") else word for word in line.split()]
        monkeypatch.setattr(sys, "argv", ["rca-bench", *words, *map(str, more)])
        with pytest.raises(SystemExit) as ending:
            main()
        out, err = capfd.readouterr()
        assert ending.value.code == code, err
        return SimpleNamespace(out=out, err=err)

    return run


@pytest.fixture
def saved(tmp_path):
    return lambda folder, name="summary": pd.read_csv(tmp_path / folder / f"{name}.csv")
