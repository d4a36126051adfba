"""How much time a span holds: which of its days are open, empty, or beyond the data's ends."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from rca_shapley.arrays import Floats, Ints
from rca_shapley.periods.grain import DAY, HOUR, SECOND
from rca_shapley.periods.seasons import Closures
from rca_shapley.periods.timeline import ClockTimeline, Span, Timeline

_MOST_COUNTED = 2_000_000
_COMPARED_UNITS = 28


class Coverage:
    """Lengths are counted in units: the periods themselves, unless those are made of days."""

    def __init__(self, timeline: Timeline, units: Timeline, target: Span) -> None:
        self.timeline, self.units = timeline, units
        # Numbers show too little of a calendar to call a hole a pattern.
        cycles = units.cycles() if isinstance(units, ClockTimeline) else []
        self.closures = Closures.find(units.present, cycles, int(self._ranges([target])[1][0]))

    @staticmethod
    def of(timeline: Timeline, target: Span) -> "Coverage":
        if not isinstance(timeline, ClockTimeline):
            return Coverage(timeline, timeline, target)
        grain, own = timeline.grain, timeline.times.own
        unit = own if own and own.width > DAY else grain.with_unit("day")
        if unit.width >= grain.width:
            return ClockCoverage(timeline, timeline, target)
        units = ClockTimeline(timeline.column, timeline.survey, timeline.times, unit)
        return ClockCoverage(timeline, units, target)

    def lengths(self, spans: Sequence[Span]) -> tuple[Floats, str]:
        """How much each span holds of the time that the data covers, and the unit of that."""
        firsts, lasts = self._ranges(spans)
        low, high = self._extent
        return self._open(np.maximum(firsts, low), np.minimum(lasts, high)), self.units.unit

    def begins_late(self, span: Span) -> bool:
        """Whether the data begins after the span does."""
        return bool(self._open(self._ranges([span])[0], np.array([self._extent[0] - 1]))[0])

    def ends_early(self, span: Span) -> bool:
        return bool(self._open(np.array([self._extent[1] + 1]), self._ranges([span])[1])[0])

    def holes(self, span: Span) -> list[str]:
        """The units of a span that lack rows, though they lie within the data and are open."""
        if not self.units.counts_gaps:
            return []
        (first,), (last,) = self._ranges([span])
        present = self.units.present
        first, last = max(first, present[0]), min(last, present[-1])
        ordinals = np.arange(max(first, last - _MOST_COUNTED), last + 1)
        ordinals = ordinals[~np.isin(ordinals, present)]
        return self.units.labels(ordinals[~self.closures.hold(ordinals)])

    def cut(self, spans: Sequence[Span], like: Span) -> list[Span]:
        """The spans, each ending once it is as long as another."""
        return [
            self.timeline.between(s.first, s.first + min(s.periods, like.periods) - 1)
            for s in spans
        ]

    def _ranges(self, spans: Sequence[Span]) -> tuple[Ints, Ints]:
        """Each span's first and last unit."""
        return np.array([s.first for s in spans]), np.array([s.last for s in spans])

    @cached_property
    def _extent(self) -> tuple[int, int]:
        return int(self.units.present[0]), int(self.units.present[-1])

    def _open(self, firsts: Ints, lasts: Ints) -> Floats:
        """The number of units in each range that are not always empty."""
        counts = np.maximum(lasts - firsts + 1, 0).astype(float)
        low, high = firsts.min(), lasts.max()
        if not self.closures.closed or not 0 <= high - low < _MOST_COUNTED:
            return counts
        running = np.r_[0, np.cumsum(self.closures.hold(np.arange(low, high + 1)))]
        starts, ends = (np.clip(side - low, 0, len(running) - 1) for side in (firsts, lasts + 1))
        return counts - np.maximum(running[ends] - running[starts], 0)


