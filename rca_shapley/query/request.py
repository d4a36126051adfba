"""Reading `where`: values of columns, and SQL conditions.

What the user asked to scan, and what the scan gives back.
"""

import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from sqlglot import exp

from rca_shapley.cube import Cube
from rca_shapley.cube.segment import Segment, parse_causes
from rca_shapley.errors import RcaError
from rca_shapley.measures.measure import Aggregator, Measure, MeasureLike
from rca_shapley.measures.parser import CONDITION, Node, looks_like_sql, parse, read_dimension
from rca_shapley.periods.request import PeriodRequest
from rca_shapley.query import partial_aggregates
from rca_shapley.query.auto_dimensions import (
    FEW_VALUES,
    MANY_VALUES,
    Ticks,
    choose_columns,
    chosen_note,
)
from rca_shapley.query.dimensions import (
    Dimension,
    as_list,
    binned_dimension,
    check_names,
    derived_dimension,
    find_columns,
    has_column,
    plain_dimension,
    sql_condition,
    where_condition,
)
from rca_shapley.sql.dialects import Dialect, Table
from rca_shapley.sql.expressions import RowSql

if TYPE_CHECKING:
    from rca_shapley.results.base import Comparison

WhereLike = str | Mapping[str, Any] | Sequence[str | Mapping[str, Any]]


@dataclass(frozen=True)
class Where:
    """The rows to keep: those that have one of each term's values and meet every condition."""

    terms: dict[str, list[Any]]
    conditions: tuple[Node, ...]
    text: str | None
    """All of it, for a reader."""

    @property
    def columns(self) -> list[str]:
        tested = [column.name for node in self.conditions for column in node.find_all(exp.Column)]
        return [*self.terms, *tested]


def read_where(where: Any, is_column: Callable[[str], bool] | None = None) -> Where:
    """Read a mapping, a text, or a list of them. `is_column` is None if the table is not seen."""
    terms: dict[str, list[Any]] = {}
    conditions: dict[str, Node] = {}
    for item in [] if where is None else where if isinstance(where, list | tuple) else [where]:
        read = _read_text(item, is_column) if isinstance(item, str) else item
        if isinstance(read, Node):
            conditions[item.strip()] = read
        elif isinstance(read, Mapping):
            for column, values in read.items():
                terms.setdefault(column, []).extend(_listed(column, values))
        else:
            raise RcaError(
                "where is a SQL condition, or maps each column to a value or a list of values; "
                f"got {where!r:.200}."
            )
    texts = [(_term_text(column, values), len(values) > 1) for column, values in terms.items()]
    texts += [(text, isinstance(node, exp.Or)) for text, node in conditions.items()]
    shown = [f"({text})" if loose and len(texts) > 1 else text for text, loose in texts]
    return Where(terms, tuple(conditions.values()), " and ".join(shown) or None)


def _listed(column: str, values: Any) -> list[Any]:
    listed = list(values) if isinstance(values, list | tuple | set | np.ndarray) else [values]
    if not listed:
        raise RcaError(f"where lists no value for the column {column!r}.")
    return listed


def _term_text(column: str, values: list[Any]) -> str:
    shown = ("" if value is None else str(value).strip() for value in values)
    return " or ".join(f"{column}={text or '(missing)'}" for text in shown)


def _read_text(text: str, is_column: Callable[[str], bool] | None) -> Mapping[str, Any] | Node:
    """`region=EU` is also SQL, so a text that can be a column and its value is taken for that."""
    terms = _terms(text)
    named = terms is not None and all(map(is_column or _could_be_a_name, terms))
    try:
        condition = parse(text, CONDITION)
    except RcaError:
        if terms is not None and (named or all(map(_could_be_a_name, terms))):
            return terms
        raise
    if terms is not None and named and not _says_more(text, condition, is_column):
        return terms
    return condition


def _terms(text: str) -> Segment | None:
    """A segment as results write it, or else one column and a value taken as it stands."""
    column, equals, value = text.partition("=")
    pairs: Mapping[str, Any] = {column: value}
    with suppress(RcaError):
        if len(segments := parse_causes(text)) == 1 and not text.endswith(";"):
            pairs = segments[0]
    if not equals or not column.strip():
        return None
    return Segment({name.strip(): value for name, value in pairs.items()})


def _could_be_a_name(text: str) -> bool:
    return not (looks_like_sql(text) or re.search(r"!$|^not\s", text, re.I))


def _says_more(text: str, condition: Node, is_column: Callable[[str], bool] | None) -> bool:
    """Whether `column=…` goes on as only SQL does: with quotes, columns or further tests."""
    first, words = condition, []
    while isinstance(first, exp.Connector):
        words += [first.right] * isinstance(first.right, exp.Column)
        first = first.left
    if not isinstance(first, exp.EQ):
        return False
    compared = list(first.right.find_all(exp.Column))
    # "Home and Garden" and "65 or more" are values.
    if not all(is_column is not None and is_column(word.name) for word in words + compared):
        return False
    after = text.partition("=")[2]
    quoted = any(literal.is_string for literal in first.right.find_all(exp.Literal))
    spaced = bool(compared) and after.startswith(" ")
    return first is not condition or quoted or spaced or after.startswith("=")


