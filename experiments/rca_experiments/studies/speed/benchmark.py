"""Running the groups of measurements, and reporting each beside its yardstick."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import Any

import pandas as pd
from tqdm import tqdm

from rca_datasets import load_dataset
from rca_datasets.dataset import INCIDENTS, public_location
from rca_datasets.robustspot import holds_incidents
from rca_experiments.harness.machine import hardware
from rca_experiments.reporting.document import Document, Section, grid_of
from rca_experiments.studies.speed import (
    arrays,
    cells,
    histories,
    postgres,
    samplers,
    scans,
    searches,
    spark,
    startup,
)
from rca_experiments.studies.speed.timing import TIME_LIMIT, Row
from rca_shapley.errors import RcaError, RcaWarning, check_choice


def measure(only: Sequence[str], *, scale: float, data: Path | None) -> pd.DataFrame:
    """`data` holds the public data, or is itself the folder of the incidents."""
    given = data is not None and holds_incidents(data.expanduser())
    root, incidents = (None, data) if given else (data, public_location(INCIDENTS, data))
    groups: dict[str, Callable[[float], Iterator[Row]]] = {
        "startup": startup.rows,
        "scan": scans.rows,
        "history": partial(histories.rows, root=root),
        "growth": histories.growth_rows,
        "postgres": postgres.rows,
        "spark": spark.rows,
        "cells": cells.rows,
        "samplers": samplers.rows,
        "arrays": arrays.rows,
        "searches": partial(searches.published_rows, data=incidents),
        "sift": partial(searches.sift_rows, data=incidents),
    }
    for name in only:
        check_choice("group", name, groups)
    if data is not None and public_location("flights", root) is None:
        load_dataset(incidents or data)  # A wrong folder should fail now, not after minutes.
    chosen = tqdm(dict.fromkeys(only or groups), "timing", leave=False, disable=None)
    records = [_record(group, row) for group in chosen for row in groups[group](scale)]
    if not records:
        raise RcaError("Nothing was timed.")
    for slow in (record for record in records if scale == 1 and not record["met"]):
        warnings.warn(f"Over its budget: {slow['work']}.", RcaWarning, stacklevel=2)
    return pd.DataFrame(records)


def _record(group: str, row: Row) -> dict[str, Any]:
    ratio = row.ours.seconds / row.theirs.seconds
    factor = ratio if row.goal == "at most" else 1 / ratio
    fast_enough = factor <= row.factor if row.goal == "at most" else factor >= row.factor
    return {
        "group": group,
        "work": row.work,
        "seconds": row.ours.seconds,
        "peak_mb": row.ours.peak_mb,
        "against": row.against,
        "against_seconds": row.theirs.seconds,
        "against_peak_mb": row.theirs.peak_mb,
        "goal": row.goal,
        "factor": factor,
        "target": row.factor,
        "met": fast_enough and not row.ours.peak_mb > row.most_mb,
    }


def report(table: pd.DataFrame, scale: float) -> Document:
    headers = ["Work", "Against", "Time", "Its time", "MB", "Its MB", "Result"]
    grid = grid_of(headers, map(_cells, table.to_dict("records")), text_columns=2)
    spare = ["Its MB", "MB"]
    libraries = ", ".join(f"{name} {version(name)}" for name in ("duckdb", "numpy", "pandas"))
    return Document(
        title="Speed",
        subtitle=f"{hardware()}; {libraries}. MB is the peak memory of the whole process.",
        notes=[f"The data is at scale {scale:g}, so fixed costs weigh more."] * (scale < 1),
        sections=[Section(title="Results", name="speed", grid=grid, spare=spare, role="lead")],
    )


def _cells(row: dict[str, Any]) -> list[str]:
    ours, theirs = (
        "" if pd.isna(row[k]) else f"{row[k]:,.0f}" for k in ("peak_mb", "against_peak_mb")
    )
    work, time = row["work"], _duration(row["seconds"])
    if row["against"] == TIME_LIMIT:
        return [work, "", time, "", ours, "", ""]
    result = f"{row['factor']:.2f}×" if row["goal"] == "at most" else f"{row['factor']:.0f}× faster"
    return [work, row["against"], time, _duration(row["against_seconds"]), ours, theirs, result]


def _duration(seconds: float) -> str:
    return f"{seconds:.3g} s" if seconds >= 1 else f"{1000 * seconds:.3g} ms"
