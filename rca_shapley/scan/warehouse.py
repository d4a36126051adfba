"""The aggregate query for a warehouse, whose result `explain` and `localize` take as data."""

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any, cast

import pandas as pd
import sqlglot
from sqlglot import exp
from sqlglot.dialects import Dialects
from sqlglot.errors import ErrorLevel, SqlglotError

from rca_shapley.engines.base import DUCKDB, Table
from rca_shapley.engines.expressions import RowSql
from rca_shapley.errors import RcaError, check_choice
from rca_shapley.measures.measure import build_measure
from rca_shapley.periods.clock import named_grain
from rca_shapley.periods.grain import Grain
from rca_shapley.periods.request import PeriodRequest
from rca_shapley.periods.timelines import as_number
from rca_shapley.scan.dimensions import where_terms
from rca_shapley.scan.partial import partial_columns

_SQLITE_UNITS = {"second": 19, "minute": 16, "hour": 13, "day": 10}


class _UnseenTable:
    """A table known only by name: each column is taken to have the type that its use needs."""

    is_text = False
    types: Mapping[str, str] = defaultdict(lambda: "VARCHAR")

    def find(self, name: str) -> str:
        return name

    def label(self, column: str) -> str:
        return exp.column(column, quoted=not _is_bare(column)).sql("duckdb")

    number = flag = label

    def period(self, column: str) -> tuple[str, str]:
        return self.label(column), "timestamp"


def warehouse_query(
    table: str,
    measure: str,
    *,
    by: str | Sequence[str],
    period: str,
    dialect: str,
    reference: Any = None,
    target: Any = None,
    grain: str | None = None,
    where: Mapping[str, Any] | None = None,
) -> str:
    """Write the one GROUP BY that a measure needs, in a warehouse's own SQL.

    Give its result to `explain` or `localize` with the same measure, `by`, `period` and `grain`.
    Periods are filtered only if both `reference` and `target` are given.
    """
    check_choice("dialect", dialect, sorted(each.value for each in Dialects if each.value))
    if not isinstance(measure, str):
        raise RcaError("A warehouse cannot run a Python function. Write the measure in SQL.")
    unseen = _UnseenTable()
    selected, grouped = partial_columns(
        build_measure(measure), RowSql(cast(Table, unseen), "duckdb")
    )
    dimensions = [unseen.label(column) for column in ([by] if isinstance(by, str) else by)]
    request = PeriodRequest(reference=reference, target=target, grain=grain)
    time = unseen.label(period)
    tests = [DUCKDB.one_of(unseen.label(c), values) for c, values in where_terms(where).items()]
    if reference is not None and target is not None:
        spans = [_period_test(time, value, grain) for value in [*request.references, target]]
        tests.append("(" + " OR ".join(spans) + ")")
    rows = f"FROM {_table_name(table)}" + (" WHERE " + " AND ".join(tests) if tests else "")
    first = time if grain is None else f"max({time}) AS {time}"
    tick = time if grain is None else _truncated(f"rca_source.{time}", Grain.parse(grain), dialect)
    query = (
        f"SELECT {', '.join([first, *dimensions, *selected])} {rows} "
        f"GROUP BY {', '.join(dict.fromkeys([tick, *dimensions, *grouped]))}"
    )
    try:
        tree = sqlglot.parse_one(query, "duckdb")
        if grain is not None:
            # Inside WHERE and GROUP BY, some engines would take the bare name for the alias.
            for column in tree.find_all(exp.Column):
                if column.name == period:
                    column.set("table", exp.to_identifier("rca_source"))
            next(tree.find_all(exp.Table)).set("alias", exp.TableAlias(this="rca_source"))
        return tree.sql(dialect, pretty=True, unsupported_level=ErrorLevel.RAISE)
    except SqlglotError as error:
        raise RcaError(f"This query cannot be written for {dialect}: {error}") from None


def _is_bare(name: str) -> bool:
    """Whether a name needs no quotes, which lets each warehouse fold its case as usual."""
    if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]*", name):
        return False
    return name.upper() not in sqlglot.Tokenizer.KEYWORDS and name.lower() != "user"


def _table_name(name: str) -> str:
    parts = name.split(".")
    if not all(parts) or len(parts) > 3:
        raise RcaError(f"Expected a table name such as schema.table; got {name!r}.")
    return ".".join(_UnseenTable().label(part) for part in parts)


def _truncated(time: str, grain: Grain, dialect: str) -> str:
    unit = grain.unit if grain.unit in _SQLITE_UNITS else "day"
    if dialect == "sqlite":  # It keeps times as ISO text.
        return f"substring({time}, 1, {_SQLITE_UNITS[unit]})"
    return f"date_trunc('{unit}', {time})"


def _period_test(time: str, value: Any, grain: str | None) -> str:
    ends = [end.strip() for end in value.split("..", 1)] if isinstance(value, str) else [value]
    dated = all(re.match(r"\d{4}-(\d\d|Q\d)", str(end)) for end in ends)
    unit = named_grain(ends[-1]) if grain is None else Grain.parse(grain)
    if dated and unit is not None:
        first, last = (unit.starts(pd.DatetimeIndex([end])) for end in (ends[0], ends[-1]))
        whole = named_grain(ends[-1]) or unit
        after = max(unit.ends(last)[0], whole.ends(pd.DatetimeIndex([ends[-1]]))[0])
        start, end = (str(edge).removesuffix(" 00:00:00") for edge in (first[0], after))
        return f"({time} >= {DUCKDB.literal(start)} AND {time} < {DUCKDB.literal(end)})"
    if grain is not None:
        raise RcaError(f"With a grain, write the period {value!r} as 2024-01-31 or the like.")
    low, high = (DUCKDB.literal(_typed(end)) for end in (ends[0], ends[-1]))
    return f"{time} = {low}" if low == high else f"{time} BETWEEN {low} AND {high}"


def _typed(value: Any) -> Any:
    number = as_number(value)
    return number if str(number) == str(value) else value
