"""Measure how much of a span the data covers, to tell partial periods from complete ones.

A unit of time is *closed* if its place in a cycle had rows at most once in the last eight cycles,
such as a shop's Sundays. Other units are *open*, and only they count towards a span's length.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from rca_shapley.arrays import Floats, Ints
from rca_shapley.periods.closures import Closures
from rca_shapley.periods.grain import DAY, HOUR, SECOND
from rca_shapley.periods.timeline import ClockTimeline, Span, Timeline

_MAX_UNITS = 2_000_000
_COMPARED_UNITS = 28
_CYCLES_CHECKED = 8


class Coverage:
    """The data's coverage of a timeline, counted in `units`.

    The units are the periods themselves. For periods longer than a day, they are days, or the
    column's own step if that is longer.
    """

    def __init__(self, timeline: Timeline, units: Timeline, target: Span) -> None:
        self.timeline, self.units = timeline, units
        # Numbered periods have no calendar, so none is closed.
        cycles = units.cycles() if isinstance(units, ClockTimeline) else []
        until = int(self._unit_ranges([target])[1][0])
        self.closures = Closures.find(units.present, cycles, until, _CYCLES_CHECKED)

    @staticmethod
    def of(timeline: Timeline, target: Span) -> "Coverage":
        """Return the coverage of a timeline, in the units that suit it."""
        if not isinstance(timeline, ClockTimeline):
            return Coverage(timeline, timeline, target)
        grain, own = timeline.grain, timeline.times.own
        unit = own if own and own.width > DAY else grain.with_unit("day")
        if unit.width >= grain.width:
            return ClockCoverage(timeline, timeline, target)
        units = ClockTimeline(timeline.column, timeline.survey, timeline.times, unit)
        return ClockCoverage(timeline, units, target)

    def lengths(self, spans: Sequence[Span]) -> tuple[Floats, str]:
        """Return each span's number of open units within the data, and the unit's name."""
        firsts, lasts = self._unit_ranges(spans)
        low, high = self._extent
        return self._count_open(np.maximum(firsts, low), np.minimum(lasts, high)), self.units.unit

    def begins_late(self, span: Span) -> bool:
        """Return True if the data begins after the span does."""
        return bool(
            self._count_open(self._unit_ranges([span])[0], np.array([self._extent[0] - 1]))[0]
        )

    def ends_early(self, span: Span) -> bool:
        """Return True if the data ends before the span does."""
        return bool(
            self._count_open(np.array([self._extent[1] + 1]), self._unit_ranges([span])[1])[0]
        )

    def holes(self, span: Span) -> list[str]:
        """Return the labels of a span's units that are open and within the data, yet lack rows."""
        if not self.units.counts_gaps:
            return []
        (first,), (last,) = self._unit_ranges([span])
        present = self.units.present
        first, last = max(first, present[0]), min(last, present[-1])
        ordinals = np.arange(max(first, last - _MAX_UNITS), last + 1)
        ordinals = ordinals[~np.isin(ordinals, present)]
        return self.units.labels(ordinals[~self.closures.hold(ordinals)])

    def cut(self, spans: Sequence[Span], like: Span) -> list[Span]:
        """Return the spans, each shortened to at most the length of `like`."""
        return [
            self.timeline.between(s.first, s.first + min(s.periods, like.periods) - 1)
            for s in spans
        ]

    def _unit_ranges(self, spans: Sequence[Span]) -> tuple[Ints, Ints]:
        """Return the ordinals of each span's first and last unit."""
        return np.array([s.first for s in spans]), np.array([s.last for s in spans])

    @cached_property
    def _extent(self) -> tuple[int, int]:
        """The ordinals of the first and last unit that the data covers."""
        return int(self.units.present[0]), int(self.units.present[-1])

    def _count_open(self, firsts: Ints, lasts: Ints) -> Floats:
        """Return the number of open units in each inclusive range of ordinals."""
        counts = np.maximum(lasts - firsts + 1, 0).astype(float)
        low, high = firsts.min(), lasts.max()
        if not self.closures.closed or not 0 <= high - low < _MAX_UNITS:
            return counts
        running = np.r_[0, np.cumsum(self.closures.hold(np.arange(low, high + 1)))]
        starts, ends = (np.clip(side - low, 0, len(running) - 1) for side in (firsts, lasts + 1))
        return counts - np.maximum(running[ends] - running[starts], 0)


