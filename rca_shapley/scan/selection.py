"""What the user asked to scan, and what the scan gives back."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from rca_shapley.cube import Cube
from rca_shapley.engines.base import Dialect, Table
from rca_shapley.engines.expressions import RowSql
from rca_shapley.errors import RcaError
from rca_shapley.measures.derived import read_dimension
from rca_shapley.measures.measure import Aggregator, Measure, MeasureLike
from rca_shapley.periods.request import PeriodRequest
from rca_shapley.scan import partial
from rca_shapley.scan.choosing import FEW_VALUES, MANY_VALUES, Ticks, choose_columns, chosen_note
from rca_shapley.scan.dimensions import (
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
from rca_shapley.scan.where import Where, read_where

if TYPE_CHECKING:
    from rca_shapley.results.comparison import Comparison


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
        if partial.is_partial(table):
            return [c for c in table.columns if c not in periods and not partial.is_own_column(c)]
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
            column: binned_dimension(table, dialect, column, bins, partial.weight(table) or "1")
            for column, bins in self.binned_columns(table).items()
        }
        sql = RowSql(table, dialect.name, timezone=self.periods.timezone)

        def dimension(name: str) -> Dimension:
            stored = has_column(table, name) and not (partial.is_partial(table) and _is_call(name))
            if stored or (derived := read_dimension(name)) is None:
                return binned.get(table.find(name)) or plain_dimension(table, table.find(name))
            return derived_dimension(table, sql, derived)

        where, texts = self.kept_rows(table), self._derived_names(table)
        if partial.is_partial(table):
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
