"""Segments with a value in only one period are named, with the change among the others."""

import warnings

import numpy as np
import pandas as pd
import pytest

import rca_shapley as rca


def report(periods=2):
    levels = [range(1, periods + 1), list("abc"), ["tea", "jam"]]
    rows = pd.MultiIndex.from_product(levels, names=["p", "shop", "item"]).to_frame(index=False)
    return rows.assign(x=np.random.default_rng(0).integers(50, 150, len(rows)).astype(float))


def told(rows, measure="sum(x)", ask=rca.explain, **options):
    """The notes on missing values, and whether they were warnings too."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        notes = ask(rows, measure, by=["shop", "item"], period="p", **options).notes
    warned = any("There is no value" in str(each.message) for each in caught)
    return " ".join(note for note in notes if "There is no value" in note), warned


@pytest.mark.parametrize("as_file", [False, True])
@pytest.mark.parametrize("how", ["empty", "no rows"])
@pytest.mark.parametrize(
    ("measure", "aggregate"), [("sum(x)", "sum"), ("avg(x)", "mean"), ("median(x)", "median")]
)
def test_the_change_among_the_others_is_what_pandas_gives(
    tmp_path, measure, aggregate, how, as_file
):
    rows = report()
    before, after = rows[rows.shop != "c"].groupby("p").x.agg(aggregate)
    lost = (rows.shop == "c") & (rows.p == 2)
    rows = rows.assign(x=rows.x.mask(lost)) if how == "empty" else rows[~lost]
    rows.to_csv(tmp_path / "a.csv", index=False)
    text, warned = told(tmp_path / "a.csv" if as_file else rows, measure)
    assert warned and "in 2 for shop=c." in text
    assert f"from {before:.4g} to {after:.4g} ({after / before - 1:+.1%})" in text


def test_a_single_leaf_is_named_in_full():
    rows = report().replace("jam", None)
    text, warned = told(rows.assign(x=rows.x.mask(rows.index == 1)))
    assert warned and "in 1 for shop=a & item=(missing)." in text


def test_a_new_segment_gets_only_a_note():
    rows = report()
    text, warned = told(rows[(rows.shop != "c") | (rows.p == 2)])
    assert "in 1 for shop=c" in text and not warned


def test_a_true_zero_is_a_value():
    rows = report()
    assert told(rows.assign(x=rows.x.mask((rows.shop == "c") & (rows.p == 2), 0))) == ("", False)


def test_rare_segments_of_a_log_come_and_go_unremarked():
    rng = np.random.default_rng(0)
    rows = pd.DataFrame({"p": rng.integers(1, 3, 300), "shop": rng.zipf(1.6, 300), "x": 1})
    assert told(rows.assign(item=rng.integers(4, size=300))) == ("", False)


def test_empty_cells_are_named_against_a_forecast_too():
    rows = report(20)
    rows["x"] = rows.x.mask((rows.shop == "c") & (rows.p == 20))
    assert told(rows, ask=rca.localize) == ("There is no value in 20 for shop=c.", True)
