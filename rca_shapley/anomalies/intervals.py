"""From a seed to its exact interval: where it began, whether it returned, and how it got there.

These functions see one segment's adjusted series, on a log scale.
"""

from typing import NamedTuple

import numpy as np

from rca_shapley.anomalies import constants
from rca_shapley.arrays import Floats, Ints, Mask

_RAMP_ADVANTAGE = 0.6
"""A change is a ramp only if that leaves this part of the squared error of the best step."""
_MIN_RAMP = 4
_RAMP_STARTS = 40
_WIDE_FLANKS = 4
_MAX_RAMP_REACH = 150
_RETURN_PERIODS = 4
"""A level has returned once this many more periods lie near the old level than near the new."""


class Interval(NamedTuple):
    start: int
    stop: int
    """The period after its last."""
    size: float
    """Its move, in log units."""
    lasting: bool = False
    """Whether it became a new level, rather than ending at an edge."""
    ramp: int = 0
    """How many periods it took to get there; 0 for a step."""


def fit_bump(
    series: Floats, weights: Floats, busy: Mask, start: int, stop: int, scale: float
) -> Interval:
    """Return the stretch around a seed that lies furthest out, by Page's CUSUM (1954).

    It maximises the sum of weight × clip(deviation / allowance − 1, −2, 1). The allowance is a few
    scales, but between a sixth and a half of the seed's size.
    """
    mean = np.average(series[start:stop], weights=weights[start:stop] + 1e-9)
    level = min(flank_levels(series, busy, start, stop), key=lambda each: abs(each - mean))
    sign, size = np.sign(mean - level), abs(mean - level)
    first = max(start - constants.FLANK, 0)
    window = slice(first, stop + constants.FLANK)
    deviations, weights = sign * (series[window] - level), weights[window] + 1e-9
    allowance = np.clip(constants.EDGE_SCALES * scale / np.sqrt(weights), size / 6, size / 2)
    # A period counts for at most a few allowances, so that a second spike is not bridged to.
    gains = weights * np.clip(deviations / (allowance + 1e-12) - 1, -2, 1)
    peak = start - first + int(np.argmax((weights * deviations)[start - first : stop - first]))
    back, on = (int(np.argmax(np.cumsum(side))) for side in (gains[peak::-1], gains[peak:]))
    inside = slice(peak - back, peak + on + 1)
    size = sign * np.average(deviations[inside], weights=weights[inside])
    return Interval(first + inside.start, first + inside.stop, float(size))


def fit_change(series: Floats, weights: Floats, start: int, stop: int, flank: int) -> Interval:
    """Return the step or ramp around a seed, followed to its end.

    An edge may be the end of an anomaly whose beginning the scan missed. So the series is also
    followed backwards, for an edge before which it mostly lay at the new level.
    """
    periods = len(series)
    start, ramp, old, new = _fit_ramp(series, weights, start - 2 * flank, stop + 2 * flank)
    if ramp:
        reach = min(max(2 * (stop - start), 6 * flank), _MAX_RAMP_REACH)
        start, ramp, old, new = _fit_ramp(series, weights, start - reach, stop + reach)
    size, arrival = new - old, min(start + ramp, periods - 1)
    ahead, sharp_end = _until_return(series[arrival:], weights[arrival:], old, new, flank)
    earlier = slice(start - 1, None, -1)
    behind, sharp_start = _until_return(series[earlier], weights[earlier], new, old, flank)
    if sharp_start and abs((usual := np.median(series[: start - behind])) - new) < abs(usual - old):
        return Interval(start - behind, start + ramp, -size)
    stop = arrival + ahead
    returned = sharp_end or (stop < periods and ahead <= 3 * flank)
    return Interval(start, stop, size, lasting=not returned, ramp=ramp)


def flanks(busy: Mask, start: int, stop: int) -> list[Ints]:
    """Return the busy periods just before an interval and just after it.

    An empty side is left out. If both are empty, all busy periods are the one flank.
    """
    periods = np.flatnonzero(busy)
    first, last = np.searchsorted(periods, [start, stop])
    sides = periods[max(first - constants.FLANK, 0) : first], periods[last : last + constants.FLANK]
    return [side for side in sides if len(side)] or [periods]


