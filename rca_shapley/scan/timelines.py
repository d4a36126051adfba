"""A period column: the periods it holds, and the rows that a user's value selects."""

import re
from abc import ABC, abstractmethod
from dataclasses import dataclass
from datetime import date, datetime
from decimal import Decimal, InvalidOperation
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from rca_shapley.errors import RcaError, listing, unknown_name
from rca_shapley.labels import plain_values
from rca_shapley.scan.engine import Dialect, Table
from rca_shapley.scan.grain import Grain, in_zone, time_label
from rca_shapley.scan.label_order import order_labels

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
            nearest = re.search(r" Did you .*?\?", str(unknown_name("", value, self._labels)))
            raise RcaError(f"{self.absent(value)}{nearest[0] if nearest else ''}")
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


class ClockTimeline(Timeline):
    """Dates, timestamps or Unix times. A point is the start of a bucket, or an exact time."""

    def __init__(
        self, table: Table, dialect: Dialect, column: str, grain: Grain | None, zone: Any
    ) -> None:
        super().__init__(table, dialect, column)
        self.grain = Grain("day") if self.kind == "date" and not grain else grain
        self.zone = zone if self.kind in ("instant", "number") else None
        self._per_second = self._unix_unit() if self.kind == "number" else 1

    @property
    def has_buckets(self) -> bool:
        """Whether a period holds several of the column's values."""
        return self.grain is not None and (self.kind, self.grain.unit) != ("date", "day")

    @property
    def tick(self) -> str:
        if self.grain is None or self.kind == "date":
            return self.sql
        step = self.grain.tick(utc=str(self.zone) in ("None", "UTC"))
        if self.kind == "number":
            return f"floor({self.sql} / {step * self._per_second})"
        epoch = self.dialect.literal(pd.Timestamp(0, tz="UTC" if self.zone else None))
        return f"floor({self.dialect.epoch_seconds.format(self.sql, epoch=epoch)} / {step})"

    @cached_property
    def points(self) -> list[pd.Timestamp]:
        return list(self._starts(self.times(self._present())).unique().sort_values())

    def times(self, values: Any) -> pd.DatetimeIndex:
        """An Arrow column of the engine's values as times."""
        if self.kind == "number":
            micros = np.asarray(values.to_pandas(), float) * (1e6 / self._per_second)
            times = pd.to_datetime(micros.astype(np.int64), unit="us", utc=True)
        else:
            times = pd.DatetimeIndex(values.to_pandas()).as_unit("us")
        return times.tz_convert(self.zone) if self.zone else times

    def point(self, value: Any) -> pd.Timestamp:
        return self._starts(pd.DatetimeIndex([self._time(value)]))[0]

    def span(self, value: Any) -> Span:
        """A day, month, quarter or year at the end of a span counts in full."""
        span = super().span(value)
        end = value.split("..")[-1].strip() if isinstance(value, str) else value
        named = named_grain(end)
        if named is None:
            return span
        after = named.ends(named.starts(pd.DatetimeIndex([self._time(end)])))
        return self.between(span.first, self._starts(after - pd.Timedelta(1, "us"))[0])

    def end(self, span: Span) -> pd.Timestamp:
        if self.grain is None:
            return span.last + pd.Timedelta(1, "us")
        return self.grain.ends(pd.DatetimeIndex([span.last]))[0]

    def label(self, point: pd.Timestamp) -> str:
        return time_label(point) if self.grain is None else self.grain.label(point)

    def condition(self, span: Span) -> str:
        start, end = (self.dialect.literal(self._raw(t)) for t in (span.first, self.end(span)))
        return f"({self.sql} >= {start} AND {self.sql} < {end})"

    def _starts(self, times: pd.DatetimeIndex) -> pd.DatetimeIndex:
        return times if self.grain is None else self.grain.starts(times)

    def _raw(self, time: pd.Timestamp) -> Any:
        if self.kind == "number":
            raw = Decimal(time.as_unit("us").asm8.astype(int).item()) * self._per_second / 10**6
            return int(raw) if raw == int(raw) else raw
        return time.ceil("D").date() if self.kind == "date" else time.to_pydatetime(warn=False)

    def _time(self, value: Any) -> pd.Timestamp:
        number = as_number(value)
        if number is not None and abs(number) >= 1e8:
            time = pd.Timestamp(int(number * 10**6 // _unix_unit(number)), unit="us", tz="UTC")
        else:
            time = _parse_time(value)
        if time is None:
            raise RcaError(f"{self.absent(value)} Write a time as 2024-01-31 or 2024-01-31T09:30.")
        if time.tz is None:
            return in_zone(time, self.zone)
        if self.zone is None and time.utcoffset():
            raise RcaError(
                f"The period {value!r} has a time zone, but the column {self.column!r} has none. "
                "Write it without one."
            )
        return time.tz_convert(self.zone)

    def _unix_unit(self) -> int:
        query = f"SELECT {self.sql} FROM {self.rows} WHERE {self.sql} <> 0 LIMIT 1"
        sample = next(iter(self.table.query(query)[0].to_pylist()), 1e9)
        if abs(sample) < 1e8:
            raise RcaError(
                f"The column {self.column!r} holds numbers such as {sample}, which are not Unix "
                "times. Give its periods as numbers, and leave out the grain."
            )
        return _unix_unit(sample)


def _unix_unit(number: Any) -> int:
    """Seconds, or a thousandth, millionth or billionth of one: the unit that gives 1973 to 5138."""
    return next((unit for unit in (1, 10**3, 10**6) if abs(number) < 1e11 * unit), 10**9)


def _parse_time(value: Any) -> pd.Timestamp | None:
    text = str(value).strip()
    # 01/02/2024 could be either of two days.
    if re.match(r"(0?[1-9]|1[0-2])[-/.](?!\1\D)(0?[1-9]|1[0-2])[-/.]", text):
        return None
    if not re.search(r"\d{4}", text):
        return None
    try:
        day_first = bool(re.match(r"(1[3-9]|[23]\d)[-/.]\d", text))
        time = pd.to_datetime(value if isinstance(value, datetime) else text, dayfirst=day_first)
    except (ValueError, OverflowError):
        return None
    return time


def named_grain(value: Any) -> Grain | None:
    """The unit of a value that names a whole day, month, quarter or year."""
    if isinstance(value, date):
        return None if isinstance(value, datetime) else Grain("day")
    text = str(value).strip()
    patterns = {
        "year": r"\d{4}",
        "quarter": r"\d{4}-?[Qq][1-4]",
        "month": r"\d{4}[-/]\d\d?|[A-Za-z]+[ -]\d{4}",
        "day": r"\d{8}|\d+[-/. ]\w+[-/. ]\d+|[A-Za-z]+ \d\d?,? \d{4}",
    }
    return next((Grain(unit) for unit, form in patterns.items() if re.fullmatch(form, text)), None)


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
