"""What `from_sql` sends, what it leaves as it was, and how it fails."""

import socket
import sqlite3
import sys
import traceback
from contextlib import closing

import duckdb
import pandas as pd
import pyarrow as pa
import pytest
import sqlalchemy

import rca_shapley as rca
from rca_shapley.cli import main
from rca_shapley.sql.session import Session

SALES = pa.table({"p": [1, 1, 2, 2], "g": ["a", "b", "a", "b"], "v": [10, 20, 11, 50]})
server = pytest.mark.warehouse


def change(connection, table="sales", measure="sum(v)", **options):
    return rca.explain(
        rca.from_sql(connection, table, **options), measure, by="g", period="p"
    ).change


@pytest.fixture
def engine(database):
    database.load("sales", SALES)
    engine = sqlalchemy.create_engine(database.url)
    yield engine
    assert engine.pool.checkedout() == 0
    engine.dispose()


@pytest.fixture
def sqlite(start):
    start("sqlite").load("sales", SALES)
    return start("sqlite")


@pytest.fixture
def postgres(start):
    start("postgres").load("sales", SALES)
    return start("postgres")


@pytest.fixture
def sent(monkeypatch):
    """Each query that fetched rows, with their number."""
    queries, fetch = [], Session.fetch

    def recorded(session, sql):
        queries.append((sql, len(result := fetch(session, sql))))
        return result

    monkeypatch.setattr(Session, "fetch", recorded)
    return queries


def test_an_open_transaction_is_read_and_survives_a_failure(engine):
    with engine.connect() as connection:
        connection.exec_driver_sql("INSERT INTO sales VALUES (2, 'a', 100)")
        assert change(connection) == 131
        with pytest.raises(rca.RcaError, match=r"could not run.*no_such"):
            change(connection, "SELECT * FROM no_such")
        assert change(connection) == 131
        connection.rollback()
        assert change(connection) == 31


@pytest.mark.parametrize("table", ["sales", "SELECT * FROM no_such"])
def test_no_transaction_is_left_open(engine, table):
    is_open = {
        "sqlite": lambda raw: raw.in_transaction,
        "postgresql": lambda raw: raw.info.transaction_status,
        "mysql": lambda raw: (
            (cursor := raw.cursor()).execute("SELECT @@in_transaction") and cursor.fetchone()[0]
        ),
    }[engine.name]
    with closing(engine.raw_connection()) as pooled:
        try:
            assert change(pooled, table) == 31
        except rca.RcaError:
            assert "no_such" in table
        assert not is_open(pooled.driver_connection)


@server
@pytest.mark.parametrize("autocommit", [False, True])
def test_an_adbc_connection_keeps_its_transaction(postgres, autocommit):
    from adbc_driver_postgresql.dbapi import connect

    with connect(postgres.url.replace("+psycopg", ""), autocommit=autocommit) as connection:

        def status():
            return connection.adbc_connection.get_option("adbc.postgresql.transaction_status")

        before = status()
        assert (change(connection), status()) == (31, before)
        with connection.cursor() as cursor:
            cursor.execute("INSERT INTO sales VALUES (2, 'a', 100)")
        with pytest.raises(rca.RcaError, match="no_such"):
            change(connection, "no_such")
        assert change(connection) == 131
        with pytest.raises(rca.RcaError, match="no_such" if autocommit else "roll it back"):
            change(connection, "SELECT * FROM no_such")


def test_only_selects_are_sent_and_rows_may_be_mappings(sqlite):
    statements = []
    with closing(sqlite3.connect(sqlite.url.removeprefix("sqlite:///"))) as connection:
        connection.set_trace_callback(statements.append)
        connection.row_factory = lambda cursor, row: dict(sqlite3.Row(cursor, row))
        assert change(connection, measure="sum(v) + count(distinct v)") == 31
    assert {statement.split()[0] for statement in statements} == {"SELECT"}


@pytest.mark.parametrize("spelling", ["stored", "text"])
def test_named_periods_are_read_through_an_index_and_come_back_summed(database, sent, spelling):
    times = pd.date_range("2020-01-01", periods=20_000, freq="6h")
    stored = list(times.strftime("%FT%T")) if spelling == "text" else times.as_unit("us")
    database.load("years", pa.table({"t": stored, "v": [1] * len(times)}))
    cursor = database.connection.cursor()
    cursor.execute("CREATE INDEX by_time ON years (t)")
    data = rca.from_sql(database.connection, "years")
    why = rca.explain(
        data, "sum(v)", by=[], period="t", reference="2024-03-01", target="2024-03-02"
    )
    assert (why.reference_value, why.target_value) == (4, 4)
    assert max(rows for _, rows in sent) < 140  # The days within nine weeks.
    scans = [sql for sql, _ in sent if "GROUP BY" in sql]
    assert len(scans) == 2
    for sql in scans:
        cursor.execute(f"EXPLAIN {'QUERY PLAN' * (database.dialect == 'sqlite')} {sql}")
        assert "by_time" in str(cursor.fetchall())


