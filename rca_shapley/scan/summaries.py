"""Fetching the cell summaries that non-additive sub-measures need."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from rca_shapley.arrays import Floats, Ints, total_by
from rca_shapley.cells.base import Cells, any_of_share
from rca_shapley.cells.distinct import DistinctCells, SolvedCells
from rca_shapley.cells.quantile import QuantileCells, quantile_by_cell
from rca_shapley.cells.rows import RowCells, aggregate
from rca_shapley.cells.totals import ExtremeCells, SumCells
from rca_shapley.errors import RcaError
from rca_shapley.measures.measure import SubMeasure
from rca_shapley.scan.engine import DUCKDB, value_kind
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
        own[:] = 0
        if self.solve_in_engine and self.target not in self.references:
            return [self._solved(position, slot, own) for slot in self.references]
        return self._patterns(position, own)

    @property
    def _size(self) -> int:
        return self.totals.rows.shape[1]

    def _place(self, keys: Any) -> tuple[Ints, Ints]:
        found = self.totals.locate(keys)
        return self.totals.slots[found], self.totals.leaves[found]

    def _pair(self, slots: Ints, leaves: Ints, reference: int) -> tuple[Ints, Ints]:
        """The entries in one reference or the target, and their cells."""
        before, after = np.flatnonzero(slots == reference), np.flatnonzero(slots == self.target)
        cells = np.concatenate([leaves[before], leaves[after] + self._size])
        return np.concatenate([before, after]), cells.astype(np.int32)

    def _with_ids(self, position: int, key: str | None = None) -> tuple[str, str]:
        """The names of the id columns, and the rows in which none is NULL."""
        names = [f"x{n}" for n in range(len(self.rows.arguments[position]))]
        known = " AND ".join(f"{name} IS NOT NULL" for name in names)
        return ", ".join(names), f"{self.rows.of_submeasure(position, key=key)} WHERE {known}"

    def _patterns(self, position: int, own: Floats) -> list[Cells]:
        from scipy.sparse import csr_array

        ids, source = self._with_ids(position)
        listed = self.rows.dialect.sorted_list.format("cell")
        result = self.rows.table.query(
            f"SELECT cells, count(*) AS n FROM (SELECT {listed} AS cells FROM "
            f"(SELECT DISTINCT {ids}, cell FROM {source}) GROUP BY {ids}) GROUP BY cells"
        )
        lists, counts = result["cells"].combine_chunks(), result["n"].to_numpy().astype(float)
        patterns = np.repeat(np.arange(len(lists)), lists.value_lengths())
        slots, leaves = self._place(lists.flatten())
        np.add.at(own, (slots, leaves), counts[patterns])

        def holders(slot: int) -> Any:
            at = (patterns[slots == slot], leaves[slots == slot])
            return csr_array((np.ones(len(at[0]), np.float32), at), (len(lists), self._size))

        return [DistinctCells(holders(s), holders(self.target), counts) for s in self.references]

    def _solved(self, position: int, reference: int, own: Floats) -> Cells:
        """Count each leaf's ids by how many leaves hold them in each period."""
        ids, source = self._with_ids(position, self.rows.cell("0"))
        result = self.rows.table.query(
            f"WITH held AS (SELECT {ids}, cell, max(CAST(slot = {reference} AS INT)) AS r, "
            f"max(CAST(slot = {self.target} AS INT)) AS t FROM {source} "
            f"AND slot IN ({reference}, {self.target}) GROUP BY {ids}, cell), "
            f"spread AS (SELECT {ids}, CAST(sum(r) AS INT) AS losers, CAST(sum(t) AS INT) AS "
            f"gainers, max(r * t) AS steady FROM held GROUP BY {ids}) "
            f"SELECT cell, r, t, losers, gainers, steady, count(*) AS n "
            f"FROM held JOIN spread USING ({ids}) GROUP BY 1, 2, 3, 4, 5, 6"
        )
        leaves = self.totals.leaves[self.totals.locate(result["cell"], "leaf")]
        r, t, losers, gainers, steady, n = (column.to_numpy() for column in result.columns[1:])
        own[reference] = total_by(leaves, n * r, self._size)
        own[self.target] = total_by(leaves, n * t, self._size)
        shares = t * any_of_share(gainers, losers) - r * any_of_share(losers, gainers)
        return SolvedCells(
            total_by(leaves, n * (1 - steady) * shares, self._size),
            np.round(np.sum(n * r / np.maximum(losers, 1))),
            np.round(np.sum(n * t / np.maximum(gainers, 1))),
        )

    def _quantile(self, position: int, part: SubMeasure, own: Floats) -> list[Cells]:
        result, error = count_values(self.rows.table, self.rows.of_submeasure(position), part.name)
        if error:
            self.approximations.append(
                f"{part.name} has too many distinct values to keep, so each was rounded: it is "
                f"within {error:.2%} of the exact figure."
            )
        values = finite(result["x"], part.name)
        order = np.argsort(values)
        slots, leaves = (each[order] for each in self._place(result["cell"]))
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
        slots, leaves = self._place(keys)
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
