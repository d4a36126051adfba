"""Running the groups of measurements, and reporting each against its target."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import Any

import pandas as pd
from tqdm import tqdm

from rca_datasets import load_dataset
from rca_experiments.harness.machine import hardware
from rca_experiments.reporting.document import Document, Section, grid_of
from rca_experiments.studies.speed import arrays, cells, samplers, scans, searches
from rca_experiments.studies.speed.timing import Row
from rca_shapley.errors import RcaError, check_choice


def measure(only: Sequence[str], *, scale: float, data: Path | None) -> pd.DataFrame:
    groups: dict[str, Callable[[float], Iterator[Row]]] = {
        "scan": scans.rows,
        "cells": cells.rows,
        "samplers": samplers.rows,
        "arrays": arrays.rows,
        "searches": partial(searches.published_rows, data=data),
        "sift": partial(searches.sift_rows, data=data),
    }
    for name in only:
        check_choice("group", name, groups)
    if data is not None:
        load_dataset(data)  # A wrong folder should fail now, not after minutes.
    chosen = tqdm(dict.fromkeys(only or groups), "timing", leave=False, disable=None)
    records = [_record(group, row) for group in chosen for row in groups[group](scale)]
    if not records:
        raise RcaError("Nothing was timed.")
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
    headers = ["Work", "Against", "Time", "Its time", "MB", "Its MB", "Result", "Target"]
    rows = [
        [
            row["work"],
            row["against"],
            _duration(row["seconds"]),
            _duration(row["against_seconds"]),
            *("" if pd.isna(row[k]) else f"{row[k]:,.0f}" for k in ("peak_mb", "against_peak_mb")),
            f"{row['factor']:.2f}×" if row["goal"] == "at most" else f"{row['factor']:.0f}× faster",
            f"{row['target']:g}×, {'met' if row['met'] else 'missed'}",
        ]
        for row in table.to_dict("records")
    ]
    libraries = ", ".join(f"{name} {version(name)}" for name in ("duckdb", "numpy", "pandas"))
    return Document(
        title="Speed",
        subtitle=f"{hardware()}; {libraries}. MB is the peak memory of the whole process.",
        notes=[f"The data is at scale {scale:g}, so the targets do not apply."] * (scale < 1),
        sections=[Section(title="Results", grid=grid_of(headers, rows, text_columns=2))],
    )


def _duration(seconds: float) -> str:
    return f"{seconds:.3g} s" if seconds >= 1 else f"{1000 * seconds:.3g} ms"
