"""What each leaf would have done by chance, learnt from the leaves that no cause holds."""

from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from rca_shapley.arrays import Floats, Ints, Mask
from rca_shapley.sift.fitting import (
    NEGLIGIBLE,
    Slope,
    fit_slope,
    fit_student,
    fit_variance,
    middle,
    typical_square,
)
from rca_shapley.sift.signals import Signal

_MOST_SAMPLED = 4000
_FIRST_TAILS = 9.0
_NORMAL_QUARTILE = 0.675
_LEAST_SIDE = 0.05
"""The part of the leaves that one side of zero must hold to stand for the noise."""
_USUAL_WOBBLE = 0.02
"""With few leaves and no history, the relative noise that is taken as likely."""
_COARSE_RESOLUTION = 0.02
_MOST_SECOND_GUESSED = 500
_RATE_WOBBLE = 0.1
_OVERDISPERSED = 1.3
_STILL = 0.15
_STILL_SHARE = 0.25
_FEW_LEAVES = 100
_PRIOR_FREEDOM = 6
_WILDEST = 3.0
_RESOLUTION = 0.005
"""No noise is taken to be smaller than this part of the largest deviation."""
_LEAST_EFFECT = 0.3
"""The weakest fault, in units of the smallest noise."""
_DRIFT_ERRORS = 2.5
_RIVAL_DRIFT = 0.8
"""A less likely shape of drift must cut the misfit to this part."""
_MOST_BORROWED = 8
"""The most leaves that the history counts for, since the past may have been calmer."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Noise:
    """By chance, `residual / scale` follows Student's t with `tails` degrees of freedom."""

    residual: Floats
    scale: Floats
    tails: float
    effects: tuple[float, float]
    """The least and the greatest size of a fault worth considering."""


class NoiseModel(Protocol):
    signal: Signal
    past: Floats | None
    """The signal's past, less what all leaves did together."""

    def first_guess(self) -> Noise:
        """The noise before any cause is known."""

    def second_guess(self, noise: Noise) -> Noise | None:
        """A smaller noise, if there are signs that faults in most leaves passed for `noise`."""

    def fit(self, quiet: Mask) -> Noise:
        """The noise of the leaves that no cause holds."""


