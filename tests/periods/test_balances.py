"""`first` and `last` in time."""

import numpy as np
import pandas as pd
import pytest

import rca_shapley as rca


def test_closing_balances(samples):
    why = rca.explain(samples / "balance.csv", "last(bal)", by="acct", grain="month")
    assert (why.reference_value, why.target_value) == (3000, 3100)
    assert why.by_segment.to_dict() == {"a": 0, "b": 100}


def test_each_leaf_has_its_own_first_and_last_values(shop):
    rng = np.random.default_rng(0)
    rows = shop[shop.t < "2024-03-01"].sample(frac=0.6, random_state=0)
    rows["x"] = rows.x.where(rng.random(len(rows)) < 0.8)
    why = rca.explain(rows, "last(x) - first(x) + sum(x)", by="g", grain="month")
    months = rows.sort_values("t").groupby([rows.t.dt.month, "g"]).x.agg(["last", "first", "sum"])
    np.testing.assert_allclose(why.contributions, (months.loc[2] - months.loc[1]) * [1, -1, 1])


def test_rows_at_the_same_time_add_up(shop):
    why = rca.explain(shop, "last(x)", by=[], grain="week")
    assert why.target_value == pytest.approx(shop.x[-3:].sum())


def test_labels_follow_their_order_in_time(over):
    why = over(["Jan", "Feb", "Mar", "Apr"], [1, 2, 4, 8], "last(x)", target="Mar..Apr")
    assert (why.reference_value, why.target_value) == (2, 8)


def test_a_history_of_balances_is_not_scaled():
    rows = pd.DataFrame({"t": pd.date_range("2023-01-01", "2023-12-31"), "g": "a", "x": 7})
    found = rca.localize(rows, "last(x)", by="g", grain="month")
    assert found.reference_value == pytest.approx(7)
