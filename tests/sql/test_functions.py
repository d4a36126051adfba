"""Every function on the allow-list gives the documented answer on every engine, row by row."""

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from sqlglot import exp

import rca_shapley as rca
from rca_shapley.measures import parser
from rca_shapley.query.source import open_source
from rca_shapley.sql.expressions import RowSql

from .generated import TABLE, cases

BATCHES = {"plain": cases(1, 0), "nested": cases(2, 1), "deep": cases(3, 2)}
batches = pytest.mark.parametrize("batch", BATCHES.values(), ids=BATCHES)


def parsed(text):
    return parser.parse(text, parser.DIMENSION)


def check(batch, rows, fetch):
    read = {
        "flag": rows.condition,
        "text": rows.label,
        "number": rows.number,
        "smooth": rows.number,
    }
    selected = [f"{read[kind](parsed(text))} AS e{n}" for n, (kind, text, _) in enumerate(batch)]
    result = fetch(", ".join([f"{rows.label(exp.column('row'))} AS place", *selected]))
    result = result.to_dict("list") if isinstance(result, pd.DataFrame) else result.to_pydict()
    wrong = {}
    for n, (kind, text, expected) in enumerate(batch):
        for place, value in zip(result["place"], result[f"e{n}"], strict=True):
            right = expected[int(place)]
            if kind in ("number", "smooth") and None not in (value, right):
                value, right = float(value), pytest.approx(right, rel=1e-12, abs=1e-12)
            if value != right:
                wrong[text] = (value, right, TABLE.slice(int(place), 1).to_pylist()[0])
    assert len(result["place"]) == len(TABLE)
    assert not wrong


def check_directly(batch, data):
    with open_source(data, None) as (table, dialect):
        rows = RowSql(table, dialect)
        check(batch, rows, lambda columns: table.query(f"SELECT {columns} FROM {table.sql}"))


@batches
def test_on_duckdb(batch):
    check_directly(batch, TABLE)


@batches
@pytest.mark.spark
def test_on_spark(batch, spark, tmp_path):
    pq.write_table(TABLE, tmp_path / "rows.parquet")
    check_directly(batch, spark.read.parquet(str(tmp_path / "rows.parquet")))


@batches
def test_on_a_live_connection(batch, database):
    database.load("operands", TABLE)
    check_directly(batch, rca.from_sql(database.connection, "operands"))


@batches
def test_in_a_warehouse(batch, warehouse):
    warehouse.load("operands", TABLE)
    rows = RowSql(None, warehouse.dialect)
    check(batch, rows, lambda columns: warehouse.frame(f"SELECT {columns} FROM operands AS t"))


def test_the_generator_leaves_no_function_out():
    nodes = [node for _, text, _ in BATCHES["plain"] for node in parsed(text).walk()]
    scalars = [*parser.ARITHMETIC, *parser.CHOICES, *parser.COMPARISONS]
    scalars += [*parser.TEXT_FUNCTIONS, *parser.TEXT_TESTS]
    assert set(scalars) <= set(map(type, nodes))
    assert set(parser.CALENDAR_PARTS) <= set(map(parser.calendar_part, nodes))


@pytest.mark.parametrize(
    ("measure", "dialect", "named"),
    [
        ("count(distinct trim(s, t))", "clickhouse", "trim"),
        ("count_if(concat(s, x / 2) = 'a1')", "postgres", "x / 2 as text"),
        ("count_if(week(day) = 1)", "bigquery", r"week\(\)"),
        ("count_if(cast(at as time) > '09:00')", "spark", "cast to TIME"),
        ("sum(m.revenue)", "sqlite", "m.revenue"),
    ],
)
def test_what_an_engine_cannot_do_is_refused_by_name(measure, dialect, named):
    with pytest.raises(rca.RcaError, match=f"{named}.* on {dialect}"):
        rca.warehouse_query("rows", measure, by=[], period="p", dialect=dialect)


def test_nesting_that_would_blow_the_query_up_is_refused():
    measure = "sum(" + "round(" * 25 + "x" + ", 1)" * 25 + ")"
    with pytest.raises(rca.RcaError, match="nested too deeply"):
        rca.warehouse_query("rows", measure, by=[], period="p", dialect="postgres")


