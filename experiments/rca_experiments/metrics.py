"""Micro-averaged F1 and its companions, with bootstrap intervals over cases."""

import math
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from rca_experiments.harness.grading import COUNTED, OK
from rca_experiments.results import CELL, cells
from rca_shapley.arrays import Floats, divide

RESAMPLES = 2000
TOP = (1, 3, 5)

_COUNTS = ["tp", "fp", "fn"]


class Estimate(NamedTuple):
    """A value with its 95% interval."""

    value: float
    low: float
    high: float


def f1(counts: ArrayLike) -> Floats:
    """Return 2TP / (2TP + FP + FN) from counts along the last axis, or NaN with no label."""
    tp, fp, fn = np.moveaxis(np.asarray(counts, float), -1, 0)
    return np.where(tp + fn > 0, divide(2 * tp, 2 * tp + fp + fn), np.nan)


def case_counts(rows: pd.DataFrame) -> Floats:
    """Return each case's TP, FP and FN, averaged over repeats, in order of the cases' names."""
    case, _ = pd.factorize(rows["case"], sort=True)
    return np.stack([np.bincount(case, rows[n]) / np.bincount(case) for n in _COUNTS], axis=1)


def f1_of(rows: pd.DataFrame) -> float:
    """Return the micro-averaged F1 of some runs."""
    return float(f1(case_counts(rows).sum(axis=0)))


def f1_estimate(rows: pd.DataFrame) -> Estimate:
    """Return the F1 of some runs with its 95% percentile bootstrap interval."""
    return _estimate(_resampled_f1(rows))


def paired_gain(rows: pd.DataFrame, baseline: pd.DataFrame) -> Estimate:
    """Return F1 less a baseline's, by a paired bootstrap that draws the same cases for both."""
    return _estimate(_resampled_f1(rows) - _resampled_f1(baseline))


def faulty_runs(rows: pd.DataFrame) -> pd.DataFrame:
    """Return the runs on cases that have a label."""
    return rows[rows["tp"] + rows["fn"] > 0]


def false_alarms(rows: pd.DataFrame) -> float:
    """Return the share of the runs on cases with no label that name a cause; NaN if none."""
    return float((rows.loc[rows["tp"] + rows["fn"] == 0, "fp"] > 0).mean())


def leader(named: Mapping[str, Sequence[pd.DataFrame]]) -> tuple[str, bool]:
    """Return the search whose first set of runs has the highest F1, and if its lead is significant.

    It is if the paired 95% interval of its gain over every set of every other search is above 0.
    """
    best = max(named, key=lambda name: np.nan_to_num(f1_of(named[name][0])))
    others = [rows for name, sets in named.items() if name != best for rows in sets]
    return best, bool(others) and all(paired_gain(named[best][0], rows).low > 0 for rows in others)


def _resampled_f1(rows: pd.DataFrame) -> Floats:
    counts = case_counts(rows)
    return f1(_resamples(len(counts)) @ counts)


@lru_cache(maxsize=4)
def _resamples(cases: int) -> Floats:
    """Return how often each resample draws each case. Row 0 is the sample itself."""
    draws = np.random.default_rng(0).multinomial(cases, np.full(cases, 1 / cases), RESAMPLES)
    return np.vstack([np.ones(cases), draws])


def _estimate(values: Floats) -> Estimate:
    value, resampled = float(values[0]), values[1:]
    defined = resampled[np.isfinite(resampled)]
    low, high = np.percentile(defined, [2.5, 97.5]) if defined.size else (math.nan, math.nan)
    return Estimate(value, float(low), float(high))


def summarize(table: pd.DataFrame) -> pd.DataFrame:
    """Return the metrics in a row for each dataset, protocol, search, scorer and parameters."""
    return pd.DataFrame([rows.iloc[0][CELL].to_dict() | measures(rows) for rows in cells(table)])


def measures(rows: pd.DataFrame) -> dict[str, Any]:
    """Return every metric of one search's runs, under its column name in `summary.csv`."""
    repeats = rows["repeat"].nunique()
    totals = np.stack([np.bincount(rows["repeat"], rows[name]) for name in _COUNTS], axis=1)
    tp, fp, fn = totals.mean(axis=0)
    by_repeat = pd.Series(f1(totals))
    faulty = rows["tp"] + rows["fn"] > 0
    # A table of counts alone does not say how its answers were ranked.
    ranks = rows.loc[faulty & (rows["status"] != COUNTED), "rank"].astype(float)
    return {
        **dict(zip(("f1", "f1_low", "f1_high"), f1_estimate(rows), strict=True)),
        "precision": float(divide(tp, tp + fp, math.nan)),
        "recall": float(divide(tp, tp + fn, math.nan)),
        **{name: _whole(count) for name, count in zip(_COUNTS, (tp, fp, fn), strict=True)},
        **{f"top{k}": (ranks <= k).mean() for k in TOP},
        "false_alarms": false_alarms(rows),
        "f1_faulty": f1_of(rows[faulty]) if faulty.any() else math.nan,
        "cases": rows["case"].nunique(),
        "repeats": repeats,
        "f1_sd": by_repeat.std(),
        "f1_min": by_repeat.min(),
        "f1_max": by_repeat.max(),
        "failed": int(failed(rows).sum()),
        "seconds": rows["seconds"].sum(min_count=1) / repeats,
        "cpu_seconds": rows["cpu_seconds"].sum(min_count=1) / repeats,
        "median_seconds": rows["seconds"].dropna().median(),
        **{f"f1_{name}": f1_of(part) for name, part in splits(rows).items()},
    }


def failed(rows: pd.DataFrame) -> pd.Series:
    return ~rows["status"].isin([OK, COUNTED])


def splits(rows: pd.DataFrame) -> dict[str, pd.DataFrame]:
    return {name: part for name, part in rows.groupby("split", sort=False) if name}


def _whole(count: float) -> float:
    return int(count) if float(count).is_integer() else count
