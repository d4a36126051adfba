"""Which intervals pass the test. Their evidence, in log odds, is

    min(log odds under Student's t, log odds for a Poisson count) − costs

So a move must be rare for the segment's own history, and must hold enough events. The costs stand
for the prior: there are many small and deep segments, and many periods in a long history.
"""

from collections import defaultdict
from functools import cached_property
from typing import NamedTuple

import numpy as np

from rca_shapley.anomalies import constants
from rca_shapley.anomalies.model import BLOCK_CELLS, in_blocks
from rca_shapley.anomalies.seasonality import running_median
from rca_shapley.anomalies.state import ScanState
from rca_shapley.anomalies.statistics import Shape, Statistic, minmod, running_sums, statistics
from rca_shapley.arrays import Floats, Ints, Reals, divide

_MIN_LUMPS = 4
_LEAST_MEDIAN = 1.5
"""One event, and the half that every count is given."""
_NEAR = 1.0
"""A segment that comes this near to the threshold is scanned again in the next round."""
_PRECEDENCE = {"phase": 1, "ramp": -1, "open": -2}
"""A change in one weekday goes first, or each of its days would be a spike. A lasting change goes
after bumps, since its repair could hide a spike on top of it. A move in the last periods goes last,
since it may be the end of such a change."""


class Seed(NamedTuple):
    """An interval in which a segment passed the test. Its exact ends are not yet known."""

    evidence: float
    row: int
    shape: Shape
    start: int
    length: int
    size: float
    """In log units."""