class ClockCoverage(Coverage):
    """In calendar time, the data may also begin or end in the middle of a unit."""

    timeline: ClockTimeline
    units: ClockTimeline

    def lengths(self, spans: Sequence[Span]) -> tuple[Floats, str]:
        lengths, unit = super().lengths(spans)
        starts, ends = self.timeline.bounds(spans)
        begin, finish = self._moments
        if begin is not None:
            lengths -= self._elapsed(np.array([begin])) * ((starts < begin) & (begin < ends))
        cut = np.array([span.until is not None for span in spans])
        if finish is not None:
            cut |= (starts < finish) & (finish < ends)
            ends = np.minimum(ends, finish)
        lengths -= cut * (-self._elapsed(ends) % 1)
        if unit != "day" or self._is_daily:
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
        return super().begins_late(span) or self._holds(span, self._moments[0])

    def ends_early(self, span: Span) -> bool:
        return super().ends_early(span) or self._holds(span, self._moments[1])

    def cut(self, spans: Sequence[Span], like: Span) -> list[Span]:
        count = int(Coverage.lengths(self, [like])[0][0])
        grain, finish = self.units.grain, self._moments[1]
        moment = like.until or (finish if self._holds(like, finish) else None)
        part = self._elapsed(np.array([moment]))[0] if moment else 0
        firsts, lasts = self._ranges(spans)
        firsts = np.maximum(firsts, self._extent[0])
        ordinals = np.arange(firsts.min(), min(lasts.max(), firsts.min() + _MOST_COUNTED) + 1)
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

    def _ranges(self, spans: Sequence[Span]) -> tuple[Ints, Ints]:
        """The units that begin within each span."""
        starts, ends = self.timeline.bounds(spans)
        return self.units.grain.ordinals(starts - 1) + 1, self.units.grain.ordinals(ends - 1)

    @cached_property
    def _extent(self) -> tuple[int, int]:
        """Where rows are sparse, a silence no longer than those between them is no end."""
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
        (first, _), (_, last) = self._ranges(spans)
        if self.units is self.timeline:
            return int(present[0] - slack), int(present[-1] + slack)
        low = first if present[0] - first <= slack else present[0]
        return int(low), int(last if last - present[-1] <= slack else present[-1])

    @cached_property
    def _is_daily(self) -> bool:
        own = self.units.times.own
        return bool(own and own.width >= self.units.grain.width) or self.units.stamped

    @cached_property
    def _moments(self) -> tuple[int | None, int | None]:
        """When the data begins and ends, if its first or last unit is unusually silent there."""
        units, times = self.units, self.units.times
        if self._is_daily or units.blurred or len(units.present) < 2 or units.grain.width <= SECOND:
            return None, None
        order = np.argsort(times.last)
        opening = np.searchsorted(units.entries[order], units.present)
        first, last = times.first[order][opening], times.last[order][np.r_[opening[1:], 0] - 1]
        late = self._is_unusual((first - units.grain.edges(units.present))[::-1])
        silences = units.grain.edges(units.present + 1) - last
        early, step = self._is_unusual(silences), times.own.width if times.own else SECOND
        # If every other day ends at 23:00, the rows are hours, and the last one covers its hour.
        if not np.ptp(silences[:-1]) and silences[0] <= HOUR and not silences[-1] % silences[0]:
            step = max(step, silences[0] // SECOND * SECOND)
        return (
            int(first[0] // SECOND * SECOND) if late else None,
            int(last[-1] // SECOND * SECOND + step) if early else None,
        )

    def _is_unusual(self, silences: Ints) -> bool:
        """Whether the last silence is longer than the others, and than chance allows."""
        others = silences[-_COMPARED_UNITS - 1 : -1]
        slack = float(np.clip(4 / np.median(self.units.row_counts), 0.02, 0.5))
        if (self.units.times.own or len(others) > 1) and not np.ptp(others):
            slack = 0.0
        return bool(silences[-1] > others.max() + slack * self.units.grain.width)

    def _holds(self, span: Span, moment: int | None) -> bool:
        (start,), (end,) = self.timeline.bounds([span])
        return moment is not None and bool(start < moment < end)

    def _elapsed(self, times: Ints) -> Floats:
        """How much of its unit has passed at each time, by the wall clock."""
        grain = self.units.grain
        starts = grain.edges(grain.ordinals(times))
        return (grain.to_wall(times) - grain.to_wall(starts)) / grain.width
