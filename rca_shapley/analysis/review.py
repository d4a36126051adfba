"""Reviewing a search's best answer in the light of the history and of the user's options.

A search judges one period. The history knows more: that a segment is in an open incident, that a
rise is only a return to normal, or that a dip comes every year.
"""

from dataclasses import dataclass, field, replace
from itertools import groupby
from typing import NamedTuple

import numpy as np

from rca_shapley.analysis.alerts import AlertOptions
from rca_shapley.analysis.yearly import Calendar, Occasion
from rca_shapley.anomalies.anomaly import Anomaly
from rca_shapley.anomalies.folding import above_chance
from rca_shapley.anomalies.segments import segment_of
from rca_shapley.arrays import Floats, Mask, divide
from rca_shapley.cube import DIRECTION_SIGNS, Component, Cube
from rca_shapley.cube.segment import Segment
from rca_shapley.errors import listing
from rca_shapley.results.explanation import Explanation
from rca_shapley.search import Alternative, Span

_STILL_THERE = 0.5
"""The target continues an anomaly, or undoes it, if it has this part of its recent size."""
_RECENT_PERIODS = 5
_SAME_LEAVES = 0.5
"""A cause is dropped as a recovery if this part of its own volume lies inside the anomaly."""
_MATERIAL_MIX = 0.25
"""An open shift in a ratio's mix is a cause if it makes this part of the change."""
_MATERIAL_INCIDENT = 0.03
"""An open incident is a cause if it moves the measure by this part. Smaller ones are common."""
_MATERIAL_SHIFT = 0.01
_MAX_NOTED_SHIFTS = 3


class _Cause(NamedTuple):
    """One cause of an answer: a segment, or the segments of a range."""

    segments: tuple[Segment, ...]
    evidence: float | None
    span: Span | None
    leaves: Mask


def review(
    cube: Cube,
    explanation: Explanation,
    answers: list[Alternative],
    options: AlertOptions,
    *,
    with_incidents: bool,
) -> tuple[list[Alternative], list[str]]:
    """Return the answers with the best one revised, and notes on what the history shows.

    `with_incidents` says to bring the answer into line with the anomalies of the history.
    """
    best = answers[0] if answers else Alternative(())
    state = _Review(cube, explanation, _causes_of(cube, best), best.everywhere)
    before = list(state.causes)
    if with_incidents:
        state.follow_anomalies()
    state.explain_by_calendar(Calendar.of(cube.past, options.holidays))
    state.drop_small(options)
    if [each[:2] for each in state.causes] == [each[:2] for each in before]:
        return [replace(best, everywhere=state.everywhere), *answers[1:]], state.notes
    pieces = [(segment, each) for each in state.causes for segment in each.segments]
    revised = Alternative(
        tuple(segment for segment, _ in pieces),
        tuple(each.evidence for _, each in pieces if each.evidence is not None),
        spans=tuple(each.span for _, each in pieces),
        everywhere=state.everywhere,
    )
    # What was explained away must not come back as a near miss.
    was_dropped = not all(
        any((new.leaves >= old.leaves).all() for new in state.causes) for old in before
    )
    return [revised, *([] if was_dropped else answers[1:])], state.notes


