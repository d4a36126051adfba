"""A variance's sums move as one player, so its game is the one on raw rows."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import rca_shapley as rca


def std(rows):
    return rows.x.std()


MEASURES = {
    "stddev(x)": ([std], float),
    "var_pop(x) filter (where y > 1)": ([lambda r: r.x[r.y > 1].var(ddof=0)], float),
    "stddev(x) * sum(y)": ([std, lambda r: r.y.sum()], np.multiply),
    "median(y) / stddev(x)": ([lambda r: r.y.median(), std], np.divide),
    "avg(x) + 2 * stddev(x)": ([lambda r: r.x.mean() + 2 * r.x.std()], float),
    "stddev(x) + sum(x) / count(x)": ([lambda r: r.x.mean() + r.x.std()], float),
}
# The last is large enough for the scan to centre the column.
SHIFTS = [0, 100, -1e6]


@pytest.fixture(scope="module")
def rows():
    rng = np.random.default_rng(0)
    rows = pd.DataFrame(rng.integers([0, 0, 1], [2, 3, 9], (120, 3)), columns=["t", "g", "y"])
    return rows.assign(x=rng.normal(rows.g, np.where((rows.t == 1) & (rows.g == 0), 4, 1)))


def explain(rows, measure, shift, **options):
    return rca.explain(rows.assign(x=rows.x + shift), measure, by="g", period="t", **options)


@pytest.mark.parametrize("measure", MEASURES)
def test_shares_are_those_of_the_raw_rows_at_any_shift(rows, measure, on_rows):
    expected = on_rows(rows, *MEASURES[measure])
    for shift in SHIFTS:
        assert_allclose(explain(rows, measure, shift, method="exact").contributions, expected, 1e-6)


@pytest.mark.parametrize("method", ["auto", "permutation", "kernel", "one-step"])
@pytest.mark.parametrize("measure", ["stddev(x) * sum(y)", "median(y) / stddev(x)"])
def test_no_method_sees_a_shift(rows, measure, method):
    plain, shifted = (explain(rows, measure, by, method=method, budget=60) for by in (0, 100))
    assert_allclose(shifted.contributions, plain.contributions, rtol=1e-7)


@pytest.mark.parametrize("players", ["segments", "submeasures"])
@pytest.mark.parametrize("measure", ["stddev(x) * sum(y)", "median(y) / stddev(x)"])
def test_other_players(rows, measure, players, on_rows):
    why = explain(rows, measure, 100, method="exact", players=players)
    assert_allclose(why.contributions, on_rows(rows, *MEASURES[measure], players), rtol=1e-7)


def test_a_spread_is_one_column(rows):
    assert list(explain(rows, "median(y) / stddev(x)", 0).contributions) == [
        "median(y)",
        "stddev(x)",
    ]
