"""Timelines, which number a column's periods in time order, and spans of those periods.

`Timeline` is the interface. `ClockTimeline` serves dates, timestamps, and numbers or labels that
stand for them. Other labels and numbers have theirs in `discrete_timelines`.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from decimal import Decimal
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from rca_shapley.arrays import Ints, total_by
from rca_shapley.errors import RcaError, did_you_mean, listing
from rca_shapley.periods.column import PeriodColumn, Survey
from rca_shapley.periods.grain import DAY, SECOND, WEEK, Grain, is_regular, micros, time_label
from rca_shapley.periods.parse import Offset, range_ends, read_time
from rca_shapley.periods.seasons import Cycle, calendar_cycles
from rca_shapley.periods.slots import Slots, time_slots, value_ranks, value_slots

_HORIZONS = {"day": 120, "week": 160, "month": 120, "quarter": 40, "year": 12}
_SIX_WEEKS_OF_HOURS = 1008


class Absent(RcaError):
    """A period that was asked for lies outside the data."""


@dataclass(frozen=True)
class Span:
    """One period, or several consecutive ones pooled together, given by inclusive ordinals."""

    label: str = field(compare=False)
    first: int
    last: int
    until: int | None = None
    """The time at which it is cut short, if it is."""

    @property
    def periods(self) -> int:
        return self.last - self.first + 1


class Timeline(ABC):
    """A column's periods. Each has an ordinal, one more than the period before it.

    `present` has the sorted ordinals of the periods with rows, and `row_counts` their numbers of
    rows.
    """

    unit = "period"
    horizon = 120
    """How many periods of history are enough to show the seasons and the noise."""
    counts_gaps = False
    """Whether a period with no rows counts. If not, the periods are those that have rows."""
    doubt: str | None = None
    """Why the order may be wrong, as the rest of a sentence that begins "The labels"."""
    notes: Sequence[str] = ()

    def __init__(self, column: PeriodColumn, survey: Survey, entries: Ints) -> None:
        """`entries` has the ordinal of each entry of the survey."""
        self.column, self.survey, self.entries = column, survey, entries
        self.present, position = np.unique(entries, return_inverse=True)
        self.row_counts = total_by(position, survey.rows, len(self.present))

    @abstractmethod
    def labels(self, ordinals: ArrayLike) -> list[str]:
        """Return the name of each period."""

    @abstractmethod
    def span(self, value: Any) -> Span:
        """Return the span that a user's value or range names."""

    @abstractmethod
    def slots(self, column: PeriodColumn, spans: Sequence[Span]) -> Slots:
        """Return the SQL that assigns rows, or partial aggregates, to disjoint spans."""

    def moment(self, column: PeriodColumn, spans: Sequence[Span]) -> str:
        """Return SQL that sorts the rows of some spans in time order."""
        return column.sql

    def cycles(self) -> list[Cycle]:
        """Return the seasonal cycles that these periods can follow."""
        return []

    def has_label(self, value: Any) -> bool:
        """Return True if a value is one of the labels of a timeline of labels."""
        return False

    def splits(self, spans: Sequence[Span]) -> bool:
        """Return True if a span begins or ends inside an entry of the survey."""
        return False

    def shifted(self, span: Span, offset: Offset) -> Span:
        """Return a span moved back by an offset. Only calendar time allows this."""
        raise RcaError(
            f"The offset {offset.text!r} needs dates or times, which the column "
            f"{self.column.name!r} does not hold. Name the reference, or use previous."
        )

    def spans(self, firsts: ArrayLike, lasts: ArrayLike) -> list[Span]:
        """Return a labelled span for each pair of first and last ordinals."""
        ends = np.asarray(firsts).tolist(), np.asarray(lasts).tolist()
        starts = self.labels(firsts)
        finishes = starts if ends[0] == ends[1] else self.labels(lasts)
        return [
            Span(start if first == last else f"{start}..{finish}", first, last)
            for start, finish, first, last in zip(starts, finishes, *ends, strict=True)
        ]

    def between(self, first: int, last: int) -> Span:
        """Return the span from one ordinal to another, inclusive."""
        return self.spans([first], [last])[0]

    def has_rows(self, span: Span) -> bool:
        low, high = np.searchsorted(self.present, [span.first, span.last + 1])
        return bool(high > low)

    def absent(self, value: Any) -> Absent:
        """Return the error for a period that has no rows."""
        return Absent(
            f"The period {value!r} has no rows in the column {self.column.name!r}. "
            f"Periods present: {self.listing() or 'none'}."
        )

    def listing(self) -> str:
        """Return the periods that have rows, as text for a message."""
        return listing(self.labels(self.present))

    def values_in(self, spans: Sequence[Span]) -> list[list[Any]]:
        """Return the column's values in each span; for a tick, its first and last value."""
        order = np.argsort(self.entries, kind="stable")
        ranges = np.searchsorted(self.entries[order], [[s.first, s.last + 1] for s in spans])
        sides = [self.survey.first] * self.survey.ticked + [self.survey.last]
        values = [side.take(order).to_pylist() for side in sides]
        return [[value for side in values for value in side[low:high]] for low, high in ranges]


