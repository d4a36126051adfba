"""A `Cells` summary for each kind of aggregate, so that no coalition reads the rows again.

Only a Python aggregator, of which nothing is known, keeps its rows.
"""

from collections.abc import Callable
from copy import copy
from fractions import Fraction
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from rca_shapley.arrays import Floats, Ints, Mask, total_by
from rca_shapley.errors import RcaError
from rca_shapley.games.base import BATCH_CELLS
from rca_shapley.games.cells import Cells, contents_differ, or_game_shapley

Rows: TypeAlias = pd.DataFrame | pd.Series
# Given the numbers of some mixes and some cells for each: are those cells in those mixes?
_Membership = Callable[[Ints, Ints], Mask]

_MAX_RUNNING_COUNTS = 1 << 24
# Weights are whole numbers up to this, so that running totals stay exact.
_MAX_ROW_WEIGHT = 100_000


class SumCells(Cells):
    """A sum or a count, from each cell's total."""

    degree = 1

    def __init__(self, reference: Floats, target: Floats) -> None:
        self.size = len(reference)
        self.changed = reference != target
        self._totals = np.concatenate([reference, target])
        self._change = target - reference

    def value(self, chosen: Mask) -> Floats:
        return chosen @ self._totals

    def term_sizes(self) -> Floats:
        return np.abs(self._totals).reshape(2, -1).sum(axis=1)

    def walk(self, times: Ints, steps: int) -> Floats:
        moves = np.bincount(times, self._change, steps + 1)[:steps]
        return self._totals[: self.size].sum() + np.cumsum(moves)

    def shapley(self) -> Floats:
        return self._change

    def rescaled(self, weight: float) -> "SumCells":
        return SumCells(self._totals[: self.size], self._totals[self.size :] * weight)


class ExtremeCells(Cells):
    """A maximum, or with `sign` −1 a minimum. A cell without rows is NaN."""

    degree = 0

    def __init__(self, reference: Floats, target: Floats, sign: int) -> None:
        self.size = len(reference)
        self._sign = sign
        self._before = np.nan_to_num(sign * reference, nan=-np.inf)
        self._after = np.nan_to_num(sign * target, nan=-np.inf)
        self.changed = self._before != self._after
        self._floor = np.minimum(self._before, self._after).max()
        self.can_be_empty = bool(np.isinf(self._floor))

    def value(self, chosen: Mask) -> Floats:
        peaks = np.where(chosen, np.concatenate([self._before, self._after]), -np.inf)
        return self._restore_sign(peaks.max(axis=1))

    def walk(self, times: Ints, steps: int) -> Floats:
        arriving, leaving = np.full((2, steps + 1), -np.inf)
        np.maximum.at(arriving, times, self._after)
        np.maximum.at(leaving, times, self._before)
        arrived = np.maximum.accumulate(arriving)[:-1]
        staying = np.maximum.accumulate(leaving[::-1])[::-1][1:]
        return self._restore_sign(np.maximum(arrived, staying))

    def shapley(self) -> Floats | None:
        """Return the exact Shapley values; None if a period has no rows.

        Up to a constant, max = ∫ [some cell reaches t] dt. By linearity, a segment's value is the
        integral of its `or_game_shapley` over the thresholds t.
        """
        sides = self._before, self._after
        if any(np.isinf(side).all() for side in sides):
            return None
        # No threshold under the floor can be lost, since one segment reaches it in both periods.
        levels = np.unique(np.concatenate(sides))
        levels = levels[np.isfinite(levels) & (levels >= self._floor)]
        losers, gainers = (self.size - np.searchsorted(np.sort(side), levels) for side in sides)
        widths = np.diff(levels, prepend=levels[0])
        if self.can_be_empty:
            # A mix with no rows is worth the reference value rather than the lowest level.
            widths[0] = levels[0] - self._before.max()

        def integral(side: Floats, own: Ints, other: Ints) -> Floats:
            upto = np.concatenate([[0.0], np.cumsum(widths * or_game_shapley(own, other))])
            return upto[np.searchsorted(levels, side, "right")]

        gained = integral(self._after, gainers, losers)
        return self._sign * (gained - integral(self._before, losers, gainers))

    def _restore_sign(self, peaks: Floats) -> Floats:
        return np.where(np.isinf(peaks), np.nan, self._sign * peaks)


