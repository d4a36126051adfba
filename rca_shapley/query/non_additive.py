"""The further queries that non-additive sub-measures need.

A count distinct, a quantile or a Python function cannot be combined from each cell's own value. Its
game needs a summary of the cells instead: which of them share ids, their value counts, or their raw
rows. `games.summaries` defines these summaries, and this module fetches them.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from math import expm1
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from rca_shapley.arrays import Floats, Ints, count_bits, total_by
from rca_shapley.errors import RcaError
from rca_shapley.games.cells import Cells, or_game_shapley
from rca_shapley.games.summaries import (
    DistinctCells,
    ExtremeCells,
    PrecomputedDistinctCells,
    QuantileCells,
    RowCells,
    SumCells,
    aggregate,
    quantile_by_cell,
)
from rca_shapley.measures.measure import SubMeasure
from rca_shapley.query.dimensions import round_logarithm
from rca_shapley.query.group_by import Rows, Totals, finite
from rca_shapley.sql.column_types import value_kind
from rca_shapley.sql.engines import DUCKDB, SPARK
from rca_shapley.sql.live import LiveTable
from rca_shapley.sql.table import Table

MAX_VALUE_COUNTS = 5_000_000
_LOG_STEPS = (1e-3, 1e-2, 1e-1)
_MAX_WORDS = 16
_MAX_ROWS_FOR_BITS = 20_000_000
_BITS_OF_BYTE = np.unpackbits(np.arange(256, dtype=np.uint8)[:, None], axis=1, bitorder="little")

# For each id and leaf: whether the reference (r) and the target (t) have it there, how many leaves
# hold the id in each, and whether any does in both.
_HOLDERS_BY_JOIN = """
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
_HOLDERS_BY_ARRAYS = """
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
    """Fetches the summaries of a count distinct, and writes each cell's own count into `totals`.

    `position` is the sub-measure's index, and `target` is the target's slot.
    """

    def __init__(self, rows: Rows, totals: Totals, position: int, target: int) -> None:
        self._rows, self._totals, self._position, self._target = rows, totals, position, target
        self._slots, self._size = totals.rows.shape
        self._own = totals.values[:, :, position]
        self._own[:] = 0
        self._names = [f"x{n}" for n in range(len(rows.arguments[position]))]
        self._ids = ", ".join(self._names)

    def patterns(self, references: Sequence[int]) -> list[Cells]:
        """Return, for each reference, a summary that can value any coalition.

        Ids are grouped by the set of cells that hold them, so only those sets and their sizes come
        back.
        """
        from scipy.sparse import csr_array

        pairs = f"(SELECT DISTINCT {self._ids}, cell FROM {self._source()})"
        listed = self._rows.dialect.sorted_list
        patterns, cells, counts = self._by_lists(pairs, listed) if listed else self._by_pairs(pairs)
        slots, leaves = self._totals.place(cells)
        np.add.at(self._own, (slots, leaves), counts[patterns])

        def holders(slot: int) -> Any:
            at = (patterns[slots == slot], leaves[slots == slot])
            return csr_array((np.ones(len(at[0]), np.float32), at), (len(counts), self._size))

        return [DistinctCells(holders(s), holders(self._target), counts) for s in references]

    def shapley_values(self, references: Sequence[int]) -> list[Cells]:
        """Return, for each reference, a summary that holds only the leaves' Shapley values.

        Each id is a game that is worth 1 while any leaf holds it, and `or_game_shapley` is its
        closed form. A leaf's value is the sum over the ids.
        """
        words = -(-self._size // 64)
        small = words * self._slots <= _MAX_WORDS and self._totals.rows.sum() <= _MAX_ROWS_FOR_BITS
        if small and self._rows.dialect is DUCKDB:
            return self._by_bits(references, words)
        return [self._by_counts(reference) for reference in references]

    def _source(self, key: str | None = None) -> str:
        """Return a subquery of the rows whose ids are not NULL."""
        known = " AND ".join(f"{name} IS NOT NULL" for name in self._names)
        return f"(SELECT * FROM {self._rows.of_submeasure(self._position, key=key)} WHERE {known})"

    def _by_lists(self, pairs: str, sorted_list: str) -> tuple[Ints, Any, Floats]:
        """Return each member's set and key, and each set's number of ids, for the sets of cells.

        `pairs` is a subquery of the distinct pairs of an id and a cell.
        """
        result = self._rows.table.query(
            f"SELECT cells, count(*) AS n FROM (SELECT {sorted_list.format('cell')} AS cells "
            f"FROM {pairs} GROUP BY {self._ids}) GROUP BY cells"
        )
        if not len(result):
            return np.zeros(0, np.intp), [], np.zeros(0)
        lists, counts = result["cells"].combine_chunks(), result["n"].to_numpy().astype(float)
        return np.repeat(np.arange(len(lists)), lists.value_lengths()), lists.flatten(), counts

    def _by_pairs(self, pairs: str) -> tuple[Ints, Any, Floats]:
        """Return the same as `_by_lists` on an engine with no lists, which sends every pair.

        Two ids have the same set if the hashes of their cells have the same 64-bit sum.
        """
        result = self._rows.table.query(
            f"SELECT dense_rank() OVER (ORDER BY {self._ids}) - 1 AS id, cell FROM {pairs}"
        )
        ids, cells = result["id"].to_numpy().astype(np.intp), result["cell"]
        sums = np.zeros(ids.max(initial=-1) + 1, np.uint64)
        np.add.at(sums, ids, pd.util.hash_array(cells.to_numpy()))
        _, first, sets, counts = np.unique(sums, True, True, True)
        kept = first[sets[ids]] == ids
        return sets[ids[kept]], cells.filter(kept), counts.astype(float)

    def _by_counts(self, reference: int) -> Cells:
        """Compute the closed form by counting ids by how many leaves hold them in each period."""
        rows = f"{self._source(self._rows.cell('0'))} WHERE slot IN ({reference}, {self._target})"
        holdings = _HOLDERS_BY_ARRAYS if self._rows.dialect is SPARK else _HOLDERS_BY_JOIN
        query = holdings.format(ids=self._ids, rows=rows, reference=reference, target=self._target)
        result = self._rows.table.query(f"SELECT * FROM ({query} GROUP BY 1, 2, 3, 4, 5, 6)")
        _, leaves = self._totals.place(result["cell"], "leaf")
        r, t, losers, gainers, steady, n = (column.to_numpy() for column in result.columns[1:])
        self._own[reference] = total_by(leaves, n * r, self._size)
        self._own[self._target] = total_by(leaves, n * t, self._size)
        shares = t * or_game_shapley(gainers, losers) - r * or_game_shapley(losers, gainers)
        return PrecomputedDistinctCells(
            total_by(leaves, n * (1 - steady) * shares, self._size),
            np.round(np.sum(n * r / np.maximum(losers, 1))),
            np.round(np.sum(n * t / np.maximum(gainers, 1))),
        )

    def _by_bits(self, references: Sequence[int], words: int) -> list[Cells]:
        """Compute the closed form from a bit mask of the cells that hold each id.

        With few leaves a mask fits in a few 64-bit words, and one GROUP BY finds them all.
        """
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
        """Return the Shapley values, given each id's masks in one reference and in the target."""
        losers, gainers = (count_bits(side).sum(0, np.intp) for side in (before, after))
        counts = np.arange(max(losers.max(initial=0), gainers.max(initial=0)) + 1)
        shares = or_game_shapley(counts[:, None], counts)
        moving = ~(before & after).any(axis=0)
        gained = self._by_leaf(after, moving * shares[gainers, losers])
        lost = self._by_leaf(before, moving * shares[losers, gainers])
        return PrecomputedDistinctCells(
            gained - lost, float(np.sum(losers > 0)), float(np.sum(gainers > 0))
        )

    def _by_leaf(self, held: np.ndarray, weights: Floats | None = None) -> Floats:
        """Return the total weight of the ids that each leaf holds, from byte histograms."""
        octets = held.view(np.uint8).reshape(len(held), -1, 8)
        histograms = [
            np.bincount(octets[n // 8, :, n % 8], weights, 256) for n in range(-(-self._size // 8))
        ]
        return np.dot(np.array(histograms, float), _BITS_OF_BYTE).ravel()[: self._size]


@dataclass
class CellSummariser:
    """Fetches each sub-measure's cell summaries. `references` and `target` are slots."""

    rows: Rows
    totals: Totals
    references: Sequence[int]
    target: int
    closed_form: bool
    """Whether a count distinct needs only its Shapley values, which are cheaper to fetch."""
    approximations: list[str] = field(default_factory=list)

    def cells(self, position: int, part: SubMeasure) -> list[Cells]:
        """Return a sub-measure's summary for each reference, and fill in its `totals.values`."""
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
        return (scan.shapley_values if self.closed_form else scan.patterns)(self.references)

    @property
    def _size(self) -> int:
        return self.totals.rows.shape[1]

    def _pair(self, slots: Ints, leaves: Ints, reference: int) -> tuple[Ints, Ints]:
        """Return the indices of the entries in one reference or the target, and their cells.

        A reference's cell is numbered as its leaf, and the target's cells follow.
        """
        before, after = np.flatnonzero(slots == reference), np.flatnonzero(slots == self.target)
        cells = np.concatenate([leaves[before], leaves[after] + self._size])
        return np.concatenate([before, after]), cells.astype(np.int32)

    def _quantile(self, position: int, part: SubMeasure, own: Floats) -> list[Cells]:
        """Return the summaries of a quantile, and write each cell's own quantile into `own`."""
        result, error = _count_values(self.rows.table, self.rows.of_submeasure(position), part.name)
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
        """Return the summaries of a Python function, and write each cell's own value into `own`."""
        function = part.function
        assert function is not None
        keys, rows = self._raw_rows(position, part)
        slots, leaves = self.totals.place(keys)
        for (slot, leaf), group in rows.groupby([slots, leaves]):
            own[slot, leaf] = aggregate(part.name, function, group)
        pairs = [self._pair(slots, leaves, reference) for reference in self.references]
        return [RowCells(self._size, c, rows.iloc[e], part.name, function) for e, c in pairs]

    def _raw_rows(self, position: int, part: SubMeasure) -> tuple[Any, pd.DataFrame | pd.Series]:
        """Return each row's cell key, and the rows or the column that the function takes."""
        rows, table = self.rows, self.rows.table
        if rows.dialect is SPARK or isinstance(table, LiveTable):
            raise RcaError(
                f"The Python aggregator {part.name!r} needs raw rows, which are never collected "
                "from Spark or a database. Write it in SQL, or fetch the rows yourself."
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


def _count_values(table: Table, rows: str, name: str) -> tuple[pa.Table, float]:
    """Count the (cell, value) pairs in a subquery of `cell`, `x0` and `weight`.

    Also return the relative error of the values, which is 0 unless so many had to be rounded.
    """
    exact = "CAST(x0 AS DOUBLE)"
    for step in (0.0, *_LOG_STEPS):
        value = round_logarithm(exact, step) if step else exact
        counts = table.query(
            f"SELECT cell, {value} AS x, CAST(sum(weight) AS BIGINT) AS n FROM {rows} "
            f"WHERE x0 IS NOT NULL GROUP BY 1, 2 LIMIT {MAX_VALUE_COUNTS + 1}"
        )
        if len(counts) <= MAX_VALUE_COUNTS:
            return counts, expm1(step / 2)
    raise RcaError(
        f"Even rounded, {name} needs over {MAX_VALUE_COUNTS:,} value counts. Use fewer dimensions "
        "or references."
    )
