"""The scan statistic: how far each segment stood from its baseline over each interval.

A segment's series is the log of its total, less its seasons. If the segment usually moves with the
rest of the table, the rest's series is subtracted too. With the median of the periods before an
interval and of those after it, four shapes are scored:

    bump    minmod(mean − before, mean − after)     it returned
    open    mean − before                           it reaches the last period
    ramp    after − before                          it lasts; with no periods between, a step
    phase   after − before, on one weekday alone

minmod is the smaller in size, or 0 if the signs differ, so a return to normal is never an anomaly.
Each statistic is divided by its own robust scale in that segment at that length. The idea is that
of collective anomalies (Fisch, Eckley and Fearnhead, 2022), scanned over segments as Kulldorff's
space-time statistic (2001) is over places.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np
from scipy.special import ndtri

from rca_shapley.anomalies import constants
from rca_shapley.anomalies.seasonality import (
    Seasons,
    cycle_length,
    running_median,
    seasonal_component,
    turns_by_place,
)
from rca_shapley.arrays import Ints, Mask, Reals, divide

Shape = Literal["bump", "open", "ramp", "phase", "empty"]

_MAX_SAMPLED_PERIODS = 500
_MAX_PHASE_CYCLE = 14
_COUPLINGS = np.array([0.0, 0.5, 1.0], np.float32)
_KNEES = (0.0, 0.3, 3.0)
_MIN_FLANK = 3
_BUSY_WEIGHT = 0.5


class Seed(NamedTuple):
    """An interval in which a segment passed the threshold. Its exact ends are not yet known."""

    evidence: float
    row: int
    shape: Shape
    start: int
    length: int


class Statistic(NamedTuple):
    """One shape at one length, for every segment and start."""

    shape: Shape
    length: int
    starts: Ints
    sizes: Reals
    """(segments, starts), in log units."""
    scores: Reals
    """The same over their scale."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Model:
    """What is fitted to each segment before the scan. Tables are (segments, periods).

    log((total + offset) / base) = level + season + coupling × the rest's level + noise
    """

    offset: Reals
    base: Reals
    """The total at the segment's typical level or rate, plus the offset."""
    season: Reals
    rest_offset: Reals
    rest_base: Reals
    rest_season: Reals
    coupling: Reals
    """From 0, for a segment that goes its own way, to 1."""
    weights: Reals
    """Each period's precision, with a mean of 1. Quiet hours and few trials count for less."""

    @classmethod
    def fit(cls, totals: Reals, exposure: Reals | None, seasons: Seasons, unit: float) -> "Model":
        """Fit the model. Row 0 is the whole, and `unit` is 1 for counts and otherwise 0."""
        rest = totals[0] - totals
        offset, base = log_scale(totals, exposure, unit)
        rest_offset, rest_base = log_scale(
            rest, None if exposure is None else exposure[0] - exposure, unit
        )
        logs, rest_logs = to_logs(totals, offset, base), to_logs(rest, rest_offset, rest_base)
        season, rest_season = (seasonal_component(each, seasons) for each in (logs, rest_logs))
        own, others = logs - season, rest_logs - rest_season
        # Changes over a few periods show whether levels move together, not only single periods.
        lag = min(3, own.shape[1] - 1)
        moves = [_sampled(each[:, lag:] - each[:, :-lag]) for each in (own, others)]
        errors = np.sqrt(np.abs(moves[0] - _COUPLINGS[:, None, None] * moves[1])).mean(axis=2)
        coupling = _COUPLINGS[errors.argmin(axis=0), None]
        volume = np.exp(season) * (1 if exposure is None else np.maximum(base - offset, 0))
        return cls(
            offset=offset,
            base=base,
            season=season,
            rest_offset=rest_offset,
            rest_base=rest_base,
            rest_season=rest_season,
            coupling=coupling,
            weights=_precisions(own - coupling * others, volume),
        )

    @cached_property
    def busy(self) -> Mask:
        """The periods that are precise enough to serve as a baseline: no dead of night."""
        busy = self.weights[0] >= _BUSY_WEIGHT
        return busy if busy.sum() >= 2 * constants.FLANK else np.ones(len(busy), bool)

    def adjust(self, totals: Reals) -> tuple[Reals, Reals]:
        """Return each segment's series less its seasons; and the same, less the common move."""
        own = to_logs(totals, self.offset, self.base) - self.season
        rest = to_logs(totals[0] - totals, self.rest_offset, self.rest_base) - self.rest_season
        return own, own - self.coupling * rest

    def total_at(self, row: int, periods: Ints, level: Reals | float) -> Reals:
        """Return the totals that a segment has in some periods at an adjusted level."""
        base = np.broadcast_to(self.base, self.season.shape)[row, periods]
        return np.maximum(np.exp(level + self.season[row, periods]) * base - self.offset[row], 0)