class ClockCoverage(Coverage):
    """Coverage in calendar time, where the data may also begin or end in the middle of a unit."""

    timeline: ClockTimeline
    units: ClockTimeline

    def lengths(self, spans: Sequence[Span]) -> tuple[Floats, str]:
        lengths, unit = super().lengths(spans)
        starts, ends = self.timeline.bounds(spans)
        begin, finish = self._partial_ends
        if begin is not None:
            lengths -= self._elapsed_share(np.array([begin])) * ((starts < begin) & (begin < ends))
        cut = np.array([span.until is not None for span in spans])
        if finish is not None:
            cut |= (starts < finish) & (finish < ends)
            ends = np.minimum(ends, finish)
        lengths -= cut * (-self._elapsed_share(ends) % 1)
        if unit != "day" or self._has_whole_units:
            return lengths, unit
        if lengths.max() <= 1 and np.ptp(lengths):
            return lengths * 24, "hour"
        # The clocks change on some days.
        grain = self.units.grain
        gained = (ends - starts) - (grain.to_wall(ends) - grain.to_wall(starts))
        if gained.any() and not np.ptp(lengths) and not cut.any():
            return lengths * 24 + gained / HOUR, "hour"
        return lengths, unit

    def begins_late(self, span: Span) -> bool:
        return super().begins_late(span) or self._contains(span, self._partial_ends[0])

    def ends_early(self, span: Span) -> bool:
        return super().ends_early(span) or self._contains(span, self._partial_ends[1])

    def cut(self, spans: Sequence[Span], like: Span) -> list[Span]:
        count = int(Coverage.lengths(self, [like])[0][0])
        grain, finish = self.units.grain, self._partial_ends[1]
        moment = like.until or (finish if self._contains(like, finish) else None)
        part = self._elapsed_share(np.array([moment]))[0] if moment else 0
        firsts, lasts = self._unit_ranges(spans)
        firsts = np.maximum(firsts, self._extent[0])
        ordinals = np.arange(firsts.min(), min(lasts.max(), firsts.min() + _MAX_UNITS) + 1)
        ordinals = ordinals[~self.closures.hold(ordinals)]
        places = np.minimum(np.searchsorted(ordinals, firsts) + count - 1, len(ordinals) - 1)
        finals = ordinals[places]
        if part:
            untils = grain.from_wall(grain.to_wall(grain.edges(finals)) + round(part * grain.width))
            if grain.width <= HOUR:
                untils = grain.edges(finals) + round(part * grain.width)
            form = "%H:%M:%S" if self.units is self.timeline and count == 1 else "%Y-%m-%d %H:%M:%S"
            names = list(grain.index(untils - SECOND).strftime(form))
        else:
            untils, names = grain.edges(finals + 1), self.units.labels(finals)
        longer = (finals < lasts) | ((finals == lasts) & bool(part))
        return [
            replace(span, label=f"{span.label} (to {name})", until=int(until)) if long else span
            for span, name, until, long in zip(spans, names, untils, longer, strict=True)
        ]

    def _unit_ranges(self, spans: Sequence[Span]) -> tuple[Ints, Ints]:
        """Return the ordinals of the first and last unit that begin within each span."""
        starts, ends = self.timeline.bounds(spans)
        return self.units.grain.ordinals(starts - 1) + 1, self.units.grain.ordinals(ends - 1)

    @cached_property
    def _extent(self) -> tuple[int, int]:
        """The ordinals of the first and last unit that the data covers.

        Sparse data is taken to reach beyond its outermost rows, by up to its longest inner gap.
        """
        present = self.units.present
        if self.units.blurred:
            return int(self.units.grain.ordinals([self.units.times.first.min()])[0]), int(
                present[-1]
            )
        steps = np.diff(present)
        if self.units.counts_gaps or (len(steps) and steps.max() == 1):
            return int(present[0]), int(present[-1])
        slack = int(steps.max(initial=0))
        spans = self.timeline.spans(*[self.timeline.present[[0, -1]]] * 2)
        (first, _), (_, last) = self._unit_ranges(spans)
        if self.units is self.timeline:
            return int(present[0] - slack), int(present[-1] + slack)
        low = first if present[0] - first <= slack else present[0]
        return int(low), int(last if last - present[-1] <= slack else present[-1])

    @cached_property
    def _has_whole_units(self) -> bool:
        """Whether each row stands for a whole unit or more, so that no unit can be partial."""
        own = self.units.times.own
        return bool(own and own.width >= self.units.grain.width) or self.units.stamped

    @cached_property
    def _partial_ends(self) -> tuple[int | None, int | None]:
        """The times at which the data begins and ends, each None unless it cuts a unit short.

        A unit is cut short if the gap before its first row, or after its last, is unusually long.
        """
        units, times = self.units, self.units.times
        if (
            self._has_whole_units
            or units.blurred
            or len(units.present) < 2
            or units.grain.width <= SECOND
        ):
            return None, None
        order = np.argsort(times.last)
        opening = np.searchsorted(units.entries[order], units.present)
        first, last = times.first[order][opening], times.last[order][np.r_[opening[1:], 0] - 1]
        late = self._is_last_gap_unusual((first - units.grain.edges(units.present))[::-1])
        gaps = units.grain.edges(units.present + 1) - last
        early, step = self._is_last_gap_unusual(gaps), times.own.width if times.own else SECOND
        # If every other day ends at 23:00, the rows are hours, and the last one covers its hour.
        if not np.ptp(gaps[:-1]) and gaps[0] <= HOUR and not gaps[-1] % gaps[0]:
            step = max(step, gaps[0] // SECOND * SECOND)
        return (
            int(first[0] // SECOND * SECOND) if late else None,
            int(last[-1] // SECOND * SECOND + step) if early else None,
        )

    def _is_last_gap_unusual(self, gaps: Ints) -> bool:
        """Return True if the last gap exceeds the longest of the recent ones by a margin.

        The margin is four mean intervals between rows, kept between 2% and 50% of a unit:

            margin = clip(4 / median rows per unit, 0.02, 0.5) * unit

        It is 0 if the recent gaps are all equal, as in a regular report.
        """
        others = gaps[-_COMPARED_UNITS - 1 : -1]
        slack = float(np.clip(4 / np.median(self.units.row_counts), 0.02, 0.5))
        if (self.units.times.own or len(others) > 1) and not np.ptp(others):
            slack = 0.0
        return bool(gaps[-1] > others.max() + slack * self.units.grain.width)

    def _contains(self, span: Span, moment: int | None) -> bool:
        """Return True if a moment lies strictly inside a span."""
        (start,), (end,) = self.timeline.bounds([span])
        return moment is not None and bool(start < moment < end)

    def _elapsed_share(self, times: Ints) -> Floats:
        """Return the share of its unit that has passed at each time, by the wall clock."""
        grain = self.units.grain
        starts = grain.edges(grain.ordinals(times))
        return (grain.to_wall(times) - grain.to_wall(starts)) / grain.width
