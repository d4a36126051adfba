"""Calendar buckets. They are worked out here, so that no engine's own calendar rules matter."""

import re
from dataclasses import dataclass
from math import gcd
from typing import Any

import pandas as pd

from rca_shapley.errors import RcaError, unknown_name

_SECONDS = {"second": 1, "minute": 60, "hour": 3600, "day": 86_400}
_CALENDAR = {"week": "W", "month": "M", "quarter": "Q", "year": "Y"}
_SPELLINGS = {"s": "second", "sec": "second", "min": "minute", "h": "hour", "d": "day", "w": "week"}
_SPELLINGS |= {"daily": "day", "mo": "month", "q": "quarter", "y": "year"}
# Every time zone in use is a whole number of quarter hours from UTC.
_ZONE_STEP = 900


@dataclass(frozen=True)
class Grain:
    unit: str
    count: int = 1

    @classmethod
    def parse(cls, text: Any) -> "Grain":
        match = re.fullmatch(r"(\d*)\s*([a-z]+)", str(text).strip().lower())
        word = match[2] if match else ""
        if match and word == "m" and match[1] and str(text).endswith("m"):
            word = "minute"
        word = word if word in _SPELLINGS else re.sub(r"(s|ly)$", "", word)
        unit = _SPELLINGS.get(word, word)
        if not match or unit not in _SECONDS | _CALENDAR:
            raise unknown_name("grain", text, [*_SECONDS | _CALENDAR, "15min"])
        count = int(match[1] or 1)
        if count != 1 and (unit in _CALENDAR or not count or 86_400 % (count * _SECONDS[unit])):
            raise RcaError(
                f"The grain {text!r} does not divide a day evenly. Use one that does, such as "
                "15min or 6h, or one of day, week, month, quarter and year."
            )
        return cls(unit, count)

    @property
    def seconds(self) -> int:
        """The width, or a day for anything longer."""
        return self.count * _SECONDS.get(self.unit, 86_400)

    def tick(self, *, utc: bool) -> int:
        """A step in seconds from the Unix epoch that never straddles two buckets."""
        return self.seconds if utc else gcd(self.seconds, _ZONE_STEP)

    def starts(self, times: pd.DatetimeIndex) -> pd.DatetimeIndex:
        wall = times.tz_localize(None)
        if self.unit in _CALENDAR:
            return in_zone(wall.to_period(_CALENDAR[self.unit]).start_time, times.tz)
        floors = wall.floor(pd.Timedelta(seconds=self.seconds))
        # Stepping back from the instant keeps the two halves of a repeated hour apart.
        return times - (wall - floors) if self.seconds <= 3600 else in_zone(floors, times.tz)

    def ends(self, starts: pd.DatetimeIndex) -> pd.DatetimeIndex:
        wall, width = starts.tz_localize(None), pd.Timedelta(seconds=self.seconds)
        if self.unit in _CALENDAR:
            return in_zone((wall.to_period(_CALENDAR[self.unit]) + 1).start_time, starts.tz)
        if self.seconds <= 3600 or starts.tz is None:
            return starts + width
        return in_zone(wall.floor(width) + width, starts.tz)

    def label(self, start: pd.Timestamp) -> str:
        if self.unit == "quarter":
            return f"{start.year}-Q{start.quarter}"
        formats = {"year": "%Y", "month": "%Y-%m", "week": "%Y-%m-%d", "day": "%Y-%m-%d"}
        return start.strftime(formats[self.unit]) if self.unit in formats else time_label(start)


def in_zone(wall: Any, zone: Any) -> Any:
    """Wall-clock times as instants: the first of a repeated time, the next after a skipped one."""
    return wall.tz_localize(zone, ambiguous=True, nonexistent="shift_forward") if zone else wall


def time_label(time: pd.Timestamp) -> str:
    if time.tz is None and time == time.normalize():
        return time.strftime("%Y-%m-%d")
    return time.isoformat(" ", "auto" if time.second or time.microsecond else "minutes")
