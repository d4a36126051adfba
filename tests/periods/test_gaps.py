"""Periods with no rows: outages, patterns and vanished segments."""

import numpy as np
import pandas as pd
import pytest

import rca_shapley as rca


def compared(why):
    return why.reference_periods, why.reference_value, why.target_value


def test_days_without_rows_count_as_zero(samples):
    with pytest.warns(rca.RcaWarning, match=r"2 days have no rows \(2025-04-17, 2025-04-18\)"):
        why = rca.explain(
            samples / "gap.csv", "sum(rev)", by="region", target="2025-04-15..2025-04-21"
        )
    assert compared(why) == (("2025-04-08..2025-04-14",), 1400, 1000)
    assert why.comparison.like_for_like is None


@pytest.mark.parametrize(
    "spelt",
    [
        lambda n: pd.Timestamp("2024-02-20") + pd.Timedelta(days=n),
        lambda n: pd.Timestamp("2024-02-20") + pd.Timedelta(minutes=5 * n),
        lambda n: pd.Timestamp("2024-02-20") + pd.Timedelta(weeks=n),
        lambda n: pd.Timestamp("2023-06-30") + pd.offsets.MonthEnd(n),
        lambda n: f"{pd.Period('2023-06') + n}",
        lambda n: int(f"{pd.Period('2023-06') + n}".replace("-", "")),
        lambda n: 1_700_000_040 + 60 * n,
        lambda n: n,
    ],
    ids=["day", "5min", "week", "month end", "month label", "yyyymm", "unix", "number"],
)
def test_an_empty_period_exists(over, spelt):
    periods = [spelt(n) for n in (1, 2, 3, 4, 5, 6, 7, 9)]
    why = over(periods, 5, previous=1)
    assert (why.reference_value, why.target_value) == (0, 5)
    assert "has no rows" in why.notes[-1]
    assert over(periods, 5, previous=2).reference_value == 2.5
    # A default is never empty, and an average has no value there, so the period before stands in.
    for options in ({}, {"measure": "avg(x)", "previous": 1}):
        why = over(periods, np.arange(8), **options)
        assert why.reference_value == 6
        assert "an earlier one stands in" in why.notes[-1]


def test_only_periods_within_the_data_can_be_empty(over):
    days = pd.to_datetime([f"2024-01-0{day}" for day in (1, 2, 3, 5, 6)])
    assert over(days, target="2024-01-04").target_value == 0
    with pytest.raises(rca.RcaError, match=r"'2024-01-07' has no rows.*present: 2024-01-01"):
        over(days, target="2024-01-07")


def test_closed_days_are_a_pattern(over):
    days = pd.bdate_range("2024-01-01", "2024-01-22")
    why = over(days)
    assert compared(why) == (("2024-01-19",), 1, 1)
    assert why.notes == ("Passed over, as such periods never have rows: 2024-01-20, 2024-01-21.",)
    for target, reference in [
        ("15..2024-01-19", "08..2024-01-12"),
        ("15..2024-01-21", "08..2024-01-14"),
    ]:
        why = over(days, target=f"2024-01-{target}")
        assert compared(why) == ((f"2024-01-{reference}",), 5, 5)
        assert not why.notes
    assert "The day 2024-01-19 has no rows" in over(days.drop("2024-01-19")).notes[-1]


def test_closed_hours_are_a_pattern(over):
    hours = pd.date_range("2024-01-01", "2024-01-22 09:00", freq="h")
    hours = hours[(hours.hour >= 9) & (hours.hour < 17) & (hours.day_of_week < 5)]
    why = over(hours)
    assert compared(why) == (("2024-01-19 16:00",), 1, 1)
    assert not any("no rows" in note for note in why.notes)


def test_irregular_dates_are_a_list(over):
    days = pd.to_datetime(["2024-01-03", "2024-01-20", "2024-03-02"])
    assert compared(over(days)) == (("2024-01-20",), 1, 1)
    assert "irregular" in over(days).notes[0]
    assert compared(over(days, grain="day")) == (("2024-01-20",), 1, 1)
    assert compared(over(days, grain="day", previous=1)) == (("2024-03-01",), 0, 1)


@pytest.mark.parametrize("numbers", [(2451, 2452, 2501), (20243, 20244, 20251), (2016, 2020, 2024)])
def test_a_jump_in_numbering_is_no_gap(over, numbers):
    assert compared(over(numbers)) == ((str(numbers[1]),), 1, 1)


def test_a_vanished_segment_can_be_drilled_into(samples):
    why = rca.explain(samples / "vanished.csv", "sum(rev)", by=[], where={"region": "s"})
    assert compared(why) == (("2025-04-01",), 100, 0)


@pytest.mark.parametrize("measure", ["sum(x)", "max(x)"])
def test_a_selection_must_occur_in_a_compared_period(measure):
    rows = pd.DataFrame({"t": [1, 2, 3], "g": list("abb"), "x": 1})
    with pytest.raises(rca.RcaError, match="No row of the periods 2, 3 matches g=a"):
        rca.explain(rows, measure, by=[], period="t", where={"g": "a"})


def test_named_periods_are_checked_against_the_whole_column(over):
    days = pd.date_range("2022-01-01", "2024-12-31")
    days = days[(days < "2023-01-01") | (days > "2023-08-01")]
    assert compared(over(days, target="2023-04-01", reference="2022-12-31"))[1:] == (1, 0)
    with pytest.raises(rca.RcaError, match=r"present: 2022-01-01, .* 2024-12-31"):
        over(days, target="2026-01-02", reference="2026-01-01")


def test_an_extract_of_two_stretches_compares_them(over):
    days = pd.date_range("2023-03-01", periods=7).append(pd.date_range("2024-03-01", periods=7))
    why = over(days, target="2024-03-01..2024-03-07")
    assert compared(why) == (("2023-03-01..2023-03-07",), 7, 7)
