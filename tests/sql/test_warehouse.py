"""Queries run on real warehouses, and their results read back as frames and as CSV files."""

from datetime import date

import numpy as np
import pyarrow as pa
import pytest
import sqlglot
from numpy.testing import assert_allclose

import rca_shapley as rca

from .suite import BIG, FRAME, ODD, SUITE, TABLE

pytestmark = pytest.mark.filterwarnings("ignore::rca_shapley.RcaWarning")


@pytest.fixture(scope="session")
def loaded(started_warehouse):
    started_warehouse.load("Events", TABLE)


@pytest.fixture
def fetch(warehouse, loaded, tmp_path):
    """A query's result as a frame, and as the CSV file that the warehouse's client writes."""

    def results(measure, table="Events", **options):
        sql = rca.warehouse_query(table, measure, dialect=warehouse.dialect, **options)
        if not hasattr(warehouse, "write_csv"):
            return [warehouse.frame(sql)]
        warehouse.write_csv(sql, tmp_path / "result.csv")
        return [warehouse.frame(sql), tmp_path / "result.csv"]

    return results


def check_round_trip(fetch, measure, **options):
    results = fetch(measure, **options)
    expected = rca.explain(TABLE, measure, **options)
    options.pop("where", None)
    for result in results:
        why = rca.explain(result, measure, **options)
        # Some clients drop a time's zone, and some add one.
        assert why.target_period[:16] == expected.target_period[:16]
        assert why.by_segment.to_dict() == pytest.approx(expected.by_segment.to_dict())


@pytest.mark.parametrize("measure", SUITE)
def test_the_suite(fetch, warehouse, measure):
    if warehouse.dialect == "sqlite" and "Share" in measure:
        pytest.skip("SQLite has no 32-bit floats")
    options = {"by": ["code", "n"], "period": "day"}
    *before, after = (SUITE[measure](rows) for _, rows in FRAME.groupby("day"))
    expected = rca.explain(TABLE, measure, previous=2, **options).contributions
    for result in fetch(measure, **options):
        why = rca.explain(result, measure, previous=2, **options)
        values = [why.reference_value, why.target_value]
        assert values == pytest.approx([np.mean(before), after], 1e-11)
        assert list(why.contributions.index.levels[0]) == [BIG + 1, BIG + 2, None]
        assert_allclose(why.contributions, expected, atol=1e-11 * abs(after))


@pytest.mark.parametrize(
    "periods",
    [
        {"period": "wall", "grain": "day"},
        {"period": "at", "grain": "6h"},
        {"period": "day", "grain": "month"},
        {"period": "at", "grain": "day", "reference": ["2024-03-30"], "target": "2024-04-01"},
        {"period": "wall", "grain": "hour", "reference": "-1d", "target": "2024-04-01 09:00"},
        {"period": "day", "reference": "expected"},
        {"period": "day", "reference": "2024-03", "target": "2024-04"},
        {
            "period": "day",
            "grain": "week",
            "week_start": "sun",
            "reference": "2024-03-30",
            "target": "2024-03-31",
        },
        {
            "period": "day",
            "grain": "year",
            "fiscal_start": 4,
            "reference": "FY24",
            "target": "FY25",
        },
        {"period": "n", "reference": "0..1", "target": 3},
    ],
    ids=lambda periods: "-".join(map(str, periods.values())),
)
def test_periods(fetch, periods):
    check_round_trip(fetch, "avg(price)", by="code", **periods)


@pytest.mark.parametrize(
    ("period", "reference", "target"),
    [
        ("month", "2024-01..2024-02", "2024-03"),
        ("name", "Jan..Feb", "Mar"),
        (["year", "name"], None, None),
    ],
)
def test_periods_stored_as_text_are_not_filtered_away(fetch, warehouse, period, reference, target):
    months = {"month": ["2024-01", "2024-02", "2024-03"], "name": ["Jan", "Feb", "Mar"]}
    warehouse.load("months", pa.table(months | {"year": [2024] * 3, "v": [1, 2, 7]}))
    options = {"by": [], "period": period, "reference": reference, "target": target}
    for result in fetch("sum(v)", "months", **options):
        why = rca.explain(result, "sum(v)", **options)
        assert (why.reference_value, why.target_value) == (3 if reference else 2, 7)


