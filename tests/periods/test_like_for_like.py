"""Periods of unequal length, and what every output says of the comparison."""

import numpy as np
import pandas as pd
import pytest

import rca_shapley as rca
from rca_shapley.reports.export import to_csv

RANGES = {"reference": "2024-02-01..2024-02-28", "target": "2024-03-01..2024-03-07"}


@pytest.mark.parametrize(
    ("name", "measure", "options", "ends", "remark"),
    [
        (
            "ytd",
            "sum(rev)",
            {"grain": "year"},
            (73_200, 60_800),
            "2025 is partial; per day to date (304 days of each) it is flat, at 200.",
        ),
        (
            "first",
            "sum(rev)",
            {"grain": "month"},
            (2000, 6200),
            "2025-04 is partial; per day it is flat, at 200.",
        ),
        ("ranges", "sum(n)", RANGES, (560, 140), "differ in length; per day it is flat, at 20."),
    ],
)
def test_the_sentence_gives_equal_lengths_too(samples, name, measure, options, ends, remark):
    why = rca.explain(samples / f"{name}.csv", measure, **options)
    assert (why.reference_value, why.target_value) == ends
    assert remark in why.to_dict()["summary"]
    even = rca.explain(samples / f"{name}.csv", measure, like_for_like=True, **options)
    assert even.change == pytest.approx(0)
    assert "like for like" in to_csv(even)


def test_a_partial_week_is_compared_with_the_same_days(shop):
    rows = shop[shop.t <= "2024-03-06"]
    why = rca.explain(rows, "sum(x)", by="g", grain="week", like_for_like=True)
    assert why.reference_periods == ("2024-02-26 (to 2024-02-28)",)
    same_days = rows[rows.t.between("2024-02-26", "2024-02-28")].x.sum()
    assert why.reference_value == pytest.approx(same_days)
    plain = rca.explain(rows, "sum(x)", by="g", grain="week")
    assert plain.comparison.like_for_like.reference_value == pytest.approx(same_days / 3)


def test_months_differ_in_length_but_monthly_figures_do_not(over):
    days = pd.date_range("2024-01-01", "2024-02-29")
    alike = over(days, 10, grain="month").comparison.like_for_like
    assert (alike.reference_value, alike.target_value, alike.basis) == (10, 10, "per day")
    for measure in ("avg(x)", "stddev(x)", "max(x)", "last(x)"):
        assert over(days, days.day, measure, grain="month").comparison.like_for_like is None
    assert over(days[[0, 31]], 10, grain="month").comparison.like_for_like is None
    mondays = pd.date_range("2024-01-01", "2024-02-26", freq="7D")
    assert over(mondays, grain="month").comparison.like_for_like.basis == "per week"


def test_a_month_that_ends_on_closed_days_is_whole(over):
    why = over(pd.bdate_range("2024-05-01", "2024-06-28"), grain="month")
    assert (why.reference_value, why.target_value, why.comparison.partial) == (23, 20, ())
    assert why.comparison.like_for_like.target_value == 1


def test_distinct_counts_are_cut_and_never_scaled(over):
    days = pd.date_range("2024-02-01", "2024-03-07")
    why = over(days, days.day % 10, "count(distinct x)", like_for_like=True, **RANGES)
    assert (why.reference_value, why.target_value) == (7, 7)


@pytest.mark.parametrize("measure", ["sum(v)", "sum(v) / count(*)"])
def test_localize_compares_equal_lengths(samples, measure):
    periods = {"reference": "2025-04-01..2025-04-28", "target": "2025-04-29"}
    found = rca.localize(samples / "window.csv", measure, direction="up", **periods)
    assert [dict(cause.segment) for cause in found.causes] == [{"a": "a1"}]
    rows = pd.read_csv(samples / "window.csv").query("day < '2025-04-29'")
    assert found.cube.reference[:, 0].sum() == pytest.approx(rows.v.sum() / 28)


@pytest.mark.parametrize("as_file", [False, True])
@pytest.mark.parametrize("reference", [None, "-7d", "2024-01-01..2024-01-20"])
def test_an_unfinished_day_is_no_cause(tmp_path, as_file, reference):
    hours = pd.date_range("2024-01-01", "2024-01-21 09:00", freq="h")
    rows = pd.MultiIndex.from_product([hours, list("abcd")], names=["t", "g"]).to_frame(index=False)
    evening = (rows.g == "a") & (rows.t.dt.hour >= 18)
    rows["x"] = np.random.default_rng(0).poisson(np.where(evening, 900, 100))
    rows.to_csv(tmp_path / "a.csv", index=False)
    data = tmp_path / "a.csv" if as_file else rows
    found = rca.localize(data, "sum(x)", by="g", grain="day", reference=reference)
    assert not found.causes
    assert found.reference_value == pytest.approx(4 * 10 * 100, rel=0.03)
    mornings = rows[rows.t.dt.hour <= 9].groupby(rows.t.dt.day).x.sum()
    assert list(found.cube.past.values.sum(axis=(1, 2))) == list(mornings[:-1])


def test_each_says_whether_it_averaged_or_pooled(samples):
    options = {"by": "shop", "period": "day", "previous": 2}
    with pytest.warns(rca.RcaWarning, match=r"were averaged \(0.5\).*pooled \(0.82\).*fallen"):
        why = rca.explain(samples / "pooled.csv", "sum(ok)/sum(n)", **options)
    with pytest.warns(rca.RcaWarning, match=r"were pooled \(0.82\).*averaged \(0.5\).*risen"):
        found = rca.localize(samples / "pooled.csv", "sum(ok)/sum(n)", **options)
    assert "the mean of 2 references" in str(why) and "averaged" in to_csv(why)
    assert "2 references, pooled" in str(found) and "pooled" in to_csv(found)
    assert not rca.explain(samples / "pooled.csv", "sum(ok)", **options).notes


def test_explain_says_when_the_change_is_the_usual_one(shop):
    def usual(rows, target, measure="sum(x)", **options):
        why = rca.explain(rows, measure, by="g", target=target, **options)
        return "That is usual for a Saturday" in why.to_dict()["summary"], why.comparison.usual

    assert usual(shop, "2024-03-09")[0] and usual(shop, "2024-03-09", "min(x)")[0]
    assert usual(shop, "2024-03-09")[1].change == pytest.approx(-500, rel=0.1)
    assert usual(shop, "2024-03-08")[1] is None
    assert usual(shop, "2024-03-09", reference="-7d")[1] is None
    worse = shop.assign(x=shop.x.mask((shop.t == "2024-03-09") & (shop.g == "a"), 300))
    assert usual(worse, "2024-03-09")[1] is None
    growing = shop.assign(x=1.05 ** (shop.index // 3))
    assert usual(growing, "2024-03-09")[1] is None


def test_the_last_row_of_hourly_data_covers_its_hour(over):
    why = over(pd.date_range("2024-01-01", "2024-01-03 09:00", freq="h"), grain="day")
    alike = why.comparison.like_for_like
    assert (alike.basis, alike.reference_value) == ("to date (10 hours of each)", 10)
