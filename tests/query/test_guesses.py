"""Small tables on which a guess could change the numbers, each with its right answer."""

import warnings
from pathlib import Path

import pandas as pd
import pytest

import rca_shapley as rca
from rca_shapley import formats

SAMPLES = Path(__file__).parent / "samples"
PROFIT = "sum(x) filter (where line='Revenue') - sum(x) filter (where line='Cost')"


@pytest.mark.parametrize(
    ("name", "options", "values", "warning"),
    [
        ("profit", {"measure": PROFIT, "by": [], "period": "month"}, (481, 352), None),
        (
            "all_saints",
            {"measure": "sum(orders)/sum(visits)", "by": "store"},
            (62 / 1900, 64 / 1568),
            None,
        ),
        ("audience", {"by": "audience"}, (2, 4), "Kept the rows"),
        ("brand_total", {"by": "brand", "read": {"keep_totals": True}}, (71, 67), "brand=BP"),
        ("brand_total", {"by": "brand"}, (71, 67), "brand=BP"),
        ("needless", {"by": "shop"}, (60, 58), None),
        ("week_minus", {"period": "week"}, (25, 35), None),
        ("ddmmyyyy", {}, (15, 25), "--date-format"),
        ("ddmmyyyy", {"read": {"date_format": "%d%m%Y"}}, (25, 35), None),
        ("month_num", {"period": "month_num"}, (25, 35), "name no year"),
        (
            "short_months",
            {"measure": "sum(revenue)", "by": "region", "period": "period"},
            (120, 170),
            None,
        ),
        ("quarter_ends", {"period": "quarter_end"}, (45, 55), None),
        ("holiday_week", {}, (150, 150), "an earlier one stands in"),
        ("na_period", {"period": "year"}, (15, 25), "no year were left out: 2"),
        (
            "unreported",
            {"measure": "sum(n)", "by": None, "period": "month"},
            (300, 220),
            "no value in 2024-05 for shop=c. Among the segments present in both periods, the "
            "measure rose from 200 to 220 (+10.0%).",
        ),
        (
            "empty_dimension",
            {"measure": "sum(n)", "by": ["shop", "pay", "kind"], "period": "month"},
            (300, 388),
            None,
        ),
        ("title_commas", {}, (3, 6), None),
        ("slash_dates", {"period": None}, (2, 3), None),
    ],
)
def test_samples(name, options, values, warning):
    options = {"measure": "sum(x)", "by": "seg", "period": "day"} | options
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        why = rca.explain(SAMPLES / f"{name}.csv", **options)
    assert (why.reference_value, why.target_value) == pytest.approx(values)
    assert [warning in str(each.message) for each in caught] == [True] * (warning is not None)
    assert why.target_period in str(why)


def test_trimming_never_merges_stored_leaves(tmp_path):
    assert list(formats.read_leaves(SAMPLES / "padded_leaves.csv").a) == ["x", " x "]
    (tmp_path / "a.csv").write_text("a,real,predict\nx,1,3\n y ,2,4\n")
    assert list(formats.read_leaves(tmp_path / "a.csv").a) == ["x", "y"]


@pytest.mark.parametrize("form", ["2024/01/{}", "{}.01.2024", "Jan {}, 2024", "2024-01-{} 08:00"])
@pytest.mark.parametrize("as_file", [True, False])
def test_the_only_text_column_of_dates_holds_the_periods(tmp_path, form, as_file):
    days = [form.format(day) for day in (13, 14, 15)]
    data = pd.DataFrame({"version": ["1.2.10", "1.2.11", "1.2.12"], "when": days, "x": [1, 2, 4]})
    if as_file:
        data.to_csv(data := tmp_path / "a.csv", index=False)
    why = rca.explain(data, "sum(x)", by=[])
    assert (why.reference_value, why.target_value) == (2, 4)
    assert "Periods come from the column when." in why.notes


def test_of_two_text_columns_of_dates_neither_is_chosen():
    days = ["2024/01/13", "2024/01/14"]
    rows = pd.DataFrame({"ordered": days, "shop": "a", "sent": days, "x": 1})
    with pytest.raises(rca.RcaError, match=r"The columns are: ordered(,| and) sent\."):
        rca.explain(rows, "sum(x)")
