"""`from_sql`, and what it takes: a connection or a URL, a table or a SELECT, and a dialect."""

import os
import re
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from typing import Any

from sqlglot import Dialect as SqlglotDialect
from sqlglot import TokenType, exp
from sqlglot.errors import SqlglotError

from rca_shapley.errors import RcaError
from rca_shapley.sql.engines import dialect_name, get_dialect
from rca_shapley.sql.session import Session, adbc_postgres_status, first_line

# The names of drivers, vendors and SQLAlchemy's dialects that are no dialect's own, by their start.
_DIALECT_OF = {
    r"psycopg|pg8000|pgdb": "postgres",
    r"pymysql|mysqldb": "mysql",
    r"sqlite|pysqlite": "sqlite",
    r"pymssql|mssql|microsoft sql": "tsql",
    r"_duckdb": "duckdb",
    r"chdb|clickhouse": "clickhouse",
    r"google\.cloud\.bigquery": "bigquery",
    r"oracledb|cx_oracle": "oracle",
    r"pyathena|awsathena": "athena",
    r"redshift": "redshift",
}
_NAME_PART = r'"(?:[^"]|"")+"|`(?:[^`]|``)+`|[^.]+'
_SECRET_OPTION = re.compile("pass|pwd|secret|token|key|credential|odbc_connect", re.IGNORECASE)
_URL_EXAMPLE = "such as postgresql+psycopg://user@host/shop"


@dataclass(frozen=True)
class SqlSource:
    """A table's name or a SELECT, with the connection on which to read it."""

    connection: Any = field(repr=False)
    table: str
    dialect: str | None = None


def from_sql(connection: Any, table: str, *, dialect: str | None = None) -> SqlSource:
    """Name a table in a database as the `data` of `explain`, `localize` or `incidents`.

    The database does the scan, and only aggregates come back. Nothing is written, and the
    connection, its settings and its transaction are left as they were.

    Args:
        connection: A DB-API or ADBC connection, a SQLAlchemy connection or engine, or a SQLAlchemy
            URL. A URL needs the `connect` extra, and is open only during each call.
        table: A table's name in its own case, such as "shop.orders", or one SELECT.
        dialect: "postgres", "mariadb", "sqlite", or any other dialect of sqlglot. By default it is
            detected from the connection.

    Returns:
        An object to give as `data`, as often as you like. No query is run until then.

    Raises:
        RcaError: If `connection` is none of those things, or the dialect is unknown.

    Example:
        >>> import sqlite3
        >>> import pandas as pd
        >>> import rca_shapley as rca
        >>> database = sqlite3.connect(":memory:")
        >>> rows = pd.DataFrame({"week": [1, 1, 2, 2], "os": list("abab"), "ms": [10, 20, 10, 50]})
        >>> _ = rows.to_sql("requests", database)
        >>> requests = rca.from_sql(database, "requests")
        >>> rca.explain(requests, "avg(ms)", by="os", period="week").change
        15.0
        >>> database.close()
    """
    is_url = isinstance(connection, str) and re.match(r"[\w+]+://", connection)
    if not (is_url or _is_sqlalchemy(connection) or hasattr(connection, "cursor")):
        raise RcaError(
            "The connection is a DB-API, ADBC or SQLAlchemy connection, an engine, or a URL "
            f"{_URL_EXAMPLE}; got a {type(connection).__name__} that is none of these."
        )
    if not isinstance(table, str) or not table.strip() or re.match(r"[\w+]+://", table):
        raise RcaError("The table is a name such as shop.orders, or a SELECT, given as text.")
    return SqlSource(connection, table, None if dialect is None else dialect_name(dialect))


def duckdb_relation(data: Any) -> Any:
    """Return a table on DuckDB's own connection as a relation, and any other `data` unchanged.

    DuckDB's cursor is a new connection, which sees no temporary table and no open transaction.
    """
    if not isinstance(data, SqlSource) or type(data.connection).__name__ != "DuckDBPyConnection":
        return data
    import duckdb

    try:
        return data.connection.sql(f"SELECT * FROM {from_item(data.table, 'duckdb')}")
    except duckdb.Error as error:
        raise RcaError(f"The database could not run the scan: {first_line(error)}") from None


def from_item(table: str, dialect: str) -> str:
    """Return a table's quoted name, or a SELECT in brackets, to stand after FROM."""
    if not re.match(r"(?is)\s*(\(|--|/\*|(select|with)\b\s*\S)", table):
        parts = re.findall(_NAME_PART, table.strip())
        if ".".join(parts) != table.strip() or len(parts) > 3:
            raise RcaError(
                f"Expected a table such as schema.table, or a SELECT; got {table!r:.200}."
            )
        return ".".join(_quoted(part, dialect) for part in parts)
    try:
        tokens = SqlglotDialect.get_or_raise(dialect).tokenize(table)
    except SqlglotError:
        raise RcaError("The table's SELECT has a quote or a comment that never ends.") from None
    while tokens and tokens[-1].token_type is TokenType.SEMICOLON:
        tokens.pop()
    if not tokens or any(token.token_type is TokenType.SEMICOLON for token in tokens):
        raise RcaError("The table's SQL must be one SELECT, with no other statement.")
    # Inside brackets, a database takes nothing that writes.
    return f"({table[: tokens[-1].end + 1]})"


