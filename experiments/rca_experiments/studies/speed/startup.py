"""A whole command on a tiny file, against the imports that it cannot do without."""

import os
import subprocess
import sys
from collections.abc import Iterator
from math import ceil
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory
from time import perf_counter

from rca_experiments.studies.speed.timing import Row, Timing

_SALES = """day,region,sales
2024-01-01,north,10
2024-01-01,south,20
2024-01-01,west,30
2024-01-02,north,40
2024-01-02,south,20
2024-01-02,west,50
"""
_COMMAND = "from rca_shapley.cli import main; main()"
_TURNS = 21


def rows(scale: float) -> Iterator[Row]:
    """Yield the one row. The file has six rows at any scale, which sets the number of turns."""
    with TemporaryDirectory() as folder:
        (path := Path(folder, "sales.csv")).write_text(_SALES)
        arguments = ["explain", str(path), "--measure", "sum(sales)", "--by", "region"]
        ours, imports = _time_in_turn(
            folder, ceil(_TURNS * scale), [_COMMAND, *arguments], ["import pandas, duckdb, pyarrow"]
        )
    work = "rca-shapley explain on a CSV file of six rows"
    yield Row(work, ours, "importing pandas, DuckDB and Arrow", imports, "at most", 1.5)


def _time_in_turn(folder: str, count: int, *programs: list[str]) -> list[Timing]:
    """Time new Python processes from start to exit, with the bytecode that an install has."""
    environment = dict(os.environ)
    if environment.pop("PYTHONDONTWRITEBYTECODE", None):
        environment["PYTHONPYCACHEPREFIX"] = folder  # The first turn compiles into it.

    def seconds(program: list[str]) -> float:
        start, command = perf_counter(), [sys.executable, "-c", *program]
        subprocess.run(command, env=environment, stdout=subprocess.DEVNULL, check=True)
        return perf_counter() - start

    turns = [[*map(seconds, programs)] for _ in range(1 + count)][1:]
    return [Timing(median(times)) for times in zip(*turns, strict=True)]
