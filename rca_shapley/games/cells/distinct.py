"""Count distinct, from the patterns of cells in which ids appear."""

from typing import Any

import numpy as np

from rca_shapley.arrays import Floats, Ints, Mask
from rca_shapley.games.base import BATCH_CELLS
from rca_shapley.games.cells.base import Cells, any_of_share


class DistinctCells(Cells):
    """`reference` and `target` are sparse (patterns, segments) arrays; `ids` counts each row."""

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
        lost = _over_rows(np.maximum, self._before, times, 0)
        regained = _over_rows(np.minimum, self._after, times, steps)
        missing = self._ids * (lost < regained)
        moves = np.bincount(regained, missing, steps + 1) - np.bincount(lost, missing, steps + 1)
        return self._steady + self._ids.sum() + np.cumsum(moves[:steps])

    def shapley(self) -> Floats:
        losers, gainers = np.diff(self._before.indptr), np.diff(self._after.indptr)
        gained = self._after.T @ (self._ids * any_of_share(gainers, losers))
        return gained - self._before.T @ (self._ids * any_of_share(losers, gainers))


def _over_rows(extreme: np.ufunc, holders: Any, times: Ints, if_none: int) -> Ints:
    """The earliest or latest time among each pattern's segments."""
    result = np.full(holders.shape[0], if_none)
    held = np.diff(holders.indptr) > 0
    result[held] = extreme.reduceat(times[holders.indices], holders.indptr[:-1][held])
    return result


class SolvedCells(Cells):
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
