"""A query's request and result: what the user selected, resolved against a table's columns."""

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
from rca_shapley.measures.measure import Aggregator, Measure, MeasureLike, build_measure
from rca_shapley.measures.parser import CONDITION, Node, looks_like_sql, parse, read_dimension
from rca_shapley.periods.request import PeriodRequest
from rca_shapley.query import partial_aggregates
from rca_shapley.query.auto_dimensions import (
    FEW_VALUES,
    PeriodSql,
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
from rca_shapley.sql.dialects import Dialect
from rca_shapley.sql.expressions import RowSql
from rca_shapley.sql.table import Table

if TYPE_CHECKING:
    from rca_shapley.results.base import Comparison

WhereLike = str | Mapping[str, Any] | Sequence[str | Mapping[str, Any]]


@dataclass(frozen=True)
class Where:
    """A row filter. A row is kept if it has one of each term's values and meets every condition."""

    terms: dict[str, list[Any]]
    conditions: tuple[Node, ...]
    text: str | None
    """This is the whole filter in words, or None if it keeps every row."""

    @property
    def columns(self) -> list[str]:
        """Return the names of the columns that the filter uses."""
        tested = [column.name for node in self.conditions for column in node.find_all(exp.Column)]
        return [*self.terms, *tested]


def read_where(where: Any, is_column: Callable[[str], bool] | None = None) -> Where:
    """Parse a `where` argument: a mapping, a text, or a list of them.

    `is_column` tells whether the table has a column of some name. It is None if there is no table
    to look at.
    """
    terms: dict[str, list[Any]] = {}
    conditions: dict[str, Node] = {}
    for item in [] if where is None else where if isinstance(where, list | tuple) else [where]:
        read = _read_text(item, is_column) if isinstance(item, str) else item
        if isinstance(read, Node):
            conditions[item.strip()] = read
        elif isinstance(read, Mapping):
            for column, values in read.items():
                terms.setdefault(column, []).extend(_value_list(column, values))
        else:
            raise RcaError(
                "where is a SQL condition, or maps each column to a value or a list of values; "
                f"got {where!r:.200}."
            )
    texts = [(_term_text(column, values), len(values) > 1) for column, values in terms.items()]
    texts += [(text, isinstance(node, exp.Or)) for text, node in conditions.items()]
    shown = [f"({text})" if loose and len(texts) > 1 else text for text, loose in texts]
    return Where(terms, tuple(conditions.values()), " and ".join(shown) or None)


def _value_list(column: str, values: Any) -> list[Any]:
    """Return one value or several as a list, which must not be empty."""
    listed = list(values) if isinstance(values, list | tuple | set | np.ndarray) else [values]
    if not listed:
        raise RcaError(f"where lists no value for the column {column!r}.")
    return listed


def _term_text(column: str, values: list[Any]) -> str:
    """Return a term in words, such as "region=EU or region=US"."""
    shown = ("" if value is None else str(value).strip() for value in values)
    return " or ".join(f"{column}={text or '(missing)'}" for text in shown)


def _read_text(text: str, is_column: Callable[[str], bool] | None) -> Mapping[str, Any] | Node:
    """Parse a text either as columns with their values, or as a SQL condition.

    `region=EU` is valid as both, and is taken as a column and its value.
    """
    terms = _parse_terms(text)
    named = terms is not None and all(map(is_column or _could_be_a_name, terms))
    try:
        condition = parse(text, CONDITION)
    except RcaError:
        if terms is not None and (named or all(map(_could_be_a_name, terms))):
            return terms
        raise
    if terms is not None and named and not _reads_as_sql(text, condition, is_column):
        return terms
    return condition


def _parse_terms(text: str) -> Segment | None:
    """Parse a segment as results write it, or else one `column=value`. Return None if neither."""
    column, equals, value = text.partition("=")
    pairs: Mapping[str, Any] = {column: value}
    with suppress(RcaError):
        if len(segments := parse_causes(text)) == 1 and not text.endswith(";"):
            pairs = segments[0]
    if not equals or not column.strip():
        return None
    return Segment({name.strip(): value for name, value in pairs.items()})


def _could_be_a_name(text: str) -> bool:
    """Return True if the text before an equals sign may be a column's name, rather than SQL."""
    return not (looks_like_sql(text) or re.search(r"!$|^not\s", text, re.I))


def _reads_as_sql(text: str, condition: Node, is_column: Callable[[str], bool] | None) -> bool:
    """Return True if `column=…` goes on as only SQL does: with quotes, columns or more tests."""
    first, words = condition, []
    while isinstance(first, exp.Connector):
        if isinstance(first.right, exp.Column):
            words.append(first.right)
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
class CubeSettings:
    """How to build the cube. Each public function chooses these; its user does not."""

    max_dimension_values: int = FEW_VALUES
    """A column with more values than this is not chosen as a dimension."""
    match_target_length: bool = True
    """Whether every period is split, cut or scaled to the target's length.

    If not, lengths are equalised only for `like_for_like` or a forecast, and named references are
    then compared per day.
    """
    pools_ratios: bool = True
    """Whether the caller divides the references' pooled totals, rather than average their ratios.

    This decides how the comparison is described, and changes no number in the cube.
    """
    drop_retired_leaves: bool = False
    """Whether to drop the leaves that stopped appearing long before the target."""
    drop_empty_leaves: bool = False
    """Whether to drop the leaves that have a forecast of zero and no rows in the target."""
    closed_form_suffices: bool = False
    """Whether a linear measure will be asked only for its classic Shapley values."""


@dataclass(frozen=True, kw_only=True)
class Selection:
    """The arguments that select the data, as `explain` documents them, and the cube's settings."""

    measure: MeasureLike | None
    submeasures: Mapping[str, Aggregator] | None
    by: Any
    period: str | Sequence[str] | None
    periods: PeriodRequest
    where: Any
    bins: Mapping[str, Any] | None
    settings: CubeSettings = CubeSettings()

    def parse_measure(self) -> Measure | None:
        """Return the parsed measure, or None for a wide table, which needs none."""
        return None if self.measure is None else build_measure(self.measure, self.submeasures)

    @property
    def where_text(self) -> str | None:
        """Return `where` in words. It must have been checked by `dimensions_and_filter`."""
        try:
            return read_where(self.where).text
        except RcaError:  # It names a column that only the table shows to be one.
            return read_where(self.where, lambda name: True).text

    def parse_where(self, table: Table) -> Where:
        """Parse `where`, which may name the table's columns and derived dimensions."""
        derived = self._derived_names(table)
        return read_where(
            self.where, lambda name: name in derived or has_column(table, name) or _is_call(name)
        )

    def binned_columns(self, table: Table) -> dict[str, Any]:
        """Return `bins`, keyed by the table's own spelling of each column's name."""
        if self.bins is not None and not isinstance(self.bins, Mapping):
            raise RcaError(f"bins maps each column to a count or to edges; got {self.bins!r}.")
        return {table.find(column): bins for column, bins in (self.bins or {}).items()}

    def dimension_columns(
        self,
        table: Table,
        measure: Measure,
        periods: list[str],
        period_sql: PeriodSql,
        notes: list[str],
    ) -> list[str]:
        """Return the columns and expressions to split by.

        If `by` was left out they are chosen here, and a note that names them is appended to
        `notes`.
        """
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
                if c not in periods and not partial_aggregates.is_format_column(c)
            ]
        binned = list(self.binned_columns(table))
        taken = [*periods, *binned, *map(table.find, measure.columns)]
        columns, left_out = choose_columns(
            table, taken, period_sql, self.settings.max_dimension_values
        )
        notes.append(chosen_note(columns + binned, left_out))
        return columns

    def dimensions_and_filter(
        self, table: Table, dialect: Dialect, columns: list[str]
    ) -> tuple[list[Dimension], str]:
        """Return the dimensions of `columns` and of the binned columns, and the SQL of `where`."""
        binned = {
            column: binned_dimension(
                table, dialect, column, bins, partial_aggregates.weight(table) or "1"
            )
            for column, bins in self.binned_columns(table).items()
        }
        sql = RowSql(table, dialect, timezone=self.periods.timezone)

        def dimension(name: str) -> Dimension:
            stored = has_column(table, name) and not (
                partial_aggregates.is_partial(table) and _is_call(name)
            )
            if stored or (derived := read_dimension(name)) is None:
                return binned.get(table.find(name)) or plain_dimension(table, table.find(name))
            return derived_dimension(table, sql, derived)

        where, texts = self.parse_where(table), self._derived_names(table)
        if partial_aggregates.is_partial(table):
            _check_where_columns(table, where, texts)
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
        """Return the text of each derived dimension in `by`, keyed by its name."""
        texts = [t for t in as_list(() if self.by is None else self.by) if not has_column(table, t)]
        return {derived.name: text for text in texts if (derived := read_dimension(text))}


def _check_where_columns(table: Table, where: Where, derived: Mapping[str, str]) -> None:
    """Raise an RcaError if `where` uses a column that a warehouse's result does not hold."""
    for name in where.columns:
        if name not in derived and not has_column(table, name):
            raise RcaError(
                f"where uses {name!r}, which this result of a warehouse query does not hold. Give "
                "where to the query, and leave it out here."
            )


def _is_call(text: str) -> bool:
    """Return True if a text is a function call, such as weekday(date)."""
    try:
        derived = read_dimension(text)
    except RcaError:
        return False
    return derived is not None and derived.is_call


@dataclass(frozen=True, kw_only=True)
class QueryResult:
    """A cube, with the labels of its periods and what the user should be told about it."""

    cube: Cube
    references: tuple[str, ...]
    target: str
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    exact: bool = True
    """This is False if some values were rounded to keep their number down."""
    comparison: "Comparison | None" = None
    where: str | None = None
    """This is the row filter in words."""
