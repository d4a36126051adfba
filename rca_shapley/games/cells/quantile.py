"""Quantiles, from each cell's value counts.

The sorted entries are cut into blocks. Each cell's running count at the block ends says
which block holds a mix's k-th value, so only that block is read.
"""

from collections.abc import Callable
from copy import copy
from fractions import Fraction

import numpy as np

from rca_shapley.arrays import Floats, Ints, Mask, total_by
from rca_shapley.games.base import BATCH_CELLS
from rca_shapley.games.cells.base import Cells, contents_differ

_MOST_RUNNING_COUNTS = 1 << 24
# Weights are whole numbers up to this, so that running totals stay exact.
_HEAVIEST_ROW = 100_000

# Given the numbers of some mixes and some cells for each: are those cells in those mixes?
_Membership = Callable[[Ints, Ints], Mask]


class QuantileCells(Cells):
    """An entry is a cell, a value, and how many of the cell's rows have that value.

    Entries come in rising order of value.
    """

    costly = True
    degree = 0

    def __init__(self, size: int, cells: Ints, values: Floats, counts: Ints, level: float) -> None:
        self.size = size
        self._level = level
        self.changed = contents_differ(cells, values, counts, size)
        blocks = max(1, min(int(2 * len(values) ** 0.5), _MOST_RUNNING_COUNTS // (2 * size)))
        width = max(1, -(-len(values) // blocks))
        self._values, self._cells, self._counts = (
            np.pad(column, (0, blocks * width - len(values))).reshape(blocks, width)
            for column in (values, cells, counts)
        )
        places = self._cells.astype(np.intp) * (blocks + 1) + np.arange(1, blocks + 1)[:, None]
        in_block = total_by(places.ravel(), self._counts.ravel(), 2 * size * (blocks + 1))
        self._running = in_block.reshape(2 * size, blocks + 1).cumsum(axis=1)
        self._cell_rows = self._running[:, -1].copy()
        self.rows = self._cell_rows.reshape(2, size).sum(axis=1)
        self.can_be_empty = not self._cell_rows.reshape(2, size).all(axis=0).any()

    def rescaled(self, weight: float) -> "QuantileCells":
        lighter = Fraction(min(weight, 1 / weight)).limit_denominator(_HEAVIEST_ROW)
        light, heavy = max(lighter.numerator, 1), lighter.denominator if lighter else _HEAVIEST_ROW
        if light == heavy:
            return self
        weights = np.repeat([heavy, light] if weight < 1 else [light, heavy], self.size)
        weighted = copy(self)
        weighted._counts = np.multiply(
            self._counts, weights[self._cells.astype(int)], dtype=np.int64
        )
        weighted._running = self._running * weights[:, None]
        weighted.changed = self._cell_rows.reshape(2, self.size).sum(axis=0) > 0
        return weighted

    def value(self, chosen: Mask) -> Floats:
        return np.concatenate(
            [self._of_batch(chosen[mixes]) for mixes in self._batches(np.arange(len(chosen)))]
        )

    def walk(self, times: Ints, steps: int) -> Floats:
        order = np.argsort(times)[: np.count_nonzero(times < steps)]
        running, rows = (
            np.cumsum(
                np.concatenate([before.sum(0, keepdims=True), after[order] - before[order]]), 0
            )
            for before, after in (np.split(self._running, 2), np.split(self._cell_rows, 2))
        )
        joins_at = np.full(self.size, len(order) + 1)
        joins_at[order] = np.arange(1, len(order) + 1)
        joins_at = np.tile(joins_at, 2)

        def of_batch(joined: Ints) -> Floats:
            return self._quantiles(
                running[joined],
                rows[joined],
                lambda mixes, cells: (
                    (joins_at[cells] <= joined[mixes, None]) == (cells >= self.size)
                ),
            )

        values = np.concatenate([of_batch(b) for b in self._batches(np.arange(len(running)))])
        return values[np.searchsorted(times[order], np.arange(steps), "right")]

    def _batches(self, mixes: Ints) -> list[Ints]:
        return np.array_split(mixes, 1 + len(mixes) * max(self._values.shape) // BATCH_CELLS)

    def _of_batch(self, chosen: Mask) -> Floats:
        taken = chosen.astype(float)
        return self._quantiles(
            taken @ self._running,
            taken @ self._cell_rows,
            lambda mixes, cells: chosen[mixes[:, None], cells],
        )

    def _quantiles(self, running: Floats, rows: Floats, holds: _Membership) -> Floats:
        """Interpolate linearly between the two values around each mix's rank.

        The k-th of n values lies at the middle of the k-th of n equal parts of the weight. Where
        all rows weigh the same, as in either period alone, that is the k-th row.
        """
        mixes = np.flatnonzero(rows)
        rank, part = self._level * (rows[mixes] - 1), running[mixes, -1] / rows[mixes]
        low, high = (
            self._kth(running, holds, mixes, np.floor((k + 0.5) * part))
            for k in (np.floor(rank), np.ceil(rank))
        )
        result = np.full(len(running), np.nan)
        result[mixes] = low + (high - low) * (rank - np.floor(rank))
        return result

    def _kth(self, running: Floats, holds: _Membership, mixes: Ints, rank: Floats) -> Floats:
        block = np.count_nonzero(running[mixes] <= rank[:, None], axis=1) - 1
        counts = self._counts[block] * holds(mixes, self._cells[block])
        left = (rank - running[mixes, block]).astype(np.int64)
        return self._values[block, np.count_nonzero(counts.cumsum(axis=1) <= left[:, None], axis=1)]


def quantile_by_cell(size: int, cells: Ints, values: Floats, counts: Ints, level: float) -> Floats:
    """Each cell's own quantile, from entries in rising order of value; NaN if it has none."""
    order = np.argsort(cells.astype(np.min_scalar_type(size)), kind="stable")
    running = np.cumsum(counts[order])
    rows = np.bincount(cells, counts, size)
    filled = rows > 0
    rank = level * (rows[filled] - 1)
    before = (np.cumsum(rows) - rows)[filled]
    low, high = (
        values[order[np.searchsorted(running, (before + k).astype(np.int64), "right")]]
        for k in (np.floor(rank), np.ceil(rank))
    )
    result = np.full(size, np.nan)
    result[filled] = low + (high - low) * (rank - np.floor(rank))
    return result
