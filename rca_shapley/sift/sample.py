"""A set of leaves on which drift and the shape of noise are measured."""

from dataclasses import dataclass

import numpy as np

from rca_shapley.arrays import Floats, Ints, Mask
from rca_shapley.sift.fitting import NEGLIGIBLE, Slope, fit_slope, fit_variance
from rca_shapley.sift.signals import Signal

_MOST_SAMPLED = 4000
_DRIFT_ERRORS = 2.5
_RIVAL_DRIFT = 1.25
"""A shape of drift is possible if its misfit is within this factor of the best."""
_LIKELIEST_DRIFT = 5.0
"""The nats by which a later shape must beat the first."""
_TAME = 6.0


@dataclass(frozen=True, eq=False)
class Sample:
    signal: Signal
    leaves: Ints
    partial: bool = False

    @classmethod
    def of(cls, signal: Signal) -> "Sample":
        """Leaves spread evenly over the ranks of their deviations, whatever the order of rows."""
        leaves = np.flatnonzero(signal.eventful)
        if len(leaves) <= _MOST_SAMPLED:
            return cls(signal, leaves)
        source = signal.sources[0][leaves]
        order = np.argsort(signal.deviation[leaves] + 1e-6 * source / (source + source.mean()))
        ranks = (np.arange(_MOST_SAMPLED) + 0.5) * len(leaves) / _MOST_SAMPLED
        return cls(signal, leaves[order[ranks.astype(int)]], partial=True)

    def __len__(self) -> int:
        return len(self.leaves)

    def where(self, chosen: Mask) -> "Sample":
        return Sample(self.signal, self.leaves[chosen])

    def shape(self, residual: Floats) -> Floats:
        """The weights of the signal's sources that fit a residual given for every leaf."""
        return self._weights(self.squares(residual[self.leaves]))

    def variance(self, weights: Floats) -> Floats:
        return self.signal.variance(weights, self.leaves)

    def standard(self, residual: Floats, weights: Floats) -> Floats:
        return residual[self.leaves] / np.sqrt(self.variance(weights))

    def squares(self, values: Floats) -> Floats:
        """With rounding's variance added, or a fit would cling to the commonest small count."""
        squares = values**2
        if 2 * np.count_nonzero(squares > NEGLIGIBLE) <= len(squares):
            return squares
        return squares + self.signal.flicker[self.leaves] / 12

    def without_drift(self, everyone: "Sample") -> Floats:
        """Every leaf's deviation less the sample's drift; the signal's own array if it has none.

        Where the sample allows several shapes of drift, the one that suits everyone is taken.
        """
        deviation = self.signal.deviation
        if len(self) < 2:
            return deviation
        values = deviation[self.leaves]
        weights = self._weights(self.squares(values - np.median(values)))
        spread = np.sqrt(self.variance(weights))
        fits = [(self._slope(values, shape, spread), shape) for shape in self.signal.drifts]
        limit = _RIVAL_DRIFT * min(slope.misfit for slope, _ in fits) + 1e-9
        residuals = [
            deviation - slope.value * shape
            for slope, shape in fits
            if abs(slope.value) > _DRIFT_ERRORS * slope.error and slope.misfit <= limit
        ]
        if len(residuals) < 2:
            return residuals[0] if residuals else deviation
        squares = np.array([everyone.standard(each, weights) for each in residuals]) ** 2
        surprise = np.log1p(squares / _TAME).sum(axis=1) * _TAME / 2
        surprise[0] -= _LIKELIEST_DRIFT
        return residuals[int(surprise.argmin())]

    def steady_past(self) -> Floats | None:
        """The signal's past less each period's drift, as from a trend or a season."""
        past, shape = self.signal.past, self.signal.drifts[0]
        if past is None or len(self) < 3:
            return past
        moves = past[:, self.leaves]
        squares = np.mean((moves - np.median(moves, axis=1, keepdims=True)) ** 2, axis=0)
        spread = np.sqrt(self.variance(self._weights(squares)))
        return past - np.outer([self._slope(each, shape, spread).value for each in moves], shape)

    def _weights(self, squares: Floats) -> Floats:
        sources = [source[self.leaves] for source in self.signal.sources]
        return fit_variance(squares, np.array([np.ones(len(self)), *sources]))

    def _slope(self, values: Floats, shape: Floats, spread: Floats) -> Slope:
        grain = np.sqrt(self.signal.flicker[self.leaves])
        return fit_slope(values / spread, shape[self.leaves] / spread, grain / spread)
