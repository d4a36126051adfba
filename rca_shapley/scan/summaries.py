"""Fetching the cell summaries that non-additive sub-measures need."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from rca_shapley.arrays import Floats, Ints
from rca_shapley.engines.base import DUCKDB, value_kind
from rca_shapley.errors import RcaError
from rca_shapley.games.cells.base import Cells
from rca_shapley.games.cells.quantile import QuantileCells, quantile_by_cell
from rca_shapley.games.cells.rows import RowCells, aggregate
from rca_shapley.games.cells.totals import ExtremeCells, SumCells
from rca_shapley.measures.measure import SubMeasure
from rca_shapley.scan.distinct import DistinctScan
from rca_shapley.scan.rows import Rows, Totals, finite
from rca_shapley.scan.value_counts import count_values


@dataclass
class Summariser:
    """Gives a sub-measure's cells for each reference, and fills in its `totals.values`."""

    rows: Rows
    totals: Totals
    references: Sequence[int]
    target: int
    solve_in_engine: bool
    """Whether a count distinct needs only its closed form, so that no ids need come back."""
    approximations: list[str] = field(default_factory=list)

    def cells(self, position: int, part: SubMeasure) -> list[Cells]:
        own = self.totals.values[:, :, position]
        if part.additive:
            return [SumCells(own[slot], own[self.target]) for slot in self.references]
        if part.operation in ("min", "max"):
            sign = 1 if part.operation == "max" else -1
            return [ExtremeCells(own[slot], own[self.target], sign) for slot in self.references]
        if part.operation == "quantile":
            return self._quantile(position, part, own)
        if part.operation == "python":
            return self._python(position, part, own)
        scan = DistinctScan(self.rows, self.totals, position, self.target)
        return (scan.solved if self.solve_in_engine else scan.patterns)(self.references)

    @property
    def _size(self) -> int:
        return self.totals.rows.shape[1]

    def _pair(self, slots: Ints, leaves: Ints, reference: int) -> tuple[Ints, Ints]:
        """The entries in one reference or the target, and their cells."""
        before, after = np.flatnonzero(slots == reference), np.flatnonzero(slots == self.target)
        cells = np.concatenate([leaves[before], leaves[after] + self._size])
        return np.concatenate([before, after]), cells.astype(np.int32)

    def _quantile(self, position: int, part: SubMeasure, own: Floats) -> list[Cells]:
        result, error = count_values(self.rows.table, self.rows.of_submeasure(position), part.name)
        if error:
            self.approximations.append(
                f"{part.name} has too many distinct values to keep, so each was rounded: it is "
                f"within {error:.2%} of the exact figure."
            )
        values = finite(result["x"], part.name)
        order = np.argsort(values)
        slots, leaves = (each[order] for each in self.totals.place(result["cell"]))
        values, counts = values[order], result["n"].to_numpy()[order]
        numbers = slots * self._size + leaves
        own[:] = quantile_by_cell(own.size, numbers, values, counts, part.level).reshape(own.shape)
        built: list[Cells] = []
        for reference in self.references:
            entries, cells = self._pair(slots, leaves, reference)
            rising = np.argsort(entries, kind="stable")
            entries, cells = entries[rising], cells[rising]
            built.append(
                QuantileCells(self._size, cells, values[entries], counts[entries], part.level)
            )
        return built

    def _python(self, position: int, part: SubMeasure, own: Floats) -> list[Cells]:
        function = part.function
        assert function is not None
        keys, rows = self._raw_rows(position, part)
        slots, leaves = self.totals.place(keys)
        for (slot, leaf), group in rows.groupby([slots, leaves]):
            own[slot, leaf] = aggregate(part.name, function, group)
        pairs = [self._pair(slots, leaves, reference) for reference in self.references]
        return [RowCells(self._size, c, rows.iloc[e], part.name, function) for e, c in pairs]

    def _raw_rows(self, position: int, part: SubMeasure) -> tuple[Any, pd.DataFrame | pd.Series]:
        rows, table = self.rows, self.rows.table
        if rows.dialect is not DUCKDB:
            raise RcaError(
                f"The Python aggregator {part.name!r} needs raw rows, which are never collected "
                "from Spark. Write it in SQL, or convert the DataFrame yourself."
            )
        if part.arguments:
            source = rows.of_submeasure(position)
            result = table.query(f"SELECT cell, x0 FROM {source} WHERE x0 IS NOT NULL")
            return result["cell"], result["x0"].to_pandas()
        readers = {"number": table.number, "flag": table.flag, "text": table.label}
        columns = [
            readers.get(value_kind(table.types[name]), lambda c: table.period(c)[0])(name)
            for name in table.columns
        ]
        selected = [f"{sql} AS c{number}" for number, sql in enumerate(columns)]
        source = rows.select(f"{rows.slot} AS slot", f"{rows.cell()} AS cell", *selected)
        result = table.query(f"SELECT * FROM {source} WHERE slot IS NOT NULL")
        frame = result.drop_columns(["slot", "cell"]).to_pandas()
        return result["cell"], frame.set_axis(list(table.columns), axis=1)
