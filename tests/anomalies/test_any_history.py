"""Odd histories give finite answers or a clear error, and never a numerical warning."""

import json
import re

import numpy as np
import pandas as pd
import pytest

import rca_shapley as rca

MEASURES = [
    "sum(x)",
    "sum(x) - sum(n)",
    "sum(x) / sum(n)",
    "(sum(x) + sum(n)) / (2 * sum(n) + count(*))",
    "sum(n) / sum(x)",
    "avg(x > 0)",
    "sum(x) * sum(n)",
    "stddev(x)",
    "median(x)",
    "count(distinct n)",
]


def odd_history(rng):
    """Rows with gaps, zeros, signs and bursts, by one of several kinds of period."""
    count = int(rng.choice([6, 10, 11, 15, 24, 40, 130]))
    step = rng.choice(["D", "h", "MS", "W", "5min", "B", "number"])
    times = (
        np.arange(count) if step == "number" else pd.date_range("2024", periods=count, freq=step)
    )
    levels = [times, ["a", "b", None][: rng.integers(1, 4)], range(rng.choice([1, 2, 6]))]
    rows = pd.MultiIndex.from_product(levels, names=["t", "g", "h"]).to_frame(index=False)
    draws = [
        lambda size: np.zeros(size),
        lambda size: np.full(size, 5.0),
        lambda size: rng.poisson(0.1, size),
        lambda size: rng.poisson(50, size),
        lambda size: rng.normal(0, 1, size),
        lambda size: -rng.lognormal(0, 2, size),
        lambda size: rng.lognormal(20, 0.1, size),
    ]
    rows["x"], rows["n"] = draws[rng.integers(7)](len(rows)), draws[rng.integers(1, 4)](len(rows))
    first, last = np.sort(rng.integers(0, count + 3, 2))
    hit = rows.t.isin(times[first:last]) & ((rows.g == "a") | (rng.random() < 0.3))
    rows["x"] = rows.x * np.where(hit, rng.choice([0, 0.2, 30, -1]), 1)
    dropped = (hit & (rng.random() < 0.3)) | (rng.random(len(rows)) < rng.choice([0, 0.4]))
    return rows[~dropped | rows.t.isin(times[[0, -1]])]


@pytest.mark.filterwarnings("ignore::rca_shapley.RcaWarning", "error::RuntimeWarning")
@pytest.mark.parametrize("seed", range(40))
def test_any_history(seed):
    rng = np.random.default_rng(seed)
    rows, measure = odd_history(rng), MEASURES[seed % len(MEASURES)]
    options = {"by": [[], ["g"], ["g", "h"]][rng.integers(3)], "period": "t", "holidays": "US"}
    for ask in (rca.localize, rca.incidents):
        try:
            result = ask(rows, measure, **options)
        except rca.RcaError as error:
            assert re.search("undefined|at least 10 periods|0 earlier period", str(error))
            continue
        assert json.loads(json.dumps(result.to_dict(), allow_nan=False))["summary"]
        assert np.isfinite(result.explanation.reference_value) and repr(result)
        for each in getattr(result, "incidents", ()):
            assert np.isfinite([each.effect, each.evidence]).all() and each.periods > 0
