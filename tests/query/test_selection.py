from datetime import date

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import rca_shapley as rca


def ends(why):
    return why.reference_value, why.target_value


def series(periods, **options):
    """Each period's total is a power of two, so that any selection can be told from its sum."""
    rows = pd.DataFrame({"t": periods, "x": 2 ** np.arange(len(periods))})
    return rca.explain(rows, "sum(x)", by=[], period="t", **options)


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({}, (8, 16)),
        ({"target": 9}, (1, 2)),
        ({"target": "11", "reference": "8"}, (1, 8)),
        ({"previous": 2}, (6, 16)),
        ({"reference": [8, 10]}, (2.5, 16)),
        ({"reference": "8..10"}, (7, 16)),
        ({"reference": ["8..9", "10..11"]}, (7.5, 16)),
        ({"target": "11..12"}, (6, 24)),
        ({"reference": 10, "target": 10}, (4, 4)),
    ],
)
def test_numbered_periods(options, expected):
    assert ends(series([8, 9, 10, 11, 12], **options)) == expected


@pytest.mark.parametrize(
    "labels",
    [
        ["before", "after"],
        ["last week", "this week"],
        ["W8", "W9", "W10"],
        ["Feb", "Mar", "Apr"],
        ["Q3 2023", "Q4 2023", "Q1 2024"],
        [False, True],
    ],
)
def test_labels_are_put_in_time_order(labels):
    why = series(labels)
    assert ends(why) == (2 ** (len(labels) - 2), 2 ** (len(labels) - 1))
    assert not why.notes


def test_labels_without_an_order():
    with pytest.warns(rca.RcaWarning, match="alphabetical order"):
        assert ends(series(["male", "female"])) == (2, 1)
    assert ends(series(["male", "female"], target="female")) == (1, 2)
    assert ends(series(["male", "female"], reference="male")) == (1, 2)
    assert ends(series(["a..b", "c"], reference="a..b", target="c")) == (1, 2)


HOURS = pd.to_datetime(
    ["2024-01-31 01:00", "2024-01-31 23:00", "2024-02-01 02:00", "2024-02-01 23:30"]
)


@pytest.mark.parametrize(
    "column",
    [HOURS, HOURS.tz_localize("UTC"), HOURS.astype(str), HOURS.as_unit("s").astype(int)]
    + [HOURS.as_unit(unit).astype(int) for unit in ("ms", "ns")],
    ids=["naive", "zoned", "text", "unix", "unix-ms", "unix-ns"],
)
@pytest.mark.filterwarnings("ignore:The last period")
def test_times(column):
    assert ends(series(column)) == (3, 12)
    assert ends(series(column, grain="day")) == (3, 12)
    assert ends(series(column, grain="month")) == (3, 12)
    assert ends(series(column, grain="6h", target="2024-02-01 03:00")) == (2, 4)
    assert ends(series(column, target="2024-02-01")) == (3, 12)
    assert ends(series(column, target=date(2024, 2, 1), reference="2024-01")) == (3, 12)
    assert ends(series(column, target="2024-02-01T02:00")) == (2, 4)
    assert ends(series(column, reference="2024-01-31 12:00..2024-02-01 12:00")) == (6, 8)


@pytest.mark.filterwarnings("ignore:The last period")
def test_days_follow_the_time_zone():
    times = HOURS.tz_localize("UTC")
    assert "midnight UTC" in series(times, grain="day").notes[0]
    why = series(times, grain="day", timezone="Asia/Kolkata")
    assert (*ends(why), why.target_period) == (6, 8, "2024-02-02")
    assert ends(series(times, target="2024-02-01T03:00+01:00")) == (2, 4)


def test_a_repeated_hour_is_two_periods():
    times = pd.date_range("2024-10-27 00:10", periods=4, freq="30min", tz="UTC")
    why = series(times, grain="hour", timezone="Europe/Berlin")
    assert ends(why) == (3, 12)
    assert why.target_period == "2024-10-27 02:00+01:00"


@pytest.mark.parametrize("spelt", [lambda day: date(2024, 1, day), lambda day: 20240100 + day])
def test_dates_by_week(spelt):
    days = [spelt(day) for day in (1, 7, 8, 14)]
    assert ends(series(days, grain="week")) == (3, 12)
    assert ends(series(days, reference="2024-01-01..2024-01-07", target="2024-01-14")) == (3, 8)


def test_an_incomplete_last_period_is_pointed_out():
    hours = pd.date_range("2024-01-01", periods=58, freq="h")
    with pytest.warns(
        rca.RcaWarning, match=r"2024-01-03, looks incomplete: its rows end at .* 09:00"
    ):
        series(hours, grain="day")
    with pytest.warns(rca.RcaWarning, match="row count is 1, against 3"):
        series([1, 1, 1, 2])
    assert not series(hours, grain="day", target="2024-01-02").notes
    assert not series([1, 1, 1, 2, 3], target=2).notes


def test_rows_without_a_period_are_counted():
    with pytest.warns(rca.RcaWarning, match="no t were left out: 1"):
        assert ends(series([1, None, 2])) == (1, 4)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"target": 5}, "'5' has no rows.*present: 1, 2, 3"),
        ({"target": 3, "reference": 0}, "'0' has no rows.*present: 1, 2, 3"),
        ({"target": "soon"}, "'soon' has no rows"),
        ({"target": 1}, "0 earlier period"),
        ({"previous": 3}, "2 earlier period.*3 are needed"),
        ({"previous": 0}, "previous must be"),
        ({"previous": 1, "reference": 1}, "not both"),
        ({"reference": "1..3"}, "overlap"),
        ({"reference": "2..1"}, "ends before it starts"),
        ({"reference": 3}, "also a reference"),
        ({"reference": []}, "empty"),
        ({"grain": "day"}, "not Unix times"),
        ({"grain": "dya"}, "Did you mean 'day'"),
        ({"grain": "7min"}, "does not divide a day"),
    ],
)
def test_period_errors(options, message):
    with pytest.raises(rca.RcaError, match=message):
        series([1, 2, 3], **options)


