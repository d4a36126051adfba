"""Recognising counts, in any unit, and the leaves that hold too few of them to show noise."""

import numpy as np

from rca_shapley.arrays import Floats, Mask, divide

_ENOUGH_LEAVES = 30
_FLICKERS = 4
_MOSTLY = 0.75
_NEARLY_ALL = 0.98
_MOST_REPEATS = 24
_PSEUDO_EVENTS = 0.5


def step_of(values: Floats) -> float:
    """The smallest value, if most are whole multiples of it, as counts in any unit are; else 0."""
    sizes = np.abs(values[values != 0])
    if not len(sizes):
        return 0.0
    least = float(sizes.min())
    return least if _whole(sizes / least).mean() >= _MOSTLY else 0.0


def are_raw(values: Floats) -> bool:
    """Whether values are whole numbers that share no factor, unlike round figures."""
    if not _integers(values) or np.abs(values).max() > 2**53:
        return False
    return bool(np.gcd.reduce(np.rint(values).astype(np.int64), axis=None) == 1)


def flickers(moves: Floats, sizes: Floats, step: float) -> bool:
    """Whether a step is one count for sure: many leaves hold less, or move by one either way."""
    up, down = np.sum((moves > 0) & (moves <= step)), np.sum((moves < 0) & (moves >= -step))
    return bool(np.sum((sizes > 0) & (sizes < step)) > _ENOUGH_LEAVES or min(up, down) >= _FLICKERS)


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
    enough = thick.sum() >= _ENOUGH_LEAVES or exposure @ thick > _NEARLY_ALL * (exposure @ leaves)
    return thick if enough else leaves


def _integers(values: Floats) -> bool:
    # The first few values usually settle it, and a cube may have millions.
    parts = (values.ravel()[:100], values)
    return all(_whole(part).all() for part in parts)


def _whole(values: Floats) -> Mask:
    return np.abs(values - np.rint(values)) <= np.minimum(1e-9 * np.abs(values), 1e-3)
