"""The columns of a database's table: each one's type, and the SQL that reads it."""

import json
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import pyarrow as pa

from rca_shapley.sql.engines import MARIADB, SQLITE
from rca_shapley.sql.remote import TIME_KINDS
from rca_shapley.sql.session import Session

INSTANT = "TIMESTAMP WITH TIME ZONE"
NOT_A_NUMBER = "rca_not_a_number_in_"
"""With a column's name, this marks the error that SQLite raises for text among its numbers."""
SAMPLE_ROWS = 1000

_ISO_TIME = re.compile(
    r"\d{4}-[01]\d-[0-3]\d([ T]\d\d:\d\d(?::\d\d(?:\.\d+)?)?(Z|[+-]\d\d:\d\d)?)?"
)


@dataclass(frozen=True)
class LiveColumn:
    """A column's type under DuckDB's name, and templates that read it as `Table` describes."""

    type: str
    stored: str = "{0}"
    """This is applied first, and the other templates to its result."""
    label: str = "{0}"
    number: str | None = None
    text: str | None = None
    time: str | None = None
    """Each of these three is the same as `label` if it is None."""


def read_columns(session: Session, rows: str, codes: Sequence[Any]) -> list[LiveColumn]:
    """Return the columns of `rows`, a SELECT that names them column_0, column_1…

    `codes` are the driver's type codes for them.
    """
    names = [f"column_{n}" for n in range(len(codes))]

    def without_rows(template: str) -> list[Any]:
        """Evaluate a function of each column's type on a row of NULLs."""
        figures = ", ".join(f"{template.format(name)} AS f_{name}" for name in names)
        joined = f"(SELECT 1 AS one) a LEFT JOIN ({rows} LIMIT 0) b ON TRUE"
        return [
            each[0].as_py() for each in session.fetch(f"SELECT {figures} FROM {joined}").columns
        ]

    if session.dialect == "postgres":
        # COALESCE resolves a domain to its base type.
        return list(map(_postgres_column, without_rows("PG_TYPEOF(COALESCE({0}, NULL))::TEXT")))
    if session.dialect == "mysql":
        return list(map(_mariadb_column, codes, without_rows("CHARSET({0})")))
    found = _sqlite_columns(session, f"({rows} LIMIT {SAMPLE_ROWS})", names)
    if unseen := [name for name in names if found[name] is None]:
        found |= _sqlite_columns(session, f"({rows})", unseen)
    return [found[name] or _SQLITE_NUMBERS["BIGINT"] for name in names]


def iso_type(least: Any, greatest: Any) -> str | None:
    """Return the type of time in a text column, if its least and greatest values are ISO 8601."""
    first, last = (_ISO_TIME.fullmatch(str(text)) for text in (least, greatest))
    if first is None or last is None:
        return None
    return INSTANT if first[2] or last[2] else "TIMESTAMP" if first[1] or last[1] else "DATE"


def sampled_column(kind: pa.DataType) -> LiveColumn:
    """Return the column of any other database, given the Arrow type of some of its values."""
    if pa.types.is_timestamp(kind):
        return LiveColumn(INSTANT if kind.tz else "TIMESTAMP")
    if pa.types.is_boolean(kind):
        return LiveColumn("BOOLEAN", number="CAST({0} AS INT)")
    if pa.types.is_integer(kind):
        return LiveColumn("BIGINT", number="CAST({0} AS DOUBLE)")
    if pa.types.is_floating(kind):
        return LiveColumn("DOUBLE", label="NULLIF({0}, CAST('NaN' AS DOUBLE))")
    tests = {
        "DATE": pa.types.is_date,
        "DECIMAL": pa.types.is_decimal,
        "ARRAY[]": pa.types.is_nested,
    }
    return LiveColumn(next((name for name, test in tests.items() if test(kind)), "VARCHAR"))


_POSTGRES_COLUMNS = {
    "boolean": LiveColumn("BOOLEAN", number="({0}::INT)"),
    "smallint": LiveColumn("SMALLINT"),
    "integer": LiveColumn("INTEGER"),
    "bigint": LiveColumn("BIGINT", number="({0}::FLOAT8)"),
    "real": LiveColumn("FLOAT", "NULLIF({0}, 'NaN')", label="({0}::FLOAT8)", text="{0}"),
    "double precision": LiveColumn("DOUBLE", "NULLIF({0}, 'NaN')"),
    "numeric": LiveColumn("DECIMAL", "NULLIF({0}, 'NaN')"),
    "money": LiveColumn("DECIMAL", "{0}::NUMERIC"),
    "interval": LiveColumn("INTERVAL", "DATE_PART('epoch', {0})"),
    "date": LiveColumn("DATE"),
    "timestamp without time zone": LiveColumn("TIMESTAMP"),
    "timestamp with time zone": LiveColumn(INSTANT),
}


