"""A timeline in calendar time: dates, timestamps, and numbers or labels that stand for them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from rca_shapley.arrays import Ints
from rca_shapley.errors import RcaError, did_you_mean
from rca_shapley.periods.column import PeriodColumn, Survey
from rca_shapley.periods.fitting import is_regular
from rca_shapley.periods.grain import DAY, SECOND, WEEK, Grain, micros, time_label
from rca_shapley.periods.seasons import Cycle, calendar_cycles
from rca_shapley.periods.slots import Slots, ranks, time_slots, value_slots
from rca_shapley.periods.spelling import Offset, range_ends, read_time
from rca_shapley.periods.timelines import Absent, Span, Timeline, backwards, match_label

_HORIZONS = {"day": 120, "week": 160, "month": 48, "quarter": 24, "year": 12}
_SIX_WEEKS_OF_HOURS = 1008


@dataclass(frozen=True)
class Times:
    """A survey's entries in time."""

    first: Ints
    last: Ints
    own: Grain | None
    """The step at which the column's values come, if they come regularly."""
    names: list[Any] | None = None
    """The column's own spelling of each, if it holds numbers or labels."""
    named_unit: str | None = None
    """What each of those names in full, if its form shows that."""

    @property
    def exact(self) -> bool:
        """Whether each entry is one time."""
        return np.array_equal(self.first, self.last)


