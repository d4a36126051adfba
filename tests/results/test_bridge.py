"""The bridge of quantity × price, against hand arithmetic and the properties that it promises."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import rca_shapley as rca

REVENUE = "q * (r / q)"
seeds = pytest.mark.parametrize("seed", range(5))


def items(quantities, prices):
    return pd.DataFrame({"q": quantities, "r": np.multiply(quantities, prices)})


def bridge(before, after):
    return rca.attribute(before, after, REVENUE).bridge()


def draw(seed):
    """Return the quantities and prices of six items in two periods."""
    return np.random.default_rng(seed).uniform(1, 50, (4, 6))


@pytest.mark.parametrize("measure", [REVENUE, "(r / q) * q"])
def test_the_bridge_of_revenue_by_item(measure):
    before = pd.DataFrame({"q": [10, 10, 5], "r": [100, 300, 35]}, ["a", "b", "old"])
    after = pd.DataFrame({"q": [30, 10, 2], "r": [300, 340, 90]}, ["a", "b", "fresh"])
    why = rca.attribute(before, after, measure)
    table = why.bridge()
    # On average a sells 20 at 10 and b sells 10 at 32. Then a adds 20 units, and b's price adds 4.
    mean = (20 * 10 + 10 * 32) / 30
    expected = {"volume": 20 * mean, "price": 40, "mix": 20 * (10 - mean), "new": 90, "gone": -35}
    assert table.sum().to_dict() == pytest.approx(expected)
    assert_allclose(table.sum(axis=1), after.r.sub(before.r, fill_value=0)[table.index])
    assert_allclose(why.effects, table.sum(axis=1))


@seeds
def test_price_is_the_shapley_value_of_the_items_own_price(seed):
    q0, p0, q1, p1 = draw(seed)
    first, last = q0 * p1 - q0 * p0, q1 * p1 - q1 * p0
    assert_allclose(bridge(items(q0, p0), items(q1, p1)).price, (first + last) / 2)


@seeds
def test_an_item_gets_only_the_steps_in_which_it_moved(seed):
    q0, p0, q1, p1 = draw(seed)
    q1[:2], p1[[0, 2]] = q0[:2], p0[[0, 2]]
    table = bridge(items(q0, p0), items(q1, p1))
    assert (table.iloc[0] == 0).all()
    assert_allclose(table.iloc[1], [0, (p1[1] - p0[1]) * q0[1], 0, 0, 0])
    assert table.price.iloc[2] == pytest.approx(0, abs=1e-9)


@seeds
def test_uniform_growth_has_no_mix_in_total(seed):
    q0, p0, _, p1 = draw(seed)
    why = rca.attribute(items(q0, p0), items(3 * q0, p1), REVENUE)
    assert_allclose(why.bridge().sum()[:3], [*why.by_factor, 0], atol=1e-9)


@seeds
def test_swapping_the_periods_negates_each_step(seed):
    q0, p0, q1, p1 = draw(seed)
    before, after = items(q0, p0), items(q1, p1)
    assert_allclose(bridge(after, before), -bridge(before, after))


@pytest.mark.parametrize(
    ("before", "after"),
    [
        ([[5, 50], [0, 0]], [[0, 0], [2, 30]]),  # No item is in both periods.
        ([[5, 50], [0, -8]], [[6, 66], [0, -3]]),  # A rebate has no quantity.
        # Returns cancel the sales of the items that are in both periods.
        ([[5, 50], [-5, -60], [4, 8], [0, 0]], [[3, 33], [-3, -90], [0, 0], [2, 9]]),
    ],
)
def test_each_row_adds_up_to_its_own_change(before, after):
    assert_allclose(bridge(before, after).sum(axis=1), np.subtract(after, before)[:, 1])
