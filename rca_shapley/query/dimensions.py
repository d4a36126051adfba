"""The SQL of plain, derived and binned dimensions, and of the filters on their values."""

from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from numbers import Integral
from typing import Any

import numpy as np
from sqlglot import exp

from rca_shapley.arrays import weighted_quantile
from rca_shapley.cube.segment import RankedLabel, plain_values
from rca_shapley.errors import RcaError, unknown_name
from rca_shapley.measures.parser import (
    WEEKDAYS,
    Derived,
    Node,
    calendar_part,
    read_dimension,
    weekday_number,
)
from rca_shapley.periods.numeric_times import as_number
from rca_shapley.periods.timeline import match_label
from rca_shapley.query.partial_aggregates import is_partial, short_name
from rca_shapley.sql.column_types import iso_times, value_kind
from rca_shapley.sql.dialects import Dialect
from rca_shapley.sql.expressions import RowSql
from rca_shapley.sql.table import Table

MAX_DIMENSIONS = 32
MAX_BINS = 1000
_EDGE_PRECISION = 1e-4


@dataclass(frozen=True)
class Dimension:
    """A dimension's name, and the SQL that gives its value for a row."""

    name: str
    sql: str
    restore: Callable[[list[Any]], list[Any]] = list
    """This turns the distinct values that the engine returns into the values shown."""
    respell: Callable[[Any], Any] = lambda value: value
    """This turns a value that the user typed into the one shown."""


def as_list(by: Any) -> list[Any]:
    """Return a collection as a list, and a text or any other single value as a list of one."""
    return list(by) if isinstance(by, Collection) and not isinstance(by, str) else [by]


def has_column(table: Table, name: Any) -> bool:
    """Return True if `table.find` resolves the name to a column."""
    try:
        table.find(name)
    except RcaError:
        return False
    return True


def find_columns(table: Table, by: Any) -> list[str]:
    """Resolve each item of `by` to its column's name, leaving expressions as they are."""
    names = [
        name if not has_column(table, name) and read_dimension(name) else table.find(name)
        for name in as_list(by)
    ]
    check_names(names)
    return names


def check_names(names: list[str]) -> None:
    """Raise an RcaError if a dimension is named twice, or there are too many."""
    if len(set(names)) < len(names):
        raise RcaError(f"A dimension is named twice in {names}.")
    if len(names) > MAX_DIMENSIONS:
        raise RcaError(f"There are {len(names)} dimensions, and the limit is {MAX_DIMENSIONS}.")


def is_nested(type_name: str) -> bool:
    """Return True if a SQL type holds lists, maps or records."""
    return type_name.endswith("]") or type_name.startswith(("STRUCT", "MAP", "ARRAY"))


def plain_dimension(table: Table, column: str) -> Dimension:
    """Return the dimension whose values are those of a column."""
    if is_nested(table.types[column]):
        raise RcaError(f"The column {column!r} holds lists or records, and cannot be a dimension.")
    return Dimension(column, table.label(column), partial(table.restore_labels, column))


def derived_dimension(table: Table, sql: RowSql, derived: Derived) -> Dimension:
    """Return the dimension whose values are those of an expression, such as weekday(date)."""
    node = derived.node.unnest()
    stored = [name for name in (derived.name, short_name(derived.name)) if has_column(table, name)]
    if is_partial(table) and stored:  # The warehouse has derived it.
        dimension = plain_dimension(table, table.find(stored[0]))
    elif isinstance(node, exp.Column):
        dimension = plain_dimension(table, table.find(node.name))
    else:
        dimension = Dimension(derived.name, f"({sql.label(node)})")
        if sql.kind(node) in ("flag", "time"):
            dimension = replace(
                dimension, restore=_flags if sql.kind(node) == "flag" else iso_times
            )
    if calendar_part(node) == "weekday":
        dimension = replace(dimension, restore=_weekday_names, respell=_weekday_name)
    return replace(dimension, name=derived.name)


def _flags(values: list[Any]) -> list[Any]:
    """Return a condition's values as booleans, which some engines give as 0 and 1."""
    return [None if value is None else bool(value) for value in values]


def _weekday_names(values: list[Any]) -> list[Any]:
    return [None if value is None else _weekday_name(int(float(value))) for value in values]


def _weekday_name(value: Any) -> str:
    """Return a weekday's name, as a text that sorts in the order of the week."""
    number = weekday_number(value)
    return RankedLabel(WEEKDAYS[number - 1], number)