def log_scale(totals: Reals, exposure: Reals | None, unit: float) -> tuple[Reals, Reals]:
    """Return each row's offset and base, as `Model` defines them."""
    mean = np.maximum(totals, 0).mean(axis=1, keepdims=True)
    offset = np.maximum(constants.LOG_OFFSET * mean, max(unit / 2, 1e-12 * mean[0, 0], 1e-100))
    if exposure is None:
        return offset, mean + offset
    typical = np.maximum(exposure, 0) * divide(mean, exposure.mean(1, keepdims=True))
    # A restless rate swings widest near zero, where it matters least. A larger offset damps that.
    steps = _sampled(np.diff(to_logs(totals, offset, typical + offset)))
    variance = np.median(np.abs(steps), axis=1, keepdims=True) ** 2
    offset = np.maximum(
        offset, np.minimum(constants.RATE_OFFSET * variance, constants.MAX_RATE_OFFSET) * mean
    )
    return offset, typical + offset


def to_logs(totals: Reals, offset: Reals, base: Reals) -> Reals:
    """Return log((total + offset) / base), in single precision, which halves the scan's time."""
    return np.log(((np.maximum(totals, 0) + offset) / base).astype(np.float32))


def statistics(
    model: Model, rows: Ints, own: Reals, relative: Reals, flat: Reals, phases: Ints | None
) -> Iterator[Statistic]:
    """Yield every shape at every length.

    A segment that stood still while the rest moved has caused nothing. So each size is held to
    twice that of the segment's own series. `flat` is as for `robust_scale`, and `phases` is the
    season whose places are each watched.
    """
    both, periods = np.stack([relative[rows], own[rows]]), own.shape[1]
    weights, flat = model.weights[rows], flat[rows]
    before, after = flank_medians(both, model.busy)
    weight_sums, sums = running_sums(weights), running_sums(both * weights)
    lengths = [length for length in constants.LENGTHS if length <= periods // 3]
    for length in lengths:
        weight = (weight_sums[:, length:] - weight_sums[:, :-length]).astype(np.float32) + 1e-6
        mean = (sums[..., length:] - sums[..., :-length]).astype(np.float32) / weight
        rise, fall = mean - before[..., :-length], mean - after[..., length:]
        precision, starts = np.sqrt(weight / length), np.arange(periods - length + 1)
        scale = robust_scale((rise[0] + fall[0]) / 2 * precision, length, flat)
        sizes = _own_move(minmod(rise[..., :-1], fall[..., :-1]))
        yield Statistic("bump", length, starts[:-1], sizes, sizes * precision[:, :-1] / scale)
        sizes, scale = _own_move(rise[..., -1:]), robust_scale(rise[0] * precision, length, flat)
        yield Statistic("open", length, starts[-1:], sizes, sizes * precision[:, -1:] / scale)
    yield from _ramps(before, after, flat)
    if phases is not None:
        detrended = both + model.season[rows] - running_median(both, constants.FLANK)
        yield from _phases(detrended, phases)


def phase_season(seasons: Seasons, periods: int) -> Ints | None:
    """Return the season, if any, whose places are each watched for a lasting change."""
    for places in seasons.values():
        cycle = cycle_length(places)
        if cycle <= _MAX_PHASE_CYCLE and periods >= 3 * constants.PHASE_FLANK * cycle:
            return places
    return None


def log_odds(scores: Reals | float) -> Reals:
    """Return the log odds of an anomaly against Student's t: (ν + 1) / 2 · log(1 + z² / ν)."""
    freedom = constants.DEGREES_OF_FREEDOM
    return (freedom + 1) / 2 * np.log1p(np.square(scores) / freedom)


def poisson_log_odds(actual: Reals, sizes: Reals) -> Reals:
    """Return half the Poisson deviance of counts that are exp(size) times their expectation."""
    return actual * (sizes + np.expm1(-sizes))


def minmod(one: Reals, other: Reals) -> Reals:
    """Return the smaller in size, or 0 where the signs differ."""
    return np.maximum(np.minimum(one, other), np.minimum(np.maximum(one, other), 0))


def flank_medians(values: Reals, busy: Mask) -> tuple[Reals, Reals]:
    """Return, at each of the periods + 1 edges, the medians of the busy periods on either side.

    Near an end there are fewer. Before the first edge, the periods after the first stand in.
    """
    if not busy.all():
        edges = np.append(0, np.cumsum(busy))
        before, after = flank_medians(values[..., busy], busy[busy])
        return before[..., edges], after[..., edges]
    periods = values.shape[-1]
    width = min(constants.FLANK, (periods - 2) | 1)
    full = running_median(values, width)[..., width // 2 : periods - width // 2]
    before, after = (np.empty((*values.shape[:-1], periods + 1), values.dtype) for _ in range(2))
    before[..., width:], after[..., : periods - width + 1] = full, full
    for count in range(1, width):
        before[..., count] = _median(values[..., :count])
        after[..., periods - count] = _median(values[..., -count:])
    before[..., 0], after[..., -1] = after[..., 1], before[..., -1]
    return before, after


def robust_scale(sizes: Reals, length: int = 1, flat: Reals | float = 0.0) -> Reals:
    """Return each row's standard deviation from a quantile of its sizes, as (rows, 1).

    An anomaly touches the statistic at about `length` starts, so for a long one in a short history
    the quantile is lowered towards the median. `flat` is the part of each row that shows no noise,
    being imputed or empty; the quantile is of the rest.
    """
    level = float(np.clip(1 - 2 * length / sizes.shape[1], 0.5, constants.SCALE_QUANTILE))
    sample = np.abs(_sampled(sizes))
    ranks = ((flat + level * (1 - flat)) * (sample.shape[1] - 1) + 0.5) * np.ones((len(sample), 1))
    scale = np.take_along_axis(np.sort(sample), ranks.astype(int), 1) / float(
        ndtri((1 + level) / 2)
    )
    return np.hypot(scale, constants.MIN_SCALE / min(length, constants.FLANK) ** 0.25)


def _ramps(before: Reals, after: Reals, flat: Reals) -> Iterator[Statistic]:
    """Yield steps and ramps.

    A ramp takes up much of a history, so its scale is the root mean square of the ramps that do not
    overlap it.
    """
    periods = before.shape[-1] - 1
    for length in constants.RAMPS:
        starts = np.arange(_MIN_FLANK, periods - length - constants.FLANK // 2)
        if len(starts) <= 2 * length:
            return
        sizes = after[..., starts + length] - before[..., starts]
        if not length:
            scale = robust_scale(sizes[0], constants.FLANK, flat)
            least = robust_scale(sizes[0], periods, flat)
        else:
            squares, position = running_sums(sizes[0] ** 2), np.arange(len(starts))
            first, stop = (np.clip(position + n * length, 0, len(starts)) for n in (-1, 1))
            others = squares[:, -1:] - squares[:, stop] + squares[:, first]
            count = len(starts) - stop + first
            # Few windows of this length give a rough scale, as few draws do for Student's t.
            scale = np.sqrt(np.abs(others) / count * (1 + length / count))
            scale = np.maximum(scale, least)
        moves = _own_move(sizes)
        yield Statistic("ramp", length, starts, moves, moves / scale)


def _phases(detrended: Reals, places: Ints) -> Iterator[Statistic]:
    """Yield the steps within each place of a season, such as the Saturdays."""
    flank, steps, starts = constants.PHASE_FLANK, [], []
    for periods in turns_by_place(places[: detrended.shape[-1]]):
        if periods.shape[1] > 2 * flank:
            medians = running_median(detrended[..., periods], flank)[
                ..., flank // 2 : -(flank // 2)
            ]
            steps.append(
                (medians[..., flank:] - medians[..., :-flank]).reshape(*medians.shape[:2], -1)
            )
            starts.append(periods[:, flank : periods.shape[1] - flank + 1].ravel())
    if steps:
        sizes = np.concatenate(steps, axis=-1)
        moves = _own_move(sizes)
        yield Statistic("phase", 0, np.concatenate(starts), moves, moves / robust_scale(sizes[0]))


def _own_move(sizes: Reals) -> Reals:
    return minmod(sizes[0], 2 * sizes[1])


def _precisions(series: Reals, volume: Reals) -> Reals:
    """Return the weights 1 / (1 + knee / volume) that make a row's noise most even.

    The variance of a log is a constant plus a multiple of 1 / volume. The knee, where the two are
    equal, is chosen for each row by Laplace's likelihood.
    """
    volume = (volume * divide(1, volume.mean(axis=1, keepdims=True))).astype(np.float32)
    noise, sample = np.abs(_sampled(series - running_median(series, 5))), _sampled(volume)
    known, losses = sample > 0, []
    for knee in _KNEES:
        root = np.sqrt((sample + 1e-9) / (sample + knee + 1e-9))
        spread = (noise * root * known).mean(axis=1) + 1e-9
        losses.append(np.log(spread) * known.sum(axis=1) - (np.log(root) * known).sum(axis=1))
    knees = np.array(_KNEES, np.float32)[np.argmin(losses, axis=0), None]
    weights = volume / (volume + knees + 1e-9)
    return weights / (weights.mean(axis=1, keepdims=True) + 1e-9)


def running_sums(values: Reals) -> Reals:
    sums = np.zeros((*values.shape[:-1], values.shape[-1] + 1))
    np.cumsum(values, axis=-1, dtype=float, out=sums[..., 1:])
    return sums


def _median(values: Reals) -> Reals:
    """Return the median along a short last axis, several times faster than NumPy does."""
    ordered, count = np.sort(values), values.shape[-1]
    return (ordered[..., (count - 1) // 2] + ordered[..., count // 2]) / 2


def _sampled(values: Reals) -> Reals:
    """Return at most a few hundred periods. Steps of the golden ratio fall in with no season."""
    periods = values.shape[-1]
    if periods <= _MAX_SAMPLED_PERIODS:
        return values
    spread = np.arange(_MAX_SAMPLED_PERIODS) * (np.sqrt(5) - 1) / 2 % 1
    return values[..., np.sort((spread * periods).astype(int))]
