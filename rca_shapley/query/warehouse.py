"""Writing the aggregate query that a user runs in a warehouse, without seeing the table.

`explain` and `localize` take its result as data. The period filter may keep more periods than were
named, and never fewer.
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
from rca_shapley.periods.numeric_times import as_number
from rca_shapley.periods.parse import range_ends, read_time
from rca_shapley.periods.request import PeriodRequest
from rca_shapley.query import partial_aggregates
from rca_shapley.query.request import WhereLike, read_where
from rca_shapley.sql.columns import ROWS_ALIAS, UntypedColumns
from rca_shapley.sql.dialects import Dialect
from rca_shapley.sql.expressions import RowSql

_ISO_DAY, _ISO_MONTH = r"\d{4}-\d\d-\d\d", r"\d{4}-\d\d"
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
    engine, columns = rows.dialect, UntypedColumns(rows.dialect)
    periods = _names(period)
    request = PeriodRequest(
        reference, target, grain=grain, week_start=week_start, fiscal_start=fiscal_start
    )
    if grain is not None and len(periods) != 1:
        raise RcaError("In a warehouse query, a grain needs one period column of dates or times.")

    keys = {name: columns.named(name) for name in periods} | _dimensions(by, periods, rows)
    aggregates, grouped = partial_aggregates.partial_columns(built, rows)
    grouped = [*keys.values(), *grouped]
    time = keys[periods[0]]
    if grain is not None:
        bucket = bucket_of(Grain.parse(grain)).unit
        aggregates.append(f"{engine.string(grain)} AS {partial_aggregates.GRAIN}")
        # first and last need every moment of a period.
        if not any(part.semi_additive for part in built.submeasures):
            grouped[0] = engine.bucket.format(time, unit=bucket, width=_ISO_WIDTHS[bucket])
            keys[periods[0]] = f"MAX({time})"
            aggregates.append(f"MIN({time}) AS {partial_aggregates.EARLIEST}")
    aggregates.append(f"NULLIF(1, 1) AS {partial_aggregates.NULL_PROBE}")

    conditions, period_filter = (
        _where_conditions(rows, where),
        _period_conditions(engine, time, request),
    )
    if len(periods) == 1:
        conditions += period_filter
    clauses = [
        _clause(
            "SELECT", [*(f"{v} AS {engine.identifier(k)}" for k, v in keys.items()), *aggregates]
        ),
        f"FROM {_table_name(table, engine)} AS {ROWS_ALIAS}",
        *([_clause("WHERE", conditions, " AND")] if conditions else []),
        _clause("GROUP BY", grouped),
    ]
    query = "\n".join(clauses)
    return query if engine.tested else _translated(query, engine)


def bucket_of(grain: Grain) -> Grain:
    """Return the unit that the warehouse groups times by. Coarser grains are built on reading."""
    return Grain(grain.unit if grain.unit in _ISO_WIDTHS else "day")


def _names(given: str | Sequence[str]) -> list[str]:
    return [given] if isinstance(given, str) else list(map(str, given))


def _dimensions(by: str | Sequence[str], periods: list[str], rows: RowSql) -> dict[str, str]:
    """Return each dimension's SQL by the name of its output column."""
    if not periods:
        raise RcaError("Name the period column: a query cannot look at the table.")
    found: dict[str, str] = {}
    for text in _names(by):
        derived = read_dimension(text)
        name = derived.name if derived else text
        if name in found or name in periods:
            raise RcaError(f"{name!r} stands twice among the period and the dimensions.")
        found[name] = (
            rows.label(derived.node) if derived else UntypedColumns(rows.dialect).named(name)
        )
    return found


def _table_name(name: str, dialect: Dialect) -> str:
    """Quote each part of a name such as schema.table."""
    parts = name.split(".")
    if not all(parts) or len(parts) > 3:
        raise RcaError(f"Expected a table name such as schema.table; got {name!r}.")
    return ".".join(map(dialect.identifier, parts))


def _clause(keyword: str, items: Sequence[str], separator: str = ",") -> str:
    """Format a clause with one item a line, and without repeats."""
    return f"{keyword}\n  " + f"{separator}\n  ".join(dict.fromkeys(items))


