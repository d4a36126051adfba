"""Periods numbered in time order. This file has those of labels and plain numbers.

A timeline in calendar time: dates, timestamps, and numbers or labels that stand for them.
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
from rca_shapley.periods.column import PeriodColumn, Slots, Survey, ranks, time_slots, value_slots
from rca_shapley.periods.grain import DAY, SECOND, WEEK, Grain, is_regular, micros, time_label
from rca_shapley.periods.parse import Offset, as_number, range_ends, read_time
from rca_shapley.periods.seasons import Cycle, calendar_cycles, numbered_cycles

# A longer jump between whole numbers is a change of numbering, as from 2452 to 2501.
_LONGEST_HOLE = 10


class Absent(RcaError):
    """A period that was asked for lies outside the data."""


@dataclass(frozen=True)
class Span:
    """One period, or several in a row pooled together, by their ordinals."""

    label: str = field(compare=False)
    first: int
    last: int
    until: int | None = None
    """The time at which it is cut short, if it is."""

    @property
    def periods(self) -> int:
        return self.last - self.first + 1


class Timeline(ABC):
    """Each period has an ordinal, one more than the period before it."""

    unit = "period"
    horizon = 120
    """How many periods of history are enough to show the seasons and the noise."""
    counts_gaps = False
    """Whether a period with no rows counts. If not, the periods are those that have rows."""
    doubt: str | None = None
    """Why the order may be wrong, as a predicate of "The labels"."""
    notes: Sequence[str] = ()

    def __init__(self, column: PeriodColumn, survey: Survey, entries: Ints) -> None:
        """`entries` has the ordinal of each entry of the survey."""
        self.column, self.survey, self.entries = column, survey, entries
        self.present, position = np.unique(entries, return_inverse=True)
        self.row_counts = total_by(position, survey.rows, len(self.present))

    @abstractmethod
    def labels(self, ordinals: ArrayLike) -> list[str]: ...

    @abstractmethod
    def span(self, value: Any) -> Span:
        """The periods that a user's value or range names."""

    @abstractmethod
    def slots(self, column: PeriodColumn, spans: Sequence[Span]) -> Slots:
        """SQL for disjoint spans, on this timeline's column or on its partial aggregates."""

    def moment(self, column: PeriodColumn, spans: Sequence[Span]) -> str:
        """SQL that puts the rows of some spans in time order."""
        return column.sql

    def cycles(self) -> list[Cycle]:
        return []

    def has_label(self, value: Any) -> bool:
        return False

    def splits(self, spans: Sequence[Span]) -> bool:
        """Whether a span begins or ends inside an entry of the survey."""
        return False

    def shifted(self, span: Span, offset: Offset) -> Span:
        raise RcaError(
            f"The offset {offset.text!r} needs dates or times, which the column "
            f"{self.column.name!r} does not hold. Name the reference, or use previous."
        )

    def spans(self, firsts: ArrayLike, lasts: ArrayLike) -> list[Span]:
        ends = np.asarray(firsts).tolist(), np.asarray(lasts).tolist()
        starts = self.labels(firsts)
        finishes = starts if ends[0] == ends[1] else self.labels(lasts)
        return [
            Span(start if first == last else f"{start}..{finish}", first, last)
            for start, finish, first, last in zip(starts, finishes, *ends, strict=True)
        ]

    def between(self, first: int, last: int) -> Span:
        return self.spans([first], [last])[0]

    def has_rows(self, span: Span) -> bool:
        low, high = np.searchsorted(self.present, [span.first, span.last + 1])
        return bool(high > low)

    def absent(self, value: Any) -> Absent:
        return Absent(
            f"The period {value!r} has no rows in the column {self.column.name!r}. "
            f"Periods present: {self.listing() or 'none'}."
        )

    def listing(self) -> str:
        return listing(self.labels(self.present))

    def values_in(self, spans: Sequence[Span]) -> list[list[Any]]:
        """For each span, the column's values that it holds, or their ends."""
        order = np.argsort(self.entries, kind="stable")
        ranges = np.searchsorted(self.entries[order], [[s.first, s.last + 1] for s in spans])
        sides = [self.survey.first] * self.survey.ticked + [self.survey.last]
        values = [side.take(order).to_pylist() for side in sides]
        return [[value for side in values for value in side[low:high]] for low, high in ranges]