def test_where_is_a_filter(events):
    kept = events[events.g.isin(["a", "b"]) & (events.h == 10) & events.ok]
    expected = rca.explain(kept, "avg(x)", by="g", period="t").contributions
    for where in (
        {"g": ["a", "b"], "h": 10, "ok": True},
        {"G": ("a", "b"), "h": "10", "ok": "true"},
    ):
        found = rca.explain(events, "avg(x)", by="g", period="t", where=where).contributions
        assert_allclose(found, expected)
    with pytest.raises(rca.RcaError, match=r"value of g: 'aa'. Did you mean 'a'"):
        rca.explain(events, "avg(x)", by="g", period="t", where={"g": ["b", "aa"]})


def test_where_takes_values_typed_with_commas(events):
    rows = events.assign(g=events.g.replace("c", "b,c"))
    for typed, kept in [("a, b", ["a", "b"]), ("b,c", ["b,c"])]:
        assert (
            list(
                rca.explain(rows, "sum(y)", by="g", period="t", where={"g": typed}).by_segment.index
            )
            == kept
        )


def test_a_sum_of_no_values_is_pointed_out(events):
    with pytest.warns(rca.RcaWarning, match=r"sum\(x\) has no value on any row of 3"):
        rca.explain(events.assign(x=events.x.where(events.t < 3)), "sum(x)", by="g", period="t")


def test_where_does_not_move_the_target(events):
    rows = events[(events.t < 3) | (events.g != "a")]
    with (
        pytest.warns(rca.RcaWarning, match="No row of 3 matches g=a"),
        pytest.raises(rca.RcaError, match="undefined in the period 3"),
    ):
        rca.explain(rows, "avg(x)", by="h", period="t", where={"g": "a"})


def test_dimensions_are_chosen_and_named(events):
    why = rca.explain(events, "sum(y)", period="t")
    assert why.by == ("g", "h", "ok")
    assert "g, h, ok" in why.notes[0]


def test_bins(events):
    why = rca.explain(events, "count(*)", by=[], bins={"x": [10, 20.5]}, period="t")
    last = events[events.t == 3].x
    assert why.by == ("x",)
    assert why.segment_values().target.to_dict() == {
        "< 10": (last < 10).sum(),
        "[10, 20.5)": last.between(10, 20.5, "left").sum(),
        ">= 20.5": (last >= 20.5).sum(),
        None: last.isna().sum(),
    }
    even = rca.explain(events, "count(x)", by="x", bins={"x": 4}, period="t", reference="0..2")
    assert_allclose(even.segment_values().sum(axis=1)[:4], events.x.count() / 4, rtol=0.1)


@pytest.mark.parametrize("measure", ["avg(x)", "count(distinct user)"])
def test_a_text_file_gives_what_its_frame_gives(events, tmp_path, measure):
    events["t"] = pd.Timestamp("2024-03-01") + pd.to_timedelta(events.t * 24 + events.y, "h")
    events.to_csv(tmp_path / "events.csv", index=False)
    options = {"by": ["h", "ok"], "period": "t", "grain": "day", "previous": 2, "where": {"g": "a"}}
    expected = rca.explain(events, measure, **options).contributions
    found = rca.explain(tmp_path / "events.csv", measure, **options).contributions
    pd.testing.assert_frame_equal(found, expected)


@pytest.mark.parametrize(
    "periods", [(3, 4), (3, 4, 5), ("2024-01-31", "2024-03-01"), ("pre", "post")]
)
def test_a_parquet_file_gives_what_its_frame_gives(events, tmp_path, periods):
    events["t"] = np.resize([*periods, None], len(events))
    events.to_parquet(tmp_path / "events.parquet")
    with pytest.warns(rca.RcaWarning, match="no t were left out"):
        found, expected = (
            rca.explain(data, "avg(x) * sum(y)", by=["G", "ok"], period="t")
            for data in (tmp_path / "events.parquet", events)
        )
    pd.testing.assert_frame_equal(found.contributions, expected.contributions)
    assert (found.by, found.target_period) == (("G", "ok"), str(periods[-1]))
    assert found.notes == expected.notes


def test_a_period_may_be_typed_as_the_file_spells_it(tmp_path):
    (tmp_path / "a.csv").write_text("t,x\n31/01/2024,1\n01/02/2024,2\n02/03/2024,4\n")
    why = rca.explain(tmp_path / "a.csv", "sum(x)", by=[], period="t", target="01/02/2024")
    assert ends(why) == (1, 2)


def test_two_tables(events):
    pair = events[events.t == 0], events[events.t == 1]
    expected = rca.explain(events, "avg(x)", by="g", period="t", target=1).contributions
    assert_allclose(rca.explain(pair, "avg(x)", by="g").contributions, expected)


def test_real_and_predict_need_nothing_more():
    leaves = pd.DataFrame({"g": ["a", "b"], "real": [5, 1.5], "predict": [2, 2], "ep": [1.2, -0.2]})
    assert rca.explain(leaves).by_segment.to_dict() == {"a": 3, "b": -0.5}
    ratio = {"predict_a": [10, 30], "predict_b": 100, "real_a": [40, 20], "real_b": [150, 50]}
    why = rca.explain(pd.DataFrame({"g": ["a", "b"], **ratio}))
    assert_allclose(why.contributions, [[0.15, -0.0625], [-0.05, 0.0625]])