@server
@pytest.mark.parametrize(("kind", "grain"), [("date", None), ("timestamptz", "day")])
def test_a_table_whose_periods_are_all_needed_is_read_once(postgres, sent, kind, grain):
    rows = f"SELECT (DATE '2024-01-01' + p::int)::{kind} AS p, g, v FROM sales"
    postgres.connection.execute(f"CREATE TABLE {kind}s AS {rows}; ANALYZE {kind}s")
    data = rca.from_sql(postgres.connection, f"public.{kind}s")
    assert rca.explain(data, "sum(v)", by="g", period="p", grain=grain).change == 31
    assert sum("GROUP BY" in sql for sql, _ in sent) == 1


@server
def test_other_types_of_postgres(postgres):
    postgres.connection.execute(
        "CREATE DOMAIN cents AS int; CREATE TYPE size AS ENUM ('s', 'm');"
        "CREATE COLLATION blind (provider=icu, locale='und-u-ks-level2', deterministic=false);"
        "CREATE TABLE kinds AS SELECT p, v::cents, v * interval '1 min' AS wait, 's'::size AS size,"
        " (CASE g WHEN 'a' THEN 'US' ELSE 'us' END) COLLATE blind AS g, md5(g)::uuid AS id,"
        " ARRAY[v] AS list, '{}'::json AS extra FROM sales"
    )
    data, measure = (
        rca.from_sql(postgres.connection, "kinds"),
        "sum(v) + sum(wait) + count(distinct id)",
    )
    why = rca.explain(data, measure, by=["g", "size", "extra"], period="p")
    assert why.by_segment.to_dict() == {("US", "s", "{}"): 61, ("us", "s", "{}"): 61 * 30}
    with pytest.raises(rca.RcaError, match="'list' holds lists"):
        rca.explain(data, "sum(v)", by="list", period="p")


@server
def test_other_types_of_mariadb(start):
    cursor = (connection := start("mysql").connection).cursor()
    cursor.execute(
        "CREATE TABLE kinds (p date, g varchar(9) CHARACTER SET latin1, id binary(2), "
        "big bigint unsigned, ok bit(1), wait time)"
    )
    cursor.execute(
        "INSERT INTO kinds VALUES ('2024-01-01', 'é', 0xfffe, 1, 1, '00:01'), "
        "('2024-01-02', 'é', 0xfffe, 18446744073709551615, 1, '00:02'), "
        "('2024-01-02', 'é', 0xfffd, 1, 0, '00:03'), ('2024-01-02', 'e', 0, 1, 0, 0), "
        "('0000-00-00', 'e', 0, 1, 0, 0)"
    )
    data, measure = rca.from_sql(connection, "kinds"), "count(distinct id) + sum(ok) + sum(wait)"
    with pytest.warns(rca.RcaWarning, match="Rows with no p were left out: 1"):
        why = rca.explain(data, measure, by=["g", "big"], period="p", where={"g": "é"})
    assert why.change == 1 + 0 + 240
    assert list(why.by_segment.index) == [("é", 1), ("é", 2**64 - 1)]


def test_text_among_sqlites_numbers_is_refused_and_an_empty_cell_is_missing(sqlite):
    many = "SELECT * FROM sales, (SELECT 1 FROM sales, sales, sales, sales)"
    rows = many + " UNION ALL SELECT 2, 'a', {}, 1"
    assert change(sqlite.connection, rows.format("''"), "count(v)") == 0
    with pytest.raises(rca.RcaError, match="'v' holds text among its numbers"):
        change(sqlite.connection, rows.format("'n/a'"))


def test_a_column_that_begins_empty_is_typed_by_its_later_values(sqlite):
    rows = pa.table(
        {"p": [1] * 1500 + [2], "g": [None] * 1500 + ["a"], "v": [None] * 1499 + [1, 2.5]}
    )
    sqlite.load("late", rows)
    assert change(sqlite.connection, "late") == 1.5


@pytest.mark.parametrize(
    "table",
    [
        "sales; DROP TABLE sales",
        'sales" t; DROP TABLE sales; --',
        "SELECT * FROM sales; DROP TABLE sales",
        "SELECT * FROM sales) t; DROP TABLE sales; --",
        "WITH gone AS (DELETE FROM sales RETURNING *) SELECT * FROM gone",
        "DELETE FROM sales",
        "SELECT 'never ends",
    ],
)
def test_a_table_that_is_no_name_or_select_changes_nothing(database, engine, table):
    with pytest.raises(rca.RcaError):
        change(database.connection, table)
    assert change(engine) == 31


