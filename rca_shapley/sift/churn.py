"""Noise for cubes so sparse that leaves come and go, and none has a reference of its own."""

import numpy as np

from rca_shapley.arrays import Floats, Mask, divide
from rca_shapley.sift.noise import Noise
from rca_shapley.sift.signals import Signal

_LEAST_CHURNED_LEAVES = 100
_LEAST_CHURNED_SHARE = 0.1
_CAPPED_LEAVES = 10
_CAPPED_SHARE = 0.005
"""The largest leaves are scaled down to the rest, so that they do not drown them."""
_SKEW_ALLOWANCE = 1.2
_NORMAL_TAILS = 60.0
_EFFECTS = (0.05, 3.0)
"""The range of faults, in units of a typical leaf's noise."""


def churns(periods: Floats) -> bool:
    """Whether much of the volume lies in leaves that the target, or the period before, lacks."""
    before, after = np.abs(periods[-2:])
    lost, gained = (before > 0) & (after == 0), (after > 0) & (before == 0)
    shares = divide([before @ lost, after @ gained], [before.sum(), after.sum()])
    return bool(
        min(lost.sum(), gained.sum()) >= _LEAST_CHURNED_LEAVES
        and shares.min() > _LEAST_CHURNED_SHARE
    )


class ChurnNoise:
    """If nothing happened, any period might have been the target: that gives each leaf a variance.

    A leaf then counts for half a nat or so, and only many together make a cause.
    """

    past: Floats | None = None

    def __init__(self, periods: Floats, volumes: Floats) -> None:
        variance = periods.var(axis=0, ddof=1) * (1 + 1 / (len(periods) - 1))
        varied = variance > 1e-18 * variance.max()
        spread = np.sqrt(variance * _SKEW_ALLOWANCE)
        capped = max(_CAPPED_LEAVES, int(_CAPPED_SHARE * varied.sum()))
        limit = np.sort(spread[varied])[-capped:][0]
        self._scale = 1 / np.where(varied, np.minimum(spread, limit), limit)
        unit = divide(self._scale * varied, spread)
        self.signal = Signal(
            deviation=(periods[-1] - periods[:-1].mean(axis=0)) * unit,
            informative=varied,
            eventful=varied,
            stake=divide(1, unit),
            exposure=volumes.mean(axis=0),
            flicker=np.zeros(len(varied)),
            drifts=(volumes.mean(axis=0) * unit,),
        )

    def first_guess(self) -> Noise:
        return self.fit(np.zeros_like(self.signal.informative))

    def second_guess(self, noise: Noise) -> None:
        return None

    def fit(self, quiet: Mask) -> Noise:
        signal, precision = self.signal, quiet / self._scale**2
        shape = signal.drifts[0]
        drift = divide(precision @ signal.deviation, precision @ shape)
        weights = self._scale[signal.informative] ** -2
        typical = float(np.sqrt(weights.sum() / (weights @ weights)))
        least, most = _EFFECTS
        return Noise(
            residual=signal.deviation - drift * shape,
            scale=self._scale,
            tails=_NORMAL_TAILS,
            effects=(least * typical, most * typical),
        )
