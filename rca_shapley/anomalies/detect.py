"""Finding a history's anomalies: scan, take the strongest, repair them, and scan again.

Repairing an anomaly takes it out of its parents' totals, of its own noise, and of the baseline of
later ones. This is the loop of Chen and Liu, "Joint Estimation of Model Parameters and Outlier
Effects in Time Series" (1993). What it leaves is the history that the forecast is made from.
"""

from dataclasses import dataclass

import numpy as np

from rca_shapley.anomalies import constants
from rca_shapley.anomalies.anomaly import Anomaly
from rca_shapley.anomalies.description import best_segment
from rca_shapley.anomalies.evidence import ScanTest, Seed
from rca_shapley.anomalies.intervals import Interval, fit_bump, fit_change
from rca_shapley.anomalies.repair import repair
from rca_shapley.anomalies.seasonality import Seasons, running_median
from rca_shapley.anomalies.segments import Segments
from rca_shapley.anomalies.series import Series
from rca_shapley.anomalies.state import ScanState
from rca_shapley.arrays import Floats, Ints, Mask
from rca_shapley.cube import Cube, Past

MIN_PERIODS = 10
"""A shorter history has too little baseline to be scanned."""

_MAX_ROUNDS = 8
_MIN_TRIES = 10
"""A round tries this many seeds, and one more for every four periods. That bounds its time."""
_FITTED_ROUNDS = 2
"""The model is fitted once more after the strongest anomalies are gone, and then kept."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Detection:
    """The anomalies of a history, and the history without them."""

    anomalies: list[Anomaly]
    seasons: Seasons
    segments: Segments
    repaired: Floats
    """(leaves, periods): the values with anomalies imputed, and lasting changes levelled out."""
    levels: Floats
    """(leaves, periods + 1): the factor that puts the lasting changes back, also for one more."""


def find_anomalies(cube: Cube, series: Series, calendar: Past, max_segments: int) -> Detection:
    """Find the anomalies in a series over a cube's leaves.

    The series has the calendar's past periods, and may have its target as well.
    """
    state = ScanState(cube, series, calendar, max_segments)
    test = ScanTest(state)
    rows: Ints = np.arange(len(state.segments))
    rejected = np.zeros((2, len(rows), state.periods), bool)
    for round_ in range(_MAX_ROUNDS if state.periods >= MIN_PERIODS else 0):
        state.refresh(refit=round_ < _FITTED_ROUNDS)
        seeds, near = test.seeds(rows)
        if not _take_seeds(state, seeds, rejected) or not len(near):
            break
        if round_ + 1 >= _FITTED_ROUNDS:
            rows = near
    return Detection(
        anomalies=state.anomalies,
        seasons=state.seasons,
        segments=state.segments,
        repaired=state.values,
        levels=state.levels,
    )


def _take_seeds(state: ScanState, seeds: list[Seed], rejected: Mask) -> bool:
    """Turn into anomalies the seeds that do not touch a stronger one. Return whether any was.

    `rejected` marks where seeds have failed, so that later rounds skip them. It is (2, segments,
    periods), with the seeds of single weekdays apart.
    """
    count, flank = len(state.anomalies), constants.FLANK
    tries = _MIN_TRIES + state.periods // 4
    stale = np.zeros(state.totals.shape, bool)
    for seed in seeds:
        last = seed.start + max(seed.length - 1, 0)
        failed = rejected[int(seed.shape == "phase"), seed.row]
        if stale[seed.row, seed.start] or stale[seed.row, last] or failed[seed.start]:
            continue
        if (tries := tries - 1) < 0:
            break
        timeline, interval = _exact_interval(state, seed)
        # The evidence is the seed's, so it holds only for an interval of about the seed's size.
        is_same_move = abs(interval.size) >= abs(seed.size) / 2
        row = best_segment(state, seed, timeline, interval) if is_same_move else None
        anomaly = None
        if row is not None:
            described = seed._replace(row=row)
            if row != seed.row:
                timeline, interval = _exact_interval(state, described)
            if stale[row, timeline[interval.start : interval.stop]].any():
                stale[seed.row, seed.start : last + 1] = True
                continue
            anomaly = repair(state, described, timeline, interval)
        if row is None or anomaly is None:
            failed[max(seed.start - flank // 2, 0) : last + flank // 2] = True
            continue
        state.anomalies.append(anomaly)
        # The statistics of overlapping segments are out of date there until the next round.
        periods = timeline[interval.start : interval.stop]
        reach = flank if len(periods) > flank // 2 else 1
        window = slice(max(periods[0] - reach, 0), periods[-1] + reach + 1)
        stale[state.segments.overlapping(row), window] = True
    return len(state.anomalies) > count


def _exact_interval(state: ScanState, seed: Seed) -> tuple[Ints, Interval]:
    """Return the periods along which a seed is followed, and its interval among them.

    They are all periods, or those of one weekday.
    """
    series, weights = state.relative[seed.row], state.model.weights[seed.row]
    start, stop, settling = seed.start, seed.start + seed.length, state.calendar.settling
    if seed.shape == "phase":
        assert state.phases is not None
        timeline = np.flatnonzero(state.phases[: state.periods] == state.phases[start])
        indices = series + state.model.season[seed.row] - running_median(series, constants.FLANK)
        turn, even = int(np.searchsorted(timeline, start)), np.ones(len(timeline))
        return timeline, fit_change(indices[timeline], even, turn, turn, constants.PHASE_FLANK)
    timeline = np.arange(state.periods)
    if seed.shape == "empty":
        lasting = stop == state.periods and seed.length >= settling
        return timeline, Interval(start, stop, seed.size, lasting)
    if seed.shape != "ramp":
        bump = fit_bump(series, weights, state.model.busy, start, stop, state.noises[seed.row])
        if bump.stop < state.periods or bump.stop - bump.start < settling:
            return timeline, bump
        start = stop = bump.start
    change = fit_change(series, weights, start, stop, constants.FLANK)
    settled = change.ramp > 0 or change.stop - change.start >= settling
    return timeline, change._replace(lasting=change.lasting and settled)