class ScanTest:
    """The test, with the tables that stay the same from round to round."""

    def __init__(self, state: ScanState) -> None:
        self.state = state

    def seeds(self, rows: Ints) -> tuple[list[Seed], Ints]:
        """Return the seeds in some segments, in the order to try them, and the near rows."""
        state, seeds, near = (
            self.state,
            self._empty_runs(),
            np.zeros(len(self.state.segments), bool),
        )
        flat, repeats = self._flat_parts(), self._repeated_sizes()
        for block in np.array_split(rows, -(-len(rows) * state.periods // BLOCK_CELLS)):
            # Comparing scores with a bound is much quicker than turning each into log odds.
            least = self._costs[block].min(axis=1) - _NEAR
            bounds = _score_at(least - constants.REPEAT_BONUS * (repeats[block] != 0))[:, None]
            for statistic in statistics(state, block, flat[block]):
                at, column = np.nonzero(np.abs(statistic.scores) > bounds)
                if not len(at):
                    continue
                moves = statistic._replace(
                    starts=statistic.starts[column],
                    sizes=statistic.sizes[at, column],
                    scores=statistic.scores[at, column],
                )
                evidence = self._evidence(moves, block[at], repeats[block[at]])
                near[block[at][evidence > -_NEAR]] = True
                columns = evidence, block[at], moves.starts, moves.sizes
                passed = zip(*(each[evidence > 0].tolist() for each in columns), strict=True)
                seeds += [Seed(e, row, moves.shape, t, moves.length, z) for e, row, t, z in passed]
        return _in_order(seeds, state.periods), np.flatnonzero(near)

    def _evidence(self, moves: Statistic, rows: Ints, repeats: Floats) -> Floats:
        """Return the evidence of some moves of one shape and length, each in its own row."""
        state, (shape, length, starts, sizes, scores) = self.state, moves
        lasting = shape in ("ramp", "phase")

        beside = np.clip(starts + np.array([[-2], [length + 2]]), 0, state.periods - 1)
        from_nothing = state.mostly_empty[rows] & state.empty[rows, beside].any(axis=0)
        bound = np.abs(sizes) * (1 + lasting) / constants.EMPTY_SCALE
        scores = np.where(from_nothing, np.minimum(np.abs(scores), bound), scores)

        # The events are those inside a bump, or those at the new level.
        first, stop = starts, starts + max(length, 1)
        if shape == "ramp":
            first, stop = (
                starts + length,
                np.minimum(starts + length + constants.FLANK, state.periods),
            )
        events = self._event_sums[rows, stop] - self._event_sums[rows, first]
        # A median cannot see a baseline of under one event, so there the mean bounds a rise.
        usual = np.minimum(self._event_sums[rows, -1] / state.periods, _LEAST_MEDIAN)
        most = np.log(np.maximum(divide(events, usual * (stop - first)), 1))
        events *= constants.PHASE_FLANK if shape == "phase" else 1

        # The baseline is a count too, of one flank or of two.
        beside_count = constants.FLANK * (2 if shape == "bump" else 1)
        weight = constants.COUNT_WEIGHT * beside_count / (beside_count + stop - first)
        in_totals = sizes if lasting else minmod(sizes, sizes + self._jensen_gaps(rows, moves))
        by_count = weight * poisson_log_odds(events, np.minimum(in_totals, most))
        odds = np.minimum(log_odds(scores), by_count - constants.COUNT_MARGIN)
        odds += constants.SIZE_COST * np.log(np.minimum(np.abs(sizes) / constants.FULL_SIZE, 1))
        if shape == "phase":
            odds[np.abs(sizes) < constants.MIN_PHASE_SIZE] = 0
        if length <= constants.SHORT_STRETCH and not lasting:
            ratios, reach = divide(sizes, repeats), constants.LIKE_SIZE**0.5
            odds += constants.REPEAT_BONUS * ((1 / reach < ratios) & (ratios < reach))
        return (
            odds
            - self._costs[rows, first]
            - constants.LASTING_COST * (lasting + (shape == "phase"))
        )

    def _jensen_gaps(self, rows: Ints, moves: Statistic) -> Reals:
        """Return each interval's log of a mean, less its mean of logs.

        A size is a mean of logs, which one empty period pulls far lower than it does the total.
        """
        cells = rows[:, None], moves.starts[:, None] + np.arange(moves.length)
        logs, weights = self.state.own[cells], self.state.model.weights[cells] + 1e-9
        logs = logs - np.average(logs, axis=1, weights=weights, keepdims=True)
        return np.log(np.average(np.exp(np.minimum(logs, 30)), axis=1, weights=weights))

    def _empty_runs(self) -> list[Seed]:
        """Return a seed for each stretch in which a sum that is seldom empty had nothing.

        The statistics count such a stretch as one move of a bounded size. But each further empty
        period is new evidence, which counts half since neighbours are not independent. It is at
        most the log odds against all the events falling before the stretch by chance.
        """
        state = self.state
        if state.exposure is not None:
            return []
        edges = np.diff(state.totals == 0, prepend=False, append=False)
        rows, times = np.nonzero(edges)
        rows, starts, lengths = rows[::2], times[::2], times[1::2] - times[::2]
        seldom = edges.sum(axis=1) / 2 <= max(3, 0.02 * state.periods)
        before = np.maximum(starts - np.arange(1, constants.FLANK + 1)[:, None], 0)
        was_steady = (state.totals[rows, before] > 0).mean(axis=0) > 0.7
        kept = seldom[rows] & was_steady & (lengths > 1)
        rows, starts, lengths = rows[kept], starts[kept], lengths[kept]
        if not len(rows):
            return []
        size = float(np.log(constants.LOG_OFFSET))
        flank = np.minimum(starts, constants.FLANK)  # At least 1, since the segment was steady.
        events = self._event_sums[rows, starts] - self._event_sums[rows, starts - flank]
        odds = np.minimum(
            lengths * log_odds(size / state.noises[rows]) / 2, events * np.log1p(lengths / flank)
        )
        evidence = np.minimum(odds, constants.MAX_EMPTY_ODDS) - self._costs[rows, starts]
        passed = (table[evidence > 0].tolist() for table in (evidence, rows, starts, lengths))
        return [
            Seed(odds, row, "empty", t, n, size) for odds, row, t, n in zip(*passed, strict=True)
        ]

    def _flat_parts(self) -> Floats:
        """Return the part of each segment's periods that is imputed or empty, as (segments, 1)."""
        state, members = self.state, self.state.segments.members
        imputed = members @ (state.sizes * state.imputed.mean(axis=1)) / (members @ state.sizes)
        empty = state.empty.mean(axis=1)
        # Where a few events are all there is, they are not the measure of their own noise.
        empty[(~state.empty[:, 1:] & ~state.empty[:, :-1]).sum(axis=1) < constants.FLANK] = 0
        return np.maximum(np.minimum(imputed, 0.6), empty)[:, None]

    def _repeated_sizes(self) -> Floats:
        """Return, for each segment, the size of a short fault that it has had twice; or else 0."""
        sizes, repeats = defaultdict(list), np.zeros(len(self.state.segments))
        for each in self.state.anomalies:
            if each.terms and len(each.periods) <= constants.SHORT_STRETCH:
                sizes[each.terms, each.size > 0].append(each.size)
        for (terms, _), alike in sorted(sizes.items(), key=lambda item: len(item[1])):
            if len(alike) >= constants.MIN_REPEATS - 1:
                repeats[self.state.segments.terms.index(terms)] = np.median(alike)
        return repeats

    @cached_property
    def _costs(self) -> Reals:
        """(segments, periods): the log odds that an anomaly must reach.

        A segment's share is the geometric mean of its usual share and its share in the period, if
        that is higher. For a ratio, it is the mean over the numerator and the denominator.
        """
        state, series, shares = self.state, self.state.series, []
        for volume in [series.values] + ([] if series.trials is None else [series.trials]):
            share = np.abs(state.segments.members @ volume).astype(np.float32)
            share /= share.max(axis=0) + np.float32(1e-30)
            usual = share.mean(axis=1, keepdims=True)
            np.maximum(share, usual, out=share)
            share *= usual
            shares.append(np.sqrt(share, out=share))
        chances = float(np.log(max(state.periods / 120, 1))) / 2
        cost = constants.THRESHOLD + chances + constants.DEPTH_COST * state.segments.depths
        by_share = -constants.SHARE_COST * np.log(sum(shares) / len(shares) + 1e-12)
        return by_share + cost.astype(np.float32)[:, None]

    @cached_property
    def _event_sums(self) -> Floats:
        """(segments, periods + 1): each segment's running total, in events."""
        return in_blocks(lambda rows: (self._count_events(rows),), self.state.totals.shape)[0]

    def _count_events(self, rows: slice) -> Floats:
        """Return some segments' running totals, in events.

        If most of a sparse sum comes in lumps, one lump is one event. Other amounts that are no
        counts have no smallest event.
        """
        state, offset = self.state, self.state.model.offset[rows]
        totals = np.maximum(state.segments.members[rows] @ state.series.values, 0)
        units = np.where(state.series.is_count, 1.0, 1e-9 * offset)
        if state.exposure is None:
            lumpy = totals > 10 * running_median(totals, constants.FLANK)
            lumps = np.count_nonzero(np.diff(lumpy, prepend=False) & lumpy, axis=1)
            volume = (totals * lumpy).sum(axis=1)
            sparse = (lumps >= _MIN_LUMPS) & (2 * volume > totals.sum(axis=1))
            units[sparse, 0] = np.maximum(units[sparse, 0], volume[sparse] / lumps[sparse])
        totals += offset
        totals /= units
        totals += np.maximum(0.5 - offset / units, 0)
        return running_sums(totals)


def _in_order(seeds: list[Seed], periods: int) -> list[Seed]:
    """Return the seeds by precedence, and then the strongest first.

    A short bump on top of a long one goes just before it, whose repair would hide it.
    """
    cover: dict[int, Floats] = defaultdict(lambda: np.zeros(periods))
    for seed in seeds:
        if seed.shape == "bump" and seed.length > constants.FLANK:
            inside = cover[seed.row][seed.start : seed.start + seed.length]
            np.maximum(inside, seed.evidence, out=inside)

    def key(seed: Seed) -> tuple[int, float, int, Seed]:
        is_on_top = seed.shape == "bump" and seed.length <= 2 and seed.row in cover
        evidence = max(seed.evidence, cover[seed.row][seed.start] if is_on_top else 0)
        return _PRECEDENCE.get(seed.shape, 0), evidence, -seed.length, seed

    return sorted(seeds, key=key, reverse=True)


def log_odds(scores: Reals) -> Reals:
    """Return the log odds of an anomaly against Student's t: (ν + 1) / 2 · log(1 + z² / ν)."""
    freedom = constants.DEGREES_OF_FREEDOM
    return (freedom + 1) / 2 * np.log1p(np.square(scores) / freedom)


def poisson_log_odds(actual: Reals, sizes: Reals) -> Reals:
    """Return half the Poisson deviance of counts that are exp(size) times their expectation."""
    return actual * (sizes + np.expm1(-sizes))


def _score_at(odds: Reals) -> Reals:
    """Return the inverse of `log_odds`."""
    freedom = constants.DEGREES_OF_FREEDOM
    return np.sqrt(freedom * np.expm1(2 * odds / (freedom + 1)))
