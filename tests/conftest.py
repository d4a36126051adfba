"""Fixtures of all tests. Shapley values come from the textbook definition, by enumeration."""

import os
from itertools import combinations
from math import factorial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data_folder():
    folder = os.environ.get("RCA_SHAPLEY_DATA")
    if not folder:
        pytest.skip("RCA_SHAPLEY_DATA does not name the folder of benchmark data")
    return Path(folder).resolve()


@pytest.fixture(scope="session")
def admissions():
    return pd.DataFrame(
        {
            "gender": ["male"] * 6 + ["female"] * 6,
            "dept": list("ABCDEF") * 2,
            "applicants": [825, 560, 325, 417, 191, 373, 108, 25, 593, 375, 393, 341],
            "admitted": [512, 353, 120, 138, 53, 22, 89, 17, 201, 131, 94, 25],
        }
    )


def shapley_by_definition(value, n):
    worth = {s: value(s) for size in range(n + 1) for s in combinations(range(n), size)}
    values = np.zeros(n)
    for coalition, without in worth.items():
        for player in set(range(n)) - set(coalition):
            weight = factorial(len(coalition)) * factorial(n - len(coalition) - 1) / factorial(n)
            values[player] += weight * (worth[tuple(sorted([*coalition, player]))] - without)
    return values


def shapley_on_rows(rows, aggregators, formula, players="both"):
    """The paper's general game on columns `t` (0, 1) and `g`, with the rule for undefined mixes."""
    segments, q = sorted(set(rows.g)), len(aggregators)
    shape = {"both": (len(segments), q), "segments": (len(segments), 1), "submeasures": (1, q)}
    shape = shape[players]
    position = rows.g.map(segments.index).to_numpy()
    at_reference = [aggregate(rows[rows.t == 0]) for aggregate in aggregators]

    def value(coalition):
        switched = np.zeros(shape, bool)
        switched.flat[list(coalition)] = True
        switched = np.broadcast_to(switched, (len(segments), q))
        totals = [
            aggregate(rows[switched[position, j] == rows.t.to_numpy()])
            for j, aggregate in enumerate(aggregators)
        ]
        with np.errstate(all="ignore"):
            result = formula(*np.where(np.isnan(totals), at_reference, totals).astype(float))
        return result if np.isfinite(result) else formula(*at_reference)

    return shapley_by_definition(value, shape[0] * shape[1]).reshape(shape)


@pytest.fixture(scope="session")
def by_definition():
    return shapley_by_definition


@pytest.fixture(scope="session")
def on_rows():
    return shapley_on_rows


@pytest.fixture
def events():
    """Raw rows on four days, with a missing value here and there."""
    rng = np.random.default_rng(7)
    size = 600
    return pd.DataFrame(
        {
            "t": rng.integers(0, 4, size),
            "g": rng.choice(list("abc"), size),
            "h": rng.choice([10, 20], size),
            "user": rng.integers(0, 150, size),
            "x": np.where(rng.random(size) < 0.1, np.nan, rng.gamma(2, 10, size).round(1)),
            "y": rng.integers(0, 5, size),
            "ok": rng.random(size) < 0.8,
        }
    )
