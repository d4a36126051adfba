"""What each leaf did, on a scale on which one fault moves large and small leaves alike."""

from dataclasses import dataclass

import numpy as np

from rca_shapley.arrays import Floats, Mask, divide

_PSEUDO_EVENTS = 0.5
_LEAST_LEVEL = 0.1
"""A leaf's average is compared with at least this part of the overall one."""
_FLICKER_STEPS = 1.0
_RATE_FLICKER = 0.6
_THIN = 1.0
_THIN_RATE = 0.5
_ENOUGH_THICK = 30
_MOST_REPEATS = 24
_NEARLY_ALL = 0.98
_PEEK = 1000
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
    flicker: Floats
    """The variance below which a deviation is only the coarseness of counting."""
    chance: Floats | float = 0.0
    """The variance that independent trials would give, if the leaves count trials."""
    past: Floats | None = None
    """(periods, leaves): deviations within the history, with the variance of `deviation`."""


def amounts(periods: Floats) -> Signal:
    """The relative change of a quantity that adds up. `periods` ends with the target."""
    earlier, now = len(periods) - 1, periods[-1]
    reference, step = periods[:-1].mean(axis=0), _step(now)
    # Given its mean over all periods, a count's change has mean 0 however small the leaf is.
    repeats = _repeats(periods, step)
    size = np.average(np.abs(periods), axis=0, weights=[repeats] * earlier + [1])
    present, inverse = size > 0, divide(1, size)
    typical = float(divide(size @ size, size.sum()))
    step = min(step, max(_TINY_LEAF * typical, step * _thin_share(size, step)))
    past = None
    if earlier > 1:
        past = (periods[:-1] - reference) * (inverse * np.sqrt((earlier + 1) / (earlier - 1)))
    return Signal(
        deviation=(now - reference) * inverse,
        informative=present,
        eventful=_thick(present, size >= _THIN * step, size),
        stake=size,
        exposure=size,
        sources=(inverse, inverse**2),
        drifts=(np.sign(reference + now), inverse),
        flicker=(_FLICKER_STEPS * step * inverse) ** 2,
        past=past,
    )


def rates(numerators: Floats, denominators: Floats) -> Signal:
    """The change in each leaf's own ratio. Both tables are (periods, leaves), the target last."""
    if (repeats := _repeats(denominators, _step(denominators[-1]))) > 1:
        numerators, denominators = (each * [[repeats], [1]] for each in (numerators, denominators))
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
        sources, common = (sampling, variance), np.sqrt(variance)
        flicker = (_RATE_FLICKER * sampling) ** 2 / variance
        eventful = _thick(both & eventful, variance >= _THIN_RATE * sampling, weights)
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
        chance=sampling if whole else 0.0,
        past=past,
    )


def _repeats(periods: Floats, step: float) -> int:
    """How many periods a lone forecast of counts is the mean of, to judge by its fractions."""
    if len(periods) > 2 or not step:
        return 1
    steps = periods[0] / step
    fitting = (
        count
        for count in range(1, _MOST_REPEATS)
        if _integers(steps[:_PEEK] * count) and _integers(steps * count)
    )
    return next(fitting, _MOST_REPEATS)


def _thin_share(size: Floats, step: float) -> float:
    return float(np.count_nonzero((size > 0) & (size < step)) > _ENOUGH_THICK)


def _thick(eventful: Mask, thick: Mask, exposure: Floats) -> Mask:
    """A leaf that expects less than an event has skewed noise: others tell it better, if any."""
    thick = thick & eventful
    enough = thick.sum() >= _ENOUGH_THICK or exposure @ thick > _NEARLY_ALL * (exposure @ eventful)
    return thick if enough else eventful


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
