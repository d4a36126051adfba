"""What is assumed about noise where the leaves cannot tell: they are few, or did not change."""

import numpy as np

from rca_shapley.arrays import Floats
from rca_shapley.sift.signals import Signal

FEW_LEAVES = 100
PRIOR_FREEDOM = 6
"""The degrees of freedom that these assumptions are worth."""

_USUAL_WOBBLE = 0.02
_WILDEST = 3.0
"""The variance of n leaves is at most this many times the usual one, times n^1.5."""
_RATE_WOBBLE = 0.1
_RESOLUTION = 0.005
_COARSE_RESOLUTION = 0.02
"""No noise is below these parts of the largest deviation, for many leaves and for few."""
_VANISHING = 2.0
"""The deviation of a leaf that vanishes. A new one can deviate more, but is no larger an event."""
_CLEAR_FLICKERS = 3.0
_ROUNDING = 1e-9


def least_variance(signal: Signal, leaves: int) -> Floats:
    """Unchanged leaves would make the noise zero, and every stir among the others a cause."""
    sizes = np.abs(signal.deviation)
    clear = sizes**2 > _CLEAR_FLICKERS**2 * signal.flicker
    largest = min(sizes.max(where=clear, initial=0) or sizes.max(), _VANISHING)
    few = leaves < FEW_LEAVES
    least = (_COARSE_RESOLUTION if few else _RESOLUTION) * largest
    if few or 2 * np.count_nonzero(sizes[signal.eventful] > _ROUNDING) < signal.eventful.sum():
        wobble = _wobble(signal)
        stirs = signal.deviation[sizes < 2 * wobble]
        if stirs.max(initial=0) > _ROUNDING and stirs.min(initial=0) < -_ROUNDING:
            least = np.maximum(least, wobble / 2)
    return signal.flicker + least**2


def capped(signal: Signal, variance: Floats, earlier: Floats, leaves: int) -> Floats:
    """When a handful of leaves all move far, faults are likelier than a huge noise."""
    leeway = signal.leeway if signal.past is None else 0
    usual = _wobble(signal) ** 2 + earlier + (0 if signal.chance is None else signal.chance)
    return np.minimum(variance, _WILDEST * leaves**1.5 * usual + leeway)


def allowance(signal: Signal, freedom: int) -> Floats:
    """What to add to a variance measured on a few leaves, which may have been still by luck."""
    return _wobble(signal) ** 2 / (freedom + 1) + signal.leeway / (freedom + 1) ** 2.5


def of_trials(signal: Signal) -> Floats | None:
    """The variance of a proportion whose trials are independent and whose rate wobbles."""
    if signal.chance is None:
        return None
    return signal.chance + (_RATE_WOBBLE * signal.drifts[0]) ** 2


def _wobble(signal: Signal) -> Floats:
    return _USUAL_WOBBLE * np.abs(signal.drifts[0])
