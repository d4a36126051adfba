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
from typing import Literal, NamedTuple

import numpy as np

from rca_shapley.anomalies import constants
from rca_shapley.anomalies.model import robust_scale
from rca_shapley.anomalies.seasonality import (
    running_median,
    turns_by_place,
)
from rca_shapley.anomalies.state import ScanState
from rca_shapley.arrays import Ints, Mask, Reals

Shape = Literal["bump", "open", "ramp", "phase", "empty"]
"""The last is a run of periods with nothing at all, which needs no statistic."""

_MIN_FLANK = 3
_MIN_HELD_OUT = 4


class Statistic(NamedTuple):
    """One shape at one length, for every segment and start."""

    shape: Shape
    length: int
    starts: Ints
    sizes: Reals
    """(segments, starts), in log units."""
    scores: Reals
    """The same over their scale."""


def statistics(state: ScanState, rows: Ints, flat: Reals) -> Iterator[Statistic]:
    """Yield every shape at every length.

    A segment that stood still while the rest moved has caused nothing. So each size is held to
    twice that of the segment's own series. `flat` is as for `robust_scale`.
    """
    both, periods = np.stack([state.relative[rows], state.own[rows]]), state.periods
    model, phases, weights = state.model, state.phases, state.model.weights[rows]
    before, after = flank_medians(both, model.busy)
    weight_sums, sums = running_sums(weights), running_sums(both * weights)
    lengths = [length for length in constants.LENGTHS if length <= periods // 3]
    for length in lengths:
        weight = (weight_sums[:, length:] - weight_sums[:, :-length]).astype(np.float32) + 1e-6
        mean = (sums[..., length:] - sums[..., :-length]).astype(np.float32) / weight
        rise, fall = mean - before[..., :-length], mean - after[..., length:]
        precision, starts = np.sqrt(weight / length), np.arange(periods - length + 1)
        scale = _held_out_scale((rise[0] + fall[0]) / 2 * precision, length, flat)
        sizes = _own_move(minmod(rise[..., :-1], fall[..., :-1]))
        yield Statistic("bump", length, starts[:-1], sizes, sizes * (precision / scale)[:, :-1])
        sizes, scale = _own_move(rise[..., -1:]), _held_out_scale(rise[0] * precision, length, flat)
        yield Statistic("open", length, starts[-1:], sizes, sizes * (precision / scale)[:, -1:])
    yield from _ramps(before, after, flat)
    if phases is not None:
        detrended = both + model.season[rows] - running_median(both, constants.FLANK)
        yield from _phases(detrended, phases)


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


def _ramps(before: Reals, after: Reals, flat: Reals) -> Iterator[Statistic]:
    """Yield steps and ramps."""
    periods = before.shape[-1] - 1
    for length in constants.RAMPS:
        starts = np.arange(_MIN_FLANK, periods - length - constants.FLANK // 2)
        if len(starts) <= 2 * length:
            return
        sizes = after[..., starts + length] - before[..., starts]
        # Near the start, the median before has fewer periods.
        moves, precision = _own_move(sizes), np.sqrt(np.minimum(starts / constants.FLANK, 1))
        scale = _held_out_scale(sizes[0], length + constants.FLANK, flat, robust=not length)
        yield Statistic("ramp", length, starts, moves, moves * precision / scale)


def _held_out_scale(sizes: Reals, length: int, flat: Reals, *, robust: bool = True) -> Reals:
    """Return the scale of a statistic at each start, from the starts that do not overlap it.

    Otherwise a long anomaly would raise the noise against which it is judged. The scale is a root
    mean square, winsorised if `robust`. Where one anomaly is a small part of the history, the plain
    robust scale serves.
    """
    count = sizes.shape[1]
    reach = length + constants.FLANK // 2 if robust else length - constants.FLANK
    scale = robust_scale(sizes, length, flat)
    if robust and (length < _MIN_HELD_OUT or not 0.04 * count < 2 * reach < 0.8 * count):
        return scale
    squares = running_sums(np.minimum(np.abs(sizes), 2.5 * scale if robust else np.inf) ** 2)
    first, stop = (np.clip(np.arange(count) + side * reach, 0, count) for side in (-1, 1))
    others = np.maximum(count - stop + first, 1)
    mean = np.abs(squares[:, -1:] - squares[:, stop] + squares[:, first]) / (others * (1 - flat))
    # Few windows of this length give a rough scale, and hardly any give none.
    least = constants.MIN_SCALE / min(length, constants.FLANK) ** 0.25
    scale = np.sqrt(mean * (1 + length / others) + least**2)
    return np.where(2 * others >= reach, scale, np.inf)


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
    """Return the relative move, held to twice the segment's own. `sizes` stacks the two."""
    return minmod(sizes[0], 2 * sizes[1])


def running_sums(values: Reals) -> Reals:
    """Return the sums of the first 0, 1, 2, … periods."""
    sums = np.zeros((*values.shape[:-1], values.shape[-1] + 1))
    np.cumsum(values, axis=-1, dtype=float, out=sums[..., 1:])
    return sums


def _median(values: Reals) -> Reals:
    """Return the median along a short last axis, several times faster than NumPy does."""
    ordered, count = np.sort(values), values.shape[-1]
    return (ordered[..., (count - 1) // 2] + ordered[..., count // 2]) / 2
