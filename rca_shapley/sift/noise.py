"""What each leaf would have done by chance, learnt from the leaves that no cause holds."""

from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from rca_shapley.arrays import Floats, Mask
from rca_shapley.sift import priors
from rca_shapley.sift.fitting import NEGLIGIBLE, fit_student, middle, typical_square
from rca_shapley.sift.sample import Sample
from rca_shapley.sift.signals import Signal

_FIRST_TAILS = 9.0
_NORMAL_QUARTILE = 0.675
_LEAST_SIDE = 0.05
"""The part of the leaves that one side of zero must hold to stand for the noise."""
_LEAST_CALM = 5
_MOST_SECOND_GUESSED = 500
_OVERDISPERSED = 1.3
_STILL = 0.15
_STILL_SHARE = 0.25
"""Noise is suspect if this share of the leaves moved by less than that part of it."""
_SCATTERED = 10
"""So many leaves up and so many down are noise, even if most leaves did not change at all."""
_MOST_BORROWED = 8
"""The most leaves that the history counts for, since the past may have been calmer."""
_LEAST_EFFECT = 0.3
"""The weakest fault, in units of the smallest noise."""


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
        self._sample = Sample.of(signal)
        self._reach = float(np.abs(signal.deviation).max())
        self._floor = priors.least_variance(signal, len(self._sample))
        self.past = self._sample.steady_past()

    def first_guess(self) -> Noise:
        """No drift, and the noise of the calmer side of zero: most leaves may be at fault."""
        sample, deviation = self._sample, self.signal.deviation
        weights = sample.shape(deviation)
        standard = sample.standard(deviation, weights)
        lean = np.sum(np.tanh(standard / 2) ** 3).round(9)
        calm = sample.where(standard * lean <= 0)
        if len(calm) >= max(_LEAST_CALM, _LEAST_SIDE * len(sample)):
            weights = calm.shape(deviation)
            standard = sample.standard(deviation, weights)
        sides = (standard[standard >= 0], -standard[standard <= 0])
        spread = min(middle(side) for side in sides if len(side) >= _LEAST_SIDE * len(sample))
        factor = float(spread / _NORMAL_QUARTILE) ** 2
        return self._noise(deviation, weights, factor, _FIRST_TAILS, len(sample))

    def second_guess(self, noise: Noise) -> Noise | None:
        signal, leaves = self.signal, self._sample.leaves
        if len(leaves) > _MOST_SECOND_GUESSED:
            return None
        usual = np.maximum(noise.scale, np.abs(signal.deviation - noise.residual))
        if (variance := priors.of_trials(signal)) is not None:
            scale = np.sqrt(np.maximum(variance, self._floor))
            if np.mean(usual[leaves] / scale[leaves]) > _OVERDISPERSED:
                return replace(noise, residual=signal.deviation, scale=scale, tails=_FIRST_TAILS)
        still = signal.eventful & (np.abs(signal.deviation) < _STILL * usual)
        return self.fit(still) if still.sum() >= _STILL_SHARE * len(leaves) else None

    def fit(self, quiet: Mask) -> Noise:
        deviation = self.signal.deviation
        sample = self._sample.where(quiet[self._sample.leaves])
        moves = np.sign(deviation[sample.leaves].round(9))
        up, down = np.sum(moves > 0), np.sum(moves < 0)
        if 2 * (up + down) <= len(sample) and min(up, down) >= _SCATTERED:
            sample, quiet = sample.where(moves != 0), quiet & (deviation.round(9) != 0)
        if not len(sample):
            return self._noise(deviation, self._sample.shape(deviation), 0.0, _FIRST_TAILS, 0)
        residual = sample.without_drift(self._sample)
        weights = sample.shape(residual)
        if self._sample.partial:
            # The far tail decides whether one leaf can be a cause, and a sample misses it.
            sample = Sample(self.signal, np.flatnonzero(quiet & self.signal.eventful))
        squares = sample.squares(residual[sample.leaves]) / sample.variance(weights)
        freedom = len(sample) - (residual is not deviation)
        return self._noise(residual, weights, *fit_student(squares), freedom)

    def _noise(
        self, residual: Floats, weights: Floats, factor: float, tails: float, freedom: int
    ) -> Noise:
        """Temper what few leaves say with the history and with what is usual."""
        signal, leaves = self.signal, self._sample.leaves
        shape, earlier = signal.variance(weights, slice(None)), 0.0
        if self.past is not None:
            borrowed = min(_MOST_BORROWED, len(leaves) * (len(self.past) - 1))
            earlier = typical_square(self.past[:, leaves], shape[leaves])
            factor = (freedom * factor + borrowed * earlier) / (freedom + borrowed)
            freedom += borrowed
        variance = factor * shape
        exact = factor <= NEGLIGIBLE and residual is signal.deviation and 2 * freedom >= len(leaves)
        if len(leaves) < priors.FEW_LEAVES and not exact:
            tails = min(tails, freedom + priors.PRIOR_FREEDOM)
            variance = priors.capped(signal, variance, earlier * shape, len(leaves))
            if self.past is None:
                variance += priors.allowance(signal, freedom)
        scale = np.sqrt(np.maximum(variance, self._floor, out=variance), out=variance)
        least = _LEAST_EFFECT * float(scale.min(where=signal.informative, initial=np.inf))
        reach = max(least, self._reach, float(np.abs(residual[leaves]).max()))
        return Noise(residual=residual, scale=scale, tails=tails, effects=(least, reach))
