"""The dimensions that are chosen when `by` is left out."""

import numpy as np
import pandas as pd
import pytest

import rca_shapley as rca
from rca_shapley.query import auto_dimensions


@pytest.fixture(scope="module")
def sales():
    rng, size = np.random.default_rng(0), 12_000
    day = np.arange(size) * 6 // size
    return pd.DataFrame(
        {
            "date": pd.Timestamp("2024-03-01") + pd.to_timedelta(day, unit="D"),
            "day": day + 1,
            "order": [f"o{n // 3}" for n in range(size)],
            "line": np.arange(size),
            "product": [f"p{n}" for n in rng.integers(0, 1500, size)],
            "store": rng.integers(1, 151, size),
            "region": rng.choice(["n", "s"], size),
            "ms": rng.gamma(2, 60, size).astype(int),
            "weight": rng.choice([0.5, 1.5], size),
            "currency": "EUR",
            "v": 1,
        }
    )


def note(result):
    (found,) = (note for note in result.notes if note.startswith("Split by"))
    return found


def test_a_search_takes_thousands_of_values_but_no_ids_or_measurements(sales):
    where = rca.localize(sales, "sum(v)", period="date")
    assert where.explanation.by == ("product", "store", "region")
    for left_out in (
        "day (determined by the period)",
        "order (hardly repeating, like an id)",
        "weight, ms (measured values)",
        "line (over 10,000 values)",
        "currency (one value)",
    ):
        assert left_out in note(where)


def test_explain_names_the_columns_with_too_many_values(sales):
    why = rca.explain(sales, "sum(v)", period="date")
    assert why.by == ("region",)
    assert "product, store, ms (over 100 values)" in note(why)


def test_the_cube_keeps_a_sane_size(sales, monkeypatch):
    monkeypatch.setattr(auto_dimensions, "_MAX_LEAVES", 1000)
    where = rca.localize(sales, "sum(v)", period="date")
    assert where.explanation.by == ("store", "region")
    assert "product (over 1,000 combinations" in note(where)


def test_the_grain_decides_what_the_period_determines():
    times = pd.date_range("2024-03-01", periods=96, freq="h").repeat(2)
    rows = pd.DataFrame({"ts": times, "hour": times.hour, "day": times.day, "os": ["a", "b"] * 96})
    assert rca.explain(rows, "count(*)", period="ts", grain="day").by == ("hour", "os")
    assert rca.explain(rows, "count(*)", period="ts", grain="hour").by == ("os",)


def test_the_other_numbers_in_a_table_of_totals_are_no_dimensions():
    rng = np.random.default_rng(0)
    rows = pd.MultiIndex.from_product([range(20), list("abcde")], names=["t", "site"]).to_frame()
    rows = rows.reset_index(drop=True).assign(v=1, errors=rng.poisson(3, 100))
    why = rca.explain(rows.assign(floor=rows.site.map(ord) % 2), "sum(v)", period="t")
    assert why.by == ("site", "floor")
    assert "errors (measured values)" in note(why)


@pytest.mark.parametrize(
    ("name", "numbers"),
    [("store", np.arange(150)), ("store", np.arange(150) * 7 + 10_000), ("store_id", [3, 40, 99])],
)
def test_numbered_things_take_part_with_two_periods_and_a_newcomer(name, numbers):
    rows = pd.DataFrame({name: [*numbers[1:], *numbers], "v": 1})
    rows["t"] = (rows.index >= len(numbers) - 1).astype(int)
    assert rca.localize(rows, "sum(v)", period="t").explanation.by == (name,)
