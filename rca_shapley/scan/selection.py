"""What the user asked to scan, and what the scan gives back."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from rca_shapley.cube import Cube
from rca_shapley.engines.base import Dialect, Table
from rca_shapley.errors import RcaError
from rca_shapley.measures.measure import Aggregator, MeasureLike
from rca_shapley.periods.request import PeriodRequest
from rca_shapley.scan import partial
from rca_shapley.scan.dimensions import (
    Dimension,
    as_list,
    binned_dimension,
    find_columns,
    plain_dimension,
    where_condition,
    where_terms,
)


@dataclass(frozen=True, kw_only=True)
class Selection:
    measure: MeasureLike | None
    submeasures: Mapping[str, Aggregator] | None
    by: Any
    period: str | None
    periods: PeriodRequest
    where: Any
    bins: Mapping[str, Any] | None
    closed_form_suffices: bool = False
    """Whether a linear measure will be asked only for its classic Shapley values."""

    def binned_columns(self, table: Table) -> dict[str, Any]:
        if self.bins is not None and not isinstance(self.bins, Mapping):
            raise RcaError(f"bins maps each column to a count or to edges; got {self.bins!r}.")
        return {table.find(column): bins for column, bins in (self.bins or {}).items()}

    def slicing(
        self, table: Table, dialect: Dialect, columns: list[str]
    ) -> tuple[list[Dimension], str]:
        """The dimensions to split by, binned ones included, and the condition for `where`."""
        binned = {
            column: binned_dimension(table, dialect, column, bins, partial.weight(table) or "1")
            for column, bins in self.binned_columns(table).items()
        }

        def dimension(column: str) -> Dimension:
            return binned.get(column) or plain_dimension(table, column)

        tests = [
            where_condition(table, dialect, dimension(table.find(column)), values)
            for column, values in where_terms(self.where).items()
        ]
        names = find_columns(table, list(dict.fromkeys([*columns, *binned])))
        # A header's case and stray spaces should not show in the result.
        given = [*(self.bins or {}), *([] if self.by is None else as_list(self.by))]
        typed = {table.find(name): str(name).strip() for name in given}
        dimensions = [replace(dimension(name), name=typed.get(name, name)) for name in names]
        return dimensions, " AND ".join(tests) or "TRUE"


@dataclass(frozen=True, kw_only=True)
class Scanned:
    cube: Cube
    references: tuple[str, ...]
    target: str
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    exact: bool = True