def flank_levels(series: Floats, busy: Mask, start: int, stop: int) -> list[float]:
    """Return the baseline at each end of an interval: the median of its flank.

    If the two are far apart, one is in an anomaly itself. Only the nearer to `wide_level` stays.
    """
    levels = [float(np.median(series[side])) for side in flanks(busy, start, stop)]
    wide = wide_level(series, start, stop)
    usual = min(levels, key=lambda each: abs(each - wide))
    apart = abs(levels[0] - levels[-1]) > abs(series[start:stop].mean() - usual) / 2
    return [usual] if apart else levels


def level_before(series: Floats, busy: Mask, start: int) -> float:
    """Return the median of the flank before a period."""
    return float(np.median(series[flanks(busy, start, len(series))[0]]))


def wide_level(series: Floats, start: int, stop: int) -> float:
    """Return the median of several flanks on either side of an interval."""
    reach = _WIDE_FLANKS * constants.FLANK
    around = np.r_[series[max(start - reach, 0) : start], series[stop : stop + reach]]
    return float(np.median(around)) if len(around) else 0.0


def _fit_ramp(
    series: Floats, weights: Floats, first: int, stop: int
) -> tuple[int, int, float, float]:
    """Fit old + (new − old) · clip((t − start + 1) / ramp, 0, 1) to a window, by least squares.

    Returns the start, the ramp's length (0 for a step), and the old and the new level.
    """
    first = max(first, 0)
    values, weights = series[first:stop].astype(float), weights[first:stop] + 1e-9
    count = len(values)
    # Winsorised, so that a spike on the new level does not draw the step to itself.
    ordered, trimmed = np.sort(values), min(2, (count - 1) // 2)
    values = np.clip(values, ordered[trimmed], ordered[-1 - trimmed])
    lengths = np.unique(np.geomspace(_MIN_RAMP, max(count, _MIN_RAMP), 12).astype(int))
    # A step may begin in any period, and a ramp on a coarser grid.
    grid = np.meshgrid(np.arange(1, count, 1 + count // _RAMP_STARTS), lengths)
    starts = np.r_[np.arange(1, count), grid[0].ravel()]
    ramps = np.r_[np.ones(count - 1, int), grid[1].ravel()]
    shapes = np.clip((np.arange(count) - starts[:, None] + 1) / ramps[:, None], 0, 1)
    weights /= weights.sum()
    mean, shape_means = weights @ values, shapes @ weights
    covariances = shapes @ (weights * (values - mean))
    slopes = covariances / (shapes**2 @ weights - shape_means**2 + 1e-12)
    errors = weights @ (values - mean) ** 2 - slopes * covariances + 1e-12
    best = int(np.argmin(np.where(ramps == 1, _RAMP_ADVANTAGE * errors, errors)))
    start, ramp = int(starts[best]), int(ramps[best])
    if ramp == 1:
        return first + start, 0, float(np.median(values[:start])), float(np.median(values[start:]))
    old = mean - slopes[best] * shape_means[best]
    new = old + slopes[best] * shapes[best, -1]
    return first + start, min(ramp, count - start), float(old), float(new)


def _until_return(
    series: Floats, weights: Floats, old: float, new: float, flank: int
) -> tuple[int, bool]:
    """Return how long a series stays at a new level, and whether it then returns at an edge."""
    progress = np.clip((series - old) / ((new - old) or 1), 0, 1)
    lead = np.cumsum(weights * (2 * progress - 1))
    lost = np.maximum.accumulate(lead) - lead
    returned = np.flatnonzero(lost >= min(_RETURN_PERIODS, flank // 2))
    if not len(returned) and lost[-1] < 0.8:
        return len(series), False
    length = int(np.argmax(lead[: returned[0] + 1 if len(returned) else None])) + 1
    inside, outside = series[max(length - flank, 0) : length], series[length : length + flank]
    edge = (np.median(inside) - np.median(outside)) / ((new - old) or 1)
    return length, bool(edge > 0.6)
