"""Times as people type them: periods such as 2024-W05 or FY25, and offsets such as -7d."""

import re
from dataclasses import dataclass
from datetime import date, datetime
from decimal import Decimal, InvalidOperation
from typing import Any

import numpy as np
import pandas as pd

from rca_shapley.errors import RcaError, unknown_name
from rca_shapley.periods.grain import DAY, SECOND, Grain, count_and_unit, micros
from rca_shapley.sql.dialects import unix_unit

MONTHS = "january february march april may june july august september october november december"
WEEKDAYS = "monday tuesday wednesday thursday friday saturday sunday"

_YEAR = r"(?P<year>(?:19|20)\d\d|fy ?(?:\d\d)?\d\d)"
_CALENDAR_NAMES = (
    ("year", _YEAR),
    ("quarter", rf"{_YEAR}[- ]?q(?P<part>[1-4])"),
    ("quarter", rf"q(?P<part>[1-4])[- ]?{_YEAR}"),
    ("month", r"(?P<year>\d{4})[-/](?P<part>0?[1-9]|1[0-2])"),
    ("week", r"(?P<year>\d{4})[- ]?w(?P<part>\d\d?)"),
)
_OTHER_NAMES = {
    "month": r"[a-z]+[ -]\d{4}",
    "day": r"\d{8}|\d+[-/. ]\w+[-/. ]\d+|[a-z]+ \d\d?,? \d{4}",
}
_LONGEST_OFFSET = 200 * 366 * DAY


@dataclass(frozen=True)
class Offset:
    """A step back in time."""

    text: str
    length: Grain

    @classmethod
    def parse(cls, value: Any) -> "Offset | None":
        if not isinstance(value, str) or not re.fullmatch(r"[-−]\s*\d+\s*[A-Za-z]+", value.strip()):
            return None
        count, unit = count_and_unit(value.strip()[1:])
        # Alone, "m" could be minutes or months.
        if unit is None or re.search(r"[\d ][mM]$", value.strip()):
            raise unknown_name("offset", value, ["-15min", "-1h", "-7d", "-52w", "-1mo", "-1y"])
        if not 0 < count * Grain(unit).width <= _LONGEST_OFFSET:
            raise RcaError(f"The offset {value!r} must be more than 0 and at most 200 years.")
        return cls(value, Grain(unit, count))

    def back(self, time: int, grain: Grain) -> int:
        """Days and months keep the time on the wall clock; the 31st falls on a month's last day."""
        if Grain(self.length.unit).width < DAY:
            return time - self.length.width
        wall = grain.to_wall([time])
        if not self.length.months:
            return int(grain.from_wall(wall - self.length.width)[0])
        step = pd.DateOffset(months=self.length.months * self.length.count)
        return int(grain.from_wall(micros(Grain("day").index(wall) - step))[0])


def range_ends(value: Any) -> list[Any]:
    """The two ends of a range, or a lone value."""
    return [end.strip() for end in value.split("..", 1)] if isinstance(value, str) else [value]


def read_time(value: Any, grain: Grain) -> tuple[pd.Timestamp, str] | None:
    """When a value begins in a grain's calendar, and the unit that it names in full."""
    text = str(value).strip().lower()
    if named := calendar_name(text, grain.fiscal_start):
        start, unit = named
        # An ISO week stands for the week, by any first day, that holds its Thursday.
        return pd.Timestamp(start) + pd.Timedelta(days=3 * (unit == "week")), unit
    number = as_number(value)
    if number is not None and 1e8 <= abs(number) < 2**63:
        time = pd.Timestamp(int(number * SECOND // unix_unit(number)), unit="us", tz="UTC")
        return time, "microsecond" if time.microsecond else "second"
    if (time := _parse_time(value)) is None:
        return None
    if isinstance(value, date) and not isinstance(value, datetime):
        return time, "day"
    finest = "microsecond" if time.microsecond else "second" if time.second else "minute"
    return time, next((u for u, form in _OTHER_NAMES.items() if re.fullmatch(form, text)), finest)


def named_grain(value: Any) -> Grain | None:
    """The unit of a value that names a whole day, week, month, quarter or year."""
    read = read_time(value, Grain("day"))
    return Grain(read[1]) if read and Grain(read[1]).width >= DAY else None


def calendar_name(text: str, fiscal_start: int) -> tuple[date, str] | None:
    """The first day and the unit of a year, quarter, month or ISO week, named in lower case."""
    for unit, form in _CALENDAR_NAMES:
        if not (match := re.fullmatch(form, text)):
            continue
        year, part = int(match["year"].removeprefix("fy")), int(match.groupdict().get("part", 1))
        year += 2000 * (year < 100)
        try:
            if unit == "week":
                return date.fromisocalendar(year, part, 1), unit
            if unit == "month":
                return date(year, part, 1), unit
        except ValueError:
            return None
        years, month = divmod(12 * (year - (fiscal_start > 1)) + fiscal_start + 3 * part - 4, 12)
        return date(years, month + 1, 1), unit
    return None


def as_number(value: Any) -> int | float | None:
    try:
        number = Decimal(str(value).strip())
    except InvalidOperation:
        return None
    if not number.is_finite() or number.adjusted() > 38:
        return None
    return int(number) if number == int(number) else float(number)


def position_in(names: str, word: Any) -> int | None:
    """The place of a month or weekday, given in full or by three letters or more."""
    text = str(word).strip().casefold()
    found = (n for n, name in enumerate(names.split()) if len(text) > 2 and name.startswith(text))
    return next(found, None)


def weekday_number(value: Any) -> int:
    if (number := position_in(WEEKDAYS, value)) is None:
        raise unknown_name("week_start", value, WEEKDAYS.split())
    return number


def month_number(value: Any) -> int:
    if (position := position_in(MONTHS, value)) is not None:
        return position + 1
    if (number := as_number(value)) not in range(1, 13):
        raise unknown_name("fiscal_start", value, MONTHS.split())
    return int(number or 1)


def _parse_time(value: Any) -> pd.Timestamp | None:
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
