"""Grains, offsets, fiscal years and several period columns."""

from datetime import date

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import rca_shapley as rca
from rca_shapley.periods import column

DAYS = pd.date_range("2019-12-01", "2024-04-30")


@pytest.mark.parametrize(
    ("target", "offset", "reference"),
    [
        ("2024-03-04", "-7d", "2024-02-26"),
        ("2024-03-04", "-52w", "2023-03-06"),
        ("2024-03-31", "-1mo", "2024-02-29"),
        ("2024-02-29", "-1y", "2023-02-28"),
        ("2024-02-29", "-4y", "2020-02-29"),
        ("2024-03-04..2024-03-10", "-1w", "2024-02-26..2024-03-03"),
        ("2024-04-01..2024-04-30", "-1mo", "2024-03-01..2024-03-31"),
        ("2024-02", "-1y", "2023-02"),
        ("2024-Q1", "-1q", "2023-Q4"),
        ("2021-W01", "-1w", "2020-12-28"),
        ("2020-W53", "-1y", "2019-12-30"),
    ],
)
def test_offsets(over, target, offset, reference):
    why = over(DAYS, np.arange(len(DAYS)), target=target, reference=offset)
    assert why.reference_periods == (reference,)
    named = over(
        DAYS, np.arange(len(DAYS)), target=target, reference=reference, grain=why.comparison.unit
    )
    assert why.reference_value == named.reference_value


def test_a_list_of_offsets_is_averaged(over):
    why = over(DAYS, np.arange(len(DAYS)), reference=["-7d", "-14d", "2024-04-27"])
    assert why.change == (7 + 14 + 3) / 3


@pytest.mark.parametrize(
    ("periods", "reference"),
    [
        ([f"{2023 + n // 12}-{n % 12 + 1:02}" for n in range(15)], "2023-03"),
        ([202300 + n for n in range(1, 13)] + [202401], "202301"),
        (["Q3 FY24", "Q4 FY24", "Q1 FY25", "Q2 FY25", "Q3 FY25"], "Q3 FY24"),
        (pd.date_range("2023-01-31", periods=14, freq="ME"), "2023-02-28"),
        ([2022, 2023, 2024], "2023"),
    ],
)
def test_a_year_back_on_coarse_periods(over, periods, reference):
    assert over(periods, reference="-1y").reference_periods == (reference,)


@pytest.mark.parametrize(
    ("periods", "options", "message"),
    [
        (DAYS, {"reference": "-1m"}, "Unknown offset '-1m'.*-1mo"),
        (DAYS, {"reference": "-0d"}, "more than 0"),
        (DAYS, {"reference": "-9y"}, "'2015-04-30' has no rows"),
        (DAYS, {"reference": "-1d", "target": "2024-01-01..2024-01-07"}, "overlap"),
        (DAYS, {"reference": "-7d", "grain": "month"}, "shorter than a month"),
        (DAYS, {"target": "-7d"}, "Only a reference"),
        (DAYS, {"reference": ["expected", "-7d"]}, "stands alone"),
        (DAYS, {"week_start": "mondy"}, "Did you mean 'monday'"),
        (DAYS, {"fiscal_start": 13}, "Unknown fiscal_start"),
        (DAYS, {"target": "2021-W53"}, "has no rows"),
        (["a", "b"], {"reference": "-7d"}, "needs dates or times"),
    ],
)
def test_mistakes(over, periods, options, message):
    with pytest.raises(rca.RcaError, match=message):
        over(periods, **options)


def test_a_label_may_be_called_expected(over):
    why = over(["expected", "actual", "other"], [1, 2, 4], reference="expected", target="actual")
    assert why.change == 1


@pytest.mark.parametrize(("target", "hours"), [("2024-03-10", 23), ("2024-11-03", 25)])
def test_days_on_which_the_clocks_change(over, target, hours):
    times = pd.date_range("2024-03-01", "2024-11-10", freq="h", tz="UTC")
    why = over(times, target=target, timezone="America/New_York")
    assert (why.reference_value, why.target_value) == (24, hours)
    alike = why.comparison.like_for_like
    assert (alike.basis, alike.reference_value, alike.target_value) == ("per hour", 1, 1)
    why = over(times, target=f"{target} 09:00", reference="-1d", timezone="America/New_York")
    assert why.reference_periods[0][11:16] == "09:00"


def test_the_first_day_of_the_week(over):
    options = {"grain": "week", "target": "2024-03-10"}
    assert over(DAYS, **options).target_period == "2024-03-04"
    why = over(DAYS, DAYS.day, week_start="Sun", **options)
    assert (why.target_period, why.target_value) == ("2024-03-10", sum(range(10, 17)))


def test_fiscal_years_and_quarters(over):
    why = over(DAYS, target="FY24", fiscal_start="April")
    assert (why.reference_periods, why.reference_value, why.target_value) == (("FY2023",), 365, 366)
    assert why.notes[0] == "FY2024 runs from 2023-04-01 to 2024-03-31."
    why = over(DAYS, grain="quarter", fiscal_start=2)
    assert (why.target_period, why.target_value) == ("FY2025-Q1", 29 + 31 + 30)
    assert over(DAYS, target="FY2025-Q1", fiscal_start=2).target_value == 90


