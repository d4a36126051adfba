"""Parse the periods that a user types: times such as 2024-W05, ranges, and offsets such as -7d."""

import re
from dataclasses import dataclass
from datetime import date, datetime
from typing import Any

import numpy as np
import pandas as pd

from rca_shapley.errors import RcaError, unknown_name
from rca_shapley.io.calendar_names import MONTHS, WEEKDAYS, position_in
from rca_shapley.periods.grain import DAY, SECOND, Grain, count_and_unit, micros
from rca_shapley.periods.label_forms import calendar_name
from rca_shapley.periods.numeric_times import MIN_UNIX_TIME, as_number
from rca_shapley.sql.column_types import unix_unit

_UNIT_FORMS = {
    "month": r"[a-z]+[ -]\d{4}",
    "day": r"\d{8}|\d+[-/. ]\w+[-/. ]\d+|[a-z]+ \d\d?,? \d{4}",
}
_MAX_OFFSET = 200 * 366 * DAY


@dataclass(frozen=True)
class Offset:
    """A step back in time."""

    text: str
    length: Grain

    @classmethod
    def parse(cls, value: Any) -> "Offset | None":
        """Read an offset such as -7d, or return None if the value has another form."""
        if not isinstance(value, str) or not re.fullmatch(r"[-−]\s*\d+\s*[A-Za-z]+", value.strip()):
            return None
        count, unit = count_and_unit(value.strip()[1:])
        # Alone, "m" could be minutes or months.
        if unit is None or re.search(r"[\d ][mM]$", value.strip()):
            raise unknown_name("offset", value, ["-15min", "-1h", "-7d", "-52w", "-1mo", "-1y"])
        if not 0 < count * Grain(unit).width <= _MAX_OFFSET:
            raise RcaError(f"The offset {value!r} must be more than 0 and at most 200 years.")
        return cls(value, Grain(unit, count))

    def back(self, time: int, grain: Grain) -> int:
        """Return a time moved back by this offset.

        Steps of days or months keep the wall-clock time. A day that the earlier month lacks becomes
        its last day.
        """
        if Grain(self.length.unit).width < DAY:
            return time - self.length.width
        wall = grain.to_wall([time])
        if not self.length.months:
            return int(grain.from_wall(wall - self.length.width)[0])
        step = pd.DateOffset(months=self.length.months * self.length.count)
        return int(grain.from_wall(micros(Grain("day").index(wall) - step))[0])


def range_ends(value: Any) -> list[Any]:
    """Return the two ends of a range `a..b`, or a list of the one value."""
    return [end.strip() for end in value.split("..", 1)] if isinstance(value, str) else [value]


def read_time(value: Any, grain: Grain) -> tuple[pd.Timestamp, str] | None:
    """Return the time that a value names and its unit, such as "month", or else None."""
    text = str(value).strip().lower()
    if named := calendar_name(text, grain.fiscal_start):
        start, unit = named
        # An ISO week stands for the week, by any first day, that holds its Thursday.
        return pd.Timestamp(start) + pd.Timedelta(days=3 * (unit == "week")), unit
    number = as_number(value)
    if number is not None and MIN_UNIX_TIME <= abs(number) < 2**63:
        time = pd.Timestamp(int(number * SECOND // unix_unit(number)), unit="us", tz="UTC")
        return time, "microsecond" if time.microsecond else "second"
    if (time := _parse_time(value)) is None:
        return None
    if isinstance(value, date) and not isinstance(value, datetime):
        return time, "day"
    finest = "microsecond" if time.microsecond else "second" if time.second else "minute"
    return time, next((u for u, form in _UNIT_FORMS.items() if re.fullmatch(form, text)), finest)


def _parse_time(value: Any) -> pd.Timestamp | None:
    """Parse a date or time with pandas; return None if it lacks a year or is ambiguous."""
    text = str(value).strip()
    # 01/02/2024 could be either of two days.
    if re.match(r"(0?[1-9]|1[0-2])[-/.](?!\1\D)(0?[1-9]|1[0-2])[-/.]", text):
        return None
    if not re.search(r"\d{4}", text):
        return None
    try:
        day_first = bool(re.match(r"(1[3-9]|[23]\d)[-/.]\d", text))
        given = value if isinstance(value, datetime | np.datetime64) else text
        return pd.to_datetime(given, dayfirst=day_first)
    except (ValueError, OverflowError):
        return None


def named_grain(value: Any) -> Grain | None:
    """Return the grain of a value that names a whole day, week, month, quarter or year, or None."""
    read = read_time(value, Grain("day"))
    return Grain(read[1]) if read and Grain(read[1]).width >= DAY else None


def weekday_number(value: Any) -> int:
    """Read the `week_start` option as a number; Monday is 0."""
    if (number := position_in(WEEKDAYS, value)) is None:
        raise unknown_name("week_start", value, WEEKDAYS.split())
    return number


def month_number(value: Any) -> int:
    """Read the `fiscal_start` option, a month's name or number, as 1 to 12."""
    if (position := position_in(MONTHS, value)) is not None:
        return position + 1
    if (number := as_number(value)) not in range(1, 13):
        raise unknown_name("fiscal_start", value, MONTHS.split())
    return int(number or 1)
