"""`from_sql` gives pandas' answers, and those of the same rows as a frame, on real databases."""

from contextlib import ExitStack, closing
from datetime import date
from importlib import import_module

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import sqlalchemy
from numpy.testing import assert_allclose

import rca_shapley as rca

from .suite import BIG, FRAME, ODD, SUITE, TABLE

pytestmark = pytest.mark.filterwarnings("ignore::rca_shapley.RcaWarning")

ODD_ZONE = {"postgres": "SET TimeZone = 'America/St_Johns'", "mysql": "SET time_zone = '-03:30'"}
ODD_MODE = {
    "postgres": "SET standard_conforming_strings = off",
    "mysql": "SET sql_mode = 'ANSI,NO_BACKSLASH_ESCAPES,ONLY_FULL_GROUP_BY'",
}
# SQLite has no type for a zoned time: there, the text says that it has one.
STORED = {"sqlite": TABLE.set_column(0, "at", pa.array(FRAME["at"].dt.strftime("%FT%TZ")))}
SERVER = pytest.mark.warehouse


@pytest.fixture(
    scope="module",
    params=[
        *["sqlite-dbapi", "sqlite-sqlalchemy", "sqlite-adbc"],
        *(pytest.param(f"postgres-{by}", marks=SERVER) for by in ["dbapi", "sqlalchemy", "adbc"]),
        *(pytest.param(f"mysql-{by}", marks=SERVER) for by in ["dbapi", "sqlalchemy"]),
    ],
)
def events(request, start):
    """The suite's table, through each kind of connection. The plain ones have odd settings."""
    name, way = request.param.split("-")
    database = start(name)
    database.load("Live events", STORED.get(name, TABLE))
    with ExitStack() as stack:
        connection = engine = sqlalchemy.create_engine(database.url)
        stack.callback(engine.dispose)
        if way == "adbc":
            driver = import_module(f"adbc_driver_{engine.name}.dbapi")
            address = database.url.replace("+psycopg", "").removeprefix("sqlite:///")
            connection = stack.enter_context(driver.connect(address, autocommit=name == "sqlite"))
        elif way == "dbapi":
            connection = database.connection
        if way == "dbapi" and name != "sqlite":
            connection = stack.enter_context(closing(engine.raw_connection())).driver_connection
            connection.cursor().execute(ODD_ZONE[name])
            connection.cursor().execute(ODD_MODE[name])
            connection.commit()
        yield rca.from_sql(connection, "Live events")


def check_like_a_frame(data, rows, measure, **options):
    why, expected = (rca.explain(source, measure, **options) for source in (data, rows))
    assert (why.reference_periods, why.target_period) == (
        expected.reference_periods,
        expected.target_period,
    )
    assert list(why.contributions.index) == list(expected.contributions.index)
    assert_allclose(why.contributions, expected.contributions, atol=1e-11 * abs(why.target_value))
    return why


@pytest.mark.parametrize("measure", SUITE)
def test_the_suite(events, measure, request):
    if "sqlite" in request.node.name and "Share" in measure:
        pytest.skip("SQLite has no 32-bit floats")
    why = check_like_a_frame(events, TABLE, measure, by=[ODD, "code"], period="day", previous=2)
    *before, after = (SUITE[measure](rows) for _, rows in FRAME.groupby("day"))
    assert [why.reference_value, why.target_value] == pytest.approx([np.mean(before), after], 1e-11)
    assert list(why.contributions.index.levels[0]) == ["", ODD, "移动", None]
    assert list(why.contributions.index.levels[1]) == [BIG + 1, BIG + 2, None]


@pytest.mark.parametrize(
    ("period", "zone"),
    [("at", "Europe/Berlin"), ("at", None), ("unix", "Asia/Kolkata"), ("wall", None)],
)
def test_time_zones(events, period, zone):
    # Berlin's clocks change on the second day.
    measure = f"sum(n * hour({period}))"
    why = rca.explain(events, measure, by=[], period=period, grain="day", timezone=zone, previous=2)
    local = FRAME["at"].dt.tz_convert(zone or "UTC")
    *_, first, second, last = (FRAME.n * local.dt.hour).groupby(local.dt.date).sum()
    assert [why.reference_value, why.target_value] == [(first + second) / 2, last]