def test_boolean_dimensions(fetch):
    check_round_trip(fetch, "sum(n)", by=["ok", "x > 20 as slow"], period="day")


def test_closing_balances(fetch):
    check_round_trip(fetch, "last(price) - first(x)", by="code", period="wall", grain="day")


@pytest.mark.parametrize(
    "where",
    [
        {"user": ["a", "\\N", None], "day": [date(2024, 3, 30), date(2024, 4, 1)], "ok": True},
        "x > 15 and not ok and \"user\" != 'a' or n in (2, 3)",
    ],
    ids=["mapping", "condition"],
)
def test_conditions_derived_dimensions_and_named_parts(fetch, where):
    options = {"by": ["weekday(wall)", "floor(hour(at) / 8) as shift"], "where": where}
    periods = {"period": "day", "reference": "2024-03-30", "target": "2024-04-01"}
    parts = {"cost": "sum(price)", "orders": "count(*)"}
    check_round_trip(fetch, "cost / orders", submeasures=parts, **options, **periods)


def test_names_and_values_stay_text(fetch, warehouse):
    options = {"by": ODD, "period": "day", "where": {ODD: [ODD, "移动", None]}}
    if warehouse.dialect == "spark":
        with pytest.raises(rca.RcaError, match="would expand"):
            fetch("sum(n)", **options)
    else:
        check_round_trip(fetch, "sum(n)", **options)


def test_dots_reach_a_field_unless_they_are_part_of_a_name(fetch, warehouse):
    rows = pa.table({"p": [1, 2], "a.b": ["x", "y"], "m": [{"g": "EU", "v": v} for v in (1, 11)]})
    options = {"by": ["a.b", "m.g as region"], "period": "p"}
    if warehouse.dialect == "sqlite":
        pytest.skip("SQLite has no records")
    warehouse.load("nested", rows)
    for result in fetch("sum(m.v)", "nested", **options):
        why = rca.explain(result, "sum(m.v)", **options)
        assert why.by_segment.to_dict() == {("x", "EU"): -1, ("y", "EU"): 11}


def test_a_sum_of_32_bit_floats_is_taken_in_doubles(fetch, warehouse):
    values = np.repeat(np.float32([100.1, 100.1002]), 20_000)
    warehouse.load("reals", pa.table({"p": np.repeat([1, 2], 20_000), "v": values}))
    for result in fetch("sum(v)", "reals", by=[], period="p"):
        why = rca.explain(result, "sum(v)", period="p")
        assert why.change == pytest.approx(20_000 * (float(values[-1]) - float(values[0])))


@pytest.mark.filterwarnings("error::rca_shapley.RcaWarning")
@pytest.mark.parametrize("dialect", ["bigquery", "snowflake", "redshift", "mysql", "trino", "tsql"])
def test_an_untested_dialect_says_so_and_keeps_text_as_text(dialect):
    with pytest.warns(rca.RcaWarning, match=f"{dialect} dialect is untested"):
        query = rca.warehouse_query(
            "t", "sum(log(x))", by="a; --", period="p", where={"k": ODD}, dialect=dialect
        )
    assert "untested" in query.splitlines()[-1]
    (tree,) = sqlglot.parse(query, dialect)
    assert [n.this for n in tree.find_all(sqlglot.exp.Literal) if n.is_string] == [ODD]
    assert "a; --" in {column.name for column in tree.find_all(sqlglot.exp.Column)}
    assert {node.this.name for node in tree.find_all(sqlglot.exp.Log)} == {"10"}


@pytest.mark.filterwarnings("error::rca_shapley.RcaWarning")
def test_a_tested_dialect_has_no_caution(warehouse):
    query = rca.warehouse_query("t", "sum(x)", by=[], period="p", dialect=warehouse.dialect)
    assert "untested" not in query
