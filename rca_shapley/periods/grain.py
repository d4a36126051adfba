"""Grains, which cut time into numbered calendar buckets, and the choice of a column's grain.

A time is a count of microseconds from 1970: in UTC if there is a zone, and else on the wall clock.
A bucket's number is its *ordinal*.
"""

import re
from dataclasses import dataclass, replace
from math import gcd
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from rca_shapley.arrays import Floats, Ints
from rca_shapley.errors import RcaError, unknown_name

SECOND = 10**6
HOUR = 3600 * SECOND
DAY = 24 * HOUR
WEEK = 7 * DAY
YEAR = 31_556_952 * SECOND

_WIDTHS = {"second": SECOND, "minute": 60 * SECOND, "hour": HOUR, "day": DAY, "week": WEEK}
_MONTHS_PER_UNIT = {"month": 1, "quarter": 3, "year": 12}
_UNIT_ALIASES = {
    "s": "second",
    "sec": "second",
    "min": "minute",
    "h": "hour",
    "d": "day",
    "w": "week",
}
_UNIT_ALIASES |= {"daily": "day", "mo": "month", "q": "quarter", "y": "year"}
# Every time zone in use is a whole number of quarter hours from UTC.
_ZONE_STEP = 900
_FIRST_MONDAY = 4 * DAY

_EVENT_GRAINS = ("second", "minute", "hour", "day", "week", "month")
_MIN_ROWS_PER_PERIOD = 5
_MAX_GAP_TO_DATA = 5


