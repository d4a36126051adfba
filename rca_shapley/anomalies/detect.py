"""Finding a history's anomalies: scan, take the strongest, repair them, and scan again.

Repairing an anomaly takes it out of its parents' totals, of its own noise, and of the baseline of
later ones. This is the loop of Chen and Liu, "Joint Estimation of Model Parameters and Outlier
Effects in Time Series" (1993). What it leaves is the history that the forecast is made from.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from rca_shapley.anomalies import constants
from rca_shapley.anomalies.anomaly import Anomaly
from rca_shapley.anomalies.intervals import Interval, fit_bump, fit_change, flank_levels, flanks
from rca_shapley.anomalies.scan import (
    Model,
    Seed,
    Statistic,
    log_odds,
    log_scale,
    minmod,
    phase_season,
    poisson_log_odds,
    robust_scale,
    running_sums,
    statistics,
    to_logs,
)
from rca_shapley.anomalies.seasonality import Seasons, choose_seasons, cycle_length, running_median
from rca_shapley.anomalies.segments import Segments, leaf_sizes
from rca_shapley.anomalies.series import Series
from rca_shapley.arrays import Floats, Ints, Mask, divide
from rca_shapley.cube import Cube, Past

MIN_PERIODS = 10
"""A shorter history has too little baseline to be scanned."""

_MAX_ROUNDS = 8
_SEASON_SERIES = 24
_SCANNED_CELLS = 500_000
"""Segments are scanned in blocks of this many cells, which bounds the memory."""
_MIN_LUMPS = 4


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
    search = _Search(cube, series, calendar, max_segments)
    if series.values.shape[1] >= MIN_PERIODS:
        search.run()
    return Detection(
        anomalies=search.anomalies,
        seasons=search.seasons,
        segments=search.segments,
        repaired=search.values,
        levels=search.levels,
    )


class _Search:
    """The state of the loop: the values as repaired so far, and what was found."""

    def __init__(self, cube: Cube, series: Series, calendar: Past, max_segments: int) -> None:
        self.series, self.calendar, self.exposure = series, calendar, series.exposure()
        self.values, self.periods = series.values.copy(), series.values.shape[1]
        self.levels = np.ones((len(cube), self.periods + 1))
        self.imputed = np.zeros(self.values.shape, bool)
        self.anomalies: list[Anomaly] = []
        self.sizes = leaf_sizes(self.values if series.trials is None else series.trials)
        sizes = self.sizes if series.trials is None else self.sizes + leaf_sizes(self.values)
        self.segments = Segments.largest(cube, sizes, max_segments)
        self.rejected = np.zeros((2, len(self.segments), self.periods), bool)
        self.repeated = np.zeros(len(self.segments))
        self.unit = float(series.is_count)
        self.seasons = self._choose_seasons()
        self.phases = phase_season({**calendar.seasons, **self.seasons}, self.periods)

    def run(self) -> None:
        """Scan and repair until a round finds nothing."""
        members = self.segments.members
        exposure = None if self.exposure is None else members @ self.exposure
        rows: Ints = np.arange(len(self.segments))
        for round_ in range(_MAX_ROUNDS):
            self.totals = members @ self.values
            if round_ < 2:
                self.model = Model.fit(self.totals, exposure, self.seasons, self.unit)
            self.own, self.relative = self.model.adjust(self.totals)
            seeds, near = self._seeds(rows)
            if not self._accept(seeds) or not len(near):
                return
            # Later rounds only revisit the segments that came near to the threshold.
            rows = near if round_ else rows

    def _choose_seasons(self) -> Seasons:
        """Choose the seasons on the whole and on the largest segments of one dimension."""
        members = self.segments.members
        rows = np.concatenate([[0], *self.segments.margins()])
        sizes = (members @ self.sizes)[rows]
        largest = np.argsort(-sizes, kind="stable")[:_SEASON_SERIES]
        members = members[rows[largest]]
        totals, exposure = members @ self.values, None
        if self.exposure is not None:
            exposure = members @ self.exposure
        logs = to_logs(totals, *log_scale(totals, exposure, self.unit))
        times = np.append(-self.calendar.ages, 0)
        return choose_seasons(logs, sizes[largest], self.calendar.seasons, times)

    @cached_property
    def _costs(self) -> Floats:
        """(segments, periods): the log odds that an anomaly must reach.

        A segment's prior is its share of the volume, and a longer history has more chances.
        """
        members, trials = self.segments.members, self.series.trials
        shares = []
        for volume in [self.series.values] + ([] if trials is None else [trials]):
            totals = np.abs(members @ volume)
            share = totals * divide(1, totals.max(axis=0))
            usual = share.mean(axis=1, keepdims=True)
            share = np.sqrt(usual * np.maximum(share, usual))
            shares.append(share.astype(np.float32))
        depths = np.array([len(terms) for terms in self.segments.terms], np.float32)[:, None]
        chances = float(np.log(max(self.periods / 120, 1))) / 2
        cost = constants.THRESHOLD + chances + constants.DEPTH_COST * depths
        return cost - constants.SHARE_COST * np.log(np.mean(shares, axis=0) + 1e-12)

    def _seeds(self, rows: Ints) -> tuple[list[Seed], Ints]:
        """Return the seeds that pass, the strongest first, and the rows that came near to it."""
        seeds = self._empty_seeds()
        near = np.zeros(len(self.segments), bool)
        flat = self._flat_parts()
        for block in np.array_split(rows, -(-len(rows) * self.periods // _SCANNED_CELLS)):
            # Comparing scores with a bound is much quicker than turning each into log odds.
            freedom, least = constants.DEGREES_OF_FREEDOM, self._costs[block].min(axis=1) - 1
            least -= constants.REPEAT_BONUS * (self.repeated[block] != 0)
            bounds = np.sqrt(freedom * np.expm1(2 * least / (freedom + 1)))[:, None]
            for statistic in statistics(
                self.model, block, self.own, self.relative, flat, self.phases
            ):
                at, column = np.nonzero(np.abs(statistic.scores) > bounds)
                row, start = block[at], statistic.starts[column]
                sizes, scores = statistic.sizes[at, column], statistic.scores[at, column]
                evidence = self._evidence(statistic, row, start, sizes, scores)
                near[row[evidence > -1]] = True
                passed = (each[evidence > 0].tolist() for each in (evidence, row, start))
                seeds += [
                    Seed(odds, each, statistic.shape, first, statistic.length)
                    for odds, each, first in zip(*passed, strict=True)
                ]
        seeds.sort(key=lambda seed: (_precedence(seed), seed), reverse=True)
        return seeds, np.flatnonzero(near)

    def _flat_parts(self) -> Floats:
        """Return the part of each segment's periods that is imputed or empty, as (segments, 1)."""
        members, sizes = self.segments.members, self.sizes + 1e-12
        imputed = members @ (sizes * self.imputed.mean(axis=1)) / (members @ sizes)
        empty = self._empty.mean(axis=1)
        # Where a few events are all there is, they are not the measure of their own noise.
        empty[(1 - empty) * self.periods < 3 * constants.FLANK] = 0
        return np.maximum(np.minimum(imputed, 0.6), empty)[:, None]

    def _evidence(
        self, statistic: Statistic, rows: Ints, starts: Ints, sizes: Floats, scores: Floats
    ) -> Floats:
        """Return the log odds of some moves, less their costs.

        A move must be rare for the segment's own history, and also for a Poisson count.
        """
        length, lasting = statistic.length, statistic.shape in ("ramp", "phase")
        first, stop = starts, starts + length
        if statistic.shape == "ramp":
            first, stop = stop, np.minimum(stop + constants.FLANK, self.periods)
        events = self._event_sums[rows, np.maximum(stop, first + 1)] - self._event_sums[rows, first]
        events *= constants.PHASE_FLANK if statistic.shape == "phase" else 1
        counting = poisson_log_odds(events, sizes) * constants.COUNT_WEIGHT
        # A series that is mostly empty has a robust scale of zero, which says nothing.
        bound = np.abs(sizes) / (constants.EMPTY_SCALE / (1 + lasting))
        beside = np.clip(starts + np.array([[-2], [length + 2]]), 0, self.periods - 1)
        from_nothing = self._mostly_empty[rows] & self._empty[rows, beside].any(axis=0)
        scores = np.where(from_nothing, np.minimum(np.abs(scores), bound), scores)
        odds = np.minimum(log_odds(scores), counting)
        odds += constants.SIZE_COST * np.log(np.minimum(np.abs(sizes) / constants.FULL_SIZE, 1))
        if length <= constants.SHORT_STRETCH and not lasting:
            odds += constants.REPEAT_BONUS * self._is_repeat(rows, sizes)
        lasting_cost = constants.LASTING_COST * (lasting + (statistic.shape == "phase"))
        return odds - self._costs[rows, first] - lasting_cost

    def _is_repeat(self, rows: Ints, sizes: Floats) -> Mask:
        """Return which moves are like a fault that their segment has had twice already."""
        ratios = divide(sizes, self.repeated[rows])
        return (ratios > 1 / constants.LIKE_SIZE**0.5) & (ratios < constants.LIKE_SIZE**0.5)

    def _empty_seeds(self) -> list[Seed]:
        """Return a seed for each stretch in which a sum that is seldom empty had nothing.

        The statistics count such a stretch as one move of a bounded size. But each further empty
        period is new evidence.
        """
        if self.exposure is not None:
            return []
        edges = np.diff(self.totals == 0, prepend=False, append=False)
        rows, times = np.nonzero(edges)
        rows, starts, stops = rows[::2], times[::2], times[1::2]
        seldom = edges.sum(axis=1) / 2 <= max(3, 0.02 * self.periods)
        kept = seldom[rows] & (starts > 0) & (stops - starts > 1) & ~self._mostly_empty[rows]
        rows, starts, lengths = rows[kept], starts[kept], (stops - starts)[kept]
        each = log_odds(np.log(constants.LOG_OFFSET) / self._noises[rows, 0]) / 2
        events = self._event_sums[rows, -1] / self.periods * constants.COUNT_WEIGHT
        odds = np.minimum(np.minimum(each, events) * lengths, constants.MAX_EMPTY_ODDS)
        found = zip(odds - self._costs[rows, starts], rows, starts, lengths, strict=True)
        return [Seed(float(e), int(r), "empty", int(t), int(n)) for e, r, t, n in found if e > 0]

    @cached_property
    def _mostly_empty(self) -> Mask:
        return self._empty.mean(axis=1) > 0.4

    @cached_property
    def _empty(self) -> Mask:
        """(segments, periods): where a segment had next to nothing before any repair."""
        return self.totals <= constants.LOG_OFFSET * self.totals.mean(axis=1, keepdims=True)

    @cached_property
    def _event_sums(self) -> Floats:
        """(segments, periods + 1): each segment's running total, in events.

        A sparse series has a robust scale of zero, so each of its events would be an anomaly. If
        most of its volume comes in such lumps, one lump is one event. Other amounts that are no
        counts have no smallest event.
        """
        totals = np.maximum(self.segments.members @ self.series.values, 0)
        offset = self.model.offset
        units = np.where(self.unit, self.unit, 1e-9 * offset)
        if self.exposure is None:
            lumpy = totals > 10 * running_median(totals, constants.FLANK)
            lumps = np.count_nonzero(np.diff(lumpy, prepend=False) & lumpy, axis=1)
            volume = (totals * lumpy).sum(axis=1)
            sparse = (lumps >= _MIN_LUMPS) & (2 * volume > totals.sum(axis=1))
            units[sparse, 0] = np.maximum(units[sparse, 0], (volume / (lumps + 1e-9))[sparse])
        return running_sums((totals + offset) / units + 0.5 * (units > offset))

    def _accept(self, seeds: list[Seed]) -> bool:
        """Record and repair the seeds that do not touch a stronger one. Return whether any was."""
        count, flank = len(self.anomalies), constants.FLANK
        stale = np.zeros(self.totals.shape, bool)
        for seed in seeds:
            row, last = seed.row, seed.start + max(seed.length - 1, 0)
            rejected = self.rejected[int(seed.shape == "phase"), row]
            if stale[row, seed.start] or stale[row, last] or rejected[seed.start]:
                continue
            timeline, interval = self._interval(seed, row)
            described = self._describe(seed, timeline, interval)
            if described is not None and described != row:
                timeline, interval = self._interval(seed, described)
            periods = timeline[interval.start : interval.stop]
            if described is not None and stale[described, periods].any():
                stale[row, seed.start : last + 1] = True
            elif described is None or not self._repair(seed, described, timeline, interval):
                rejected[max(seed.start - flank // 2, 0) : last + flank // 2] = True
            else:
                related = self.segments.shared(described, np.ones(len(self.sizes))) > 0
                reach = flank if len(periods) > flank // 2 else 1
                stale[related, max(periods[0] - reach, 0) : periods[-1] + reach + 1] = True
        return len(self.anomalies) > count

    def _interval(self, seed: Seed, row: int) -> tuple[Ints, Interval]:
        """Return the periods along which a seed is followed, and its interval among them."""
        timeline, series, weights = (
            np.arange(self.periods),
            self.relative[row],
            self.model.weights[row],
        )
        if seed.shape == "phase":
            places = self.phases
            assert places is not None
            timeline = np.flatnonzero(places[: self.periods] == places[seed.start])
            detrended = series + self.model.season[row] - running_median(series, constants.FLANK)
            start, flank = int(np.searchsorted(timeline, seed.start)), constants.PHASE_FLANK
            return timeline, fit_change(
                detrended[timeline], np.ones(len(timeline)), start, start, flank
            )
        start, stop = seed.start, seed.start + seed.length
        if seed.shape == "empty":
            lasting = stop == self.periods and seed.length >= self.calendar.settling
            return timeline, Interval(start, stop, float(np.log(constants.LOG_OFFSET)), lasting)
        if seed.shape != "ramp":
            bump = fit_bump(series, weights, self.model.busy, start, stop, self._noise(row))
            if bump.stop < self.periods or bump.stop - bump.start < self.calendar.settling:
                return timeline, bump
            start = stop = bump.start
        change = fit_change(series, weights, start, stop, constants.FLANK)
        settled = change.ramp > 0 or change.stop - change.start >= self.calendar.settling
        return timeline, change._replace(lasting=change.lasting and settled)

    def _noise(self, row: int) -> float:
        """Return a segment's noise in one period, at the mean weight."""
        return float(self._noises[row, 0])

    @cached_property
    def _noises(self) -> Floats:
        deviations = self.relative - running_median(self.relative, 2 * constants.FLANK + 1)
        return robust_scale(deviations * np.sqrt(self.model.weights))

    def _describe(self, seed: Seed, timeline: Ints, interval: Interval) -> int | None:
        """Return the segment that describes an interval best, among those that overlap the seed's.

        The seed is the segment with the clearest signal, which may be a steady parent or child of
        the one that was hit. The best description has the highest Poisson likelihood ratio,

            actual · log(actual / expected) − actual + expected,

        as in the expectation-based scan statistic (Neill, Moore, Sabhnani and Daniel, 2005).
        """
        if seed.shape == "empty":
            is_empty = ~self.totals[:, interval.start : interval.stop].any(axis=1)
            holds = self.segments.shared(seed.row, np.ones(len(self.sizes))) > 0
            return int(np.argmax((self.segments.members @ self.sizes) * is_empty * holds))
        flank, sign = constants.FLANK, np.sign(interval.size)
        start, stop = interval.start + interval.ramp * 2 // 3, interval.stop
        if interval.lasting:
            stop = min(start + 2 * flank, stop)
        inside = timeline[start:stop]
        busy = timeline >= 0 if seed.shape == "phase" else self.model.busy
        sides = [timeline[side] for side in flanks(busy, interval.start, stop)]
        sides = sides[:1] if interval.lasting else sides
        if not len(inside):
            return None
        rows = np.flatnonzero(self.segments.shared(seed.row, np.ones(len(self.sizes))))
        weights = self.model.weights[np.ix_(rows, inside)] + 1e-9

        def move(table: Floats) -> Floats:
            def at(periods: Ints) -> Floats:
                cells = np.ix_(rows, periods)
                return table[cells] + (self.model.season[cells] if seed.shape == "phase" else 0)

            mean = np.average(at(inside), axis=1, weights=weights)
            moves = [mean - np.median(at(side), axis=1) for side in sides]
            return np.maximum(sign * minmod(moves[0], moves[-1]), 0)

        own = move(self.own)
        clarity = np.minimum(move(self.relative), 2 * own) / self._noises[rows, 0]
        actual = (np.maximum(self.totals[np.ix_(rows, inside)], 0) + self.model.offset[rows]).sum(1)
        expected = actual * np.exp(-sign * own)
        ratios = actual * sign * own - actual + expected
        ratios *= 0.97 ** np.array([len(self.segments.terms[row]) for row in rows])
        ratios[clarity < constants.CLARITY * clarity[rows == seed.row]] = 0
        if ratios.argmax() == 0 and not self._moved_together(rows, own, expected):
            ratios[0] *= 1e-6
        return int(rows[ratios.argmax()]) if ratios.max() > 0 else None

    def _moved_together(self, rows: Ints, moves: Floats, volumes: Floats) -> bool:
        """Return whether most of the volume moved with the whole, along every dimension."""
        for margin in self.segments.margins():
            among = np.isin(rows, margin)
            moved = moves[among] > moves[0] / 3
            if volumes[among] @ moved < constants.MAJORITY * volumes[among].sum():
                return False
        return True

    def _repair(self, seed: Seed, row: int, timeline: Ints, interval: Interval) -> bool:
        """Record an anomaly and take it out of the values, unless it fails a last check."""
        leaves, periods = self.segments.leaves(row), timeline[interval.start : interval.stop]
        if interval.lasting:
            periods = periods[: self.calendar.horizon]
        baseline, factor = self._baseline(seed, row, timeline, interval, periods)
        if not interval.lasting:
            hit = ~self._is_pause(row, periods, baseline, interval.size)
            periods, baseline = periods[hit], baseline[hit]
        if not len(periods) or not self._is_plausible(row, periods, baseline):
            return False
        totals, cells = self.totals[row, periods], np.ix_(leaves, periods)
        # The values are levelled out, and the figures must be in the history's own units.
        level = np.average(self.levels[cells], axis=0, weights=self.sizes[leaves] + 1e-12)
        expected, excess = baseline * level, (totals - baseline) * level
        known = np.average(self.imputed[cells].mean(axis=1), weights=self.sizes[leaves] + 1e-12)
        if known > 0.5 or excess.sum() * interval.size <= 0:
            return False
        is_slight = (
            len(periods) < constants.PHASE_FLANK or abs(interval.size) < constants.MIN_PHASE_SIZE
        )
        if seed.shape == "phase" and is_slight:
            return False
        series, empty = self.series, constants.LOG_OFFSET * expected.sum()
        trials = 1 if series.trials is None else series.trials[cells]
        origin = (series.origin[leaves] * trials).sum(axis=0)
        self.anomalies.append(
            Anomaly(
                terms=self.segments.terms[row],
                leaves=leaves,
                periods=periods,
                expected=series.sign * (expected - origin),
                excess=series.sign * excess,
                size=interval.size,
                evidence=seed.evidence,
                lasting=interval.lasting,
                ramp=interval.ramp if interval.lasting else 0,
                emptied=series.trials is None and bool(series.values[cells].sum() < empty),
                ongoing=bool(periods[-1] == timeline[-1]),
            )
        )
        short = [
            each.size
            for each in self.anomalies
            if each.terms == self.segments.terms[row]
            and len(each.periods) <= constants.SHORT_STRETCH
            and each.size * interval.size > 0
        ]
        if row and len(short) >= constants.MIN_REPEATS - 1:
            self.repeated[row] = np.median(short)
        if interval.lasting:
            self._level_out(row, timeline, interval, factor)
        else:
            self._impute(leaves, periods, baseline)
        return True

    def _is_plausible(self, row: int, periods: Ints, baseline: Floats) -> bool:
        """Return whether a sum ever came near to its baseline in the cycles around it.

        In a series full of zeros, level and season can both be far off and still add up.
        """
        reach = 2 * max([constants.FLANK, *map(cycle_length, self.seasons.values())])
        around = self.totals[row, max(periods[0] - reach, 0) : periods[0] + reach]
        return self.exposure is not None or baseline[:reach].max() <= 3 * around.max() + 1

    def _is_pause(self, row: int, periods: Ints, baseline: Floats, size: float) -> Mask:
        """Return which periods of a clear anomaly were plainly normal, as when a fault flaps."""
        offset, noise = self.model.offset[row], self._noise(row)
        moves = np.log((np.maximum(self.totals[row, periods], 0) + offset) / (baseline + offset))
        visible = (baseline > 2 * offset) & (self.model.weights[row, periods] >= 0.5)
        moves *= np.sign(size)
        peak = np.quantile(moves, 0.75)
        is_clear = peak > 2 * constants.EDGE_SCALES * noise
        return is_clear & visible & (moves < min(constants.EDGE_SCALES * noise, peak / 4))

    def _baseline(
        self, seed: Seed, row: int, timeline: Ints, interval: Interval, periods: Ints
    ) -> tuple[Floats, float]:
        """Return a segment's totals had there been no anomaly, and a lasting one's factor."""
        own, relative, model = self.own[row], self.relative[row], self.model
        start, stop = interval.start, interval.stop
        if seed.shape == "phase":
            level = running_median(own, constants.FLANK)
            before = flank_levels(
                (own + model.season[row] - level)[timeline], timeline >= 0, start, stop
            )[0]
            steady = level[periods] + before - model.season[row, periods]
        else:
            busy = model.busy & ~self._empty[row] if seed.shape == "empty" else model.busy
            levels = flank_levels(relative, busy, start, stop)
            ends = levels[0], levels[0 if interval.lasting else -1]
            steady = np.linspace(*ends, len(periods) + 2)[1:-1] + (own - relative)[periods]
        baseline, totals = model.total_at(row, periods, steady), self.totals[row, periods]
        if len(periods) <= 3 * constants.FLANK and not interval.lasting:
            return baseline, 1.0
        first = min(interval.ramp, max(len(periods) - 3, 0))
        arrived = slice(first, first + constants.FLANK)
        ratios = divide(np.maximum(totals[arrived], 0), baseline[arrived], np.inf)
        factor = float(np.median(ratios)) if interval.ramp == 0 else float(np.exp(interval.size))
        if constants.LOG_OFFSET < factor < 1 / constants.LOG_OFFSET:
            # The segment goes on with its own ups and downs, so the change is a factor on them.
            baseline = totals / factor ** _progress(len(periods), interval.ramp)
        return baseline, factor

    def _level_out(self, row: int, timeline: Ints, interval: Interval, factor: float) -> None:
        """Scale the lower side of a lasting change up to the higher; if empty, impute it."""
        leaves = self.segments.leaves(row)
        progress = np.append(
            np.zeros(interval.start), _progress(len(timeline) + 1 - interval.start, interval.ramp)
        )
        lower = progress if factor < 1 else 1 - progress
        ratio = min(factor, 1 / factor) if factor else 0.0
        places = self.phases
        columns = np.append(timeline, self.periods)
        if (
            len(timeline) < self.periods
            and places is not None
            and places[-1] != places[timeline[0]]
        ):
            lower[-1] = 0
        self.levels[np.ix_(leaves, columns)] *= ratio**lower
        if ratio > constants.LOG_OFFSET:
            self.values[np.ix_(leaves, timeline)] /= ratio ** lower[:-1]
        else:
            self._impute(leaves, timeline[lower[:-1] > 0], None)

    def _impute(self, leaves: Ints, periods: Ints, totals: Floats | None) -> None:
        """Fill some cells from nearby periods at the same place in the season.

        They are scaled to add up to `totals`, if those are given.
        """
        places = next(iter(self.seasons.values()), np.zeros(self.periods, int)) + 1
        others = np.setdiff1d(np.arange(self.periods), periods, assume_unique=True)
        middle, reach = np.searchsorted(others, periods[0]), max(self._cycle * 3, constants.FLANK)
        donors = others[max(middle - reach, 0) : middle + reach]
        by_place = csr_array(
            (np.ones(len(donors)), (places[donors], np.arange(len(donors)))),
            (places.max() + 1, len(donors)),
        )

        def pooled(table: Floats) -> Floats:
            # A place with no donors takes the mean of all.
            return (by_place @ table.T)[places[periods]].T + 1e-6 * table.mean(
                axis=1, keepdims=True
            )

        from_donors, cells = np.ix_(leaves, donors), np.ix_(leaves, periods)
        filled = pooled(np.maximum(self.values[from_donors], 0))
        if self.exposure is None:
            filled /= pooled(np.ones((1, len(donors))))
        else:
            filled = divide(filled, pooled(self.exposure[from_donors]), 1.0) * self.exposure[cells]
        if totals is not None:
            filled *= divide(totals, filled.sum(axis=0))
        self.values[cells], self.imputed[cells] = filled, True

    @cached_property
    def _cycle(self) -> int:
        return cycle_length(next(iter(self.seasons.values()))) if self.seasons else 1


def _precedence(seed: Seed) -> int:
    """Return which seeds go first, whatever their evidence.

    A change in one weekday comes first, or each of its days would be a spike. A lasting change
    comes last, since its repair could hide a spike on top of it.
    """
    return {"phase": 1, "ramp": -1}.get(seed.shape, 0)


def _progress(count: int, ramp: int) -> Floats:
    """Return how much of a change has arrived in each period from its start."""
    return np.minimum(np.arange(1, count + 1) / max(ramp, 1), 1)
