"""Robust fits of how variance grows with size and of the weight of tails, on samples of cells."""

from functools import cache
from typing import Any, NamedTuple

import numpy as np
from scipy.special import gammaln

from rca_shapley.arrays import Floats, Ints, Mask
from rca_shapley.sift import constants

_SAMPLE = 3000
"""A fit reads at most this many cells."""
_KNEES = 10
_MIN_OUTLIERS = 10
_CELLS_FOR_POWER = 200
_CELLS_FOR_TAILS = 30
_TAILS = np.array([2, 2.5, 3, 4, 5, 7, 10, 15, 25, 60])[:, None]
_SCALE_STEPS = 10


class Dispersion(NamedTuple):
    """A leaf's variance over its size: counting noise, plus noise that grows with the size."""

    intercept: float
    slope: float
    power: float = 1.0

    def __call__(self, size: Any) -> Any:
        return self.intercept + self.slope * (size if self.power == 1 else size**self.power)


def spread(count: int, most: int) -> Ints:
    """Return at most `most` positions below `count`, spread evenly but in step with no cycle."""
    return np.arange(count) if count <= most else (_golden(most) * count).astype(np.intp)


def thinned(positions: Ints, most: int) -> Ints:
    """Return at most `most` of some positions."""
    return positions if len(positions) <= most else positions[spread(len(positions), most)]


def sample(weights: Floats | Mask) -> Ints:
    """Return distinct positions in a flattened table, spread in proportion to their weights."""
    present = np.flatnonzero(weights)
    if len(present) <= _SAMPLE or weights.dtype == bool:
        return np.unique(thinned(present, _SAMPLE))
    running = np.cumsum(weights)
    return np.unique(np.searchsorted(running, _golden(_SAMPLE) * running[-1]))


@cache
def _golden(count: int) -> Floats:
    """Return the fractional parts of multiples of the golden ratio, sorted."""
    return np.sort(np.arange(1, count + 1) * (np.sqrt(5) - 1) / 2 % 1)


def fit_dispersion(
    squares: Floats, sizes: Floats, eventful: Mask, thin: float, periods: int
) -> Dispersion:
    """Return the curve that the mean square follows, by winsorised quasi-likelihood over a grid.

    Cells under the size `thin` are often empty, so every event in them is an outlier. They count
    by their size, and the cap on outliers comes from the eventful cells.
    """
    low = max(float(sizes.min()), 1e-9 * float(sizes.max()), 10 * thin)
    knees = np.geomspace(low, 10 * max(float(sizes.max()), low), _KNEES)
    powers = (
        constants.DISPERSION_POWERS
        if len(sizes) > _CELLS_FOR_POWER
        else constants.DISPERSION_POWERS[:1]
    )
    shapes = np.concatenate([sizes**power + knees[:, None] ** power for power in powers])
    scaled = (squares / shapes + 1e-300).astype(float)
    events = scaled[:, eventful] if eventful.any() else scaled
    # Half of one period may be at fault; the rest of a history's outliers are its noise.
    count = events.shape[1]
    ranks = [count // 2, max(count // 2, count - max(count // (2 * periods), _MIN_OUTLIERS))]
    median, highest = np.partition(events, ranks, axis=1)[:, ranks].T
    capped = np.minimum(scaled, np.maximum(constants.WINSOR_LIMIT * median, highest)[:, None])
    weights = sizes / (sizes + thin)
    weights /= weights.sum()
    slopes = capped @ weights
    # A capped square still counts by its log, or ignoring a range of sizes would be free.
    misfits = np.log(shapes) + constants.WINSOR_LIMIT / 2 * np.log(scaled / capped)
    best = int(np.argmin((np.log(slopes) + misfits @ weights).round(9)))
    power, slope = powers[best // _KNEES], float(slopes[best])
    return Dispersion(slope * float(knees[best % _KNEES]) ** power, slope, power)


def fit_degrees_of_freedom(squares: Floats) -> float:
    """Return those of the Student's t that fits some squared values best. EM fits its scale."""
    if len(squares) < _CELLS_FOR_TAILS:
        return float(_TAILS[-1, 0])
    bins = (np.log1p(squares) * 20).astype(np.intp)
    counts, sums = np.bincount(bins), np.bincount(bins, squares)
    squares, counts = sums[counts > 0] / counts[counts > 0], counts[counts > 0]
    scales = np.ones_like(_TAILS)
    for _ in range(_SCALE_STEPS):
        weights = counts / (_TAILS + squares / scales)
        scales = (weights @ squares / weights.sum(axis=1))[:, None] + 1e-12
    peak = gammaln((_TAILS + 1) / 2) - gammaln(_TAILS / 2) - np.log(_TAILS * scales) / 2
    best = np.argmax((peak - (_TAILS + 1) / 2 * np.log1p(squares / scales / _TAILS)) @ counts)
    return float(_TAILS[best, 0])
