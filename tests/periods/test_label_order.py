"""An order of labels is either certain or warned of."""

import pandas as pd
import polars as pl
import pytest

import rca_shapley as rca
from rca_shapley.periods.label_order import order_labels

CERTAIN = [
    "Q3 FY24, Q4 FY24, Q1 FY25",
    "Q4-24, Q1-25",
    "4Q24, 1Q25",
    "Q4'24, Q1'25",
    "P12 FY24, P01 FY25",
    "FY24 Q4, FY25 Q1",
    "FY99, FY00",
    "H2 24, H1 25",
    "2H24, 1H25",
    "W52 2024, W01 2025",
    "W53-20, W01-21",
    "Dec '24, Jan '25",
    "2023/24, 2024/25",
    "Q1, Q2, Q3, Q4",
    "Jan 31, Feb 01",
    "Mon, Tue, Wed",
    "v1.9, v1.10, v2.0",
    "sprint 9, sprint 10",
    "2 weeks ago, 1 week ago",
    "09:30, 10:15",
    "last year, this year",
    "budget 2024, actual 2024",
    "Week -10, Week -2, Week 0, Week 1",
    "T-2, T-1, T+0, T+1",
    "12/23, 01/24, 02/24",
    "9/23, 12/23, 3/24",
    "week-01, week-02",
]
DOUBTFUL = [
    "Dec, Jan",
    "Nov, Dec, Jan, Feb",
    "Dec 31, Jan 01",
    "Q4, Q1",
    "W52, W01",
    "Sun, Mon",
    "Jan, Feb, Mar, Apr, May, Jun, Jul, Aug, Sep, Oct, Nov, Dec",
    "Jan FY25, Apr FY25",
    "1/1, 12/31",
    "T-1, T-2",
    "W-1, W-2",
    "lag 1, lag 2",
    "2 days before, 3 days before",
    "last 7 days, last 30 days",
    "blue, green",
]


@pytest.mark.parametrize("listed", CERTAIN + DOUBTFUL)
def test_orders(listed):
    labels = listed.split(", ")[::-1]
    order = order_labels(labels)
    assert ", ".join(labels[position] for position in order.positions) == listed
    assert (order.doubt is None) == (listed in CERTAIN)


@pytest.mark.parametrize(
    ("name", "measure", "target", "change", "warned"),
    [
        ("fiscal", "sum(rev)", "Q1 FY25", 40, False),
        ("dec_jan", "sum(revenue)", "Jan", 50, True),
        ("month_day", "sum(revenue)", "Feb 01", 50, False),
    ],
)
def test_files(samples, name, measure, target, change, warned):
    period = "q" if name == "fiscal" else "period"
    why = rca.explain(samples / f"{name}.csv", measure, by=[], period=period)
    assert (why.target_period, why.change) == (target, change)
    assert any("name no year" in note for note in why.notes) == warned


@pytest.mark.parametrize(
    ("numbers", "warned"),
    [
        ([11, 12, 1], True),
        ([22, 23, 0, 1], True),
        ([12312023, 1012024], True),
        ([122023, 12024], True),
        ([311223, 10124], True),
        ([1223, 124], True),
        (range(1, 13), False),
        ([100, 200, 300], False),
        ([1012024, 15012024], False),
    ],
)
def test_numbers_that_may_not_count_up(over, numbers, warned):
    assert any("Name both" in note for note in over(numbers).notes) == warned


@pytest.mark.parametrize("word", ["NA", "n/a", "-", "Total"])
@pytest.mark.parametrize(
    "periods", ["9 10", "2024-01 2024-02", "2024-01-05 2024-01-06", "1/13/2024 1/14/2024", "Q1 Q2"]
)
def test_a_placeholder_is_no_period(over, periods, word):
    why = over([*periods.split(), word], [1, 2, 40])
    assert (why.reference_value, why.target_value) == (1, 2)
    assert "Rows with no t were left out: 1." in why.notes


def test_a_short_fiscal_year_has_one_reading(over):
    assert over(["FY24", "FY75", "FY99"], [4, 1, 2]).change == 2


def test_a_month_with_a_short_year_is_still_a_month(over):
    assert over(["Nov-23", "Dec-23", "Jan-24"]).target_period == "2024-01-01"


def test_a_stated_start_settles_the_doubt(over):
    why = over(["Mar", "Apr", "Dec"], fiscal_start="april")
    assert (*why.reference_periods, why.target_period, why.notes) == ("Dec", "Mar", ())
    assert over(["Sat", "Sun", "Mon"], week_start="sunday").target_period == "Sat"


def test_month_numbers_that_pass_the_end_of_a_year():
    rows = pd.DataFrame({"month": [11, 12, 1], "x": [1, 2, 4]})
    with pytest.warns(rca.RcaWarning, match="name no year"):
        assert rca.explain(rows, "sum(x)", by=[], period="month").change == 2


@pytest.mark.parametrize("order", [["spring", "autumn"], ["Dec", "Jan"], ["Feb", "Jan"]])
def test_an_ordered_type_keeps_its_order(order):
    for rows in (
        pd.DataFrame({"t": pd.Categorical(order, order, ordered=True), "x": [1, 2]}),
        pl.DataFrame({"t": pl.Series(order, dtype=pl.Enum(order)), "x": [1, 2]}),
    ):
        why = rca.explain(rows, "sum(x)", by=[], period="t")
        assert (why.target_period, why.change, why.notes) == (order[1], 1, ())