def test_a_closed_connection_is_an_error(engine):
    with engine.connect() as connection:
        connection.connection.driver_connection.close()
        with pytest.raises(rca.RcaError, match=r"closed|is the connection open"):
            change(connection)
        connection.invalidate()


@server
def test_a_connection_that_is_lost_during_the_scan_is_an_error(postgres):
    with pytest.raises(rca.RcaError, match=r"terminating connection|server closed"):
        change(postgres.url, "SELECT * FROM sales WHERE pg_terminate_backend(pg_backend_pid())")


def check_secret(url, message):
    with pytest.raises(rca.RcaError, match=message) as caught:
        change(url)
    assert "s3cret" not in "".join(traceback.format_exception(caught.value, limit=0))


@pytest.mark.parametrize(
    ("url", "message"),
    [
        ("nosuch://me:s3cret@127.0.0.1/shop", "Cannot use the driver"),
        ("nosuch://me:p@s3cret@127.0.0.1/shop", "%40"),
        ("nosuch://me:s3cret/shop", "Cannot read the URL"),
        ("host=127.0.0.1 password=s3cret", "none of these"),
    ],
)
def test_a_bad_url_is_refused_without_its_password(url, message):
    check_secret(url, message)


@server
@pytest.mark.parametrize("name", ["postgres", "mysql"])
def test_a_refused_login_names_its_cause_and_no_password(start, name):
    url = sqlalchemy.make_url(start(name).url).set(password="s3cret", username="s3cret")
    check_secret(url.render_as_string(hide_password=False), "Cannot connect.*(denied|failed)")
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        check_secret(url.set(port=unused.getsockname()[1]), "Cannot connect.*refused")
    assert "s3cret" not in repr(rca.from_sql(url.render_as_string(hide_password=False), "sales"))


def test_a_missing_sqlite_file_is_not_created(tmp_path):
    with pytest.raises(rca.RcaError, match="No such database file"):
        change(f"sqlite:///{tmp_path}/typo.db")
    assert not list(tmp_path.iterdir())


class Unknown:
    """A connection from a driver that nobody has heard of."""

    def __init__(self, connection):
        self.cursor = connection.cursor


def test_a_dialect_that_is_not_detected_can_be_given(sqlite):
    with pytest.raises(rca.RcaError, match="Cannot tell which SQL"):
        change(Unknown(sqlite.connection))
    assert change(Unknown(sqlite.connection), dialect="sqlite") == 31


@pytest.mark.parametrize("measure", ["avg(v)", "median(v) / count(distinct v)", "last(v)"])
def test_an_untested_dialect_is_translated_with_a_warning(measure):
    with duckdb.connect() as connection:
        connection.from_arrow(SALES).create("sales")
        with pytest.warns(rca.RcaWarning, match="untested"):
            found = change(Unknown(connection), measure=measure, dialect="duckdb")
    assert found == rca.explain(SALES, measure, by="g", period="p").change


def test_duckdbs_own_connection_shows_its_temporary_tables():
    with duckdb.connect() as connection:
        connection.register("sales", SALES)
        assert change(connection) == 31


def test_raw_rows_are_never_fetched_for_a_python_function(sqlite):
    with pytest.raises(rca.RcaError, match="needs raw rows"):
        change(sqlite.connection, measure=lambda rows: rows.v.sum())


@pytest.fixture
def command(monkeypatch, capsys):
    def run(*arguments):
        question = ["-m", "sum(v)", "-b", "g", "-p", "p"]
        monkeypatch.setattr(sys, "argv", ["rca-shapley", "explain", *question, *arguments])
        with pytest.raises(SystemExit):
            main()
        return "".join(capsys.readouterr())

    monkeypatch.delenv("RCA_SHAPLEY_CONNECT", raising=False)
    return run


def test_the_command_takes_the_url_as_an_option_or_from_the_environment(
    sqlite, command, monkeypatch
):
    assert "rose by 31" in command("--connect", sqlite.url, "--table", "sales")
    assert "with --connect" in command("--table", "sales")
    assert "with --table" in command("--connect", sqlite.url)
    assert "s3cret" not in command("nosuch://me:s3cret@127.0.0.1/shop")
    monkeypatch.setenv("RCA_SHAPLEY_CONNECT", sqlite.url)
    assert "rose by 31" in command("--table", "sales")
    assert "not both" in command("sales.csv", "--table", "sales")
    path = sqlite.url.removeprefix("sqlite:///")
    assert "would overwrite an input" in command("--table", "sales", "--output", path)
