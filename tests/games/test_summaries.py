"""Cell summaries against the rows that they stand for."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import rca_shapley as rca
from rca_shapley.games.base import walk_by_coalitions
from rca_shapley.games.non_additive import CellGame
from rca_shapley.games.summaries import QuantileCells
from rca_shapley.measures.formula import Linear

pytestmark = pytest.mark.filterwarnings("ignore::rca_shapley.RcaWarning")

MEDIANS = {
    "sql": {"measure": "median(x)"},
    "column": {"measure": "m", "submeasures": {"m": ("x", np.median)}},
    "frame": {"measure": lambda rows: rows.x.median()},
}


def rows_of(**segments):
    """Each segment's values in the reference and in the target."""
    cells = [(t, g, float(x)) for g, pair in segments.items() for t in (0, 1) for x in pair[t]]
    return pd.DataFrame(cells, columns=["t", "g", "x"])


def quantile_cells(rows, level):
    size = rows.g.max() + 1
    entries = rows.assign(cell=rows.g + size * rows.t).groupby(["x", "cell"]).size()
    values, cells = (entries.index.get_level_values(n).to_numpy() for n in (0, 1))
    return QuantileCells(size, cells, values, entries.to_numpy(), level)


@pytest.mark.parametrize("method", ["auto", "permutation", "kernel"])
@pytest.mark.parametrize("median", MEDIANS)
@pytest.mark.parametrize(
    "changed",
    [([30], [30, 0, 0, 0, 0]), ([0], [0, 0, 0, 0]), ([1, 30, 30, 30], [1, 1, 1, 30])],
    ids=["zeros arrive", "more zeros", "only the counts differ"],
)
def test_the_one_changed_segment_takes_the_whole_change(changed, median, method):
    rows = rows_of(a=changed, b=([10, 20], [20, 10]))
    before, after = rows.groupby("t").x.median()
    why = rca.explain(rows, by="g", period="t", method=method, budget=16, **MEDIANS[median])
    assert before != after
    assert why.by_segment.to_dict() == {"a": after - before, "b": 0}


cell = st.lists(st.sampled_from([-2, -0.0, 0, 0, 1, 5]), min_size=1, max_size=4)


@settings(max_examples=15)
@given(st.lists(st.tuples(cell, cell), min_size=2, max_size=3))
def test_quantiles_of_zeros_and_negatives_follow_the_raw_rows(on_rows, segments):
    rows = rows_of(**dict(zip("abc", segments, strict=False)))
    why = rca.explain(rows, "quantile(x, 0.4)", by="g", period="t")
    expected = on_rows(rows, [lambda r: r.x.quantile(0.4)], float)
    assert_allclose(why.contributions, expected, atol=1e-12)


@pytest.mark.parametrize("weight", [1e-9, 1 / 3, 1, 2, np.pi])
@pytest.mark.parametrize("level", [0, 0.5, 0.93, 1])
def test_a_weight_on_the_target_leaves_both_ends(level, weight):
    rng = np.random.default_rng(0)
    rows = pd.DataFrame(rng.integers(0, [2, 5, 40], (90, 3)), columns=["t", "g", "x"])
    rows["x"] -= 10.0
    game = CellGame([quantile_cells(rows, level).rescaled(weight)], Linear(["q"]), "both")
    assert_allclose(game.ends(), rows.groupby("t").x.quantile(level))
    orders = rng.permuted(np.tile(np.arange(5), (4, 1)), axis=1)
    assert_allclose(game.walk(orders), walk_by_coalitions(game, orders, 5))


def test_a_weight_undoes_uniform_growth():
    rng = np.random.default_rng(0)
    before = pd.DataFrame({"t": 0, "g": np.arange(3000) % 3})
    before["x"] = rng.normal(before.g * 2, 1)
    cells = quantile_cells(pd.concat([before, *[before.assign(t=1)] * 3]), 0.5)
    mixes = np.eye(3, dtype=bool)
    assert cells.rows.tolist() == [3000, 9000]
    assert np.ptp(cells.mixed(mixes)) > 2
    assert_allclose(cells.rescaled(1 / 3).mixed(mixes), before.x.median(), atol=0.01)
