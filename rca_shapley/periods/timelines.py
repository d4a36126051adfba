"""Periods numbered in time order. This file has those of labels and plain numbers."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rca_shapley.arrays import Ints, total_by
from rca_shapley.errors import RcaError, did_you_mean, listing
from rca_shapley.periods.column import PeriodColumn, Survey
from rca_shapley.periods.seasons import Cycle, numbered_cycles
from rca_shapley.periods.slots import Slots, ranks, value_slots
from rca_shapley.periods.spelling import Offset, as_number, range_ends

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
