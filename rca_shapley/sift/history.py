"""Has a segment, or others like it, moved as much before?

The leaves of a segment often move together, which their own noise does not allow for.
"""

import numpy as np

from rca_shapley.arrays import Floats
from rca_shapley.sift.fitting import typical_square
from rca_shapley.sift.lattice import Place, axes_of
from rca_shapley.sift.sieve import Finding, Sieve

_RESTLESS = 2.0
"""A segment is restless if its past moves are this many times what its leaves' noise gives."""
_UNUSUAL = 3.0
"""A move is unusual if it is this many times the past ones."""
_LEAST_SIBLINGS = 3
_ENOUGH_SIBLINGS = 7
_SHARED_ERRORS = 3.0
_LEAD_ERRORS = 4.0
_SHARED_MARGIN = 4.0
"""Against its cuboid's shared noise the lead needs those errors, and others these further nats."""


def unusual(sieve: Sieve, found: list[Finding]) -> list[Finding]:
    """The findings that the history does not explain. Without one, all of them."""
    if sieve.model.past is None or not found:
        return found
    history = _History(sieve, sieve.model.past)
    lead = max(found, key=lambda each: each.odds)
    kept, clear = [], set()
    for each in found:
        series, weight = history.series(each)
        bar = _LEAD_ERRORS**2 if each is lead else 2 * (sieve.costs[each.place] + _SHARED_MARGIN)
        shared = history.shared_variance(each.place) * weight
        common = shared and series[-1] ** 2 < bar * (1 + shared)
        if common and not (each is lead and _stands_out(series) and history.total_stands_out()):
            continue
        if _stands_out(series) or _usual(series) < _RESTLESS:
            clear.add(axes_of(each.place))
        elif _within_range(series):
            continue
        kept.append(each)
    # A restless segment at a new extreme counts only for want of a clear cause of another kind.
    return [each for each in kept if not clear or axes_of(each.place) in clear]


class _History:
    def __init__(self, sieve: Sieve, past: Floats) -> None:
        self._sieve = sieve
        self._precision = sieve.signal.informative / sieve.noise.scale**2
        self._moves = np.vstack([past, sieve.noise.residual]) * self._precision

    def series(self, finding: Finding) -> tuple[Floats, float]:
        """A segment's moves in standard errors, the target's last and upward, and its precision."""
        leaves = self._sieve.lattice.members(finding.place)
        weight = float(self._precision[leaves].sum())
        return self._moves[:, leaves].sum(axis=1) * np.sign(finding.effect) / weight**0.5, weight

    def total_stands_out(self) -> bool:
        signal = self._sieve.signal
        assert signal.past is not None
        now = abs(signal.deviation @ signal.stake)
        return _stands_out(np.append(signal.past @ signal.stake, now))

    def shared_variance(self, place: Place) -> float:
        """The variance that the leaves of a segment usually share, judged on its whole cuboid."""
        cuboid = self._sieve.lattice.cube.cuboid(axes_of(place))
        weights, sums = cuboid.sum(self._precision), cuboid.sum(self._moves[:-1].T).T
        # Small segments hide a shared variance in their leaves' noise.
        known = np.count_nonzero(weights)
        large = np.argsort(-weights)[: min(known, max(_ENOUGH_SIBLINGS, known // 2))]
        if len(large) < _LEAST_SIBLINGS:
            return 0.0
        excess = typical_square(sums[:, large], weights[large]) - 1
        error = ((len(sums) - 1) * (len(large) - 1)) ** -0.5
        return float(excess / np.median(weights[large])) if excess > _SHARED_ERRORS * error else 0.0


def _usual(series: Floats) -> float:
    return float(np.sqrt(np.mean(series[:-1] ** 2)))


def _stands_out(series: Floats) -> bool:
    return bool(series[-1] > _UNUSUAL * _usual(series))


def _within_range(series: Floats) -> bool:
    # Past moves were stretched to the variance of the target's; this undoes it.
    periods = len(series) - 1
    return bool(series[-1] < series[:-1].max() * np.sqrt((periods - 1) / (periods + 1)))