@dataclass
class _Review:
    """The best answer as revised so far."""

    cube: Cube
    explanation: Explanation
    causes: list[_Cause]
    everywhere: bool
    notes: list[str] = field(default_factory=list)

    def follow_anomalies(self) -> None:
        """Add the open incidents that go on, drop recoveries, and note the shifts."""
        past, shifts = self.cube.past, []
        if past is None or past.forecast is None:
            return
        for component in past.forecast.components:
            for anomaly in above_chance(component.anomalies, len(past)):
                if not anomaly.ongoing:
                    continue
                leaves = np.isin(np.arange(len(self.cube)), anomaly.leaves)
                part = self._target_deviation_ratio(component, anomaly)
                if not anomaly.lasting:
                    if part >= _STILL_THERE and self._matters(component, leaves):
                        self._add_as_cause(anomaly, leaves)
                elif part <= -_STILL_THERE and self._drop_recovery(anomaly, leaves):
                    self.notes.append(
                        f"{self._name(anomaly)} is back at its level from before "
                        f"{self._label(anomaly)}."
                    )
                elif self._is_worth_a_note(component, anomaly):
                    shifts.append((component, anomaly))
        shifts.sort(key=lambda each: -abs(each[1].excess[-_RECENT_PERIODS:].mean()))
        self.notes += [self._shift_note(*each) for each in shifts[:_MAX_NOTED_SHIFTS]]

    def explain_by_calendar(self, calendar: Calendar) -> None:
        """Drop the moves that a holiday explains, and note those that come every year."""
        self.notes += calendar.notes
        past = self.cube.past
        if past is None or calendar.starts is None or self.cube.summaries is not None:
            return
        if not (calendar.holidays or past.earlier_years):
            return
        self.causes = [
            each
            for each in self.causes
            if not self._note_occasion(calendar, each.leaves, _cause_name(each))
        ]
        if self.everywhere:
            self.everywhere = not self._note_occasion(calendar, self._rest(), "the whole")

    def drop_small(self, options: AlertOptions) -> None:
        """Drop the causes, and the common move, that fall short of `min_effect`."""
        total = self.explanation.reference_value
        large, names = [], []
        for each in self.causes:
            if options.is_large(self._effect(each.leaves), total):
                large.append(each)
            else:
                names.append(_cause_name(each))
        self.causes = large
        if self.everywhere and not options.is_large(self._effect(self._rest()), total):
            self.everywhere, names = False, [*names, "a move of the whole"]
        if names:
            self.notes.append(f"Smaller than min_effect, and not named: {listing(names)}.")

    def _rest(self) -> Mask:
        return ~np.logical_or.reduce(
            [np.zeros(len(self.cube), bool), *(c.leaves for c in self.causes)]
        )

    def _effect(self, leaves: Mask) -> float:
        return float(self.explanation.effect_estimate.values[leaves].sum())

    def _target_deviation_ratio(self, component: Component, anomaly: Anomaly) -> float:
        """Return the target's deviation from its forecast, over the anomaly's recent deviation."""
        cube, leaves, recent = self.cube, anomaly.leaves, slice(-_RECENT_PERIODS, None)
        assert cube.past is not None
        now, forecast = (side[leaves].sum(axis=0) for side in (cube.target, cube.reference))
        expected, excess = anomaly.expected[recent], anomaly.excess[recent]
        actual, usual = now @ component.columns, forecast @ component.columns
        if component.per is None:
            then = divide(excess.sum(), (np.abs(expected) + np.abs(expected + excess)).sum())
            return float(divide(divide(actual - usual, abs(actual) + abs(usual)), then))
        trials = cube.past.values[np.ix_(anomaly.periods[recent], leaves)] @ component.per
        rate = divide(usual, forecast @ component.per)
        deviation = divide(actual, now @ component.per, float(rate)) - rate
        return float(divide(deviation, divide(excess.sum(), trials.sum())))

    def _matters(self, component: Component, leaves: Mask) -> bool:
        """Return whether some leaves move the measure the way asked for, and far enough."""
        effect = self._effect(leaves)
        least = _MATERIAL_INCIDENT * abs(self.explanation.reference_value)
        if component.is_volume:
            least = max(least, _MATERIAL_MIX * abs(self.explanation.change))
        is_mix_of_all = component.is_volume and leaves.all()
        way = DIRECTION_SIGNS[self.cube.direction] * effect >= 0
        return way and abs(effect) > least and not is_mix_of_all

    def _add_as_cause(self, anomaly: Anomaly, leaves: Mask) -> None:
        """Make an open anomaly a cause, in place of any parts of it that the search named."""
        if not anomaly.terms:
            self.everywhere = True
            return
        for position, each in enumerate(self.causes):
            if (each.leaves >= leaves).all():
                evidence = max(each.evidence or 0.0, anomaly.evidence)
                self.causes[position] = each._replace(evidence=evidence)
                return
        cube, segment, span = self.cube, segment_of(self.cube, anomaly.terms), None
        segments: tuple[Segment, ...] = (segment,)
        for axis, first, last in filter(lambda term: term[1] < term[2], anomaly.terms):
            name, values = cube.dimensions[axis], cube.levels[axis][first : last + 1]
            segments = tuple(Segment({**segment, name: value}) for value in values)
            span = Span(name, values[0], values[-1])
        apart = [each for each in self.causes if not (each.leaves <= leaves).all()]
        self.causes = [*apart, _Cause(segments, anomaly.evidence, span, leaves)]
        self.causes.sort(key=lambda each: -abs(self._effect(each.leaves)))

    def _drop_recovery(self, anomaly: Anomaly, leaves: Mask) -> bool:
        """Drop the causes that only undo a lasting change. Return whether there were any."""
        if not anomaly.terms:
            moved, self.everywhere = self.everywhere, False
            return moved
        volume = np.abs(self.cube.target).sum(axis=1) + np.abs(self.cube.reference).sum(axis=1)
        kept = [
            each
            for each in self.causes
            if volume @ (each.leaves & leaves) < _SAME_LEAVES * (volume @ each.leaves)
        ]
        moved, self.causes = len(kept) < len(self.causes), kept
        return moved

    def _is_worth_a_note(self, component: Component, anomaly: Anomaly) -> bool:
        whole = abs(self.cube.reference.sum(axis=0) @ component.columns)
        is_large = abs(anomaly.excess[-_RECENT_PERIODS:].mean()) > _MATERIAL_SHIFT * whole
        return bool(is_large and (anomaly.emptied or not component.is_volume))

    def _shift_note(self, component: Component, anomaly: Anomaly) -> str:
        name, start = self._name(anomaly), self._label(anomaly)
        if anomaly.emptied:
            return f"{name} has had nothing since {start}, and is no longer expected to."
        recent = slice(-_RECENT_PERIODS, None)
        excess, expected = anomaly.excess[recent].sum(), anomaly.expected[recent].sum()
        way = "up" if excess > 0 else "down"
        size = f" by {abs(excess / expected):.0%}" if 0 < abs(excess) < 10 * expected else ""
        what = f"drifted {way}{size} from" if anomaly.ramp else f"shifted {way}{size} on"
        some = " on some days" if np.any(np.diff(anomaly.periods) > 1) else ""
        return f"{name} {what} {start}{some}, and the forecast takes that as the new level."

    def _note_occasion(self, calendar: Calendar, leaves: Mask, name: str) -> bool:
        """Note what the calendar says of a move. Return whether a holiday explains it."""
        occasion = self._occasion(calendar, leaves)
        years = f"{occasion.years} earlier year{'s' * (occasion.years > 1)}"
        if occasion.holiday:
            before = f", as in {years}" if occasion.years else ""
            self.notes.append(f"The move in {name} came with {occasion.holiday}{before}.")
        elif occasion.years:
            self.notes.append(
                f"The move in {name} is yearly: it also came on this date in {years}. "
                "Give holidays to pass over such days."
            )
        return occasion.holiday is not None

    def _occasion(self, calendar: Calendar, leaves: Mask) -> Occasion:
        cube, past = self.cube, self.cube.past
        assert past is not None and past.starts is not None
        values, starts = past.values[:, leaves].sum(axis=1), past.starts[:-1]
        if (earlier := past.earlier_years) is not None:
            assert earlier.starts is not None
            values = np.vstack([earlier.values[:, leaves].sum(axis=1), values])
            starts = earlier.starts[:-1].append(starts)
        with np.errstate(all="ignore"):
            known: Floats = cube.formula(values)
        expected, actual = np.array(cube.values(leaves))[:, None]
        series = calendar.series(known, starts)
        return calendar.occasion(series, np.array([len(past)]), actual, expected)

    def _name(self, anomaly: Anomaly) -> str:
        return _text(segment_of(self.cube, anomaly.terms)) or "Everything"

    def _label(self, anomaly: Anomaly) -> str:
        past, first = self.cube.past, anomaly.periods[0]
        assert past is not None
        return past.labels[first] if past.labels else f"{past.ages[first]} {past.unit}s ago"


def _causes_of(cube: Cube, answer: Alternative) -> list[_Cause]:
    """Return an answer's causes, with the segments of a range together."""
    count = len(answer.segments)
    spans, evidence = answer.spans or (None,) * count, answer.evidence or (None,) * count
    causes = []

    def range_of(position: int) -> object:
        if (span := spans[position]) is None:
            return position
        return span, {k: v for k, v in answer.segments[position].items() if k != span.dimension}

    for _, group in groupby(range(count), range_of):
        positions = list(group)
        segments = tuple(answer.segments[n] for n in positions)
        leaves = np.logical_or.reduce([cube.mask(segment) for segment in segments])
        causes.append(_Cause(segments, evidence[positions[0]], spans[positions[0]], leaves))
    return causes


def _cause_name(cause: _Cause) -> str:
    span = cause.span
    ends = {span.dimension: f"{span.first}..{span.last}"} if span else {}
    return _text(Segment({**cause.segments[0], **ends}))


def _text(segment: Segment) -> str:
    return " & ".join(f"{k}={'(missing)' if v is None else v}" for k, v in segment.items())
