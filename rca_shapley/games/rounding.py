"""The rounding error of totals that are reached by adding up players' moves."""

import numpy as np

from rca_shapley.arrays import Floats
from rca_shapley.measures.formula import Formula

ROUNDING = 1e-12
"""A sum is trusted to this fraction of the size of its terms."""


def arrived(totals: Floats, target: Floats, sizes: Floats) -> Floats:
    """The totals with every player in: the target's own, where they miss it only by rounding.

    A step or a square root would magnify that miss. A larger one is a fault, and is left to show.
    """
    return np.where(np.abs(totals - target) <= ROUNDING * sizes, target, totals)


def cancelling_terms(formula: Formula, ends: Floats, sizes: Floats) -> float:
    """The size, in the measure's units, of the terms in both periods' totals `ends`."""
    if not formula.differentiable:
        return 0.0
    slopes = np.abs(formula.gradient(ends))
    return float(np.sum(np.where(np.isfinite(slopes), slopes, 0.0) * sizes))
