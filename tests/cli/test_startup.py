"""A command loads only the libraries that it needs."""

import subprocess
import sys

import pytest

import rca_shapley as rca
from rca_shapley.cli import running

SCRIPT = """
import atexit, gc, sys
from rca_shapley.cli import main

atexit.register(lambda: print(gc.isenabled(), *sys.modules, file=sys.stderr))
main()
"""


def test_explain_loads_no_forecast_and_leaves_the_collector_running(tmp_path):
    (path := tmp_path / "a.csv").write_text("day,shop,x\n2024-01-01,a,1\n2024-01-02,a,3\n")
    command = [sys.executable, "-c", SCRIPT, "explain", path, "-m", "sum(x)", "-b", "shop"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    collecting, *modules = done.stderr.split()
    assert "from 1 to 3" in done.stdout
    assert collecting == "True"
    needless = {"scipy", "jinja2", "matplotlib", "pyarrow.parquet", "rca_shapley.forecast"}
    assert not {"pydantic", *needless} & set(modules)


@pytest.mark.parametrize(
    "arguments",
    [
        ["a.csv"],
        ["a.csv", "b.csv", "-m", " sum(x) ", "-b", "é", "-b", "", "--seed", "3", "--keep-totals"],
        ["a.csv", "-m", "sum(x)\n", "--missing", "\t", "--budget", "12"],
        ["a.csv", "--seed", "many"],
        ["\udcff.csv", "-m", "\udcff"],
        [],
    ],
)
def test_arguments_are_as_typer_would_convert_them(run, monkeypatch, arguments):
    def show(**given):
        raise rca.RcaError(ascii(given))

    monkeypatch.setitem(vars(rca), "explain", show)
    ours = run("explain", *arguments)
    monkeypatch.setattr(running, "_convert_only_if_needed", lambda flag: None)
    assert run("explain", *arguments) == ours
    assert ours.code == 2