def _postgres_column(name: str) -> LiveColumn:
    """Return the column of a PostgreSQL type. Any type but a number, a time or a list is text."""
    # Unlike citext or a column's own collation, the database's never takes two texts as one.
    text = LiveColumn("ARRAY[]" if name.endswith("]") else "VARCHAR", '{0}::TEXT COLLATE "default"')
    return _POSTGRES_COLUMNS.get(name, text)


# By the type codes of the MySQL protocol, which every driver passes on.
_MARIADB_COLUMNS = {
    **dict.fromkeys([1, 2, 3, 8, 9], LiveColumn("HUGEINT")),  # Their sums are exact decimals.
    **dict.fromkeys([13, 16], LiveColumn("HUGEINT", "CAST({0} AS UNSIGNED)")),  # YEAR and BIT.
    **dict.fromkeys([0, 246], LiveColumn("DECIMAL")),
    4: LiveColumn("FLOAT", label="CAST({0} AS DOUBLE)", text="{0}"),
    5: LiveColumn("DOUBLE"),
    # A TIMESTAMP is shown in the session's zone, where an hour of each year comes twice.
    7: LiveColumn(
        INSTANT, label=MARIADB.instant_of_seconds.format("NULLIF(UNIX_TIMESTAMP({0}), 0)")
    ),
    10: LiveColumn("DATE"),
    11: LiveColumn("INTERVAL", "TIME_TO_SEC({0})"),
    12: LiveColumn("TIMESTAMP"),
}


def _mariadb_column(code: Any, charset: str) -> LiveColumn:
    """Return the column of a MariaDB type. Bytes are read in hexadecimal."""
    if isinstance(code, pa.DataType):  # Through ADBC.
        typed = sampled_column(code).type
        code = {"BIGINT": 8, "BOOLEAN": 8, "DOUBLE": 5, "DECIMAL": 0, "DATE": 10}.get(typed)
        code = {"TIMESTAMP": 12, INSTANT: 7}.get(typed, code)
    stored = "HEX({0})" if charset == "binary" else "{0}"
    text = LiveColumn("VARCHAR", stored, label=MARIADB.binary_collation, text=MARIADB.text)
    return _MARIADB_COLUMNS.get(code, text)


# A SQLite column may hold any type, and arithmetic would read text as 0. No function raises an
# error on request, but this one does for a bad path, and quotes it.
_SQLITE_NUMBER = (
    "(CASE WHEN TYPEOF({0}) IN ('integer', 'real') THEN {0} WHEN {0} <> '' "
    f"THEN JSON_EXTRACT('0', '{NOT_A_NUMBER}{{0}}') END)"
)
_SQLITE_NUMBERS = {
    "BIGINT": LiveColumn("BIGINT", label=_SQLITE_NUMBER, number=f"({_SQLITE_NUMBER} + 0.0)"),
    "DOUBLE": LiveColumn("DOUBLE", label=f"({_SQLITE_NUMBER} + 0.0)"),
}


def _sqlite_columns(session: Session, rows: str, names: list[str]) -> dict[str, LiveColumn | None]:
    """Return each column as its values in a subquery show it, or None if it has none there."""
    found: dict[str, LiveColumn | None] = {}
    # Numbers sort before text, and text before bytes. An empty text is a missing value in a number.
    template = (
        "JSON_ARRAY(TYPEOF(MAX(NULLIF({0}, ''))), MAX(TYPEOF({0}) = 'real'), "
        "SUBSTR(QUOTE(MIN(NULLIF({0}, ''))), 1, 50), SUBSTR(QUOTE(MAX({0})), 1, 50)) AS f_{0}"
    )
    result = session.fetch(f"SELECT {', '.join(map(template.format, names))} FROM {rows}")
    for name, column in zip(names, result.columns, strict=True):
        kind, has_fractions, *ends = json.loads(column[0].as_py())
        if kind in ("integer", "real"):
            found[name] = _SQLITE_NUMBERS["DOUBLE" if has_fractions else "BIGINT"]
        elif timed := iso_type(*(end.strip("'") for end in ends)):
            time = SQLITE.time_of_text[TIME_KINDS[timed]]
            found[name] = LiveColumn(timed, label=SQLITE.text, time=time)
        else:
            stored = "CASE WHEN {0} IS NOT NULL THEN HEX({0}) END" if kind == "blob" else "{0}"
            found[name] = None if kind == "null" else LiveColumn("VARCHAR", stored, SQLITE.text)
    return found