@pytest.mark.parametrize(
    ("measure", "options"),
    [
        ("sum(n)", {"where": {ODD: [ODD, "移动", None], "ok": True}, "bins": {"x": 3}, "by": []}),
        ("sum(n)", {"by": ["weekday(wall)", "x > 20 as slow", "date(wall) as d", "id % 3"]}),
        ("sum(n)", {"by": "user", "where": "\"user\" like '%N%' or wall > '2024-03-31 12:00'"}),
        ("last(price) - first(x)", {"by": "code", "period": "wall", "grain": "day"}),
        ("avg(price)", {"by": "code", "reference": "2024-03-30", "target": "20240401"}),
        ("avg(price)", {"by": [], "period": "at", "reference": "2024-03", "target": "2024-04"}),
        ("sum(n)", {"by": [], "period": "wall", "grain": "hour", "previous": 12}),
        ("sum(n)", {"by": "day", "period": ["n", "code"], "where": "code > 0"}),
        ("median(x) / count(distinct id)", {"by": ["round(x / 40 - 0.6) as band", "price > 50"]}),
        ("count(*) / (1 + count(distinct id) filter (where n > 9))", {"by": "code"}),
        ("count(*) + count(distinct id) filter (where n > 9)", {"by": "code"}),
        (None, {"by": "code", "period": None, "reference": "x", "target": "price"}),
    ],
    ids=str,
)
def test_the_same_as_a_frame(events, measure, options):
    check_like_a_frame(events, TABLE, measure, **({"period": "day"} | options))


def history():
    """Ten weeks of two shops, with a fault on one day in the middle and on the last."""
    rng = np.random.default_rng(0)
    days = pd.date_range("2024-01-01", periods=70).date
    keys = pd.MultiIndex.from_product([days, ["US", "us", "us "], ["ios", "web"]])
    rows = keys.to_frame(index=False, name=["day", "shop", "os"])
    rows["calls"], rows["weight"] = rng.poisson(2000, len(rows)), rng.integers(0, 3, len(rows)) / 2
    faulty = rows.day.isin(days[[40, -1]]) & (rows.shop == "us")
    rows["failed"] = rng.binomial(rows.calls, np.where(faulty, 0.2, 0.02))
    return pa.table({name: pa.array(column.tolist()) for name, column in rows.items()})


@pytest.mark.parametrize("analysed", [False, True])
def test_localize_and_incidents(database, analysed):
    """PostgreSQL's statistics let one pass serve for the periods and the totals."""
    database.load("history", rows := history())
    if analysed:
        database.connection.cursor().execute(
            f"ANALYZE {'TABLE' * (database.dialect == 'mysql')} history"
        )
    sources = rca.from_sql(database.url, "history"), rows
    found, expected = (rca.localize(data, "sum(failed) / sum(calls)") for data in sources)
    assert [cause.segment for cause in found.causes] == [{"shop": "us"}]
    assert str(found).split("Note:")[0] == str(expected).split("Note:")[0]
    found, expected = (rca.incidents(data, "sum(failed) / sum(calls)") for data in sources)
    assert found.incidents
    assert str(found).split("Note:")[0] == str(expected).split("Note:")[0]


def test_a_select_is_a_table_and_two_are_a_pair(database):
    database.load("history", rows := history())
    select = "select shop, calls from history where day = '{}' and shop like '%s%' ; -- The end."
    days = date(2024, 1, 1), date(2024, 1, 2)
    pair = tuple(rca.from_sql(database.connection, select.format(day)) for day in days)
    totals = rows.to_pandas().groupby(["day", "shop"]).calls.sum()
    change = totals[days[1]] - totals[days[0]]
    assert rca.explain(pair, "sum(calls)", by="shop").effects["us"] == change["us"]


def test_subtotals_are_dropped(database):
    parts = np.array([[11, 23, 37, 58], [14, 29, 31, 67], [19, 22, 45, 51]])
    values = np.c_[parts, parts.sum(axis=1)].ravel()
    rows = {"p": np.repeat([1, 2, 3], 5), "g": [*"abcd", "Total"] * 3, "v": values}
    database.load("totals", pa.table(rows))
    why = rca.explain(rca.from_sql(database.connection, "totals"), "sum(v)", by="g", period="p")
    assert (why.reference_value, why.target_value) == (141, 137)
    options = {"by": "g", "period": "p", "where": "p > 1"}
    why = rca.explain(rca.from_sql(database.connection, "totals"), "sum(v)", **options)
    assert (why.reference_value, why.target_value) == (141, 137)


@pytest.mark.parametrize("spelling", ["%F", "%F %T", "%FT%T", "%Y%m%d%H", "%s000"])
def test_times_in_text_and_in_numbers(database, spelling):
    hours = pd.date_range("2024-03-08", periods=72, freq="h")
    texts = hours.strftime(spelling) if "%s" not in spelling else hours.as_unit("ms").astype("i8")
    stored = list(texts) if "-" in str(texts[0]) else list(map(int, texts))
    database.load("spelt", pa.table({"t": stored, "v": range(72)}))
    data, measure = rca.from_sql(database.connection, "spelt"), "sum(v * day(t))"
    why = rca.explain(data, measure, by=[], period="t", reference="2024-03-08", target="2024-03-09")
    assert (why.reference_value, why.target_value) == (8 * sum(range(24)), 9 * sum(range(24, 48)))