class ClockTimeline(Timeline):
    def __init__(
        self,
        column: PeriodColumn,
        survey: Survey,
        times: Times,
        grain: Grain,
        *,
        stamped: bool = False,
        bucketed: bool = False,
    ) -> None:
        """If `stamped`, the periods are the column's own values, and keep their names.

        If `bucketed`, the grain was chosen, so that an empty period counts even in sparse data.
        """
        super().__init__(column, survey, grain.ordinals(times.last))
        self.times, self.grain, self.stamped = times, grain, stamped
        self.counts_gaps = (bucketed and len(self.present) > 2) or is_regular(self.present)
        self.blurred = survey.ticked and bool(np.any(grain.ordinals(times.first) != self.entries))
        """Whether the survey is too coarse to tell which periods have rows."""
        self.counts_gaps &= not self.blurred
        self.unit = grain.name
        self.horizon = _HORIZONS.get(grain.unit) or min(
            _SIX_WEEKS_OF_HOURS, 120 * DAY // grain.width
        )

    def labels(self, ordinals: ArrayLike) -> list[str]:
        labels = self.grain.labels(ordinals)
        if self.stamped:
            entries = self._entries_at(np.asarray(ordinals))
            filled = np.flatnonzero(entries >= 0)
            for position, name in zip(filled, self._names(entries[filled]), strict=True):
                labels[position] = name
        return labels

    def cycles(self) -> list[Cycle]:
        return calendar_cycles(self.grain)

    def has_rows(self, span: Span) -> bool:
        if not self.blurred:
            return super().has_rows(span)
        start, end = self.bounds([span])
        return bool(np.any((self.times.first < end) & (self.times.last >= start)))

    def span(self, value: Any) -> Span:
        """A day, month, quarter or year at the end of a range counts in full."""
        ends = [self._stretch(end) for end in range_ends(value)]
        start, end = ends[0][0], ends[-1][1]
        if start >= end:
            raise backwards(value)
        first, last = self.grain.ordinals([start, end - 1]).tolist()
        if self.stamped:
            # The column's values are moments, which a range holds or does not.
            head, tail = self._entries_at(np.array([first, last]))
            first += bool(head >= 0 and self.times.last[head] < start)
            last -= bool(tail >= 0 and self.times.last[tail] >= end)
            if first > last:
                raise self.absent(value)
        return self.between(first, last)

    def shifted(self, span: Span, offset: Offset) -> Span:
        grain = self.grain
        start, final, end = grain.edges([span.first, span.last, span.last + 1]).tolist()
        if offset.length.width < 0.9 * grain.width:
            raise RcaError(
                f"The offset {offset.text!r} is shorter than a {grain.name}, which is one period. "
                "Give a longer offset, or a finer grain."
            )
        if grain.width >= WEEK:
            # A year is no whole number of weeks, so the nearest week stands for it.
            first = grain.ordinals([offset.back(start + grain.width // 2, grain)])[0]
            return self.between(first, first + span.periods - 1)
        first, last = grain.ordinals([offset.back(time, grain) for time in (start, final)])
        months = grain.with_unit("month")
        whole = np.array_equal(months.edges(months.ordinals([start, end])), [start, end])
        if whole and offset.length.months:
            last = grain.ordinals([offset.back(end, grain) - 1])[0]
        return self.between(first, max(first, last))

    def bounds(self, spans: Sequence[Span]) -> tuple[Ints, Ints]:
        """When each span begins and ends."""
        ends = self.grain.edges([span.last + 1 for span in spans]).tolist()
        ends = [end if s.until is None else s.until for s, end in zip(spans, ends, strict=True)]
        return self.grain.edges([span.first for span in spans]), np.array(ends, np.int64)

    def slots(self, column: PeriodColumn, spans: Sequence[Span]) -> Slots:
        if self.column.kind in ("label", "number"):
            return value_slots(column, self.values_in(spans), ranged=self.column.kind == "number")
        column = replace(column, kind=self.column.kind, per_second=self.column.per_second)
        single = self.times.exact and len(self.present) == len(self.entries)
        single &= all(span.periods == 1 for span in spans)
        return time_slots(column, *self.bounds(spans), self._stored, single)

    def moment(self, column: PeriodColumn, spans: Sequence[Span]) -> str:
        return ranks(column, self.values_in(spans)) if self.column.kind == "label" else column.sql

    def values_in(self, spans: Sequence[Span]) -> list[list[Any]]:
        values = self.survey.last.take(self._order).to_pylist()
        ranges = np.searchsorted(self.times.last[self._order], np.stack(self.bounds(spans), axis=1))
        return [values[low:high] for low, high in ranges]

    def splits(self, spans: Sequence[Span]) -> bool:
        if not self.survey.ticked:
            return False
        edges = np.unique(np.concatenate(self.bounds(spans)))
        first, last = np.searchsorted(edges, [self.times.first, self.times.last], "right")
        return not np.array_equal(first, last)

    def absent(self, value: Any) -> Absent:
        zone = self.grain.zone
        hint = f" Times are in {zone}; see --timezone (timezone=)." if zone else ""
        return Absent(f"{super().absent(value)}{hint}")

    @cached_property
    def _order(self) -> Ints:
        return np.argsort(self.times.last, kind="stable")

    def _names(self, entries: Ints) -> list[str]:
        if self.times.names is not None:
            return [str(self.times.names[entry]) for entry in entries]
        return [time_label(t, self.grain) for t in self.grain.index(self.times.last[entries])]

    def _entries_at(self, ordinals: Ints) -> Ints:
        """An entry of the survey in each period, or -1."""
        places = np.searchsorted(self.entries[self._order], ordinals)
        entries = self._order[np.minimum(places, len(self._order) - 1)]
        return np.where(self.entries[entries] == ordinals, entries, -1)

    def _stretch(self, value: Any) -> tuple[int, int]:
        """When the time that a value names begins and ends."""
        names = self.times.names
        if names is not None and (entry := match_label(value, names)) is not None:
            start, unit = int(self.times.last[entry]), self.times.named_unit or "microsecond"
        elif read := read_time(value, self.grain):
            start, unit = self._instant(read[0], value), read[1]
        else:
            advice = did_you_mean(value, names or ()) if self.column.kind == "label" else ""
            advice = advice or " Write a time as 2024-01-31 or 2024-01-31T09:30."
            raise RcaError(f"{self.absent(value)}{advice}")
        named = self.grain.with_unit(unit)
        first, last = named.edges(named.ordinals([start]) + np.arange(2)).tolist()
        return first, last

    def _instant(self, time: pd.Timestamp, value: Any) -> int:
        moment = micros(pd.DatetimeIndex([time]))
        if time.tz is None:
            return int(self.grain.from_wall(moment)[0])
        if self.grain.zone is None and time.utcoffset():
            raise RcaError(
                f"The period {value!r} has a time zone, but the column {self.column.name!r} has "
                "none. Write it without one."
            )
        return int(moment[0])

    def _stored(self, time: int) -> Any:
        """A time as the column holds it."""
        if self.column.kind == "unix":
            number = Decimal(int(time)) * self.column.per_second / SECOND
            return int(number) if number == int(number) else number
        if self.column.kind == "date":
            return np.datetime64(-(-int(time) // DAY), "D").item()
        moment = pd.Timestamp(time, unit="us", tz="UTC" if self.grain.zone else None)
        return moment.to_pydatetime()
