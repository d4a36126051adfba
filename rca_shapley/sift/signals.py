"""What each leaf did, on a scale on which one fault moves large and small leaves alike."""

from dataclasses import dataclass

import numpy as np

from rca_shapley.arrays import Floats, Mask, divide

_PSEUDO_EVENTS = 0.5
_LEAST_LEVEL = 0.1
"""A leaf's average is compared with at least this part of the overall one."""
_FLICKER_STEPS = 1.5
_TINY_LEAF = 0.01


@dataclass(frozen=True, eq=False, kw_only=True)
class Signal:
    """Each leaf's deviation from its reference, and the forms that its noise may take."""

    deviation: Floats
    informative: Mask
    """The leaves that can show a fault."""
    eventful: Mask
    """Those of them that can show noise as well."""
    stake: Floats
    """What a leaf contributes to the change for each unit of deviation."""
    exposure: Floats
    sources: tuple[Floats, ...] = ()
    """The variance of a deviation is a constant plus some multiple of each of these."""
    drifts: tuple[Floats, ...]
    """The shapes that a change common to all leaves may have, the likeliest first."""
    flicker: Floats | float = 0.0
    """The variance below which a deviation is only the coarseness of counting."""
    past: Floats | None = None
    """(periods, leaves): deviations within the history, with the variance of `deviation`."""


def amounts(periods: Floats) -> Signal:
    """The relative change of a quantity that adds up. `periods` ends with the target."""
    earlier = len(periods) - 1
    reference = periods[:-1].mean(axis=0)
    # Given its mean over all periods, a count's change has mean 0 however small the leaf is.
    size = np.abs(periods).mean(axis=0)
    present, inverse = size > 0, divide(1, size)
    typical = float(divide(size @ size, size.sum()))
    coarseness = min(_FLICKER_STEPS * _step(periods[-1]), _TINY_LEAF * typical)
    past = None
    if earlier > 1:
        past = (periods[:-1] - reference) * (inverse * np.sqrt((earlier + 1) / (earlier - 1)))
    return Signal(
        deviation=(periods[-1] - reference) * inverse,
        informative=present,
        eventful=present,
        stake=size,
        exposure=size,
        sources=(inverse, inverse**2),
        drifts=(np.sign(reference + periods[-1]), inverse),
        flicker=(coarseness * inverse) ** 2 if coarseness else 0.0,
        past=past,
    )


def rates(numerators: Floats, denominators: Floats) -> Signal:
    """The change in each leaf's own ratio. Both tables are (periods, leaves), the target last."""
    trials, now = denominators[:-1].sum(axis=0), denominators[-1]
    both = (trials > 0) & (now > 0)
    reference = divide(numerators[:-1].sum(axis=0), trials)
    sampling = (divide(1, trials) + divide(1, now)) * both
    sizes, weights = np.abs(numerators).sum(axis=0), trials + now
    sources: tuple[Floats, ...]
    if whole := _whole(numerators, denominators):
        variance = _trial_variance(sizes / whole, weights)
        unit = whole * np.sqrt(variance)
        inverse, eventful = divide(both, unit), (sizes > 0) & (sizes < whole * weights)
        sources, common, flicker = (sampling, variance), np.sqrt(variance), sampling**2 / variance
    else:
        unit = np.maximum(divide(sizes, weights), _LEAST_LEVEL * sizes.sum() / weights.sum())
        inverse, eventful = divide(both, unit), sizes > 0
        sources = (sampling, sampling * inverse, sampling * inverse**2)
        common, flicker = np.sign(numerators.sum(axis=0)), np.zeros(len(unit))
    past = None
    if len(numerators) > 2:
        own = np.maximum(divide(1, denominators[:-1]) - divide(1, trials), 0)
        moves = divide(numerators[:-1], denominators[:-1]) - reference
        past = moves * inverse * np.sqrt(divide(sampling, own))
    return Signal(
        deviation=(divide(numerators[-1], now) - reference) * inverse,
        informative=both,
        eventful=both & eventful,
        stake=now * unit / now.sum(),
        exposure=now,
        sources=sources,
        drifts=(common, inverse),
        flicker=flicker,
        past=past,
    )


def _trial_variance(events: Floats, trials: Floats) -> Floats:
    """p(1 − p) over all periods. A leaf with few events borrows from the overall rate."""
    if events.sum() > trials.sum() / 2:
        events = trials - events
    usual = max(events.sum(), _PSEUDO_EVENTS) / (trials.sum() + 1)
    own = divide(events, trials)
    borrowed = (events + _PSEUDO_EVENTS) / (trials + _PSEUDO_EVENTS / usual)
    return np.maximum(own * (1 - own), borrowed * (1 - borrowed))


def _whole(numerators: Floats, denominators: Floats) -> float:
    """1 for a proportion of counts, 100 for the same in per cent, and 0 for any other ratio."""
    for whole in (1.0, 100.0):
        events = numerators / whole
        counted = _integers(events[-1]) and _integers(denominators[-1])
        if counted and (events >= 0).all() and (events <= denominators * (1 + 1e-9)).all():
            return whole
    return 0.0


def _step(values: Floats) -> float:
    """The smallest value, if all are whole multiples of it, as counts in any unit are; else 0."""
    sizes = np.abs(values)
    least = float(sizes.min(where=sizes > 0, initial=np.inf))
    return least if np.isfinite(least) and _integers(sizes / least) else 0.0


def _integers(values: Floats) -> bool:
    return bool((np.abs(values - np.rint(values)) <= 1e-9 * np.abs(values)).all())
