"""The timelines of labels and of plain numbers, which have an order but no calendar."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rca_shapley.errors import RcaError, did_you_mean
from rca_shapley.periods.column import PeriodColumn, Survey
from rca_shapley.periods.numeric_times import as_number
from rca_shapley.periods.parse import range_ends
from rca_shapley.periods.seasons import Cycle, numbered_cycles
from rca_shapley.periods.slots import Slots, value_ranks, value_slots
from rca_shapley.periods.timeline import Span, Timeline, match_label, reversed_range_error

# A longer jump between whole numbers is a change of numbering, as from 2452 to 2501.
_MAX_MISSING_NUMBERS = 10


class LabelTimeline(Timeline):
    """A timeline with one period for each label, in a given order."""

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
            raise reversed_range_error(value)
        return self.between(ends[0], ends[-1])

    def slots(self, column: PeriodColumn, spans: Sequence[Span]) -> Slots:
        return value_slots(column, self.values_in(spans), ranged=False)

    def moment(self, column: PeriodColumn, spans: Sequence[Span]) -> str:
        return value_ranks(column, self.values_in(spans))

    def _ordinal(self, value: Any) -> int:
        position = match_label(value, self._labels)
        if position is None:
            raise RcaError(f"{self.absent(value)}{did_you_mean(value, self._labels)}")
        return position


class NumberTimeline(Timeline):
    """A timeline of plain numbers.

    If they are integers that count up with few holes, each missing one is a period without rows.
    Otherwise only the numbers present are periods.
    """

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
            raise reversed_range_error(value)
        label = "..".join(map(str, dict.fromkeys(ends)))
        numbers = np.array(self._numbers, object)
        first, last = np.searchsorted(numbers, ends[0]), np.searchsorted(numbers, ends[-1], "right")
        if first == last:
            raise self.absent(label)
        return Span(label, int(first), int(last) - 1)

    def slots(self, column: PeriodColumn, spans: Sequence[Span]) -> Slots:
        return value_slots(column, self.values_in(spans), ranged=True)


def _counts_up(numbers: list[Any]) -> bool:
    """Return True if sorted numbers are integers that fill over 2/3 of their range.

    A long jump between two of them also rules this out.
    """
    if len(numbers) < 3 or not all(isinstance(number, int) for number in numbers):
        return False
    dense = 3 * len(numbers) > 2 * (numbers[-1] - numbers[0] + 1)
    return dense and np.diff(np.array(numbers, object)).max() <= _MAX_MISSING_NUMBERS + 1
