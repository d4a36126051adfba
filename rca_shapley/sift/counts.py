"""Recognising counts, in any unit, and the leaves that hold too few of them to show noise."""

import numpy as np

from rca_shapley.arrays import Floats, Mask, divide

ENOUGH_LEAVES = 30
_NEARLY_ALL = 0.98
_MOST_REPEATS = 24
_PSEUDO_EVENTS = 0.5


def step_of(values: Floats) -> float:
    """The smallest value, if all are whole multiples of it, as counts in any unit are; else 0."""
    sizes = np.abs(values)
    least = float(sizes.min(where=sizes > 0, initial=np.inf))
    return least if np.isfinite(least) and _integers(sizes / least) else 0.0


def repeats_of(periods: Floats, step: float) -> int:
    """How many periods a lone forecast of counts is the mean of, to judge by its fractions.

    A forecast that is the mean of many periods has no noise of its own.
    """
    if len(periods) > 2 or not step:
        return 1
    steps = periods[0] / step
    return next((n for n in range(1, _MOST_REPEATS) if _integers(steps * n)), _MOST_REPEATS)


def whole_of(numerators: Floats, denominators: Floats) -> float:
    """1 for a proportion of counts, 100 for the same in per cent, and 0 for any other ratio."""
    for whole in (1.0, 100.0):
        events = numerators / whole
        counted = _integers(events[-1]) and _integers(denominators[-1])
        if counted and (events >= 0).all() and (events <= denominators * (1 + 1e-9)).all():
            return whole
    return 0.0


def trial_variance(events: Floats, trials: Floats) -> Floats:
    """Each leaf's p(1 − p). A leaf with few events borrows from the overall rate."""
    if events.sum() > trials.sum() / 2:
        events = trials - events
    usual = max(events.sum(), _PSEUDO_EVENTS) / (trials.sum() + 1)
    own = divide(events, trials)
    borrowed = (events + _PSEUDO_EVENTS) / (trials + _PSEUDO_EVENTS / usual)
    return np.maximum(own * (1 - own), borrowed * (1 - borrowed))


def thick_if_enough(leaves: Mask, thick: Mask, exposure: Floats) -> Mask:
    """A leaf that expects less than an event has skewed noise: others tell it better, if any."""
    thick = thick & leaves
    enough = thick.sum() >= ENOUGH_LEAVES or exposure @ thick > _NEARLY_ALL * (exposure @ leaves)
    return thick if enough else leaves


def _integers(values: Floats) -> bool:
    # The first few values usually settle it, and a cube may have millions.
    parts = (values.ravel()[:100], values)
    return all((np.abs(part - np.rint(part)) <= 1e-9 * np.abs(part)).all() for part in parts)
