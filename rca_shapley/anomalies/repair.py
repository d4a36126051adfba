"""Measuring an anomaly against its baseline, and taking it out of the history.

One that returned is imputed. A lasting change is levelled out: its lower side is scaled up to its
higher, and `ScanState.levels` keeps the factor that undoes this.
"""

import numpy as np
from scipy.sparse import csr_array

from rca_shapley.anomalies import constants
from rca_shapley.anomalies.anomaly import Anomaly
from rca_shapley.anomalies.evidence import Seed
from rca_shapley.anomalies.intervals import Interval, flank_levels, level_before, wide_level
from rca_shapley.anomalies.seasonality import running_median
from rca_shapley.anomalies.state import ScanState
from rca_shapley.arrays import Floats, Ints, Mask, divide

_MAX_BASELINE = 3.0
"""A sum's baseline is at most this many times the most that it had in the cycles around."""
_MIN_JUMP = 1 / 3
"""A move begins with a jump if this part of it comes in one period, beyond the slope there."""


def repair(state: ScanState, seed: Seed, timeline: Ints, interval: Interval) -> Anomaly | None:
    """Take the anomaly in the seed's segment out of the values, and return it.

    The result is None, and nothing changes, if it does not hold up against its baseline.
    """
    row, leaves = seed.row, state.segments.leaves(seed.row)
    periods = timeline[interval.start : interval.stop]
    if interval.lasting:
        periods = periods[: state.calendar.horizon]
    baseline, factor = _baseline(state, seed, timeline, interval, periods)
    if not interval.lasting:
        hit = ~_is_pause(state, row, periods, baseline, interval.size)
        periods, baseline = periods[hit], baseline[hit]
    if not len(periods) or not _holds(state, seed, interval, periods, baseline):
        return None

    # The figures go back into the history's own units: before levelling out, and before recoding.
    series, cells = state.series, np.ix_(leaves, periods)
    level = np.average(state.levels[cells], axis=0, weights=state.sizes[leaves])
    expected, excess = baseline * level, (state.totals[row, periods] - baseline) * level
    origin = series.origin[leaves] * (1 if series.trials is None else series.trials[cells])
    is_empty = np.abs(series.values[cells]).sum() < constants.LOG_OFFSET * expected.sum()
    anomaly = Anomaly(
        terms=state.segments.terms[row],
        leaves=leaves,
        periods=periods,
        expected=series.sign * (expected - origin.sum(axis=0)),
        excess=series.sign * excess,
        size=interval.size,
        evidence=seed.evidence,
        lasting=interval.lasting,
        ramp=interval.ramp if interval.lasting else 0,
        emptied=series.trials is None and bool(is_empty) and not origin.any(),
        ongoing=bool(periods[-1] == timeline[-1]),
    )
    if interval.lasting:
        _level_out(state, leaves, timeline, interval, factor)
    else:
        _impute(state, leaves, periods, baseline)
    return anomaly


def _baseline(
    state: ScanState, seed: Seed, timeline: Ints, interval: Interval, periods: Ints
) -> tuple[Floats, float]:
    """Return a segment's totals had there been no anomaly, and a long anomaly's factor on them."""
    row, model, (start, stop, *_) = seed.row, state.model, interval
    own, relative = state.own[row], state.relative[row]
    if seed.shape == "phase":
        level = running_median(own, constants.FLANK)
        indices = (own + model.season[row] - level)[timeline]
        before = level_before(indices, np.ones(len(timeline), bool), start)
        steady = level[periods] + before - model.season[row, periods]
    else:
        busy = model.busy & ~state.empty[row] if seed.shape == "empty" else model.busy
        busy = busy if busy.any() else model.busy
        levels = [level_before(relative, busy, start)]
        if not interval.lasting:
            levels = flank_levels(relative, busy, start, stop)
        ends = levels[0], levels[-1]
        steady = np.linspace(*ends, len(periods) + 2)[1:-1] + (own - relative)[periods]
    baseline, totals = model.total_at(row, periods, steady), state.totals[row, periods]
    if len(periods) <= 3 * constants.FLANK and not interval.lasting:
        return baseline, 1.0
    factor = float(np.exp(interval.size))
    if not interval.ramp:
        first = slice(constants.FLANK)
        known = (totals[first] > 0) | (baseline[first] > 0)
        ratios = divide(np.maximum(totals[first], 0), baseline[first], np.inf)
        factor = float(np.median(ratios[known])) if known.any() else factor
    if constants.LOG_OFFSET < factor < 1 / constants.LOG_OFFSET:
        # Over a long time the segment has its own ups and downs, and the anomaly scales them.
        baseline = np.maximum(totals, 0) / factor ** _progress(len(periods), interval.ramp)
    return baseline, factor


def _is_pause(state: ScanState, row: int, periods: Ints, baseline: Floats, size: float) -> Mask:
    """Return which periods of a clear anomaly were plainly normal, as when a fault flaps."""
    offset, reach = state.model.offset[row], constants.EDGE_SCALES * state.noises[row]
    actual = np.maximum(state.totals[row, periods], 0)
    moves = np.sign(size) * np.log((actual + offset) / (baseline + offset))
    # A period in which little is expected looks normal whether or not it was hit.
    visible = state.model.weights[row, periods] >= 0.5
    if state.exposure is None:
        visible &= baseline > 2 * offset
    peak = np.quantile(moves, 0.75)
    return (peak > 2 * reach) & visible & (moves < min(reach, peak / 4))


