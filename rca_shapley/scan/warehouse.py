"""The aggregate query for a warehouse, whose result `explain` and `localize` take as data."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import sqlglot
from sqlglot.dialects import Dialects
from sqlglot.errors import ErrorLevel, SqlglotError

from rca_shapley.engines.expressions import RowSql
from rca_shapley.engines.spelling import TESTED, Spelling
from rca_shapley.engines.unseen import ROWS_ALIAS, UnseenColumns
from rca_shapley.errors import RcaError, RcaWarning, check_choice
from rca_shapley.measures.derived import read_dimension
from rca_shapley.measures.measure import build_measure
from rca_shapley.periods.grain import Grain
from rca_shapley.periods.request import PeriodRequest
from rca_shapley.scan import partial
from rca_shapley.scan.warehouse_filter import period_tests, where_tests
from rca_shapley.scan.where import WhereLike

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
    figures, grouped = partial.partial_columns(built, rows)
    grouped = [*keys.values(), *grouped]
    time = keys[periods[0]]
    if grain is not None:
        bucket = bucket_of(Grain.parse(grain)).unit
        figures.append(f"{sql.string(grain)} AS {partial.GRAIN}")
        # first and last need every moment of a period.
        if not any(part.timed for part in built.submeasures):
            grouped[0] = sql.bucket.format(time, unit=bucket, width=_ISO_WIDTHS[bucket])
            keys[periods[0]] = f"MAX({time})"
            figures.append(f"MIN({time}) AS {partial.EARLIEST}")
    figures.append(f"NULLIF(1, 1) AS {partial.NULL_PROBE}")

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
