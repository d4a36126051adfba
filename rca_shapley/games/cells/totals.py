"""Sub-measures that need one number for each cell: sums, minima and maxima."""

import numpy as np

from rca_shapley.arrays import Floats, Ints, Mask
from rca_shapley.games.cells.base import Cells, any_of_share


class SumCells(Cells):
    degree = 1

    def __init__(self, reference: Floats, target: Floats) -> None:
        self.size = len(reference)
        self.changed = reference != target
        self._totals = np.concatenate([reference, target])
        self._change = target - reference

    def value(self, chosen: Mask) -> Floats:
        return chosen @ self._totals

    def cancelling(self) -> Floats:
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
        return self._signed(peaks.max(axis=1))

    def walk(self, times: Ints, steps: int) -> Floats:
        arriving, leaving = np.full((2, steps + 1), -np.inf)
        np.maximum.at(arriving, times, self._after)
        np.maximum.at(leaving, times, self._before)
        arrived = np.maximum.accumulate(arriving)[:-1]
        staying = np.maximum.accumulate(leaving[::-1])[::-1][1:]
        return self._signed(np.maximum(arrived, staying))

    def shapley(self) -> Floats | None:
        """A maximum is the integral, over thresholds, of "does any cell reach this?"."""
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
            upto = np.concatenate([[0.0], np.cumsum(widths * any_of_share(own, other))])
            return upto[np.searchsorted(levels, side, "right")]

        gained = integral(self._after, gainers, losers)
        return self._sign * (gained - integral(self._before, losers, gainers))

    def _signed(self, peaks: Floats) -> Floats:
        return np.where(np.isinf(peaks), np.nan, self._sign * peaks)