def _holds(
    state: ScanState, seed: Seed, interval: Interval, periods: Ints, baseline: Floats
) -> bool:
    """Return whether an anomaly is new, goes the way that it was found, and has a sane baseline."""
    totals, leaves = state.totals[seed.row], state.segments.leaves(seed.row)
    imputed = state.imputed[np.ix_(leaves, periods)].mean(axis=1)
    if np.average(imputed, weights=state.sizes[leaves]) > 0.5:
        return False
    if (totals[periods] - baseline).sum() * interval.size <= 0:
        return False
    if not interval.lasting and _may_be_a_season(state, seed.row, periods[0], interval.size):
        return False
    if seed.shape in ("bump", "open") and not interval.lasting:
        # Between the bursts of a fault, a normal period stands out from its flanks.
        series = state.relative[seed.row]
        apart = abs(series[periods].mean() - wide_level(series, interval.start, interval.stop))
        if apart < min(abs(interval.size) / 3, constants.EDGE_SCALES * state.noises[seed.row]):
            return False
    if seed.shape == "phase":
        is_large = abs(interval.size) >= constants.MIN_PHASE_SIZE
        if not is_large or len(periods) < constants.PHASE_FLANK:
            return False
    # In a series full of zeros, the level and the season can both be far off and still add up.
    reach = 2 * max([constants.FLANK, *state.cycles])
    most = totals[max(periods[0] - reach, 0) : periods[0] + reach].max()
    return state.exposure is not None or bool(baseline[:reach].max() <= _MAX_BASELINE * most)


def _may_be_a_season(state: ScanState, row: int, start: int, size: float) -> bool:
    """Return whether a sum's move may be the swing of a season that has not yet come twice.

    On the first day of minutes, the morning's rise is as large as any incident. But it is gradual,
    whereas an incident begins with a jump.
    """
    if state.exposure is not None or state.periods >= 2 * state.calendar.settling:
        return False
    reach = constants.FLANK // 2
    steps = np.diff(state.own[row, max(start - reach, 0) : start + reach]) * np.sign(size)
    return bool(steps.max() - np.median(steps) < _MIN_JUMP * abs(size))


def _level_out(
    state: ScanState, leaves: Ints, timeline: Ints, interval: Interval, factor: float
) -> None:
    """Scale the lower side of a lasting change up to the higher.

    No factor lifts a zero, so a side that is mostly empty is imputed instead.
    """
    arrived = _progress(len(timeline) + 1 - interval.start, interval.ramp)
    progress = np.append(np.zeros(interval.start), arrived)
    lower = progress if factor < 1 else 1 - progress
    ratio = min(factor, 1 / factor) if factor else 0.0
    is_phase, places = len(timeline) < state.periods, state.phases
    if is_phase and places is not None and places[-1] != places[timeline[0]]:
        lower[-1] = 0  # The next period is another weekday.
    state.levels[np.ix_(leaves, np.append(timeline, state.periods))] *= ratio**lower
    low_side = timeline[lower[:-1] > 0]
    filled = np.count_nonzero(state.values[np.ix_(leaves, low_side)].any(axis=0))
    if ratio > constants.LOG_OFFSET and 2 * filled > len(low_side):
        state.values[np.ix_(leaves, timeline)] /= ratio ** lower[:-1]
    else:
        _impute(state, leaves, low_side, None)


def _impute(state: ScanState, leaves: Ints, periods: Ints, totals: Floats | None) -> None:
    """Fill some cells from nearby periods at the same place in the season.

    They are scaled to add up to `totals`, if those are given.
    """
    places = next(iter(state.seasons.values()), np.zeros(state.periods, int)) + 1
    others = np.setdiff1d(np.arange(state.periods), periods, assume_unique=True)
    if not len(periods) or not len(others):
        return
    middle = np.searchsorted(others, periods[0])
    reach = max(3 * next(iter(state.cycles), 1), constants.FLANK)
    donors = others[max(middle - reach, 0) : middle + reach]
    by_place = csr_array(
        (np.ones(len(donors)), (places[donors], np.arange(len(donors)))),
        (places.max() + 1, len(donors)),
    )

    def pooled(table: Floats) -> Floats:
        """Sum the donors at each period's place. A place with none gets a trace of their mean."""
        trace = 1e-6 * table.mean(axis=1, keepdims=True)
        return (by_place @ table.T)[places[periods]].T + trace

    from_donors, cells = np.ix_(leaves, donors), np.ix_(leaves, periods)
    filled = pooled(np.maximum(state.values[from_donors], 0))
    if state.exposure is None:
        filled /= pooled(np.ones((1, len(donors))))
    else:
        filled = divide(filled, pooled(state.exposure[from_donors]), 1.0) * state.exposure[cells]
    if totals is not None:
        filled *= divide(totals, filled.sum(axis=0))
    state.values[cells], state.imputed[cells] = filled, True


def _progress(count: int, ramp: int) -> Floats:
    """Return how much of a change has arrived in each period from its start."""
    return np.minimum(np.arange(1, count + 1) / max(ramp, 1), 1)
