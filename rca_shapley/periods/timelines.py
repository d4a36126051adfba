"""A period column: the periods it holds, and the rows that a user's value selects."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from decimal import Decimal, InvalidOperation
from functools import cached_property
from typing import Any

from rca_shapley.cube.labels import plain_values
from rca_shapley.engines.base import Dialect, Table
from rca_shapley.errors import RcaError, did_you_mean, listing
from rca_shapley.periods.label_order import order_labels

MAX_LISTED_PERIODS = 1_000_000


@dataclass(frozen=True)
class Span:
    """One period, or several in a row pooled together."""

    label: str
    first: Any
    last: Any

    @property
    def pooled(self) -> bool:
        return bool(self.first != self.last)


class Timeline(ABC):
    """Periods are points that compare in time order."""

    ordered = True

    def __init__(self, table: Table, dialect: Dialect, column: str) -> None:
        self.table, self.dialect, self.column = table, dialect, column
        parsed, self.kind = table.period(column)
        # Reading a time from text is costly, so it is done once for a row however often it is used.
        self.sql = "rca_period_value"
        self.rows = f"(SELECT *, {parsed} AS {self.sql} FROM {table.sql})"

    @property
    def tick(self) -> str:
        """SQL that groups rows no more coarsely than periods do."""
        return self.sql

    @cached_property
    def points(self) -> list[Any]:
        """Every period present, in order."""
        return sorted(plain_values(self._present().to_pylist()))

    @abstractmethod
    def point(self, value: Any) -> Any:
        """The period that a user's value names."""

    def needs_points(self, value: Any) -> bool:
        """Whether a value can be read only against the periods present."""
        return False

    def label(self, point: Any) -> str:
        return str(point)

    def span(self, value: Any) -> Span:
        if isinstance(value, str) and ".." in value:
            first, last = (self.point(end.strip()) for end in value.split("..", 1))
            if first > last:
                raise RcaError(f"The range {value!r} ends before it starts.")
            return self.between(first, last)
        return self.between(*[self.point(value)] * 2)

    def between(self, first: Any, last: Any) -> Span:
        ends = [self.label(first)] if first == last else [self.label(first), self.label(last)]
        return Span("..".join(ends), first, last)

    def condition(self, span: Span) -> str:
        first, last = (self.dialect.literal(end) for end in (span.first, span.last))
        return f"{self.sql} BETWEEN {first} AND {last}" if span.pooled else f"{self.sql} = {first}"

    def absent(self, value: Any) -> RcaError:
        present = listing(self.label(point) for point in self.points) or "none"
        return RcaError(
            f"The period {value!r} has no rows in the column {self.column!r}. "
            f"Periods present: {present}."
        )

    def _present(self) -> Any:
        picked = self.sql if self.tick == self.sql else f"max({self.sql})"
        rows = f"SELECT {picked} FROM {self.rows} GROUP BY {self.tick}"
        found = self.table.query(f"{rows} LIMIT {MAX_LISTED_PERIODS + 1}")[0]
        if len(found) > MAX_LISTED_PERIODS:
            raise RcaError(
                f"The column {self.column!r} has over {MAX_LISTED_PERIODS:,} periods. Set a grain, "
                "or give the target and the reference as ranges."
            )
        return found.drop_null()


class LabelTimeline(Timeline):
    """A point is a label's position in time order."""

    @cached_property
    def _labels(self) -> list[Any]:
        present = self._present().to_pylist()
        self.table.restore_labels(self.column, present)  # For its warning about a "Total" row.
        labels, self.ordered = order_labels(present)
        return labels

    @cached_property
    def points(self) -> list[int]:
        return list(range(len(self._labels)))

    def needs_points(self, value: Any) -> bool:
        return True

    def point(self, value: Any) -> int:
        position = match_label(value, self._labels)
        if position is None:
            raise RcaError(f"{self.absent(value)}{did_you_mean(value, self._labels)}")
        return position

    def span(self, value: Any) -> Span:
        position = match_label(value, self._labels)
        return super().span(value) if position is None else self.between(position, position)

    def label(self, point: int) -> str:
        return str(self._labels[point])

    def condition(self, span: Span) -> str:
        return self.dialect.one_of(self.sql, self._labels[span.first : span.last + 1])


class NumberTimeline(Timeline):
    def point(self, value: Any) -> Any:
        number = as_number(value)
        if number is None:
            raise self.absent(value)
        return number


def as_number(value: Any) -> int | float | None:
    try:
        number = Decimal(str(value).strip())
    except InvalidOperation:
        return None
    if not number.is_finite() or number.adjusted() > 38:
        return None
    return int(number) if number == int(number) else float(number)


def match_label(value: Any, labels: list[Any]) -> int | None:
    """The position of the label that a user's value, perhaps typed as text, names."""
    for form in (lambda x: (type(x), x), str, lambda x: str(x).strip().casefold()):
        found = [position for position, label in enumerate(labels) if form(label) == form(value)]
        if len(found) == 1:
            return found[0]
    return None
