"""The segments' level of the model: the noise that a segment's leaves share."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import chdtri

from rca_shapley.arrays import Floats, divide
from rca_shapley.sift import constants
from rca_shapley.sift.contrast import Contrast, Totals
from rca_shapley.sift.fitting import sample


@dataclass(frozen=True, kw_only=True)
class Noise:
    """By chance, a contrast over its scale follows Student's t.

    Its variance is that of its independent leaves, plus one that no number of leaves averages out.
    """

    shared: float = 0.0
    """The variance of a segment's log effect."""
    tails: float
    """Degrees of freedom."""
    leaf_scale: float = 1.0
    """The squared scale for a single leaf."""
    leaf_tails: float
    messy: float = 1.0
    """From 0, where the model fits, to 1, where small segments do anything."""

    def squares(self, contrast: Contrast, leaves: Any) -> Floats:
        """`leaves` is the number in each set. What one leaf shares is in its own dispersion."""
        lone = leaves == 1
        shared = np.where(lone, 0, self.shared) + contrast.uneven
        return contrast.z**2 / (np.where(lone, self.leaf_scale, 1) + shared * contrast.precision)

    def log_odds(self, contrast: Contrast, leaves: Any, scale: Any = 1.0) -> Floats:
        """Of a fault of unknown size against noise. `scale` is the set's own, squared."""
        squares = self.squares(contrast, leaves) * contrast.moved**2 / scale
        tails = np.where(leaves == 1, self.leaf_tails, self.tails)
        small = np.log1p(constants.SMALL_IMPACT / (contrast.impact + 1e-12))
        large = np.log1p(np.minimum(contrast.impact, constants.LARGE_IMPACT))
        odds = (tails + 1) / 2 * np.log1p(squares / tails) - np.log1p(squares) / 2
        return np.where(
            squares > 0, odds + self.messy * constants.IMPACT_WEIGHT * (large - small), -np.inf
        )


def fit_shared(contrast: Contrast, weights: Floats, quantile: float) -> float:
    """The shared variance that brings a quantile of some contrasts down to the normal one."""
    cells = sample((contrast.precision > 0) * weights)
    if not len(cells):
        return 0.0
    z, precision, uneven = (
        t.flat[cells] for t in (contrast.z, contrast.precision, contrast.uneven)
    )
    needed = (z**2 / chdtri(1, 1 - quantile) - 1) / (precision + 1e-12) - uneven
    return max(float(np.quantile(needed, quantile)), 0.0)


def drift_evidence(whole: Totals, usual: float) -> Floats:
    """The log odds that all leaves moved together by more than a usual variance allows."""
    size = np.maximum(whole.expected, whole.expected - whole.drift)
    square = whole.move**2 / (usual + divide(whole.variance, size**2, np.inf) + 1e-12)
    tails = constants.HISTORY_TAILS
    return tails / 2 * np.log((tails + square) / (tails + constants.EVERYWHERE**2))


def messiness(tails: float, messy_tails: float) -> float:
    return min(1.0, (messy_tails / tails) ** 2)
