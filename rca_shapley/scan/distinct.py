"""Count distinct in the engine: its closed form, or the patterns of cells that share an id.

Either way, each cell's own count is filled into the totals.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from rca_shapley.arrays import Floats, count_bits, total_by
from rca_shapley.engines.base import DUCKDB
from rca_shapley.games.cells.base import Cells, any_of_share
from rca_shapley.games.cells.distinct import DistinctCells, SolvedCells
from rca_shapley.scan.rows import Rows, Totals

_MOST_WORDS = 16
_MOST_ROWS_FOR_BITS = 20_000_000
_BITS_OF_BYTE = np.unpackbits(np.arange(256, dtype=np.uint8)[:, None], axis=1, bitorder="little")

# For each id and leaf: whether the reference (r) and the target (t) have it there, how many leaves
# hold the id in each, and whether any does in both.
_JOINED = """
    WITH held AS (
        SELECT {ids}, cell, max(CAST(slot = {reference} AS INT)) AS r,
            max(CAST(slot = {target} AS INT)) AS t
        FROM {rows} GROUP BY {ids}, cell
    ), spread AS (
        SELECT {ids}, CAST(sum(r) AS INT) AS losers, CAST(sum(t) AS INT) AS gainers,
            max(r * t) AS steady
        FROM held GROUP BY {ids}
    )
    SELECT cell, r, t, losers, gainers, steady, count(*) AS n FROM held JOIN spread USING ({ids})"""
# The same for Spark, where that join would shuffle the rows three times and this does so once.
_GATHERED = """
    WITH held AS (
        SELECT collect_set(if(slot = {reference}, cell, NULL)) AS lost,
            collect_set(if(slot = {target}, cell, NULL)) AS gained
        FROM (SELECT /*+ REPARTITION({ids}) */ * FROM {rows}) GROUP BY {ids}
    ), spread AS (
        SELECT size(lost) AS losers, size(gained) AS gainers,
            CAST(arrays_overlap(lost, gained) AS INT) AS steady,
            posexplode(concat(lost, gained)) AS (place, cell)
        FROM held
    )
    SELECT cell, CAST(place < losers AS INT) AS r, CAST(place >= losers AS INT) AS t,
        losers, gainers, steady, count(*) AS n
    FROM spread"""


class DistinctScan:
    def __init__(self, rows: Rows, totals: Totals, position: int, target: int) -> None:
        self._rows, self._totals, self._position, self._target = rows, totals, position, target
        self._slots, self._size = totals.rows.shape
        self._own = totals.values[:, :, position]
        self._own[:] = 0
        self._names = [f"x{n}" for n in range(len(rows.arguments[position]))]
        self._ids = ", ".join(self._names)

    def patterns(self, references: Sequence[int]) -> list[Cells]:
        """Cells that can value any coalition."""
        from scipy.sparse import csr_array

        listed = self._rows.dialect.sorted_list.format("cell")
        result = self._rows.table.query(
            f"SELECT cells, count(*) AS n FROM (SELECT {listed} AS cells FROM (SELECT DISTINCT "
            f"{self._ids}, cell FROM {self._source()}) GROUP BY {self._ids}) GROUP BY cells"
        )
        lists, counts = result["cells"].combine_chunks(), result["n"].to_numpy().astype(float)
        patterns = np.repeat(np.arange(len(lists)), lists.value_lengths())
        slots, leaves = self._totals.place(lists.flatten())
        np.add.at(self._own, (slots, leaves), counts[patterns])

        def holders(slot: int) -> Any:
            at = (patterns[slots == slot], leaves[slots == slot])
            return csr_array((np.ones(len(at[0]), np.float32), at), (len(lists), self._size))

        return [DistinctCells(holders(s), holders(self._target), counts) for s in references]

    def solved(self, references: Sequence[int]) -> list[Cells]:
        """Cells that know only their Shapley values."""
        words = -(-self._size // 64)
        small = (
            words * self._slots <= _MOST_WORDS and self._totals.rows.sum() <= _MOST_ROWS_FOR_BITS
        )
        if small and self._rows.dialect is DUCKDB:
            return self._by_bits(references, words)
        return [self._by_counts(reference) for reference in references]

    def _source(self, key: str | None = None) -> str:
        known = " AND ".join(f"{name} IS NOT NULL" for name in self._names)
        return f"(SELECT * FROM {self._rows.of_submeasure(self._position, key=key)} WHERE {known})"

    def _by_counts(self, reference: int) -> Cells:
        """Count each leaf's ids by how many leaves hold them in each period."""
        rows = f"{self._source(self._rows.cell('0'))} WHERE slot IN ({reference}, {self._target})"
        holdings = _JOINED if self._rows.dialect is DUCKDB else _GATHERED
        query = holdings.format(ids=self._ids, rows=rows, reference=reference, target=self._target)
        result, target = self._rows.table.query(f"{query} GROUP BY 1, 2, 3, 4, 5, 6"), self._target
        _, leaves = self._totals.place(result["cell"], "leaf")
        r, t, losers, gainers, steady, n = (column.to_numpy() for column in result.columns[1:])
        self._own[reference] = total_by(leaves, n * r, self._size)
        self._own[target] = total_by(leaves, n * t, self._size)
        shares = t * any_of_share(gainers, losers) - r * any_of_share(losers, gainers)
        return SolvedCells(
            total_by(leaves, n * (1 - steady) * shares, self._size),
            np.round(np.sum(n * r / np.maximum(losers, 1))),
            np.round(np.sum(n * t / np.maximum(gainers, 1))),
        )

    def _by_bits(self, references: Sequence[int], words: int) -> list[Cells]:
        """With few leaves, the cells of an id fit in a few words, and one GROUP BY finds them."""
        totals, columns = self._totals, range(self._slots * words)
        cells = zip(totals.result["cell"].to_pylist(), totals.slots, totals.leaves, strict=True)
        bits = ", ".join(
            f"({key}::UBIGINT, {slot * words + leaf // 64}, {1 << int(leaf % 64)}::UBIGINT)"
            for key, slot, leaf in cells
        )
        masks = ", ".join(f"bit_or(bit * (word = {n})::UBIGINT) AS m{n}" for n in columns)
        result = self._rows.table.query(
            f"SELECT {masks} FROM {self._source()} JOIN (VALUES {bits}) AS bits(cell, word, bit) "
            f"USING (cell) GROUP BY {self._ids}"
        )
        held = np.array([column.to_numpy() for column in result.columns], "<u8")
        held = held.reshape(self._slots, words, len(result))
        self._own[:] = [self._by_leaf(each) for each in held]
        return [self._from_bits(held[reference], held[self._target]) for reference in references]

    def _from_bits(self, before: np.ndarray, after: np.ndarray) -> Cells:
        losers, gainers = (count_bits(side).sum(0, np.intp) for side in (before, after))
        counts = np.arange(max(losers.max(initial=0), gainers.max(initial=0)) + 1)
        shares = any_of_share(counts[:, None], counts)
        moving = ~(before & after).any(axis=0)
        gained = self._by_leaf(after, moving * shares[gainers, losers])
        lost = self._by_leaf(before, moving * shares[losers, gainers])
        return SolvedCells(gained - lost, float(np.sum(losers > 0)), float(np.sum(gainers > 0)))

    def _by_leaf(self, held: np.ndarray, weights: Floats | None = None) -> Floats:
        """The total weight of the ids that each leaf holds, from a histogram of each byte."""
        octets = held.view(np.uint8).reshape(len(held), -1, 8)
        histograms = [
            np.bincount(octets[n // 8, :, n % 8], weights, 256) for n in range(-(-self._size // 8))
        ]
        return np.dot(np.array(histograms, float), _BITS_OF_BYTE).ravel()[: self._size]
