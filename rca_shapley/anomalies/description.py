"""Which segment describes an interval best?

A seed is the segment with the clearest signal, which may be a steady parent or child of the one
that was hit. Of the segments that overlap it, the best has the highest Poisson likelihood ratio,

    actual · log(actual / expected) − actual + expected,

as in the expectation-based scan statistic (Neill, Moore, Sabhnani and Daniel, 2005).
"""

import numpy as np

from rca_shapley.anomalies import constants
from rca_shapley.anomalies.evidence import Seed, poisson_log_odds
from rca_shapley.anomalies.intervals import Interval, flanks
from rca_shapley.anomalies.state import ScanState
from rca_shapley.anomalies.statistics import minmod
from rca_shapley.arrays import Floats, Ints, Reals

_BREVITY = 0.97
"""A description's ratio is multiplied by this for each dimension, so the shorter wins a tie."""


def best_segment(state: ScanState, seed: Seed, timeline: Ints, interval: Interval) -> int | None:
    """Return the row of the best segment, or None if no segment moved the interval's way."""
    segments, rows = state.segments, state.segments.overlapping(seed.row)
    if seed.shape == "empty":
        rows = rows[~state.totals[rows, interval.start : interval.stop].any(axis=1)]
        return int(rows[np.argmax((segments.members @ state.sizes)[rows])])

    # The values of every dimension are measured too, to tell whether everything moved.
    candidates, rows = rows, np.unique(np.concatenate([rows, *segments.margins]))
    # A lasting change is judged just after it arrived, against the periods before it alone.
    start, stop = interval.start + interval.ramp * 2 // 3, interval.stop
    if interval.lasting:
        stop = min(start + 2 * constants.FLANK, stop)
    busy = np.ones(len(timeline), bool) if seed.shape == "phase" else state.model.busy
    inside, sides = timeline[start:stop], flanks(busy, interval.start, stop)
    sides = [timeline[side] for side in sides[: 1 if interval.lasting else 2]]
    if not len(inside):
        return None
    sign, weights = np.sign(interval.size), state.model.weights[np.ix_(rows, inside)] + 1e-9

    def read(table: Reals, periods: Ints) -> Reals:
        cells = np.ix_(rows, periods)
        return table[cells] + (state.model.season[cells] if seed.shape == "phase" else 0)

    def move(table: Reals) -> Reals:
        """Return how far each row moved the interval's way, in log units."""
        mean = np.average(read(table, inside), axis=1, weights=weights)
        moves = [mean - np.median(read(table, side), axis=1) for side in sides]
        return np.maximum(sign * minmod(moves[0], moves[-1]), 0)

    own = move(state.own)
    offsets = state.model.offset[rows, 0] * len(inside)
    actual = np.maximum(state.totals[np.ix_(rows, inside)], 0).sum(axis=1) + offsets
    # A restless rate has a large offset, which must not count as volume.
    slack = offsets * (0 if state.exposure is None else 0.95)
    expected = np.maximum(actual * np.exp(-sign * own) - slack, offsets - slack)
    ratios = poisson_log_odds(actual - slack, np.log((actual - slack) / expected))
    ratios *= (own > 0) * np.isin(rows, candidates) * _BREVITY ** segments.depths[rows]
    clarity = np.minimum(move(state.relative), 2 * own) / state.noises[rows]
    ratios[clarity < constants.MIN_CLARITY * clarity[rows == seed.row]] = 0
    volumes = expected if state.exposure is None else (segments.members @ state.sizes)[rows]
    if ratios.argmax() == 0 and not _moved_together(state, rows, own, volumes):
        # The whole is then the last resort, and none at all if no part of it moved.
        ratios[0] *= 1e-6 * (own[1:] > own[0] / 3).any()
    best = int(ratios.argmax())
    # A restless segment can move a steady parent by many scales without doing anything unusual.
    is_usual = clarity[best] * np.sqrt(len(inside)) < constants.EDGE_SCALES + 0.5
    return None if ratios[best] <= 0 or (is_usual and rows[best] != seed.row) else int(rows[best])


def _moved_together(state: ScanState, rows: Ints, moves: Reals, volumes: Floats) -> bool:
    """Return whether most of the volume moved with the whole, along every dimension."""
    for margin in state.segments.margins:
        among = np.isin(rows, margin)
        moved = moves[among] > moves[0] / 3
        if volumes[among] @ moved < constants.MAJORITY * volumes[among].sum():
            return False
    return True
