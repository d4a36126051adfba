"""What each leaf would have done by chance, learnt from the leaves that no cause holds."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from rca_shapley.arrays import Floats, Ints, Mask
from rca_shapley.sift.fitting import NEGLIGIBLE, fit_slope, fit_student, fit_variance, middle
from rca_shapley.sift.signals import Signal

_MOST_SAMPLED = 4000
_FIRST_TAILS = 9.0
_NORMAL_QUARTILE = 0.675
_LEAST_SIDE = 0.05
"""The part of the leaves that one side of zero must hold to stand for the noise."""
_USUAL_WOBBLE = 0.02
"""With few leaves and no history, the relative noise that is taken as likely."""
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

    def fit(self, quiet: Mask) -> Noise:
        """The noise of the leaves that no cause holds."""


class LeafNoise:
    """Noise whose size follows a leaf's size, around a drift common to all."""

    def __init__(self, signal: Signal) -> None:
        self.signal = signal
        self._sample = _stratified(signal)
        sizes = np.abs(signal.deviation)
        self._reach = float(sizes.max())
        clear = sizes.max(where=sizes**2 > 9 * signal.flicker, initial=0) or self._reach
        self._floor = (_RESOLUTION * clear) ** 2 + signal.flicker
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

    def fit(self, quiet: Mask) -> Noise:
        sample = self._sample[quiet[self._sample]]
        if not len(sample):
            return self._noise(self.signal.deviation, self._flat(), 0.0, _FIRST_TAILS, 0)
        residual = self._without_drift(sample)
        weights = self._shape(sample, residual)
        if len(self._sample) == _MOST_SAMPLED:
            # The far tail decides whether one leaf can be a cause, and a sample misses it.
            sample = np.flatnonzero(quiet & self.signal.eventful)
        factor, tails = fit_student(residual[sample] ** 2 / self._variance(weights, sample))
        freedom = len(sample) - (residual is not self.signal.deviation)
        return self._noise(residual, weights, factor, tails, freedom)

    def _noise(
        self, residual: Floats, weights: Floats, factor: float, tails: float, freedom: int
    ) -> Noise:
        """Temper what few leaves say with the history or, failing that, with a usual wobble."""
        variance = self._variance(weights, slice(None))
        if self.past is not None:
            borrowed = min(_MOST_BORROWED, len(self._sample) * (len(self.past) - 1))
            earlier = typical_square(self.past[:, self._sample], variance[self._sample])
            factor = (freedom * factor + borrowed * earlier) / (freedom + borrowed)
            freedom += borrowed
        variance *= factor
        if factor > NEGLIGIBLE:
            tails = min(tails, freedom + 2)
            if self.past is None and freedom < _MOST_SAMPLED:
                variance += (_USUAL_WOBBLE * self.signal.drifts[0]) ** 2 / (freedom + 1) ** 1.5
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
        drifts = [fit_slope(period / spread, shape[sample] / spread).value for period in moves]
        return past - np.outer(drifts, shape)

    def _without_drift(self, sample: Ints) -> Floats:
        deviation = self.signal.deviation
        if len(sample) < 3:
            return deviation
        weights = fit_variance(
            (deviation[sample] - np.median(deviation[sample])) ** 2, self._sources(sample)
        )
        spread = np.sqrt(self._variance(weights, sample))
        misfit, residual = np.inf, deviation
        for shape in self.signal.drifts:
            slope = fit_slope(deviation[sample] / spread, shape[sample] / spread)
            if abs(slope.value) > _DRIFT_ERRORS * slope.error and slope.misfit < misfit:
                residual = deviation - slope.value * shape
            misfit = min(misfit, _RIVAL_DRIFT * slope.misfit)
        return residual

    def _shape(self, sample: Ints, residual: Floats) -> Floats:
        return fit_variance(residual[sample] ** 2, self._sources(sample))

    def _sources(self, sample: Ints) -> Floats:
        return np.array([np.ones(len(sample)), *(each[sample] for each in self.signal.sources)])

    def _flat(self) -> Floats:
        return np.eye(len(self.signal.sources) + 1)[0]

    def _variance(self, weights: Floats, leaves: Ints | slice) -> Floats:
        terms = zip(weights[1:], self.signal.sources, strict=True)
        return sum((weight * source[leaves] for weight, source in terms), weights[0])


def _stratified(signal: Signal) -> Ints:
    """Leaves spread evenly over the ranks of their deviations, whatever the order of rows."""
    leaves = np.flatnonzero(signal.eventful)
    if len(leaves) <= _MOST_SAMPLED:
        return leaves
    source = signal.sources[0][leaves]
    order = np.argsort(signal.deviation[leaves] + 1e-6 * source / (source + source.mean()))
    ranks = (np.arange(_MOST_SAMPLED) + 0.5) * len(leaves) / _MOST_SAMPLED
    return leaves[order[ranks.astype(int)]]


def typical_square(past: Floats, variance: Floats) -> float:
    """The variance of (periods, items) over `variance`, from the median item."""
    median_of_chi_squared = (1 - 2 / (9 * (len(past) - 1))) ** 3
    return float(np.median(np.mean(past**2, axis=0) / variance)) / median_of_chi_squared