class DistinctCells(Cells):
    """A count distinct, from the patterns of cells in which ids appear.

    `reference` and `target` are sparse (patterns, segments) arrays, and `ids` is the number of ids
    with each pattern.
    """

    def __init__(self, reference: Any, target: Any, ids: Floats) -> None:
        from scipy.sparse import hstack

        self.size = reference.shape[1]
        self.changed = abs(reference - target).sum(axis=0) > 0
        self.costly = reference.nnz + target.nnz > 10_000
        self._all = hstack([reference, target], format="csr", dtype=np.float32)
        self._all_ids = ids
        # An id that one segment holds in both periods is in every mix.
        steady = reference.multiply(target).sum(axis=1) > 0
        moving = ~steady & (np.diff(self._all.indptr) > 0)
        self._steady = ids[steady].sum()
        self._before, self._after, self._ids = reference[moving], target[moving], ids[moving]

    def value(self, chosen: Mask) -> Floats:
        pieces = np.array_split(chosen, 1 + len(chosen) * len(self._all_ids) // (4 * BATCH_CELLS))
        counts = [self._all_ids @ (self._all @ piece.T.astype(np.float32) > 0) for piece in pieces]
        return np.concatenate(counts)

    def walk(self, times: Ints, steps: int) -> Floats:
        lost = _extreme_time(np.maximum, self._before, times, 0)
        regained = _extreme_time(np.minimum, self._after, times, steps)
        missing = self._ids * (lost < regained)
        moves = np.bincount(regained, missing, steps + 1) - np.bincount(lost, missing, steps + 1)
        return self._steady + self._ids.sum() + np.cumsum(moves[:steps])

    def shapley(self) -> Floats:
        """Return the exact Shapley values: the sum over ids of `or_game_shapley`, with its sign."""
        losers, gainers = np.diff(self._before.indptr), np.diff(self._after.indptr)
        gained = self._after.T @ (self._ids * or_game_shapley(gainers, losers))
        return gained - self._before.T @ (self._ids * or_game_shapley(losers, gainers))


def _extreme_time(extreme: np.ufunc, holders: Any, times: Ints, if_none: int) -> Ints:
    """Return the earliest or latest time among each pattern's segments, or `if_none`."""
    result = np.full(holders.shape[0], if_none)
    held = np.diff(holders.indptr) > 0
    result[held] = extreme.reduceat(times[holders.indices], holders.indptr[:-1][held])
    return result


class PrecomputedDistinctCells(Cells):
    """A count distinct whose closed form was computed where the data is. It keeps no ids."""

    def __init__(self, contributions: Floats, reference: float, target: float) -> None:
        self.size = len(contributions)
        self.changed = np.ones(self.size, bool)
        self._contributions = contributions
        self._ends = np.array([reference, target])

    def value(self, chosen: Mask) -> Floats:
        raise RuntimeError("A solved count distinct knows only its ends and its Shapley values.")

    def ends(self) -> Floats:
        return self._ends

    def shapley(self) -> Floats:
        return self._contributions


class QuantileCells(Cells):
    """A quantile, from each cell's value counts.

    An entry is a cell, a value, and how many of the cell's rows have that value. Entries come in
    rising order of value, and are cut into blocks. Each cell's running count at the block ends says
    which block holds a mix's k-th value, so only that block is read.
    """

    costly = True
    degree = 0

    def __init__(self, size: int, cells: Ints, values: Floats, counts: Ints, level: float) -> None:
        self.size = size
        self._level = level
        self.changed = contents_differ(cells, values, counts, size)
        blocks = max(1, min(int(2 * len(values) ** 0.5), _MAX_RUNNING_COUNTS // (2 * size)))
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
        lighter = Fraction(min(weight, 1 / weight)).limit_denominator(_MAX_ROW_WEIGHT)
        light, heavy = (
            max(lighter.numerator, 1),
            lighter.denominator if lighter else _MAX_ROW_WEIGHT,
        )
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
        """Split the mixes into batches that bound memory."""
        return np.array_split(mixes, 1 + len(mixes) * max(self._values.shape) // BATCH_CELLS)

    def _of_batch(self, chosen: Mask) -> Floats:
        """Return the quantile of each mix in one batch."""
        taken = chosen.astype(float)
        return self._quantiles(
            taken @ self._running,
            taken @ self._cell_rows,
            lambda mixes, cells: chosen[mixes[:, None], cells],
        )

    def _quantiles(self, running: Floats, rows: Floats, holds: _Membership) -> Floats:
        """Return each mix's quantile, interpolated linearly around the rank level · (n − 1).

        `running` is each mix's weight up to each block's end, and `rows` its number of rows, n. The
        k-th value lies at the middle of the k-th of n equal parts of the weight. Where all rows
        weigh the same, as in either period alone, that is the k-th row.
        """
        mixes = np.flatnonzero(rows)
        rank, part = self._level * (rows[mixes] - 1), running[mixes, -1] / rows[mixes]
        low, high = (
            self._value_at_rank(running, holds, mixes, np.floor((k + 0.5) * part))
            for k in (np.floor(rank), np.ceil(rank))
        )
        result = np.full(len(running), np.nan)
        result[mixes] = low + (high - low) * (rank - np.floor(rank))
        return result

    def _value_at_rank(
        self, running: Floats, holds: _Membership, mixes: Ints, rank: Floats
    ) -> Floats:
        """Return for each mix the first value at which its running weight exceeds `rank`."""
        block = np.count_nonzero(running[mixes] <= rank[:, None], axis=1) - 1
        counts = self._counts[block] * holds(mixes, self._cells[block])
        left = (rank - running[mixes, block]).astype(np.int64)
        return self._values[block, np.count_nonzero(counts.cumsum(axis=1) <= left[:, None], axis=1)]


def quantile_by_cell(size: int, cells: Ints, values: Floats, counts: Ints, level: float) -> Floats:
    """Return each cell's own quantile, from entries in rising order of value; NaN if empty."""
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


class RowCells(Cells):
    """A Python aggregator, which is called afresh on the rows of each mix."""

    costly = True

    def __init__(
        self, size: int, cells: Ints, rows: Rows, name: str, function: Callable[..., Any]
    ) -> None:
        self.size = size
        self._cells, self._rows, self._name, self._function = cells, rows, name, function
        hashes = pd.util.hash_pandas_object(rows, index=False).to_numpy()
        self.changed = contents_differ(cells, hashes, 1, size)
        self.can_be_empty = not np.bincount(cells, minlength=2 * size).reshape(2, -1).all(0).any()

    def value(self, chosen: Mask) -> Floats:
        return np.array(
            [aggregate(self._name, self._function, self._rows[mix[self._cells]]) for mix in chosen]
        )


def aggregate(name: str, function: Callable[..., Any], rows: Rows) -> float:
    """Call a user's aggregator on some rows. With no rows, return NaN without calling it."""
    if not len(rows):
        return np.nan
    try:
        result = function(rows.reset_index(drop=True))
    except ZeroDivisionError:
        return np.nan
    if np.ndim(result) or isinstance(result, str):
        raise RcaError(f"The aggregator {name!r} must return one number; got {result!r:.80}.")
    return np.nan if pd.isna(result) else float(result)
