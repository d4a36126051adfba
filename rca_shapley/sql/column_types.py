"""What a column's type, named as in DuckDB, says about its values and their units."""

from bisect import bisect_left
from datetime import UTC, datetime, timedelta
from typing import Any, Literal
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from rca_shapley.errors import RcaError

ValueKind = Literal["number", "flag", "time", "text"]
"""The four ways in which an expression can read a value. A "flag" is a boolean."""

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_DAY, _YEAR_1900, _YEAR_2100 = 86_400, -2_208_988_800, 4_102_444_800


def value_kind(type_name: str) -> ValueKind:
    """Return the kind of value that a type holds. An interval is a number of seconds."""
    if type_name == "BOOLEAN":
        return "flag"
    if type_name.startswith(("DATE", "TIMESTAMP")):
        return "time"
    numeric = is_integer(type_name) or is_fractional(type_name) or type_name == "INTERVAL"
    return "number" if numeric else "text"


def is_integer(type_name: str) -> bool:
    return type_name.endswith(("INT", "INTEGER")) and "(" not in type_name


def is_fractional(type_name: str) -> bool:
    """Return True for a floating-point or decimal type."""
    return type_name.startswith(("DOUBLE", "FLOAT", "DECIMAL"))


def iso_times(values: list[Any]) -> list[Any]:
    """Return times that an engine keeps as ISO text as times; any other values are unchanged."""
    try:
        return [None if value is None else datetime.fromisoformat(value) for value in values]
    except (TypeError, ValueError):
        return values


def unix_unit(number: Any) -> int:
    """Return the ticks per second of a Unix time: 1, 10³, 10⁶ or 10⁹.

    It is the unit in which the number falls between the years 1973 and 5138.
    """
    return next((unit for unit in (1, 10**3, 10**6) if abs(number) < 1e11 * unit), 10**9)


def time_zone(name: str | None) -> ZoneInfo:
    """Return the time zone with an IANA name, or UTC for None."""
    try:
        return ZoneInfo(name or "UTC")
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise RcaError(f"Unknown timezone {name!r}. Use a name such as Europe/Berlin.") from None


def zone_offsets(zone: ZoneInfo, first: float, last: float) -> tuple[list[int], list[int]]:
    """Return the Unix times at which a zone's offset changes between two others, and its offsets.

    There is one more offset than changes. Years before 1900 or after 2100 have that of the nearest.
    """

    def offset(time: int) -> int:
        local = (_EPOCH + timedelta(seconds=time)).astimezone(zone)
        return int((local.utcoffset() or timedelta()).total_seconds())

    start, end = (int(min(max(time, _YEAR_1900), _YEAR_2100)) for time in (first, last))
    changes, offsets = [], [offset(start)]
    for day in range(start, end, _DAY):
        if (after := offset(day + _DAY)) != offsets[-1]:
            seconds = range(day, day + _DAY + 1)
            changes.append(day + bisect_left(seconds, True, key=lambda t: offset(t) != offsets[-1]))
            offsets.append(after)
    return changes, offsets