@pytest.mark.parametrize(
    ("columns", "expected"),
    [
        ({"year": [2023, 2023, 2024], "month": [11, 12, 1]}, ("2023-12", "2024-01")),
        ({"Month": ["Nov", "Dec", "Jan"], "Year": [2023.0, 2023, 2024]}, ("2023-12", "2024-01")),
        ({"year": [2020, 2020, 2021], "week": [52, 53, 1]}, ("2020-W53", "2021-W01")),
        ({"year": [2021, 2021, 2022], "week": [52, 53, 1]}, ("2021-W53", "2022-W01")),
        ({"year": 2024, "month": [2, 2, 3], "day": [28, 29, 1]}, ("2024-02-29", "2024-03-01")),
        ({"fy": [2024, 2024, 2025], "qtr": ["Q3", "Q4", "Q1"]}, ("2024 Q4", "2025 Q1")),
        ({"date": DAYS[[0, 0, 1]], "hour": [22, 23, 0]}, ("2019-12-01 23:00", "2019-12-02 00:00")),
    ],
)
@pytest.mark.parametrize("as_file", [False, True])
def test_several_period_columns(tmp_path, columns, expected, as_file):
    rows = pd.DataFrame(columns).assign(x=[1, 2, 4])[::-1]
    rows.to_csv(tmp_path / "a.csv", index=False)
    why = rca.explain(tmp_path / "a.csv" if as_file else rows, "sum(x)", period=list(columns))
    assert (*why.reference_periods, why.target_period, why.change) == (*expected, 2)


def test_a_date_and_hour_in_digits(samples):
    why = rca.explain(samples / "ga4_datehour.csv", "sum(revenue)", by="region", grain="hour")
    assert (*why.reference_periods, why.target_period) == ("2024-03-01 23:00", "2024-03-02 00:00")
    assert why.change == 50


def test_raw_times_get_a_fitting_grain(samples, over):
    why = rca.explain(samples / "raw_times.csv", "sum(total)", period="time")
    rows = pd.read_csv(samples / "raw_times.csv")
    by_day = rows.total.groupby(rows.time.str[:10]).sum()
    assert [why.reference_value, why.target_value] == list(by_day[-2:])
    assert "grouped by day" in why.notes[1]
    for span, unit in [("20min", "minute"), ("10h", "hour"), ("30D", "day"), ("400D", "week")]:
        spread = np.random.default_rng(0).random(500) * pd.Timedelta(span)
        assert over(pd.Timestamp("2024-01-01") + pd.to_timedelta(spread)).comparison.unit == unit


def test_reports_keep_their_own_times():
    times = pd.to_datetime(["2024-01-01 09:10", "2024-01-01 13:47", "2024-01-03 08:02"])
    rows = pd.DataFrame({"t": times.repeat(3), "g": list("abc") * 3, "x": 1})
    assert rca.explain(rows, "sum(x)", by="g").reference_periods == ("2024-01-01 13:47",)


@pytest.mark.parametrize("kind", ["naive", "zoned", "text", "zoned text", "unix"])
def test_the_last_nanosecond_of_a_month(over, tmp_path, kind):
    texts = ["2024-01-31 23:59:59.999999999", "2024-02-01 00:00:00.000000000"]
    times = pd.DatetimeIndex(texts).as_unit("ns")
    stored = {
        "naive": times,
        "zoned": times.tz_localize("UTC"),
        "text": texts,
        "zoned text": [f"{text}Z" for text in texts],
        "unix": times.asi8,
    }[kind]
    why = over(stored, [1, 2], grain="month")
    assert (why.reference_periods, why.reference_value, why.target_value) == (("2024-01",), 1, 2)


@pytest.mark.parametrize(
    ("zone", "grain", "frequency"),
    [
        ("UTC", "day", "D"),
        ("America/New_York", "day", "D"),
        ("Asia/Kathmandu", "week", "W"),
        ("America/Sao_Paulo", "day", "D"),
        ("Europe/Berlin", "month", "M"),
    ],
)
def test_every_period_of_the_history_has_what_pandas_gives(zone, grain, frequency):
    rng = np.random.default_rng(1)
    seconds = rng.integers(0, (120 if grain == "day" else 900) * 86400, 20_000)
    times = pd.Timestamp("2018-10-01", tz="UTC") + pd.to_timedelta(seconds, "s")
    rows = pd.DataFrame({"t": times, "x": rng.random(len(times))})
    means = rows.x.groupby(times.tz_convert(zone).tz_localize(None).to_period(frequency)).mean()
    target = str(means.index[-2].start_time.date())
    found = rca.localize(
        pa.table(rows), "avg(x)", by=[], period="t", grain=grain, timezone=zone, target=target
    )
    totals = found.cube.past.values[:, 0]
    assert len(totals) > 25
    np.testing.assert_allclose(totals[:, 0] / totals[:, 1], means[-2 - len(totals) : -2])


def test_the_last_date_there_is(over):
    days = [date(2024, 1, 1), date(2024, 1, 2), date(9999, 12, 31)]
    assert over(days, [1, 2, 4]).change == 2


def test_local_midnights_stay_apart_when_the_clocks_change(over):
    why = over(pd.date_range("2024-03-25", periods=9, tz="Europe/London"), np.arange(9))
    assert (why.reference_value, why.target_value) == (7, 8)


def test_more_values_than_can_be_listed(over, monkeypatch):
    monkeypatch.setattr(column, "MAX_LISTED_PERIODS", 100)
    times = pd.date_range("2024-01-01", "2024-01-04 23:59", freq="7min")
    assert over(times).target_value == np.sum(times >= "2024-01-04")
    ranges = {
        "reference": "2024-01-01 10:05..2024-01-01 11:04",
        "target": "2024-01-02 10:05..2024-01-02 10:34",
    }
    why = over(times, **ranges)
    assert (why.reference_value, why.target_value) == (8, 4)
    why = over(np.arange(500), reference="10..209", target="300..349")
    assert (why.reference_value, why.target_value) == (200, 50)
    with pytest.raises(rca.RcaError, match="over 100 periods"):
        over(times, target="2024-01-02 10:05")
    with pytest.raises(rca.RcaError, match="over 100 periods"):
        over(np.arange(500))
