"""What each leaf did, on a scale on which one fault moves large and small leaves alike."""

from dataclasses import dataclass

import numpy as np

from rca_shapley.arrays import Floats, Ints, Mask, divide
from rca_shapley.sift import counts

_LEAST_LEVEL = 0.1
"""A leaf's average is compared with at least this part of the overall one."""
_TINY_LEAF = 0.01
"""Among few leaves, a step is one count only if it is below this part of the typical leaf."""
_RATE_FLICKER = 0.6
"""The events by which a rate may be off through counting alone."""
_THIN_RATE = 0.5
"""A leaf is thin if it expects fewer events than this in the target."""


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
    """How much of the traffic each leaf holds."""
    sources: tuple[Floats, ...] = ()
    """The variance of a deviation is a constant plus some multiple of each of these."""
    drifts: tuple[Floats, ...]
    """The shapes that a change common to all leaves may have, the likeliest first."""
    flicker: Floats
    """The variance below which a deviation is only the coarseness of counting."""
    chance: Floats | None = None
    """The variance that independent trials would give, if the leaves count trials."""
    leeway: Floats | float = 0.0
    """A variance that would be no surprise, given how few rows or events a leaf holds."""
    past: Floats | None = None
    """(periods, leaves): deviations within the history, with the variance of `deviation`."""

    def variance(self, weights: Floats, leaves: Ints | slice) -> Floats:
        """The variance of some leaves, from a weight for the constant and for each source."""
        terms = zip(weights[1:], self.sources, strict=True)
        return sum((weight * source[leaves] for weight, source in terms), weights[0])


def amounts(periods: Floats) -> Signal:
    """The relative change of a quantity that adds up. `periods` ends with the target."""
    earlier, now = len(periods) - 1, periods[-1]
    reference, step = periods[:-1].mean(axis=0), counts.step_of(now)
    # Given its mean over all periods, a count's change has mean 0 however small the leaf is.
    repeats = counts.repeats_of(periods, step)
    size = np.average(np.abs(periods), axis=0, weights=[repeats] * earlier + [1])
    present, inverse = size > 0, divide(1, size)
    if not counts.flickers(now - reference, size, step):
        step = min(step, _TINY_LEAF * float(divide(size @ size, size.sum())))
    past = None
    if earlier > 1:
        past = (periods[:-1] - reference) * (inverse * np.sqrt((earlier + 1) / (earlier - 1)))
    return Signal(
        deviation=(now - reference) * inverse,
        informative=present,
        eventful=counts.thick_if_enough(present, size >= step, size),
        stake=size,
        exposure=size,
        sources=(inverse, inverse**2),
        drifts=(np.sign(reference + now), inverse),
        flicker=(step * inverse) ** 2,
        leeway=(1 + 1 / (earlier * repeats)) * inverse if counts.are_raw(periods) else 0.0,
        past=past,
    )


def rates(numerators: Floats, denominators: Floats) -> Signal:
    """The change in each leaf's own ratio. Both tables are (periods, leaves), the target last."""
    if (repeats := counts.repeats_of(denominators, counts.step_of(denominators[-1]))) > 1:
        numerators, denominators = (each * [[repeats], [1]] for each in (numerators, denominators))
    trials, now = denominators[:-1].sum(axis=0), denominators[-1]
    both = (trials > 0) & (now > 0)
    reference = divide(numerators[:-1].sum(axis=0), trials)
    sampling = (divide(1, trials) + divide(1, now)) * both
    sizes, weights = np.abs(numerators).sum(axis=0), trials + now
    sources: tuple[Floats, ...]
    drifts: tuple[Floats, ...]
    if whole := counts.whole_of(numerators, denominators):
        variance = counts.trial_variance(sizes / whole, weights)
        unit = whole * np.sqrt(variance)
        inverse, eventful = divide(both, unit), (sizes > 0) & (sizes < whole * weights)
        sources = (sampling, variance)
        # Drift may multiply the odds or the rate, or add to the rate.
        drifts = (np.sqrt(variance), divide(sizes, weights) * inverse, inverse)
        flicker = (_RATE_FLICKER * sampling) ** 2 / variance
        eventful = counts.thick_if_enough(
            both & eventful, variance >= _THIN_RATE * sampling, weights
        )
    else:
        unit = np.maximum(divide(sizes, weights), _LEAST_LEVEL * sizes.sum() / weights.sum())
        inverse, eventful = divide(both, unit), sizes > 0
        sources = (sampling, sampling * inverse, sampling * inverse**2)
        drifts, flicker = (np.sign(numerators.sum(axis=0)), inverse), np.zeros(len(unit))
    past = _past_rates(numerators[:-1], denominators[:-1])
    return Signal(
        deviation=(divide(numerators[-1], now) - reference) * inverse,
        informative=both,
        eventful=both & eventful,
        stake=now * unit / now.sum(),
        exposure=now,
        sources=sources,
        drifts=drifts,
        flicker=flicker,
        leeway=sampling if whole or counts.are_raw(now) else 0.0,
        chance=sampling if whole else None,
        past=None if past is None else past * inverse * np.sqrt(sampling),
    )


def _past_rates(numerators: Floats, denominators: Floats) -> Floats | None:
    """Each earlier period's rate against their pooled rate, scaled to the noise of one trial."""
    if len(numerators) < 2:
        return None
    trials = denominators.sum(axis=0)
    moves = divide(numerators, denominators) - divide(numerators.sum(axis=0), trials)
    variance = np.maximum(divide(1, denominators) - divide(1, trials), 0)
    return divide(moves, np.sqrt(variance))