def _translated(query: str, dialect: Dialect) -> str:
    """Translate a generic query with sqlglot, and warn that its dialect is untested."""
    try:
        tree = sqlglot.parse_one(query, dialect.written_in)
        query = tree.sql(dialect.name, pretty=True, unsupported_level=ErrorLevel.RAISE)
    except (SqlglotError, RecursionError) as error:
        raise RcaError(f"This query cannot be written for {dialect.name}: {error}") from None
    caution = f"The {dialect.name} dialect is untested: no test runs its queries. Check a total."
    warnings.warn(caution, RcaWarning, stacklevel=3)
    return f"{query}\n/* {caution} */"


def _where_conditions(rows: RowSql, where: WhereLike | None) -> list[str]:
    """Return the SQL conditions for the user's `where`."""
    kept, columns = read_where(where), UntypedColumns(rows.dialect)
    conditions = [_one_of(rows.dialect, columns.named(c), v) for c, v in kept.terms.items()]
    return conditions + [rows.condition(node) for node in kept.conditions]


def _period_conditions(dialect: Dialect, time: str, request: PeriodRequest) -> list[str]:
    """Return one condition that keeps the named periods, or none if every row must be kept."""
    if not request.names_both:
        return []
    values = [*request.references, request.target]
    conditions = [_period_condition(dialect, time, range_ends(value), request) for value in values]
    return [] if None in conditions else [f"({' OR '.join(map(str, conditions))})"]


def _period_condition(
    dialect: Dialect, time: str, ends: list[Any], request: PeriodRequest
) -> str | None:
    """Return the condition for one period or range, or None if that depends on the data."""

    def all_match(form: str) -> bool:
        return all(re.fullmatch(form, str(end)) for end in ends)

    if request.grain is not None or all_match(f"{_ISO_DAY}|{_ISO_MONTH}"):
        start, end = _bucket_bounds(ends[0], request)[0], _bucket_bounds(ends[-1], request)[1]
        if request.grain is None and not all_match(_ISO_DAY):
            start -= pd.Timedelta(days=1)  # As text, the month 2024-05 sorts before its first day.
        return f"({time} >= {_literal(dialect, start)} AND {time} < {_literal(dialect, end)})"
    numbers = [as_number(end) for end in ends]
    if list(map(str, numbers)) == list(map(str, ends)):
        return f"{time} BETWEEN {numbers[0]} AND {numbers[-1]}"
    # Labels have no order in SQL, and a time may stand for a bucket that is chosen on reading.
    if len(ends) > 1 or read_time(ends[0], request.calendar(zoned=False)):
        return None
    return _one_of(dialect, time, ends)


def _bucket_bounds(value: Any, request: PeriodRequest) -> tuple[pd.Timestamp, pd.Timestamp]:
    """Return the start and the exclusive end of the buckets that cover a named period."""
    calendar = request.calendar(zoned=False)
    read = read_time(value, calendar)
    if read is None:
        raise RcaError(f"Cannot read the period {value!r} as a time. Write it as 2024-01-31.")
    named, time = calendar.with_unit(read[1]), pd.DatetimeIndex([read[0]])
    bucket = request.bucket(zoned=False) or named
    last = named.ends(time) - pd.Timedelta(1, "us")
    return bucket.starts(named.starts(time))[0], bucket.ends(last)[0]


def _one_of(dialect: Dialect, column: str, values: Sequence[Any]) -> str:
    """Return a condition that an untyped column is among the values, where None matches NULL."""
    values = plain_values(list(values))
    listed = ", ".join(_literal(dialect, value) for value in values if value is not None)
    conditions = [f"{column} IN ({listed})"] if listed else []
    if None in values:
        conditions.append(f"{column} IS NULL")
    return f"({' OR '.join(conditions)})"


def _literal(dialect: Dialect, value: Any) -> str:
    """Return a value as a literal. A time stays text, to be read in its column's type."""
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, int | float | Decimal) and as_number(value) is not None:
        return str(value)
    text = str(value).removesuffix(" 00:00:00") if isinstance(value, date) else str(value)
    return dialect.string(text)
