import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy.testing import assert_allclose

import rca_shapley as rca

tables = st.integers(2, 5).flatmap(
    lambda segments: arrays(
        float, (2, segments, 2), elements=st.integers(1, 1000), fill=st.nothing()
    )
)
formulas = st.sampled_from(["a + 2 * b", "a / b", "a * b", "sqrt(a) / b"])
COMPLETE = ["auto", "aumann", "exact", "permutation", "kernel"]


def values(pair, formula, method, **options):
    return rca.attribute(*pair, formula, method=method, **options).contributions.to_numpy()


@pytest.mark.parametrize("method", COMPLETE)
@given(tables, formulas, st.sampled_from(["both", "segments", "submeasures"]))
def test_completeness(method, pair, formula, players):
    before, after = (eval(formula, {"sqrt": np.sqrt, "a": a, "b": b}) for a, b in pair.sum(axis=1))
    total = values(pair, formula, method, players=players, budget=64).sum()
    assert total == pytest.approx(after - before, rel=1e-9, abs=1e-12 * before)


@pytest.mark.parametrize("method", [*COMPLETE, "riemann", "one-step"])
@given(tables, formulas)
def test_dummy(method, pair, formula):
    pair[1, 0, 1] = pair[0, 0, 1]
    assert values(pair, formula, method, budget=64)[0, 1] == 0


@pytest.mark.parametrize("method", ["aumann", "exact"])
@given(tables, formulas)
def test_symmetry(method, pair, formula):
    pair[:, 1] = pair[:, 0] + 5
    found = values(pair, formula, method)
    assert_allclose(found[0], found[1], atol=1e-12 * np.abs(found).max())


@pytest.mark.parametrize("method", COMPLETE[1:])
@given(tables)
def test_linearity(method, pair):
    one, other, both = (
        values(pair, formula, method, budget=64)
        for formula in ("a / b", "a * b", "1000 * (a / b) - a * b / 100")
    )
    assert_allclose(both, 1000 * one - other / 100, atol=1e-7)


@pytest.mark.filterwarnings("ignore::rca_shapley.RcaWarning")
@settings(max_examples=4)
@given(st.integers(0, 1000), st.sampled_from(["auto", "permutation", "kernel"]))
def test_row_order_and_pre_aggregation(seed, method):
    rng = np.random.default_rng(seed)
    rows = pd.DataFrame(rng.integers(0, [2, 4, 3, 50], (200, 4)), columns=["t", "g", "h", "x"])
    totals = rows.assign(n=1).groupby(["h", "g", "t"], as_index=False).sum()

    def explain(data, measure):
        return rca.explain(data, measure, by=["g", "h"], period="t", method=method).contributions

    for measure in ("avg(x)", "median(x) + count(distinct x)"):
        shuffled = rows.sample(frac=1, random_state=seed)
        pd.testing.assert_frame_equal(explain(rows, measure), explain(shuffled, measure))
    assert_allclose(explain(rows, "avg(x)"), explain(totals, "sum(x) / sum(n)"), atol=1e-12)
