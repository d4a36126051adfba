"""The WHERE of a warehouse query. It may keep more periods than were named, and never fewer.

The aggregate query for a warehouse, whose result `explain` and `localize` take as data.
"""

import re
import warnings
from collections.abc import Mapping, Sequence
from datetime import date
from decimal import Decimal
from typing import Any

import pandas as pd
import sqlglot
from sqlglot.dialects import Dialects
from sqlglot.errors import ErrorLevel, SqlglotError

from rca_shapley.cube.segment import plain_values
from rca_shapley.errors import RcaError, RcaWarning, check_choice
from rca_shapley.measures.measure import build_measure
from rca_shapley.measures.parser import read_dimension
from rca_shapley.periods.grain import Grain
from rca_shapley.periods.parse import as_number, range_ends, read_time
from rca_shapley.periods.request import PeriodRequest
from rca_shapley.query import partial_aggregates
from rca_shapley.query.request import WhereLike, read_where
from rca_shapley.sql.columns import ROWS_ALIAS, UnseenColumns
from rca_shapley.sql.dialects import TESTED, Spelling
from rca_shapley.sql.expressions import RowSql

_ISO_DAY, _ISO_MONTH = r"\d{4}-\d\d-\d\d", r"\d{4}-\d\d"


def where_tests(rows: RowSql, where: WhereLike | None) -> list[str]:
    kept, columns = read_where(where), UnseenColumns(rows.dialect)
    tests = [_one_of(rows.spelling, columns.named(c), v) for c, v in kept.terms.items()]
    return tests + [rows.condition(node) for node in kept.conditions]


def period_tests(sql: Spelling, time: str, request: PeriodRequest) -> list[str]:
    """One test, or none if some period cannot be found without seeing the column."""
    if not request.names_both:
        return []
    values = [*request.references, request.target]
    tests = [_period_test(sql, time, range_ends(value), request) for value in values]
    return [] if None in tests else [f"({' OR '.join(map(str, tests))})"]


def _period_test(sql: Spelling, time: str, ends: list[Any], request: PeriodRequest) -> str | None:
    def spelt(form: str) -> bool:
        return all(re.fullmatch(form, str(end)) for end in ends)

    if request.grain is not None or spelt(f"{_ISO_DAY}|{_ISO_MONTH}"):
        start, end = _stretch(ends[0], request)[0], _stretch(ends[-1], request)[1]
        if request.grain is None and not spelt(_ISO_DAY):
            start -= pd.Timedelta(days=1)  # As text, the month 2024-05 sorts before its first day.
        return f"({time} >= {_literal(sql, start)} AND {time} < {_literal(sql, end)})"
    numbers = [as_number(end) for end in ends]
    if list(map(str, numbers)) == list(map(str, ends)):
        return f"{time} BETWEEN {numbers[0]} AND {numbers[-1]}"
    # Labels have no order in SQL, and a time may stand for a bucket that is chosen on reading.
    if len(ends) > 1 or read_time(ends[0], request.calendar(zoned=False)):
        return None
    return _one_of(sql, time, ends)


def _stretch(value: Any, request: PeriodRequest) -> tuple[pd.Timestamp, pd.Timestamp]:
    """When the buckets begin and end that hold what a value names."""
    calendar = request.calendar(zoned=False)
    read = read_time(value, calendar)
    if read is None:
        raise RcaError(f"Cannot read the period {value!r} as a time. Write it as 2024-01-31.")
    named, time = calendar.with_unit(read[1]), pd.DatetimeIndex([read[0]])
    bucket = request.bucket(zoned=False) or named
    last = named.ends(time) - pd.Timedelta(1, "us")
    return bucket.starts(named.starts(time))[0], bucket.ends(last)[0]


def _one_of(sql: Spelling, column: str, values: Sequence[Any]) -> str:
    values = plain_values(list(values))
    listed = ", ".join(_literal(sql, value) for value in values if value is not None)
    tests = [f"{column} IN ({listed})"] * bool(listed) + [f"{column} IS NULL"] * (None in values)
    return f"({' OR '.join(tests)})"


def _literal(sql: Spelling, value: Any) -> str:
    """A time is left as text, which the warehouse reads in its column's type."""
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, int | float | Decimal) and as_number(value) is not None:
        return str(value)
    return sql.string(str(value).removesuffix(" 00:00:00" * isinstance(value, date)))


_ISO_WIDTHS = {"second": 19, "minute": 16, "hour": 13, "day": 10}