class LeafNoise:
    """Noise whose size follows a leaf's size, around a drift common to all."""

    def __init__(self, signal: Signal) -> None:
        self.signal = signal
        self._sample = _stratified(signal)
        self._reach = float(np.abs(signal.deviation).max())
        self._floor = _least_variance(signal, few=len(self._sample) < _FEW_LEAVES)
        self.past = self._steady_past()

    def first_guess(self) -> Noise:
        """No drift, and the noise of the calmer side of zero: most leaves may be at fault."""
        sample, deviation = self._sample, self.signal.deviation
        weights = self._shape(sample, deviation)
        standard = deviation[sample] / np.sqrt(self._variance(weights, sample))
        calm = sample[standard * np.sum(np.tanh(standard / 2) ** 3) <= 0]
        if len(calm) >= max(5, _LEAST_SIDE * len(sample)):
            weights = self._shape(calm, deviation)
            standard = deviation[sample] / np.sqrt(self._variance(weights, sample))
        sides = (standard[standard >= 0], -standard[standard <= 0])
        spread = min(middle(side) for side in sides if len(side) >= _LEAST_SIDE * len(sample))
        factor = float(spread / _NORMAL_QUARTILE) ** 2
        return self._noise(deviation, weights, factor, _FIRST_TAILS, len(sample))

    def second_guess(self, noise: Noise) -> Noise | None:
        signal = self.signal
        if len(self._sample) > _MOST_SECOND_GUESSED:
            return None
        usual = np.maximum(noise.scale, np.abs(signal.deviation - noise.residual))
        if np.ndim(signal.chance):
            trials = np.sqrt(
                np.maximum(signal.chance + (_RATE_WOBBLE * signal.drifts[0]) ** 2, self._floor)
            )
            if np.mean(usual[self._sample] / trials[self._sample]) > _OVERDISPERSED:
                return replace(noise, residual=signal.deviation, scale=trials, tails=_FIRST_TAILS)
        still = signal.eventful & (np.abs(signal.deviation) < _STILL * usual)
        return self.fit(still) if still.sum() >= _STILL_SHARE * len(self._sample) else None

    def fit(self, quiet: Mask) -> Noise:
        sample = self._sample[quiet[self._sample]]
        if not len(sample):
            return self._noise(self.signal.deviation, self._flat(), 0.0, _FIRST_TAILS, 0)
        residual = self._without_drift(sample)
        weights = self._shape(sample, residual)
        if len(self._sample) == _MOST_SAMPLED:
            # The far tail decides whether one leaf can be a cause, and a sample misses it.
            sample = np.flatnonzero(quiet & self.signal.eventful)
        squares = self._squares(residual[sample], sample)
        factor, tails = fit_student(squares / self._variance(weights, sample))
        freedom = len(sample) - (residual is not self.signal.deviation)
        return self._noise(residual, weights, factor, tails, freedom)

    def _noise(
        self, residual: Floats, weights: Floats, factor: float, tails: float, freedom: int
    ) -> Noise:
        """Temper what few leaves say with the history or, failing that, with a usual wobble."""
        variance = self._variance(weights, slice(None))
        count, earlier = len(self._sample), 0.0
        if self.past is not None:
            borrowed = min(_MOST_BORROWED, count * (len(self.past) - 1))
            earlier = typical_square(self.past[:, self._sample], variance[self._sample])
            factor = (freedom * factor + borrowed * earlier) / (freedom + borrowed)
            freedom += borrowed
        variance *= factor
        exact = factor <= NEGLIGIBLE and residual is self.signal.deviation
        if count < _FEW_LEAVES and not exact:
            tails = min(tails, freedom + _PRIOR_FREEDOM)
            wobble, chance = (_USUAL_WOBBLE * self.signal.drifts[0]) ** 2, self.signal.chance
            usual = wobble + chance + variance * earlier / max(factor, NEGLIGIBLE)
            variance = np.minimum(variance, usual * _WILDEST * count**1.5)
            if self.past is None:
                variance += wobble / (freedom + 1) + chance / (freedom + 1) ** 2
        scale = np.sqrt(np.maximum(variance, self._floor, out=variance), out=variance)
        least = _LEAST_EFFECT * float(scale.min(where=self.signal.informative, initial=np.inf))
        reach = max(least, self._reach, float(np.abs(residual[self._sample]).max()))
        return Noise(residual=residual, scale=scale, tails=tails, effects=(least, reach))

    def _steady_past(self) -> Floats | None:
        past, sample, shape = self.signal.past, self._sample, self.signal.drifts[0]
        if past is None or len(sample) < 3:
            return past
        moves = past[:, sample]
        squares = np.mean((moves - np.median(moves, axis=1, keepdims=True)) ** 2, axis=0)
        spread = np.sqrt(self._variance(fit_variance(squares, self._sources(sample)), sample))
        drifts = [self._slope(period, shape, spread, sample).value for period in moves]
        return past - np.outer(drifts, shape)

    def _without_drift(self, sample: Ints) -> Floats:
        deviation = self.signal.deviation
        if len(sample) < 2:
            return deviation
        squares = self._squares(deviation[sample] - np.median(deviation[sample]), sample)
        weights = fit_variance(squares, self._sources(sample))
        spread = np.sqrt(self._variance(weights, sample))
        misfit, residual = np.inf, deviation
        for shape in self.signal.drifts:
            slope = self._slope(deviation[sample], shape, spread, sample)
            if abs(slope.value) > _DRIFT_ERRORS * slope.error and slope.misfit < misfit:
                residual = deviation - slope.value * shape
            misfit = min(misfit, _RIVAL_DRIFT * slope.misfit)
        return residual

    def _shape(self, sample: Ints, residual: Floats) -> Floats:
        return fit_variance(self._squares(residual[sample], sample), self._sources(sample))

    def _squares(self, residual: Floats, sample: Ints) -> Floats:
        """With rounding's variance added, or a fit would cling to the commonest small count."""
        squares = residual**2
        if 2 * np.count_nonzero(squares > NEGLIGIBLE) <= len(squares):
            return squares
        return squares + self.signal.flicker[sample] / 12

    def _slope(self, values: Floats, shape: Floats, spread: Floats, sample: Ints) -> Slope:
        grain = np.sqrt(self.signal.flicker[sample])
        return fit_slope(values / spread, shape[sample] / spread, grain / spread)

    def _sources(self, sample: Ints) -> Floats:
        return np.array([np.ones(len(sample)), *(each[sample] for each in self.signal.sources)])

    def _flat(self) -> Floats:
        return np.eye(len(self.signal.sources) + 1)[0]

    def _variance(self, weights: Floats, leaves: Ints | slice) -> Floats:
        terms = zip(weights[1:], self.signal.sources, strict=True)
        return sum((weight * source[leaves] for weight, source in terms), weights[0])


def _least_variance(signal: Signal, *, few: bool) -> Floats:
    """Unchanged leaves would make the noise zero, and every stir among the others a cause."""
    sizes = np.abs(signal.deviation)
    largest = sizes.max(where=sizes**2 > 9 * signal.flicker, initial=0) or sizes.max()
    if not few:
        return signal.flicker + (_RESOLUTION * largest) ** 2
    wobble = _USUAL_WOBBLE * np.abs(signal.drifts[0])
    stirs = signal.deviation[sizes < 2 * wobble]
    both_ways = stirs.max(initial=0) > 1e-9 and stirs.min(initial=0) < -1e-9
    return signal.flicker + np.maximum(_COARSE_RESOLUTION * largest, both_ways * wobble / 2) ** 2


def _stratified(signal: Signal) -> Ints:
    """Leaves spread evenly over the ranks of their deviations, whatever the order of rows."""
    leaves = np.flatnonzero(signal.eventful)
    if len(leaves) <= _MOST_SAMPLED:
        return leaves
    source = signal.sources[0][leaves]
    order = np.argsort(signal.deviation[leaves] + 1e-6 * source / (source + source.mean()))
    ranks = (np.arange(_MOST_SAMPLED) + 0.5) * len(leaves) / _MOST_SAMPLED
    return leaves[order[ranks.astype(int)]]
