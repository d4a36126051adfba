"""Writing the aggregate query that a user runs in a warehouse, without seeing the table.

`explain` and `localize` take its result as data.
"""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

from rca_shapley.errors import RcaError, RcaWarning
from rca_shapley.measures.measure import build_measure
from rca_shapley.measures.parser import read_dimension
from rca_shapley.periods.grain import Grain
from rca_shapley.periods.request import PeriodRequest
from rca_shapley.query import partial_aggregates
from rca_shapley.query.request import WhereLike, read_where
from rca_shapley.query.warehouse_filter import one_of, period_filter
from rca_shapley.sql.columns import ROWS_ALIAS, UntypedColumns
from rca_shapley.sql.dialects import Dialect
from rca_shapley.sql.engines import dialect_name
from rca_shapley.sql.expressions import RowSql
from rca_shapley.sql.translate import caution, transpile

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
        dialect: "clickhouse", "duckdb", "mariadb", "postgres", "spark", "sqlite", or any other
            dialect of sqlglot, such as "bigquery" or "snowflake".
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
    dialect = dialect_name(dialect)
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
    if engine.exact_key is not None:
        grouped += map(engine.exact_key.format, list(keys.values())[grain is not None :])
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

    conditions, named = _where_conditions(rows, where), period_filter(engine, time, request)
    if named is not None and len(periods) == 1:
        conditions.append(named.kept)
        if named.exact != named.kept:
            margin = f"MIN(CASE WHEN {named.exact} THEN 0 ELSE 1 END)"
            aggregates.append(f"{margin} AS {partial_aggregates.MARGIN}")
    clauses = [
        _clause(
            "SELECT", [*(f"{v} AS {engine.identifier(k)}" for k, v in keys.items()), *aggregates]
        ),
        f"FROM {_table_name(table, engine)} AS {ROWS_ALIAS}",
        *([_clause("WHERE", conditions, " AND")] if conditions else []),
        _clause("GROUP BY", grouped),
    ]
    query = "\n".join(clauses)
    if engine.tested:
        return query
    query = transpile(query, engine, pretty=True)
    warnings.warn(caution(engine), RcaWarning, stacklevel=2)
    return f"{query}\n/* {caution(engine)} */"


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
        too_long = len(name.encode()) > partial_aggregates.MAX_NAME_BYTES
        # MariaDB cannot spell a name without the %, which its drivers may take for a parameter.
        if derived and (too_long or ("%" in name and rows.dialect.name == "mysql")):
            name = partial_aggregates.short_name(name)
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


def _where_conditions(rows: RowSql, where: WhereLike | None) -> list[str]:
    """Return the SQL conditions for the user's `where`."""
    kept, columns = read_where(where), UntypedColumns(rows.dialect)
    conditions = [one_of(rows.dialect, columns.named(c), v) for c, v in kept.terms.items()]
    return conditions + [rows.condition(node) for node in kept.conditions]
