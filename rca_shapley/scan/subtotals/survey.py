"""Reading a table's labels and values for the search for totals."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from rca_shapley.engines.base import Table, is_integer, value_kind
from rca_shapley.errors import RcaError
from rca_shapley.scan.dimensions import is_nested
from rca_shapley.scan.subtotals.cells import Cells

_MOST_OTHER_COLUMNS = 12
_MOST_CELLS = 2_000_000


@dataclass(frozen=True)
class Survey:
    columns: list[str]
    """The label columns of the cells."""
    everything: Cells
    selected: Cells | None
    """The rows that `where` keeps, if it leaves out any."""


@dataclass(frozen=True, kw_only=True)
class Surveyor:
    table: Table
    periods: Sequence[str]
    dimensions: Sequence[str]
    values: Sequence[str]
    condition: str = "TRUE"

    def first_rows(self, count: int) -> Survey | None:
        return self._survey("{}", f"LIMIT {count}")

    def all_rows(self) -> Survey | None:
        keys = ", ".join(str(place + 1) for place in range(len(self._columns) + 1))
        return self._survey("sum({})", f"GROUP BY {keys} LIMIT {_MOST_CELLS + 1}")

    @property
    def _columns(self) -> list[str]:
        """Totals may be marked in a column that the question does not use."""
        table, used = self.table, [*self.periods, *self.dimensions]
        others = [
            column
            for column in ([] if table.is_lazy else table.columns)
            if column not in [*used, *self.values] and _may_hold_labels(table.types[column])
        ]
        others.sort(key=lambda column: is_integer(table.types[column]))
        return list(dict.fromkeys([*used, *others[:_MOST_OTHER_COLUMNS]]))

    def _select(self, figure: str) -> str:
        table = self.table
        numbers = ["1", *(list(map(table.number, self.values)) or ["0"])]
        cells = [
            *map(table.label, self._columns),
            f"coalesce({self.condition}, FALSE)",
            *(f"CAST({figure.format(number)} AS DOUBLE)" for number in numbers),
        ]
        return f"SELECT {', '.join(f'{c} AS c{n}' for n, c in enumerate(cells))} FROM {table.sql}"

    def _survey(self, figure: str, ending: str) -> Survey | None:
        """None if there is too much to hold, or a value that cannot be read."""
        try:
            result = self.table.query(f"{self._select(figure)} {ending}")
        except RcaError:
            return None  # The scan reports it, if the question needs that value.
        return self._cells(result) if 0 < len(result) <= _MOST_CELLS else None

    def _cells(self, result: pa.Table) -> Survey:
        used, count = [*self.periods, *self.dimensions], len(self._columns)
        # Other whole numbers are mostly further values, unless a ROLLUP has left gaps in them.
        places = {
            column: place
            for place, column in enumerate(self._columns)
            if column in used
            or not is_integer(self.table.types[column])
            or result[place].null_count
        }
        labels, kept = result.select(list(places.values())), result[count].to_numpy()
        values = np.stack([column.to_numpy() for column in result.columns[count + 1 :]], axis=1)
        periods = tuple(n for n, column in enumerate(places) if column in self.periods)
        selected = None if kept.all() else Cells.of_rows(labels.filter(kept), values[kept], periods)
        return Survey(list(places), Cells.of_rows(labels, values, periods), selected)


def _may_hold_labels(type_name: str) -> bool:
    if value_kind(type_name) == "number":
        return is_integer(type_name)
    return not is_nested(type_name) and type_name not in ("BLOB", "INTERVAL")