@pytest.mark.parametrize("kind", ["uint8", "uint32", "uint64", "int8", "int32", "int64"])
def test_arithmetic_on_integers_never_overflows(kind):
    bits = int(kind.lstrip("uint"))
    edge = 2**bits - 1 if kind.startswith("u") else -(2 ** (bits - 1))
    rows = pa.table({"p": [1, 2, 2], "v": pa.array([1, edge, edge], kind)})
    answers = {"-v": -edge, "abs(v)": abs(edge), "v * v": edge**2, "0 - v - v": -2 * edge}
    answers |= {"v % -1": 0, "v % 10": abs(edge) % 10 * (1 if edge > 0 else -1)}
    answers |= {"v % (p - 3)": 0, "round(v, -1)": round(edge, -1), "least(v, -1)": min(edge, -1)}
    for text, answer in answers.items():
        why = rca.explain(rows, f"sum({text})", by=[], period="p")
        assert why.target_value == pytest.approx(2 * answer, rel=1e-14), text


@pytest.mark.parametrize(
    "spelt",
    [
        lambda at: at.strftime("%d/%m/%Y %H:%M"),
        lambda at: at.strftime("%Y%m%d").astype(int),
        lambda at: at.strftime("%Y%m%d%H").astype(int),
        lambda at: at.as_unit("s").astype("int64"),
        lambda at: at.as_unit("ms").astype("int64"),
        lambda at: at.astype(str),
    ],
    ids=["day first", "yyyymmdd", "yyyymmddhh", "seconds", "milliseconds", "ISO"],
)
def test_a_time_is_compared_as_one_however_it_is_stored(spelt):
    at = pd.DatetimeIndex(["2024-01-31 09:00", "2024-02-29 23:00", "2024-03-01 01:00"])
    rows = pd.DataFrame({"p": [1, 2, 2], "at": spelt(at), "v": [1, 10, 100]})
    measure = "sum(v) filter (where at >= '2024-03-01') + sum(v * weekday(at))"
    why = rca.explain(rows, measure, by=[], period="p")
    assert (why.reference_value, why.target_value) == (3, 100 + 40 + 500)


def test_a_time_of_day_is_compared_as_one():
    at = pd.to_datetime(["2024-01-01 10:00", "2024-01-02 09:00", "2024-01-02 09:01"])
    rows = pd.DataFrame({"p": [1, 2, 2], "at": at})
    assert rca.explain(rows, "count_if(cast(at as time) > '9:00')", by=[], period="p").change == 0


def test_a_column_without_times_is_refused_as_one():
    with pytest.raises(rca.RcaError, match="'n' is used as a time"):
        rca.explain(TABLE, "sum(hour(n))", by=[], period="ok")


def test_a_32_bit_float_is_compared_as_pandas_compares_it():
    v = pd.Series([0.1, 0.1, 0.2, 0.3, 0.7, None], dtype="float32")
    answers = {"v <= 0.1": v <= 0.1, "v = 0.3": v == 0.3, "0.7 > v": v < 0.7}
    answers |= {"v between 0.2 and 0.3": v.between(0.2, 0.3), "-v >= -0.2": v <= 0.2}
    answers |= {"coalesce(v, 1) <= 0.1": v <= 0.1, "v < 1e300": v.notna()}
    rows = pd.DataFrame({"p": [1] + [2] * 5, "v": v})
    for text, answer in answers.items():
        why = rca.explain(rows, f"count_if({text})", by=[], period="p")
        assert why.target_value == answer[1:].sum(), text


def test_refunds_are_taken_off_an_unsigned_amount():
    amounts = pa.array([100, 10, 100, 40], pa.uint32())
    rows = pa.table({"p": [1, 1, 2, 2], "kind": ["sale", "refund"] * 2, "amt": amounts})
    measure = "sum(case when kind = 'refund' then -amt else amt end)"
    why = rca.explain(rows, measure, by="kind", period="p")
    assert (why.reference_value, why.target_value) == (90, 60)
