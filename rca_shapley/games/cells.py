"""`Cells`: what the game of a non-additive measure needs from each sub-measure.

A cell is one segment's rows in one period. A mix takes each segment's cell from either the
reference or the target.
"""

from abc import ABC, abstractmethod

import numpy as np
import pandas as pd

from rca_shapley.arrays import Floats, Ints, Mask
from rca_shapley.games.base import BATCH_CELLS


class Cells(ABC):
    """A sub-measure's summary on `size` segments: all reference cells, then all target cells."""

    size: int
    changed: Mask
    """The segments whose two cells differ."""
    can_be_empty: bool = False
    """Whether some mix of the periods has no rows, and so no value."""
    costly: bool = False
    """Whether a mix takes long to evaluate."""
    degree: int | None = None
    """The aggregate's degree of homogeneity in the rows' weight; None if it takes no weights.

    It is 1 for a sum, which doubles if every row counts twice, and 0 for a quantile.
    """
    rows: Floats | None = None
    """How many rows the reference and the target hold, if the summary counts them."""

    @abstractmethod
    def value(self, chosen: Mask) -> Floats:
        """Return the aggregate of the cells in each row of a (mixes, 2 × size) mask, or NaN."""

    def mixed(self, switched: Mask) -> Floats:
        """Return the aggregate for each row of a (mixes, size) mask of the segments at target."""
        return self.value(np.hstack([~switched, switched]))

    def ends(self) -> Floats:
        """Return the aggregate in the reference and in the target."""
        return self.mixed(np.repeat([[False], [True]], self.size, axis=1))

    def term_sizes(self) -> Floats:
        """Return the sum of the terms' absolute values in each period, which scales rounding."""
        return np.zeros(2)

    def walk(self, times: Ints, steps: int) -> Floats:
        """Return the aggregate after each step, given the step at which each segment switches.

        A segment that never switches has the time `steps`.
        """
        moments = np.unique(np.append(times[times < steps], 0))
        pieces = np.array_split(moments, 1 + len(moments) * self.size // BATCH_CELLS)
        values = np.concatenate([self.mixed(times <= piece[:, None]) for piece in pieces])
        return values[np.searchsorted(moments, np.arange(steps), "right") - 1]

    def shapley(self) -> Floats | None:
        """Return each segment's Shapley value, or None if there is no closed form."""
        return None

    def rescaled(self, weight: float) -> "Cells":
        """Return the cells with each target row counted `weight` times. It needs a `degree`."""
        return self


def or_game_shapley(own: Ints, other: Ints) -> Floats:
    """Return the size of a segment's Shapley value in the game "does any chosen cell hold it?".

    An item is held by `own` segments in this segment's period, itself included, and by `other`
    segments in the other period; none holds it in both. The segment changes the answer in a share
    of all orders of

        1 / (own · C(own + other, own)) = B(own, other + 1),

    where B is the beta function. The value is positive in the target and negative in the reference.
    """
    from scipy.special import beta

    return np.where(own > 0, beta(np.maximum(own, 1), other + 1), 0.0)


def contents_differ(cells: Ints, items: np.ndarray, counts: Ints | int, size: int) -> Mask:
    """Return whether each segment's two cells hold different multisets, by a sum of hashes."""
    # Odd hashes, so that no item (0.0 hashes to 0) and no number of copies can add up to nothing.
    hashes = pd.util.hash_array(items) | np.uint64(1)
    totals = np.zeros(2 * size, np.uint64)
    np.add.at(totals, cells, hashes * np.asarray(counts, np.uint64))
    return totals[:size] != totals[size:]