@dataclass(frozen=True)
class Grain:
    """The width of a period, such as 15 minutes or a quarter, and the calendar that it follows."""

    unit: str
    count: int = 1
    week_start: int = 0
    """Monday is 0."""
    fiscal_start: int = 1
    """The month in which years and their quarters begin."""
    zone: Any = None

    @classmethod
    def parse(cls, text: Any) -> "Grain":
        """Read a grain such as 15min or monthly. A multiple of a unit must divide a day evenly."""
        count, unit = count_and_unit(text)
        if unit is None:
            raise unknown_name("grain", text, [*_WIDTHS | _MONTHS_PER_UNIT, "15min"])
        grain = cls(unit, count)
        if not count or (count > 1 and DAY % grain.width):
            raise RcaError(
                f"The grain {text!r} does not divide a day evenly. Use one that does, such as "
                "15min or 6h, or one of day, week, month, quarter and year."
            )
        return cls.of_width(grain.width) if grain.width <= DAY else grain

    @classmethod
    def of_width(cls, width: int) -> "Grain":
        """Return the grain of a day or less with this width, in its largest whole unit."""
        unit = next(u for u in ("day", "hour", "minute", "second") if width % _WIDTHS[u] == 0)
        return cls(unit, width // _WIDTHS[unit])

    def with_unit(self, unit: str, count: int = 1) -> "Grain":
        """Return another grain of the same calendar."""
        return replace(self, unit=unit, count=count)

    @property
    def name(self) -> str:
        if self.unit == "microsecond":
            return "period"
        return self.unit if self.count == 1 else f"{self.count}-{self.unit} period"

    @property
    def months(self) -> int:
        """The width in months; 0 for weeks and less."""
        return _MONTHS_PER_UNIT.get(self.unit, 0)

    @property
    def width(self) -> int:
        """The width in microseconds; for months, quarters and years, the average width."""
        return self.count * (self.months * YEAR // 12 or _WIDTHS.get(self.unit, 1))

    @property
    def seconds(self) -> int:
        """The width in seconds, capped at a day."""
        return min(self.width, DAY) // SECOND

    @property
    def tick(self) -> int:
        """A step in seconds from the Unix epoch that never straddles two buckets."""
        return self.seconds if _is_utc_or_naive(self.zone) else gcd(self.seconds, _ZONE_STEP)

    def ordinals(self, times: ArrayLike) -> Ints:
        """Return the ordinal of each time's bucket."""
        if self._counts_in_utc:
            return (np.asarray(times, np.int64) + self._zone_phase) // self.width
        wall = self.to_wall(times)
        if self.months:
            months = wall.astype("M8[us]").astype("M8[M]").astype(np.int64)
            return (months - self.fiscal_start + 1) // self.months
        return (wall - self._origin) // self.width

    def edges(self, ordinals: ArrayLike) -> Ints:
        """Return the time at which each bucket begins."""
        numbers = np.asarray(ordinals, np.int64)
        if self._counts_in_utc:
            return numbers * self.width - self._zone_phase
        if self.months:
            months = (numbers * self.months + self.fiscal_start - 1).astype("M8[M]")
            return self.from_wall(months.astype("M8[us]").astype(np.int64))
        return self.from_wall(numbers * self.width + self._origin)

    def starts(self, times: pd.DatetimeIndex) -> pd.DatetimeIndex:
        """Return the start of each time's bucket, in the times' own zone."""
        grain = replace(self, zone=times.tz)
        return grain.index(grain.edges(grain.ordinals(micros(times))))

    def ends(self, times: pd.DatetimeIndex) -> pd.DatetimeIndex:
        """Return the start of the bucket after each time's, in the times' own zone."""
        grain = replace(self, zone=times.tz)
        return grain.index(grain.edges(grain.ordinals(micros(times)) + 1))

    def labels(self, ordinals: ArrayLike) -> list[str]:
        """Return each bucket's name, such as 2024-03-01, 2024-03 or FY2025-Q1."""
        starts = self.edges(ordinals)
        if self.width < DAY:
            return [time_label(time, self) for time in self.index(starts)]
        days = self.to_wall(starts).astype("M8[us]")
        if self.unit in ("day", "week", "month"):
            return np.datetime_as_string(days, "M" if self.months else "D").tolist()
        years, quarters = np.divmod(np.asarray(ordinals) * self.months // 3, 4)
        # A fiscal year is named for the calendar year in which it ends.
        fiscal = self.fiscal_start > 1
        names = [f"{'FY' * fiscal}{year + 1970 + fiscal}" for year in years]
        if self.unit == "year":
            return names
        return [f"{name}-Q{quarter + 1}" for name, quarter in zip(names, quarters, strict=True)]

    def index(self, times: ArrayLike) -> pd.DatetimeIndex:
        """Return times as a DatetimeIndex in this grain's zone."""
        index = pd.DatetimeIndex(np.asarray(times, np.int64).astype("M8[us]"))
        return index.tz_localize("UTC").tz_convert(self.zone) if self.zone else index

    def to_wall(self, times: ArrayLike) -> Ints:
        """Convert times to what the zone's wall clock shows."""
        if _is_utc_or_naive(self.zone):
            return np.asarray(times, np.int64)
        return micros(self.index(times).tz_localize(None))

    def from_wall(self, wall: ArrayLike) -> Ints:
        """Convert wall-clock times to instants.

        A time that the clocks repeat gives its first occurrence; one that they skip, the next valid
        time.
        """
        if _is_utc_or_naive(self.zone):
            return np.asarray(wall, np.int64)
        index = pd.DatetimeIndex(np.asarray(wall, np.int64).astype("M8[us]"))
        first = np.ones(len(index), bool)
        return micros(index.tz_localize(self.zone, ambiguous=first, nonexistent="shift_forward"))

    @property
    def _counts_in_utc(self) -> bool:
        """Whether buckets are counted in UTC, which keeps both passes of a repeated hour apart."""
        return HOUR % self.width == 0

    @property
    def _zone_phase(self) -> int:
        """The zone's offset from UTC modulo the width, which aligns buckets with its clock."""
        recent = 20_000 * DAY
        return int(self.to_wall([recent])[0] - recent) % self.width

    @property
    def _origin(self) -> int:
        """The wall-clock time at which bucket 0 begins."""
        return _FIRST_MONDAY + self.week_start * DAY if self.unit == "week" else 0


def count_and_unit(text: Any) -> tuple[int, str | None]:
    """Read a length such as 15min, 52w or monthly. The unit is None if it is unknown."""
    match = re.fullmatch(r"(\d{0,9})\s*([a-z]+)", str(text).strip().lower())
    if match is None:
        return 1, None
    word = match[2]
    if word == "m" and match[1] and str(text).endswith("m"):
        word = "minute"
    word = word if word in _UNIT_ALIASES else re.sub(r"(s|ly)$", "", word)
    unit = _UNIT_ALIASES.get(word, word)
    return int(match[1] or 1), unit if unit in _WIDTHS | _MONTHS_PER_UNIT else None


def micros(times: pd.DatetimeIndex) -> Ints:
    """Return times as microseconds from 1970."""
    return np.asarray(times.as_unit("us").asi8)


def time_label(time: pd.Timestamp, grain: Grain) -> str:
    """Format a time in ISO 8601. A naive midnight is a date, if the grain is a day or more."""
    if grain.width >= DAY and time.tz is None and time == time.normalize():
        return time.date().isoformat()
    return time.isoformat(" ", "auto" if time.second or time.microsecond else "minutes")


def _is_utc_or_naive(zone: Any) -> bool:
    return zone is None or str(zone) == "UTC"


def native_grain(times: Ints, calendar: Grain) -> Grain | None:
    """Return the grain at which distinct, sorted times come, or None if they are irregular.

    The median gap suggests the grain. No bucket may then hold two times, and most times must lie in
    consecutive buckets.
    """
    if len(times) < 2:
        return None
    gap = int(np.quantile(np.diff(times), 0.5, method="lower"))
    if (grain := _nearest_grain(gap, calendar)) is None:
        return None
    if grain.unit == "week":
        # Each week then begins with its date.
        days = calendar.ordinals(times)
        grain = replace(grain, week_start=int(np.bincount((days + 3) % 7).argmax()))
    steps = np.diff(grain.ordinals(times))
    regular = np.mean(steps == 1) > (0.5 if grain.width >= DAY else 0.7)
    # Times that drift across an edge, as 13-week quarters do, skip a bucket and yet miss no turn.
    drifts = np.any((steps > 1) & (np.diff(times) < 1.5 * grain.width))
    return grain if regular and steps.min() > 0 and not drifts else None


def is_regular(ordinals: Ints) -> bool:
    """Return True if most periods are consecutive, so that one without rows is a gap.

    A jump that dwarfs the data is no gap, but a stray date such as 1970-01-01, or a second extract.
    """
    steps = np.diff(ordinals)
    consecutive = len(steps) > 1 and np.mean(steps == 1) > 0.5
    return bool(consecutive and steps.max() <= _MAX_GAP_TO_DATA * len(ordinals))


def are_events(times: Ints, rows: Floats, own: Grain | None, *, split: bool) -> bool:
    """Return True if times mark single events, rather than the periods of a report.

    A report has about as many `rows` at each time. If there are dimensions (`split`), it has
    several.
    """
    # Midnights of another zone drift across UTC's when the clocks change.
    daily = np.abs(np.diff(times) / DAY - 1) < 0.1
    if len(times) <= 2 or (own and own.width >= DAY) or daily.mean() > 0.7:
        return False
    few, typical = np.quantile(rows, [0.1, 0.5])
    if own is None:
        return bool(typical < 2 or few < 0.6 * typical)
    return bool((split and typical < 2) or (own.width == SECOND and np.ptp(times) > HOUR))


def fitting_grain(first: int, last: int, rows: float, calendar: Grain) -> Grain:
    """Choose a grain for events between two times.

    It is a day; or finer, until the events span 1.2 periods; or coarser, while periods average
    under five rows and at least three periods would remain.
    """
    grains = [calendar.with_unit(unit) for unit in _EVENT_GRAINS]
    counts = [(last - first) / grain.width for grain in grains]
    step = _EVENT_GRAINS.index("day")
    while step and counts[step] < 1.2:
        step -= 1
    while (
        step + 1 < len(grains)
        and rows < _MIN_ROWS_PER_PERIOD * counts[step]
        and counts[step + 1] >= 3
    ):
        step += 1
    return grains[step]


def _nearest_grain(gap: int, calendar: Grain) -> Grain | None:
    """Return the grain whose width is about `gap`: within 10% from a day up, else within 2%."""
    for unit in ("day", "week", "month", "quarter", "year"):
        if abs(gap / Grain(unit).width - 1) < 0.1:
            return calendar.with_unit(unit)
    for step in (HOUR, 60 * SECOND, SECOND):
        width = round(gap / step) * step
        if width and DAY % width == 0 and abs(gap / width - 1) < 0.02:
            found = Grain.of_width(width)
            return calendar.with_unit(found.unit, found.count)
    return None
