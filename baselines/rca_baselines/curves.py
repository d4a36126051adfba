"""Gaussian kernel density estimates, and the Kneedle knee of a curve (Satopää et al., 2011).

These equal `scipy.stats.gaussian_kde` and `kneed.KneeLocator`, which take longer to import than a
search takes over a hundred incidents, and of which the second walks its curve in Python.
"""

import numpy as np

from rca_shapley.arrays import Floats

_BLOCK_CELLS = 1 << 15
# Past this many bandwidths a Gaussian is too small for a float.
_REACH = 38.6


def gaussian_density(sample: Floats, grid: Floats, factor: float) -> Floats:
    """Return the unnormalised density on a sorted grid. The bandwidth is `factor` sample SDs."""
    width = factor * sample.std(ddof=1)
    values, counts = np.unique(sample, return_counts=True)
    values, grid = values / width, grid / width
    density = np.zeros(len(grid))
    step = max(1, _BLOCK_CELLS // len(grid))
    for start in range(0, len(values), step):
        block = values[start : start + step]
        near = slice(*np.searchsorted(grid, [block[0] - _REACH, block[-1] + _REACH]))
        exponents = block[:, None] - grid[near]
        exponents *= exponents
        exponents *= -0.5
        density[near] += counts[start : start + step] @ np.exp(exponents, out=exponents)
    return density


def knee(x: Floats, y: Floats, sensitivity: float) -> float | None:
    """Return the x of the first Kneedle knee of a concave, increasing curve, or None."""
    if len(x) < 2 or np.ptp(x) == 0 or np.ptp(y) == 0:
        return None
    lift = (y - y.min()) / np.ptp(y) - (x - x.min()) / np.ptp(x)
    before, after = np.append(lift[0], lift[:-1]), np.append(lift[1:], lift[-1])
    peaks = (lift >= before) & (lift >= after)
    troughs = (lift <= before) & (lift <= after)
    last_turn = np.maximum.accumulate(np.where(peaks | troughs, np.arange(len(x)), 0))
    fallen = after < lift[last_turn] - sensitivity / (len(x) - 1)
    found = np.flatnonzero((fallen & (peaks & ~troughs)[last_turn])[:-1])
    return float(x[last_turn[found[0]]]) if found.size else None