def reversed_range_error(value: Any) -> RcaError:
    return RcaError(f"The range {value!r} ends before it starts.")


def match_label(value: Any, labels: list[Any]) -> int | None:
    """Return the position of the one label that a user's value names, or None.

    An exact match comes first, then equal text, then text that differs in case or outer spaces.
    """
    for form in (lambda x: (type(x), x), str, lambda x: str(x).strip().casefold()):
        found = [position for position, label in enumerate(labels) if form(label) == form(value)]
        if len(found) == 1:
            return found[0]
    return None


@dataclass(frozen=True)
class Times:
    """The earliest and latest time of each entry of a survey, in microseconds from 1970."""

    first: Ints
    last: Ints
    own: Grain | None
    """The step at which the column's values come, if they come regularly."""
    names: list[Any] | None = None
    """The column's own spelling of each, if it holds numbers or labels."""
    named_unit: str | None = None
    """The calendar unit that each of those names stands for, if its form shows one."""

    @property
    def exact(self) -> bool:
        """Whether each entry is one time."""
        return np.array_equal(self.first, self.last)


class ClockTimeline(Timeline):
    """A timeline in calendar time, whose periods are the buckets of a grain."""

    def __init__(
        self,
        column: PeriodColumn,
        survey: Survey,
        times: Times,
        grain: Grain,
        *,
        stamped: bool = False,
        bucketed: bool = False,
        season_zone: Any = None,
    ) -> None:
        """If `stamped`, the periods are the column's own values, and keep their names.

        If `bucketed`, the grain was chosen, so that an empty period counts even in sparse data.
        `season_zone` is the zone whose clock the seasons follow, if it is not the grain's.
        """
        super().__init__(column, survey, grain.ordinals(times.last))
        self.times, self.grain, self.stamped = times, grain, stamped
        self.counts_gaps = (bucketed and len(self.present) > 2) or is_regular(self.present)
        self.blurred = survey.ticked and bool(np.any(grain.ordinals(times.first) != self.entries))
        """Whether the survey is too coarse to tell which periods have rows."""
        self.counts_gaps &= not self.blurred
        self.unit = grain.name
        local = season_zone is not None and grain.width < DAY
        self.season_grain = replace(grain, zone=season_zone) if local else grain
        """The grain on the clock that seasons follow. Buckets and labels follow `grain`."""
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
        return calendar_cycles(self.season_grain)

    def has_rows(self, span: Span) -> bool:
        if not self.blurred:
            return super().has_rows(span)
        start, end = self.bounds([span])
        return bool(np.any((self.times.first < end) & (self.times.last >= start)))

    def span(self, value: Any) -> Span:
        """Return the span of a time or range. A day, month or year at its end counts in full."""
        ends = [self._interval(end) for end in range_ends(value)]
        start, end = ends[0][0], ends[-1][1]
        if start >= end:
            raise reversed_range_error(value)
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
        """Return the start and the exclusive end of each span, as times."""
        ends = self.grain.edges([span.last + 1 for span in spans]).tolist()
        ends = [end if s.until is None else s.until for s, end in zip(spans, ends, strict=True)]
        return self.grain.edges([span.first for span in spans]), np.array(ends, np.int64)

    def slots(self, column: PeriodColumn, spans: Sequence[Span]) -> Slots:
        if self.column.kind in ("label", "number"):
            return value_slots(column, self.values_in(spans), ranged=self.column.kind == "number")
        column = replace(column, kind=self.column.kind, per_second=self.column.per_second)
        single = self.times.exact and len(self.present) == len(self.entries)
        single &= all(span.periods == 1 for span in spans)
        return time_slots(column, *self.bounds(spans), self._to_stored_value, single)

    def moment(self, column: PeriodColumn, spans: Sequence[Span]) -> str:
        return (
            value_ranks(column, self.values_in(spans))
            if self.column.kind == "label"
            else column.sql
        )

    def values_in(self, spans: Sequence[Span]) -> list[list[Any]]:
        values = self.survey.last.take(self._time_order).to_pylist()
        ranges = np.searchsorted(
            self.times.last[self._time_order], np.stack(self.bounds(spans), axis=1)
        )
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
    def _time_order(self) -> Ints:
        return np.argsort(self.times.last, kind="stable")

    def _names(self, entries: Ints) -> list[str]:
        """Return the column's own name for each of some entries of the survey."""
        if self.times.names is not None:
            return [str(self.times.names[entry]) for entry in entries]
        return [time_label(t, self.grain) for t in self.grain.index(self.times.last[entries])]

    def _entries_at(self, ordinals: Ints) -> Ints:
        """Return an entry of the survey in each period, or -1 where there is none."""
        places = np.searchsorted(self.entries[self._time_order], ordinals)
        entries = self._time_order[np.minimum(places, len(self._time_order) - 1)]
        return np.where(self.entries[entries] == ordinals, entries, -1)

    def _interval(self, value: Any) -> tuple[int, int]:
        """Return the start and the exclusive end of the time that a user's value names."""
        names = self.times.names
        if names is not None and (entry := match_label(value, names)) is not None:
            start, unit = int(self.times.last[entry]), self.times.named_unit or "microsecond"
        elif read := read_time(value, self.grain):
            start, unit = self._to_micros(read[0], value), read[1]
        else:
            advice = did_you_mean(value, names or ()) if self.column.kind == "label" else ""
            advice = advice or " Write a time as 2024-01-31 or 2024-01-31T09:30."
            raise RcaError(f"{self.absent(value)}{advice}")
        named = self.grain.with_unit(unit)
        first, last = named.edges(named.ordinals([start]) + np.arange(2)).tolist()
        return first, last

    def _to_micros(self, time: pd.Timestamp, value: Any) -> int:
        """Return a parsed time in microseconds; a naive one is in the grain's zone."""
        moment = micros(pd.DatetimeIndex([time]))
        if time.tz is None:
            return int(self.grain.from_wall(moment)[0])
        if self.grain.zone is None and time.utcoffset():
            raise RcaError(
                f"The period {value!r} has a time zone, but the column {self.column.name!r} has "
                "none. Write it without one."
            )
        return int(moment[0])

    def _to_stored_value(self, time: int) -> Any:
        """Return a time as the column stores it: a Unix time, a date or a datetime."""
        if self.column.kind == "unix":
            number = Decimal(int(time)) * self.column.per_second / SECOND
            return int(number) if number == int(number) else number
        if self.column.kind == "date":
            return np.datetime64(-(-int(time) // DAY), "D").item()
        moment = pd.Timestamp(time, unit="us", tz="UTC" if self.grain.zone else None)
        return moment.to_pydatetime()
