"""Queries run on real warehouses, and their results read back as frames and as CSV files."""

from datetime import date

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import sqlalchemy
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
    if warehouse.dialect in ("sqlite", "mysql"):
        pytest.skip("It has no records")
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
@pytest.mark.parametrize("dialect", ["bigquery", "snowflake", "redshift", "trino", "tsql"])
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


FLAT = pd.date_range("2024-03-01", periods=24 * 14, freq="h", unit="us")


def values(results, measure="sum(v)", **options):
    """The one reference value and target value that all of a query's results give."""
    found = [rca.explain(result, measure, **options) for result in results]
    (both,) = {(why.reference_value, why.target_value) for why in found}
    return both


@pytest.mark.parametrize(
    ("reference", "target"), [("2024-03-05", "2024-03-06"), (20240305, 20240306)]
)
def test_named_days_are_whole_in_the_zone_that_they_are_read_in(
    fetch, warehouse, reference, target
):
    if warehouse.dialect in ("sqlite", "mysql", "spark"):
        pytest.skip("Its times come back without a zone")
    warehouse.load(
        "flat", pa.table({"at": pa.array(FLAT).cast(pa.timestamp("us", "UTC")), "v": [1] * 336})
    )
    named = {"by": [], "period": "at", "reference": reference, "target": target}
    results = fetch("sum(v)", "flat", **named)
    assert values(results[:1], **named, timezone="America/New_York") == (24, 24)
    assert values(results[:1], **named, timezone="Asia/Tokyo") == (24, 24)
    # Read without the names, the result is just those two days.
    assert rca.explain(results[0], "sum(v)", period="at", grain="day").target_period == "2024-03-06"


def test_sqlite_compares_times_with_a_t_as_times(start):
    (sqlite := start("sqlite")).load(
        "flat", pa.table({"at": FLAT.strftime("%FT%T"), "v": [1] * 336})
    )
    ranges = {
        "reference": "2024-03-05 12:00..2024-03-06 11:00",
        "target": "2024-03-06 12:00..2024-03-07 11:00",
    }
    options = {"by": [], "period": "at", "grain": "hour", **ranges}
    measure = "sum(v) + 100 * count_if(at >= '2024-03-07 09:00')"
    result = sqlite.frame(rca.warehouse_query("flat", measure, dialect="sqlite", **options))
    assert values([result], measure, **options) == (24, 324)


@pytest.mark.parametrize(
    ("period", "reference", "target", "expected"),
    [
        ("wall", "20231231", "20240101", (2, 4)),
        ("wall", "2023", "2024", (3, 12)),
        ("digits", 20231231, 20240101, (2, 4)),
        ("year", 2023, 2024, (3, 12)),
    ],
)
def test_digits_name_a_day_or_a_year_in_any_type(
    fetch, warehouse, period, reference, target, expected
):
    wall = pd.DatetimeIndex(
        [
            "2023-05-01 00:00",
            "2023-12-31 09:00",
            "2024-01-01 09:00",
            "2024-06-01 00:00",
            "2025-02-01 00:00",
        ]
    )
    rows = {
        "wall": wall.as_unit("us"),
        "digits": wall.strftime("%Y%m%d").astype(int),
        "year": wall.year,
    }
    warehouse.load("stamped", pa.table(rows | {"v": [1, 2, 4, 8, 16]}))
    options = {"by": [], "period": period, "reference": reference, "target": target}
    results = fetch("sum(v)", "stamped", **options)
    assert values(results, **options) == expected
    assert len(results[0]) == (2 if expected == (2, 4) else 4 if period == "wall" else 2)


def test_a_collation_that_ignores_case_merges_no_segments(fetch, warehouse):
    rows = {
        "p": [1, 1, 1, 2, 2, 2],
        "g": ["US", "us", "us ", "us ", "us", "US"],
        "v": [1, 2, 4, 4, 2, 1],
    }
    warehouse.load("cased", pa.table(rows))
    collation = {"sqlite": "NOCASE", "spark": "UTF8_LCASE"}.get(warehouse.dialect)
    if warehouse.dialect == "spark" and warehouse.session.version < "4":
        pytest.skip("Spark 3 has no collations")
    if collation:
        run = (
            warehouse.session.sql if warehouse.dialect == "spark" else warehouse.connection.execute
        )
        run(f"CREATE TEMP VIEW blind AS SELECT p, g COLLATE {collation} AS g, v FROM cased")
    table, options = "blind" if collation else "cased", {"by": "g", "period": "p"}
    result = fetch("sum(v)", table, **options)[0]
    assert rca.explain(result, "sum(v)", **options).by_segment.to_dict() == {
        "US": 0,
        "us": 0,
        "us ": 0,
    }
    measure = "sum(v) filter (where g = 'us') + 10 * count(distinct g)"
    assert values(fetch(measure, table, by=[], period="p")[:1], measure, period="p") == (32, 32)
    assert values(fetch("sum(v)", table, by=[], period="p", where={"g": "us"}), period="p") == (
        2,
        2,
    )
    if warehouse.dialect == "spark":
        why = rca.explain(warehouse.session.table(table), "sum(v)", **options)
        assert why.by_segment.to_dict() == {"US": 0, "us": 0, "us ": 0}


def test_a_percent_sign_is_no_parameter_and_a_long_name_is_not_cut(database):
    share = "share" if database.dialect == "mysql" else "share %"
    rows = pa.table({"p": [1, 2, 2], "g": ["5%", "5%", "6"], share: [1, 4, 6]})
    database.load("percents", rows)
    long = f"case when g = '6' then '{'é' * 40}' else 'other' end"
    measure = f"sum(\"{share}\" % 5) filter (where g like '5%')"
    options = {"by": [long, "p % 1"], "period": "p"}
    sql = rca.warehouse_query("percents", measure, dialect=database.dialect, **options)
    result = pd.read_sql(sql, engine := sqlalchemy.create_engine(database.url))
    engine.dispose()
    why = rca.explain(result, measure, **options)
    assert why.by_segment.to_dict() == {("other", 0): 3, ("é" * 40, 0): 0}


def test_literals_are_typed_for_engines_that_need_it():
    named = {"reference": "2024-03-05", "target": "2024-03-06", "where": {"k": "移动"}}
    trino, tsql = (
        rca.warehouse_query(
            "t", "count_if(d > '2024-01-01')", by=[], period="p", dialect=name, **named
        )
        for name in ("trino", "tsql")
    )
    literals = sqlglot.parse_one(trino, "trino").find_all(sqlglot.exp.Literal)
    dates = [each for each in literals if each.name.startswith("2024")]
    assert dates and all(isinstance(each.parent, sqlglot.exp.Cast) for each in dates)
    assert "N'移动'" in tsql
