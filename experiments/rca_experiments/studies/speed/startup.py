"""A whole command on a tiny file, against the imports that it cannot do without."""

import os
import subprocess
import sys
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

from rca_experiments.studies.speed.timing import Row, Timing, time_work

_SALES = """day,region,sales
2024-01-01,north,10
2024-01-01,south,20
2024-01-01,west,30
2024-01-02,north,40
2024-01-02,south,20
2024-01-02,west,50
"""
_COMMAND = "from rca_shapley.cli import main; main()"


def rows(scale: float) -> Iterator[Row]:
    """Yield the one row. The file has six rows at any scale."""
    with TemporaryDirectory() as folder:
        (path := Path(folder, "sales.csv")).write_text(_SALES)
        arguments = ["explain", str(path), "--measure", "sum(sales)", "--by", "region"]
        yield Row(
            "rca-shapley explain on a CSV file of six rows",
            _time_python(folder, _COMMAND, *arguments),
            "importing pandas, DuckDB and Arrow",
            _time_python(folder, "import pandas, duckdb, pyarrow"),
            "at most",
            1.5,
        )


def _time_python(folder: str, code: str, *arguments: str) -> Timing:
    """Time a new Python process from start to exit, with the bytecode that an install has."""
    environment = dict(os.environ)
    if environment.pop("PYTHONDONTWRITEBYTECODE", None):
        environment["PYTHONPYCACHEPREFIX"] = folder  # The warm-up compiles into it.
    command = [sys.executable, "-c", code, *arguments]
    run = partial(subprocess.run, command, env=environment, stdout=subprocess.DEVNULL, check=True)
    return Timing(time_work(run))
