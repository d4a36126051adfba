"""From the anomalies of a history to incidents with their figures."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from rca_shapley.analysis.alerts import AlertOptions, first_period_since
from rca_shapley.analysis.rate_spikes import rate_spikes
from rca_shapley.analysis.yearly import Calendar, Occasion
from rca_shapley.anomalies.detect import find_anomalies
from rca_shapley.anomalies.folding import (
    Group,
    above_chance,
    chance_level,
    fold_repeats,
    join_stretches,
    kind_of,
    periods_of,
)
from rca_shapley.anomalies.segments import segment_of
from rca_shapley.anomalies.series import Series
from rca_shapley.arrays import Floats, Ints, divide
from rca_shapley.cube import DIRECTION_SIGNS, Cube
from rca_shapley.errors import listing
from rca_shapley.forecast import choose_forecast
from rca_shapley.results.explanation import Explanation
from rca_shapley.results.incidents import Incident, Incidents
from rca_shapley.results.localization import history_table
from rca_shapley.sift.observations import as_ratio

_SEGMENTS = 600
"""The largest segments are scanned: this many, or as many as the dimensions have values."""
_MAX_SCANNED_CELLS = 24_000_000
_MATERIAL_VOLUME = 0.05
_MATERIAL_MIX = 0.02
"""A shift in the mix must move a ratio by this part of itself, and out of its usual range."""

_STAND_IN = (
    "The measure does not follow from sums, so the figures are those of a stand-in: the mean of "
    "the leaves' own values, weighted by their rows. Ask localize about a period for exact ones."
)


def find_incidents(cube: Cube, explanation: Explanation, options: AlertOptions) -> Incidents:
    """Return the incidents in a cube's past and target. `explanation` is of the target."""
    notes = []
    if cube.summaries is not None:
        cube = as_ratio(cube)
        notes.append(_STAND_IN)
    timeline = history_table(cube, np.ones(len(cube), bool), explanation.target_period)
    assert cube.past is not None and timeline is not None
    first = first_period_since(options.since, timeline.index, cube.past)
    history = _History(cube.simplified(), timeline, Calendar.of(cube.past, options.holidays))
    if history.segment_count < (values := sum(map(len, cube.levels))):
        notes.append(
            f"Only the largest {history.segment_count:,} segments were searched, and the "
            f"dimensions have {values:,} values. To search all, use a coarser grain."
        )
    found, holidays = history.incidents()
    sign = DIRECTION_SIGNS[cube.direction]
    listed = [
        each
        for each in sorted(found, key=lambda each: (each.periods[0], -each.incident.evidence))
        if sign * each.incident.effect >= 0
        and each.periods[-1] >= first
        and options.is_large(each.incident.effect, each.expected_total)
    ]
    if names := list(dict.fromkeys(name for name, last in holidays if last >= first)):
        notes.append(f"Moves that came with these holidays are not listed: {listing(names)}.")
    return Incidents(
        incidents=[each.incident for each in listed],
        timeline=timeline,
        unit=cube.past.unit,
        explanation=replace(
            explanation, notes=(*explanation.notes, *history.calendar.notes, *notes)
        ),
        _searched_from=first,
        _settled=all(each.settled_at < first for each in listed),
    )


class _Found(NamedTuple):
    """An incident, with what is needed to decide whether it is listed."""

    incident: Incident
    periods: Ints
    expected_total: float
    """The whole measure as expected, taken over the periods as the effect is."""
    settled_at: int
    """Its last period or, for a lasting change, the one in which it became the new level."""