class LabelTimeline(Timeline):
    def __init__(
        self, column: PeriodColumn, survey: Survey, labels: list[Any], order: Sequence[int]
    ) -> None:
        """`order` lists the survey's entries from the earliest to the latest."""
        super().__init__(column, survey, np.argsort(np.array(order, int)))
        self._labels = [labels[position] for position in order]

    def labels(self, ordinals: ArrayLike) -> list[str]:
        return [str(self._labels[ordinal]) for ordinal in np.asarray(ordinals)]

    def has_label(self, value: Any) -> bool:
        return match_label(value, self._labels) is not None

    def span(self, value: Any) -> Span:
        ends = [self._ordinal(e) for e in ([value] if self.has_label(value) else range_ends(value))]
        if ends[0] > ends[-1]:
            raise backwards(value)
        return self.between(ends[0], ends[-1])

    def slots(self, column: PeriodColumn, spans: Sequence[Span]) -> Slots:
        return value_slots(column, self.values_in(spans), ranged=False)

    def moment(self, column: PeriodColumn, spans: Sequence[Span]) -> str:
        return ranks(column, self.values_in(spans))

    def _ordinal(self, value: Any) -> int:
        position = match_label(value, self._labels)
        if position is None:
            raise RcaError(f"{self.absent(value)}{did_you_mean(value, self._labels)}")
        return position


class NumberTimeline(Timeline):
    """Whole numbers that count up, but for a few holes, are a calendar. Others are a list."""

    def __init__(self, column: PeriodColumn, survey: Survey) -> None:
        numbers: list[Any] = [as_number(value) for value in survey.last.to_pylist()]
        if not survey.ticked and _counts_up(numbers):
            self.counts_gaps, self._numbers = True, list(range(numbers[0], numbers[-1] + 1))
            super().__init__(column, survey, np.array([n - numbers[0] for n in numbers]))
        else:
            self._numbers = numbers
            super().__init__(column, survey, np.arange(len(numbers)))

    def labels(self, ordinals: ArrayLike) -> list[str]:
        return [str(self._numbers[ordinal]) for ordinal in np.asarray(ordinals)]

    def cycles(self) -> list[Cycle]:
        return numbered_cycles(self.column.name) if self.counts_gaps else []

    def span(self, value: Any) -> Span:
        ends: list[Any] = [as_number(end) for end in range_ends(value)]
        if None in ends:
            raise self.absent(value)
        if ends[0] > ends[-1]:
            raise backwards(value)
        label = "..".join(map(str, dict.fromkeys(ends)))
        numbers = np.array(self._numbers, object)
        first, last = np.searchsorted(numbers, ends[0]), np.searchsorted(numbers, ends[-1], "right")
        if first == last:
            raise self.absent(label)
        return Span(label, int(first), int(last) - 1)

    def slots(self, column: PeriodColumn, spans: Sequence[Span]) -> Slots:
        return value_slots(column, self.values_in(spans), ranged=True)


def backwards(value: Any) -> RcaError:
    return RcaError(f"The range {value!r} ends before it starts.")


def match_label(value: Any, labels: list[Any]) -> int | None:
    """The position of the label that a user's value, perhaps typed as text, names."""
    for form in (lambda x: (type(x), x), str, lambda x: str(x).strip().casefold()):
        found = [position for position, label in enumerate(labels) if form(label) == form(value)]
        if len(found) == 1:
            return found[0]
    return None


def _counts_up(numbers: list[Any]) -> bool:
    if len(numbers) < 3 or not all(isinstance(number, int) for number in numbers):
        return False
    dense = 3 * len(numbers) > 2 * (numbers[-1] - numbers[0] + 1)
    return dense and np.diff(np.array(numbers, object)).max() <= _LONGEST_HOLE + 1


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