@dataclass(frozen=True, kw_only=True)
class Selection:
    measure: MeasureLike | None
    submeasures: Mapping[str, Aggregator] | None
    by: Any
    period: str | Sequence[str] | None
    periods: PeriodRequest
    where: Any
    bins: Mapping[str, Any] | None
    closed_form_suffices: bool = False
    """Whether a linear measure will be asked only for its classic Shapley values."""
    for_search: bool = False
    """Whether a search will read the cube, which unlike a person can take thousands of values."""

    @property
    def where_text(self) -> str | None:
        """`where` for a message, once `slicing` has checked it."""
        try:
            return read_where(self.where).text
        except RcaError:  # It names a column that only the table shows to be one.
            return read_where(self.where, lambda name: True).text

    def kept_rows(self, table: Table) -> Where:
        derived = self._derived_names(table)
        return read_where(
            self.where, lambda name: name in derived or has_column(table, name) or _is_call(name)
        )

    def binned_columns(self, table: Table) -> dict[str, Any]:
        if self.bins is not None and not isinstance(self.bins, Mapping):
            raise RcaError(f"bins maps each column to a count or to edges; got {self.bins!r}.")
        return {table.find(column): bins for column, bins in (self.bins or {}).items()}

    def columns(
        self, table: Table, measure: Measure, periods: list[str], ticks: Ticks, notes: list[str]
    ) -> list[str]:
        """What to split by, for `slicing`. If `by` was left out, `notes` gains what was chosen."""
        if self.by is not None:
            columns = find_columns(table, self.by)
            for period in set(periods) & set(columns):
                raise RcaError(
                    f"The column {period!r} is the period, so it cannot be a dimension too."
                )
            return columns
        if partial_aggregates.is_partial(table):
            return [
                c
                for c in table.columns
                if c not in periods and not partial_aggregates.is_own_column(c)
            ]
        binned = list(self.binned_columns(table))
        taken = [*periods, *binned, *map(table.find, measure.columns)]
        most_values = MANY_VALUES if self.for_search else FEW_VALUES
        columns, left_out = choose_columns(table, taken, ticks, most_values)
        notes.append(chosen_note(columns + binned, left_out))
        return columns

    def slicing(
        self, table: Table, dialect: Dialect, columns: list[str]
    ) -> tuple[list[Dimension], str]:
        """The dimensions to split by, binned ones included, and the condition for `where`."""
        binned = {
            column: binned_dimension(
                table, dialect, column, bins, partial_aggregates.weight(table) or "1"
            )
            for column, bins in self.binned_columns(table).items()
        }
        sql = RowSql(table, dialect.name, timezone=self.periods.timezone)

        def dimension(name: str) -> Dimension:
            stored = has_column(table, name) and not (
                partial_aggregates.is_partial(table) and _is_call(name)
            )
            if stored or (derived := read_dimension(name)) is None:
                return binned.get(table.find(name)) or plain_dimension(table, table.find(name))
            return derived_dimension(table, sql, derived)

        where, texts = self.kept_rows(table), self._derived_names(table)
        if partial_aggregates.is_partial(table):
            _check_still_there(table, where, texts)
        tests = [
            where_condition(table, dialect, dimension(texts.get(name, name)), values)
            for name, values in where.terms.items()
        ]
        tests += [sql_condition(table, sql, node) for node in where.conditions]
        # A header's case and stray spaces should not show in the result.
        given = [*(self.bins or {}), *([] if self.by is None else as_list(self.by))]
        typed = {table.find(name): str(name).strip() for name in given if has_column(table, name)}
        dimensions = [dimension(name) for name in dict.fromkeys([*columns, *binned])]
        dimensions = [replace(each, name=typed.get(each.name, each.name)) for each in dimensions]
        check_names([each.name for each in dimensions])
        return dimensions, " AND ".join(tests) or "TRUE"

    def _derived_names(self, table: Table) -> dict[str, str]:
        """The text of each derived dimension in `by`, by its name."""
        texts = [t for t in as_list(() if self.by is None else self.by) if not has_column(table, t)]
        return {derived.name: text for text in texts if (derived := read_dimension(text))}


def _check_still_there(table: Table, where: Where, derived: Mapping[str, str]) -> None:
    for name in where.columns:
        if name not in derived and not has_column(table, name):
            raise RcaError(
                f"where uses {name!r}, which this result of a warehouse query does not hold. Give "
                "where to the query, and leave it out here."
            )


def _is_call(text: str) -> bool:
    try:
        derived = read_dimension(text)
    except RcaError:
        return False
    return derived is not None and derived.is_call


@dataclass(frozen=True, kw_only=True)
class Scanned:
    cube: Cube
    references: tuple[str, ...]
    target: str
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    exact: bool = True
    comparison: "Comparison | None" = None
    where: str | None = None
    """The rows that were kept, in words."""