@dataclass(frozen=True)
class _History:
    """Every period of a cube. A sum has one column here, and a ratio two."""

    cube: Cube
    timeline: pd.DataFrame
    calendar: Calendar

    @cached_property
    def values(self) -> Floats:
        """(periods, leaves, sub-measures), the target last."""
        assert self.cube.past is not None
        return np.concatenate([self.cube.past.values, self.cube.target[None]])

    @cached_property
    def totals(self) -> Floats:
        return self.values.sum(axis=1)

    @property
    def segment_count(self) -> int:
        wanted = max(_SEGMENTS, 2 * sum(map(len, self.cube.levels)))
        return min(wanted, _MAX_SCANNED_CELLS // len(self.timeline))

    def incidents(self) -> tuple[list[_Found], list[tuple[str, int]]]:
        """Return the incidents; and the holidays that explain other moves, with their periods."""
        found, holidays = list[_Found](), []
        for groups, is_mix in self._stretches():
            count = len(found)
            unexplained, least = [], chance_level(fold_repeats(groups), len(self.timeline))
            for group in groups:
                each = self._figures(group, is_mix)
                if is_mix and not self._is_material(group, each):
                    continue
                occasion = self._occasion(group, each.incident, is_mix)
                if occasion.holiday:
                    holidays.append((occasion.holiday, int(each.periods[-1])))
                elif occasion.years:
                    yearly = replace(each.incident, earlier_years=occasion.years)
                    found.append(each._replace(incident=yearly))
                else:
                    unexplained.append(group)
            found += [self._figures(group, is_mix) for group in fold_repeats(unexplained)]
            found[count:] = [each for each in found[count:] if each.incident.evidence > least]
        return found, holidays

    def _stretches(self) -> list[tuple[list[Group], bool]]:
        """Return the anomalies of the measure; and, marked True, those of a ratio's denominator."""
        cube, columns = self.cube, self.values.T
        assert cube.past is not None
        if cube.kind == "linear":
            series = [Series.of(columns[0])]
        else:
            if cube.kind != "ratio":
                columns = _History(as_ratio(cube), self.timeline, self.calendar).values.T
            trials = np.abs(columns[1])
            series = [Series.of(columns[0] * np.where(columns[1] < 0, -1, 1), trials)]
            series += [Series.of(trials)] if cube.kind == "ratio" else []
        found = [find_anomalies(cube, s, cube.past, self.segment_count).anomalies for s in series]
        if cube.kind == "ratio":
            passed = above_chance(found[0], len(self.timeline))
            found[0] += rate_spikes(cube, self.values, passed)
        return [(join_stretches(anomalies), bool(n)) for n, anomalies in enumerate(found)]

    def _figures(self, group: Group, is_mix: bool) -> _Found:
        """Return a group of anomalies as one incident."""
        cube, first, periods = self.cube, group[0], periods_of(group)
        assert cube.past is not None
        after = self.values[np.ix_(periods, first.leaves)].sum(axis=1)
        before, excess = self._baseline(group, periods, after, is_mix)
        totals = self.totals[periods]
        combine = np.sum if cube.kind == "linear" else np.mean
        with np.errstate(all="ignore"):
            usual, seen = (float(cube.formula(side.sum(axis=0))) for side in (before, after))
            # The effect is what the whole was, less what it would have been without the excess.
            without = cube.formula(totals - excess)
            effects = np.nan_to_num(cube.formula(totals) - without, posinf=0, neginf=0)
        expected_total = combine(np.nan_to_num(without))
        incident = Incident(
            segment=segment_of(cube, first.terms),
            start=self.timeline.index[periods[0]],
            end=self.timeline.index[periods[-1]],
            effect=float(combine(effects)),
            periods=len(periods),
            expected=usual if np.isfinite(usual) else None,
            actual=seen if np.isfinite(seen) else None,
            evidence=max(each.evidence for each in group),
            ongoing=any(each.ongoing for each in group),
            kind=kind_of(group),
            of_volume=is_mix,
        )
        settled_at = periods[-1]
        if incident.kind in ("shift", "drift"):
            settled_at = periods[min(max(first.ramp, cube.past.settling), len(periods)) - 1]
        return _Found(incident, periods, float(expected_total), int(settled_at))

    def _baseline(
        self, group: Group, periods: Ints, actual: Floats, is_mix: bool
    ) -> tuple[Floats, Floats]:
        """Return a segment's expected sub-measures in some periods, and what the group added."""
        cube, leaves = self.cube, group[0].leaves
        if cube.kind not in ("linear", "ratio"):
            fitted = choose_forecast(cube).fitted[:, leaves].sum(axis=1)
            expected = np.vstack([fitted, cube.reference[leaves].sum(axis=0)])[periods]
            return expected, actual - expected
        level, added = np.zeros((2, len(periods)))
        # Where anomalies nest, the longest has the baseline without any of them.
        for each in sorted(group, key=lambda each: len(each.periods)):
            at = np.searchsorted(periods, each.periods)
            level[at], added[at] = each.expected, added[at] + each.excess
        expected, excess = actual.copy(), np.zeros_like(actual)
        if is_mix:
            # The volume moved, at the segment's own rate. Without rows, its usual rate stands in.
            usual = float(divide(*self.values[:, leaves].sum(axis=(0, 1))))
            rates = np.c_[divide(actual[:, 0], actual[:, 1], usual), np.ones(len(periods))]
            return rates * level[:, None], rates * added[:, None]
        signs = np.where(actual[:, -1] < 0, -1, 1) if cube.kind == "ratio" else 1
        expected[:, 0], excess[:, 0] = signs * level, signs * added
        return expected, excess

    def _is_material(self, group: Group, found: _Found) -> bool:
        """Return whether a change in volume moved the ratio by more than it moves anyway.

        A sizeable segment with no rows at all is an outage, whatever that does to the ratio.
        """
        is_gap = group[0].emptied and len(found.periods) == np.ptp(found.periods) + 1
        if is_gap and group[0].expected.mean() > _MATERIAL_VOLUME * self.totals[:, 1].mean():
            return True
        band = self.timeline.iloc[found.periods]
        usual = (band["high"] - band["expected"]).median() / np.sqrt(min(len(band), 4))
        effect = abs(found.incident.effect)
        return bool(effect > usual and effect > _MATERIAL_MIX * abs(found.expected_total))

    def _occasion(self, group: Group, incident: Incident, is_mix: bool) -> Occasion:
        """Return the holiday or the earlier years that a stretch goes with."""
        if group[0].lasting or not self.calendar.has_occasions:
            return Occasion()
        sums = self.values[:, group[0].leaves].sum(axis=1)
        with np.errstate(all="ignore"):
            track = sums[:, 1] if is_mix else self.cube.formula(sums)
        periods = periods_of(group)
        expected = self._baseline(group, periods, sums[periods], is_mix)[0]
        with np.errstate(all="ignore"):
            baseline = expected[:, 1] if is_mix else self.cube.formula(expected)
        return self.calendar.occasion(
            self.calendar.series(track), periods, track[periods], baseline
        )
