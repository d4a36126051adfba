"""A period column of dates, timestamps or Unix times."""

import re
from datetime import date, datetime
from decimal import Decimal
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from rca_shapley.engines.base import Dialect, Table
from rca_shapley.errors import RcaError
from rca_shapley.periods.grain import Grain, in_zone, time_label
from rca_shapley.periods.timelines import Span, Timeline, as_number


class ClockTimeline(Timeline):
    """Dates, timestamps or Unix times. A point is the start of a bucket, or an exact time."""

    def __init__(
        self, table: Table, dialect: Dialect, column: str, grain: Grain | None, zone: Any
    ) -> None:
        super().__init__(table, dialect, column)
        self._per_second = 1
        if self.kind == "number":
            self._read_numbers()
        self._dated = self.kind in ("date", "yyyymmdd")
        self.grain = Grain("day") if self._dated and not grain else grain
        self.zone = zone if self.kind in ("instant", "number") else None

    @property
    def in_zoned_days(self) -> bool:
        return bool(self.zone and self.grain and self.grain.seconds == Grain("day").seconds)

    @property
    def has_buckets(self) -> bool:
        """Whether a period holds several of the column's values."""
        return self.grain is not None and not (self._dated and self.grain.unit == "day")

    @property
    def tick(self) -> str:
        if self.grain is None or self._dated:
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
        elif self.kind == "yyyymmdd":
            days = np.asarray(values.to_pandas(), np.int64).astype(str)
            times = pd.to_datetime(days, format="%Y%m%d", errors="coerce").as_unit("us")
            if times.hasnans:
                raise RcaError(f"{days[times.isna()][0]} in the column {self.column!r} is no date.")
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

    def absent(self, value: Any) -> RcaError:
        zone = f" Times are in {self.zone}; see --timezone (timezone=)." if self.zone else ""
        return RcaError(f"{super().absent(value)}{zone}")

    def _starts(self, times: pd.DatetimeIndex) -> pd.DatetimeIndex:
        return times if self.grain is None else self.grain.starts(times)

    def _raw(self, time: pd.Timestamp) -> Any:
        if self.kind == "number":
            raw = Decimal(time.as_unit("us").asm8.astype(int).item()) * self._per_second / 10**6
            return int(raw) if raw == int(raw) else raw
        if self._dated:
            day = time.ceil("D").date()
            return day if self.kind == "date" else int(f"{day:%Y%m%d}")
        return time.to_pydatetime(warn=False)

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

    def _read_numbers(self) -> None:
        """Tell dates such as 20240131 from Unix times, and find the unit of those."""
        query = f"SELECT {self.sql} FROM {self.rows} WHERE {self.sql} <> 0 LIMIT 1"
        sample = next(iter(self.table.query(query)[0].to_pylist()), 1e9)
        if re.fullmatch(r"(19|20)\d\d(0[1-9]|1[0-2])[0-3]\d", str(as_number(sample))):
            self.kind = "yyyymmdd"
        elif abs(sample) >= 1e8:
            self._per_second = _unix_unit(sample)
        else:
            raise RcaError(
                f"The column {self.column!r} holds numbers such as {sample}, which are not Unix "
                "times. Give its periods as numbers, and leave out the grain."
            )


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