def warehouse_query(
    table: str,
    measure: str,
    *,
    by: str | Sequence[str],
    period: str | Sequence[str],
    dialect: str,
    reference: Any = None,
    target: Any = None,
    grain: str | None = None,
    where: WhereLike | None = None,
    submeasures: Mapping[str, str] | None = None,
    week_start: str | None = None,
    fiscal_start: str | int | None = None,
) -> str:
    """Write the one GROUP BY that a measure needs, in a warehouse's own SQL.

    Nothing is run. Run the query yourself, and give its result, as a frame or a file, to
    `explain` or `localize` with the same measure, `by` and `period`.

    Args:
        table: The table's name, such as "shop.orders".
        measure: A SQL aggregate expression, or a formula of `submeasures`.
        by: The dimensions: columns, or expressions such as "weekday(date)".
        period: The column, or columns, that tell the reference from the target.
        dialect: "clickhouse", "duckdb", "postgres", "spark", "sqlite", or any other dialect of
            sqlglot, such as "bigquery" or "snowflake".
        reference: One period, a range "a..b" or a list. Rows are filtered by period only if this
            and `target` name every period: an offset or "expected" keeps the whole history.
        target: The period, or range, to explain.
        grain: The bucket for times, such as "15min", "day" or "month". The result can be read
            with this grain, its default, or a coarser one.
        where: A SQL condition, or for some columns the value or values to keep.
        submeasures: Names for SQL aggregates that `measure` then uses.
        week_start: The first day of the weeks named in `reference` and `target`, such as "sunday".
        fiscal_start: The first month of the years and quarters named there, such as "april".

    Returns:
        The query's text.

    Warns:
        RcaWarning: If no test runs the dialect. The query then ends with a comment that says so.

    Examples:
        >>> import sqlite3
        >>> import pandas as pd
        >>> import rca_shapley as rca
        >>> warehouse = sqlite3.connect(":memory:")
        >>> rows = pd.DataFrame({"week": [1, 1, 2, 2], "os": list("abab"), "ms": [10, 20, 10, 50]})
        >>> _ = rows.to_sql("requests", warehouse)
        >>> asked = {"by": "os", "period": "week"}
        >>> sql = rca.warehouse_query("requests", "avg(ms)", dialect="sqlite", **asked)
        >>> rca.explain(pd.read_sql(sql, warehouse), "avg(ms)", **asked).change
        15.0
        >>> warehouse.close()
    """
    check_choice("dialect", dialect, sorted(each.value for each in Dialects if each.value))
    if not all(isinstance(each, str) for each in [measure, *(submeasures or {}).values()]):
        raise RcaError("A warehouse cannot run a Python function. Write the measure in SQL.")
    built, rows = build_measure(measure, submeasures), RowSql(None, dialect)
    columns, sql = UnseenColumns(dialect), rows.spelling
    periods = _names(period)
    request = PeriodRequest(
        reference, target, grain=grain, week_start=week_start, fiscal_start=fiscal_start
    )
    if grain is not None and len(periods) != 1:
        raise RcaError("In a warehouse query, a grain needs one period column of dates or times.")

    keys = {name: columns.named(name) for name in periods} | _dimensions(by, periods, rows)
    figures, grouped = partial_aggregates.partial_columns(built, rows)
    grouped = [*keys.values(), *grouped]
    time = keys[periods[0]]
    if grain is not None:
        bucket = bucket_of(Grain.parse(grain)).unit
        figures.append(f"{sql.string(grain)} AS {partial_aggregates.GRAIN}")
        # first and last need every moment of a period.
        if not any(part.timed for part in built.submeasures):
            grouped[0] = sql.bucket.format(time, unit=bucket, width=_ISO_WIDTHS[bucket])
            keys[periods[0]] = f"MAX({time})"
            figures.append(f"MIN({time}) AS {partial_aggregates.EARLIEST}")
    figures.append(f"NULLIF(1, 1) AS {partial_aggregates.NULL_PROBE}")

    tests = where_tests(rows, where) + period_tests(sql, time, request) * (len(periods) == 1)
    clauses = [
        _clause("SELECT", [*(f"{v} AS {columns.quoted(k)}" for k, v in keys.items()), *figures]),
        f"FROM {_table_name(table, columns)} AS {ROWS_ALIAS}",
        *([_clause("WHERE", tests, " AND")] if tests else []),
        _clause("GROUP BY", grouped),
    ]
    query = "\n".join(clauses)
    return query if dialect in TESTED else _translated(query, sql, dialect)


def bucket_of(grain: Grain) -> Grain:
    """What the warehouse groups times by. Anything coarser is made of these on reading."""
    return Grain(grain.unit if grain.unit in _ISO_WIDTHS else "day")


def _names(given: str | Sequence[str]) -> list[str]:
    return [given] if isinstance(given, str) else list(map(str, given))


def _dimensions(by: str | Sequence[str], periods: list[str], rows: RowSql) -> dict[str, str]:
    if not periods:
        raise RcaError("Name the period column: a query cannot look at the table.")
    found: dict[str, str] = {}
    for text in _names(by):
        derived = read_dimension(text)
        name = derived.name if derived else text
        if name in found or name in periods:
            raise RcaError(f"{name!r} stands twice among the period and the dimensions.")
        found[name] = (
            rows.label(derived.node) if derived else UnseenColumns(rows.dialect).named(name)
        )
    return found


def _clause(keyword: str, items: Sequence[str], separator: str = ",") -> str:
    return f"{keyword}\n  " + f"{separator}\n  ".join(dict.fromkeys(items))


def _table_name(name: str, columns: UnseenColumns) -> str:
    parts = name.split(".")
    if not all(parts) or len(parts) > 3:
        raise RcaError(f"Expected a table name such as schema.table; got {name!r}.")
    return ".".join(map(columns.quoted, parts))


def _translated(query: str, sql: Spelling, dialect: str) -> str:
    try:
        tree = sqlglot.parse_one(query, sql.dialect)
        query = tree.sql(dialect, pretty=True, unsupported_level=ErrorLevel.RAISE)
    except (SqlglotError, RecursionError) as error:
        raise RcaError(f"This query cannot be written for {dialect}: {error}") from None
    caution = f"The {dialect} dialect is untested: no test runs its queries. Check a total."
    warnings.warn(caution, RcaWarning, stacklevel=3)
    return f"{query}\n/* {caution} */"