def binned_dimension(
    table: Table, dialect: Dialect, column: str, bins: Any, weight: str
) -> Dimension:
    """Return a numeric column cut at given edges, or into a number of bins of about equal rows.

    `weight` is the SQL for how many rows each row stands for.
    """
    number = table.number(column)
    if isinstance(bins, Integral) and 2 <= int(bins) <= MAX_BINS:
        edges = _quantile_edges(table, number, int(bins), weight)
    else:
        edges = _given_edges(column, bins)
    texts = [np.format_float_positional(edge, trim="-") for edge in edges]
    inner = [f"[{low}, {high})" for low, high in pairwise(texts)]
    ranges = [f"< {texts[0]}", *inner, f">= {texts[-1]}"]
    names = [RankedLabel(text, rank) for rank, text in enumerate(ranges)]
    cases = " ".join(f"WHEN {number} < {dialect.literal(e)} THEN {n}" for n, e in enumerate(edges))
    return Dimension(
        column,
        f"CASE {cases} WHEN {number} IS NOT NULL THEN {len(edges)} END",
        lambda values: [None if value is None else names[value] for value in values],
    )


def _given_edges(column: str, bins: Any) -> list[float]:
    """Return the user's bin edges as floats, after checking that they are numbers that rise."""
    numbers = [as_number(edge) for edge in bins] if np.ndim(bins) == 1 else []
    edges = [float(number) for number in numbers if number is not None]
    if not 0 < len(edges) == len(numbers) < MAX_BINS or edges != sorted(set(edges)):
        raise RcaError(
            f"The bins of {column!r} must be a count from 2 to {MAX_BINS}, or a list of rising "
            f"edges; got {bins!r:.80}."
        )
    return edges


def round_logarithm(value: str, step: float) -> str:
    """Return SQL that rounds a value's logarithm to a multiple of `step`, keeping sign and zero."""
    rounded = f"exp(round(ln(abs({value})) * {1 / step:.0f}) / {1 / step:.0f})"
    return f"CASE WHEN {value} = 0 THEN {value} ELSE sign({value}) * {rounded} END"


def _quantile_edges(table: Table, number: str, bins: int, weight: str) -> list[float]:
    """Return rounded edges at equally spaced quantiles. Ties may leave fewer than `bins` bins."""
    value = round_logarithm(f"CAST({number} AS DOUBLE)", _EDGE_PRECISION)
    counted = table.query(
        f"SELECT min(CAST({number} AS DOUBLE)) AS v, CAST(sum({weight}) AS DOUBLE) AS n "
        f"FROM {table.sql} WHERE {number} IS NOT NULL GROUP BY {value}"
    )
    if not len(counted):
        return [0.0]
    values, counts = counted["v"].to_numpy(), counted["n"].to_numpy()
    levels = np.minimum(np.arange(1, bins) / bins + 1e-9, 1)
    exact = np.unique(weighted_quantile(values, levels, counts))
    gap = np.diff(exact, prepend=values.min(), append=values.max())
    smallest = gap[gap > 0].min(initial=np.inf)
    if np.isinf(smallest):
        return [float(exact[0])]
    # Edges are rounded to a tenth of the narrowest bin, so that they are easy to read.
    return np.unique(exact.round(1 - int(np.floor(np.log10(smallest))))).tolist()


def sql_condition(table: Table, sql: RowSql, node: Node) -> str:
    """Return the SQL of a parsed `where` condition, after checking that its columns exist."""
    for column in node.find_all(exp.Column):
        try:
            table.find(column.name)
        except RcaError as error:
            compared = isinstance(column.parent, exp.Predicate) and column.arg_key != "this"
            hint = (
                f" If it is a value, put it in single quotes: '{column.name}'." if compared else ""
            )
            raise RcaError(f"{error}{hint}") from None
    if isinstance(node, exp.Column) and value_kind(table.types[table.find(node.name)]) == "text":
        raise RcaError(f"where takes COLUMN=VALUE or a condition; got only {node.name!r}.")
    return f"({sql.condition(node)})"


def where_condition(table: Table, dialect: Dialect, dimension: Dimension, values: list[Any]) -> str:
    """Return the SQL that tests a dimension for some values, each of which must occur.

    A text that is not a value is read as values separated by commas.
    """
    present = table.query(f"SELECT DISTINCT {dimension.sql} FROM {table.sql}")[0].to_pylist()
    shown = plain_values(dimension.restore(present))
    chosen = []
    for value in values:
        listed = isinstance(value, str) and match_label(value, shown) is None
        for each in value.split(",") if listed else plain_values([value]):
            position = match_label(None if each is None else dimension.respell(each), shown)
            if position is None and each == "":
                position = match_label(None, shown)
            if position is None and isinstance(each, bool):  # Some engines keep only 0 and 1.
                position = match_label(int(each), shown)
            if position is None:
                raise unknown_name(f"value of {dimension.name}:", each, sorted(map(str, shown)))
            chosen.append(present[position])
    return dialect.one_of(dimension.sql, chosen)
