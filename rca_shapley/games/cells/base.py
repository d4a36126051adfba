"""What the game of a non-additive measure asks of each sub-measure."""

from abc import ABC, abstractmethod

import numpy as np
import pandas as pd

from rca_shapley.arrays import Floats, Ints, Mask
from rca_shapley.games.base import BATCH_CELLS


class Cells(ABC):
    """One sub-measure on `size` segments: all their reference cells, then their target cells."""

    size: int
    changed: Mask
    """The segments whose two cells differ."""
    can_be_empty: bool = False
    """Whether some mix of the periods has no rows, and so no value."""
    costly: bool = False
    degree: int | None = None
    """The power of a weight on all rows by which the aggregate grows; None if it takes none."""
    rows: Floats | None = None
    """How many rows the reference and the target hold, if the summary counts them."""

    @abstractmethod
    def value(self, chosen: Mask) -> Floats:
        """The aggregate of the cells in each row of a (mixes, 2 × size) array; NaN if undefined."""

    def mixed(self, switched: Mask) -> Floats:
        """The aggregate with some segments at their target, for each row of (mixes, size)."""
        return self.value(np.hstack([~switched, switched]))

    def ends(self) -> Floats:
        return self.mixed(np.repeat([[False], [True]], self.size, axis=1))

    def cancelling(self) -> Floats:
        """The size of the terms that are added up in the reference, and in the target."""
        return np.zeros(2)

    def walk(self, times: Ints, steps: int) -> Floats:
        """The aggregate after each step, given the step at which each segment switches.

        A segment that never switches has the time `steps`.
        """
        moments = np.unique(np.append(times[times < steps], 0))
        pieces = np.array_split(moments, 1 + len(moments) * self.size // BATCH_CELLS)
        values = np.concatenate([self.mixed(times <= piece[:, None]) for piece in pieces])
        return values[np.searchsorted(moments, np.arange(steps), "right") - 1]

    def shapley(self) -> Floats | None:
        """Each segment's Shapley value, if there is a closed form."""
        return None

    def rescaled(self, weight: float) -> "Cells":
        """The cells in which each row of the target counts `weight` times. It needs a `degree`."""
        return self


def any_of_share(own: Ints, other: Ints) -> Floats:
    """The Shapley value of a player in a game that is worth 1 while any holder is present.

    `own` players hold it in this player's period, itself included, and `other` in the other:
    1 / (own · C(own + other, own)).
    """
    from scipy.special import beta

    return np.where(own > 0, beta(np.maximum(own, 1), other + 1), 0.0)


def contents_differ(cells: Ints, items: np.ndarray, counts: Ints | int, size: int) -> Mask:
    """Which segments' two cells hold different multisets, by a sum of 64-bit hashes."""
    # Odd hashes, so that no item (0.0 hashes to 0) and no number of copies can add up to nothing.
    hashes = pd.util.hash_array(items) | np.uint64(1)
    totals = np.zeros(2 * size, np.uint64)
    np.add.at(totals, cells, hashes * np.asarray(counts, np.uint64))
    return totals[:size] != totals[size:]