@contextmanager
def open_session(source: SqlSource) -> Iterator[Session]:
    """Yield a session on the source's DB-API connection, and release whatever was opened for it."""
    connection = source.connection
    with ExitStack() as stack:
        if isinstance(connection, str) or _is_sqlalchemy(connection, "URL"):
            connection = _create_engine(connection)
            stack.callback(connection.dispose)
        dialect = source.dialect or _detect_dialect(connection)
        secrets = _secrets(connection.engine.url) if _is_sqlalchemy(connection) else []
        try:
            if _is_sqlalchemy(connection, "Engine"):
                connection = stack.enter_context(connection.connect())
            if _is_sqlalchemy(connection):
                connection = connection.connection
            connection = getattr(connection, "driver_connection", connection)
        except Exception as error:  # Drivers' errors have no common class.
            cause = first_line(getattr(error, "orig", None) or error, secrets)
            raise RcaError(f"Cannot connect to the database: {cause}") from None
        yield stack.enter_context(Session(connection, dialect, secrets))


def _is_sqlalchemy(thing: Any, *names: str) -> bool:
    """Return True for an instance of one of SQLAlchemy's classes, without importing it."""
    return any(
        each.__module__.startswith("sqlalchemy.engine")
        and each.__name__ in (names or ("Connection", "Engine", "URL"))
        for each in type(thing).__mro__
    )


def _quoted(part: str, dialect: str) -> str:
    """Quote one part of a table's name, which the user may have quoted already."""
    if len(part) > 2 and part[0] == part[-1] and (mark := part[0]) in '"`':
        return exp.to_identifier(part[1:-1].replace(2 * mark, mark), quoted=True).sql(dialect)
    engine = get_dialect(dialect)
    written = engine.identifier(part)
    return written if engine.tested else exp.to_identifier(part, written != part).sql(dialect)


def _create_engine(given: Any) -> Any:
    """Return SQLAlchemy's engine for a URL. No message repeats the URL or its password."""
    try:
        import sqlalchemy
    except ImportError:
        raise RcaError('A URL needs SQLAlchemy: pip install "rca-shapley[connect]".') from None
    try:
        url = sqlalchemy.make_url(given)
    except (sqlalchemy.exc.ArgumentError, ValueError):
        url = None
    # A bare @ ends the password early, and a driver would quote the rest as a host or a database.
    if url is None or (url.host and "@" in f"{url.host}{url.database}{list(url.query)}"):
        raise RcaError(
            f"Cannot read the URL. Write it {_URL_EXAMPLE}, with %40 for a password's @."
        )
    # SQLite would create an empty file.
    path = url.database if url.get_backend_name() == "sqlite" and "uri" not in url.query else None
    if path and path != ":memory:" and not os.path.isfile(path):
        raise RcaError(f"No such database file: {path}.")
    try:
        return sqlalchemy.create_engine(url)
    except (ImportError, sqlalchemy.exc.ArgumentError, TypeError, ValueError) as error:
        raise RcaError(
            f"Cannot use the driver of {url.drivername}: {first_line(error, _secrets(url))}. "
            "Install it, or name another in the URL, as in postgresql+psycopg:// or mysql+pymysql://."
        ) from None


def _secrets(url: Any) -> list[str]:
    """Return the password, and any option like one, in a SQLAlchemy URL."""
    options = [values for key, values in url.normalized_query.items() if _SECRET_OPTION.search(key)]
    return [str(text) for values in [[url.password], *options] for text in values if text]


def _detect_dialect(connection: Any) -> str:
    """Return the dialect that SQLAlchemy, ADBC or the driver's module names."""
    names = [each.__module__ for each in type(connection).__mro__]
    if _is_sqlalchemy(connection):
        names = [connection.dialect.name]
    elif adbc_postgres_status(connection):  # Asking for its vendor would begin a transaction.
        names = ["postgres"]
    elif hasattr(connection, "adbc_get_info"):
        try:
            names = [connection.adbc_get_info().get("vendor_name", "")]
        except Exception as error:
            raise RcaError(f"Cannot connect to the database: {first_line(error)}") from None
    elif hasattr(connection, "driver_connection"):  # A connection from SQLAlchemy's pool.
        return _detect_dialect(connection.driver_connection)
    for name in map(str.lower, names):
        for start, dialect in _DIALECT_OF.items():
            if re.match(start, name):
                return dialect
        with suppress(RcaError):
            return dialect_name(re.split(r"[. ]", name)[0])
    raise RcaError(
        f"Cannot tell which SQL a {names[0]} connection takes. Give --dialect (dialect=)."
    )
