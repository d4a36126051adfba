"""The conditions on periods and values in a warehouse query, which must suit any column type.

The period filter may keep more periods than were named, and never fewer.
"""

import re
from collections.abc import Sequence
from datetime import date
from decimal import Decimal
from typing import Any, NamedTuple

import pandas as pd

from rca_shapley.cube.segment import plain_values
from rca_shapley.errors import RcaError
from rca_shapley.periods.numeric_times import as_number
from rca_shapley.periods.parse import range_ends, read_time
from rca_shapley.periods.request import PeriodRequest
from rca_shapley.sql.dialects import Dialect
from rca_shapley.sql.expressions import is_iso_time, is_number_or_time

_ISO_DAY, _ISO_MONTH = r"\d{4}-\d\d-\d\d", r"\d{4}-\d\d"
_CALENDAR_DIGITS = r"(19|20)\d\d((0[1-9]|1[0-2])[0-3]\d)?"
_ZONE_MARGIN = pd.Timedelta(days=2)  # Two zones are at most 26 hours apart.


class PeriodFilter(NamedTuple):
    """Conditions for the rows of some named periods."""

    exact: str
    """This keeps those periods as the warehouse's session cuts them."""
    kept: str
    """This also keeps zoned times just beside them, since the result may be read in any zone."""


def period_filter(dialect: Dialect, time: str, request: PeriodRequest) -> PeriodFilter | None:
    """Return the conditions that keep the named periods, or None if every row must be kept."""
    if not request.names_both:
        return None
    values = [*request.references, request.target]
    found = [_one_period(dialect, time, range_ends(value), request) for value in values]
    if None in found:
        return None
    return PeriodFilter(*(f"({' OR '.join(each)})" for each in zip(*found, strict=True)))


def _one_period(
    dialect: Dialect, time: str, ends: list[Any], request: PeriodRequest
) -> PeriodFilter | None:
    """Return the conditions for one period or range, or None if they depend on the data."""

    def all_match(form: str) -> bool:
        return all(re.fullmatch(form, str(end)) for end in ends)

    first, last = str(ends[0]), str(ends[-1])
    if request.grain is not None or all_match(f"{_ISO_DAY}|{_ISO_MONTH}"):
        start, end = _bucket_bounds(ends[0], request)[0], _bucket_bounds(ends[-1], request)[1]
        if request.grain is None and not all_match(_ISO_DAY):
            if dialect.comparable_time and not dialect.tested:  # A cast fails on the text 2024-05.
                return _by_digits(dialect, time, f"{start:%Y%m}", last[:7].replace("-", ""))
            start -= pd.Timedelta(days=1)  # As text, the month 2024-05 sorts before its first day.
        return _by_times(dialect, time, start, end)
    if dialect.tested and all_match(_CALENDAR_DIGITS) and len(first) == len(last):
        return _by_digits(dialect, time, first, last)
    numbers = [as_number(end) for end in ends]
    if list(map(str, numbers)) == list(map(str, ends)):
        exact = f"{time} BETWEEN {numbers[0]} AND {numbers[-1]}"
    # Labels have no order in SQL, and a time may stand for a bucket that is chosen on reading.
    elif len(ends) > 1 or read_time(ends[0], request.calendar(zoned=False)):
        return None
    else:
        exact = one_of(dialect, time, ends)
    return PeriodFilter(exact, exact)


def _by_times(dialect: Dialect, time: str, start: pd.Timestamp, end: pd.Timestamp) -> PeriodFilter:
    """Return the conditions for the times from a start to an exclusive end."""

    def between(*bounds: pd.Timestamp) -> str:
        # Whole days compare rightly as text however a time is spelt, and an index then applies.
        as_text = dialect.tested and all(each == each.normalize() for each in bounds)
        template = "{0}" if as_text else dialect.comparable_time or "{0}"
        x, low, high = map(template.format, [time, *(_literal(dialect, b) for b in bounds)])
        return f"({x} >= {low} AND {x} < {high})"

    exact = between(start, end)
    if dialect.untyped_is_zoned is None:
        return PeriodFilter(exact, exact)
    wide = between((start - _ZONE_MARGIN).floor("D"), (end + _ZONE_MARGIN).ceil("D"))
    zoned = dialect.untyped_is_zoned.format(time)
    return PeriodFilter(exact, f"({wide} AND ({exact} OR {zoned}))" if dialect.tested else wide)


def _by_digits(dialect: Dialect, time: str, first: str, last: str) -> PeriodFilter:
    """Return the conditions for periods such as 2023 or 20240309, in a column of numbers or times.

    Only as text can one comparison serve both types.
    """

    def between(low: str, high: str) -> str:
        digits = f"REPLACE({dialect.text.format(time)}, '-', '')"
        return f"{dialect.substring.format(digits, 1, len(low))} BETWEEN '{low}' AND '{high}'"

    exact = between(first, last)
    start, end = (first + "0101")[:8], (last + {4: "1231", 6: "28"}.get(len(last), ""))
    days = pd.to_datetime([start, end], format="%Y%m%d", errors="coerce")
    if dialect.untyped_is_zoned is None or days.hasnans:
        return PeriodFilter(exact, exact)
    after = _ZONE_MARGIN + pd.Timedelta(days=3 * (len(last) == 6))
    wide = between(f"{days[0] - _ZONE_MARGIN:%Y%m%d}", f"{days[1] + after:%Y%m%d}")
    return PeriodFilter(exact, f"({exact} OR {dialect.untyped_is_zoned.format(time)} AND {wide})")


def _bucket_bounds(value: Any, request: PeriodRequest) -> tuple[pd.Timestamp, pd.Timestamp]:
    """Return the start and the exclusive end of the buckets that cover a named period."""
    calendar = request.calendar(zoned=False)
    read = read_time(value, calendar)
    if read is None:
        raise RcaError(f"Cannot read the period {value!r} as a time. Write it as 2024-01-31.")
    named, time = calendar.with_unit(read[1]), pd.DatetimeIndex([read[0]])
    bucket = request.bucket(zoned=False) or named
    last = named.ends(time) - pd.Timedelta(1, "us")
    return bucket.starts(named.starts(time))[0], bucket.ends(last)[0]


def one_of(dialect: Dialect, column: str, values: Sequence[Any]) -> str:
    """Return a condition that an untyped column is among the values, where None matches NULL."""
    values = plain_values(list(values))
    known = [value for value in values if value is not None]
    listed = ", ".join(_literal(dialect, value) for value in known)
    conditions = [f"{column} IN ({listed})"] if listed else []
    words = [value for value in values if isinstance(value, str) and not is_number_or_time(value)]
    if words and dialect.exact_key is not None and dialect.tested:  # Its collation may ignore case.
        text = dialect.binary_collation.format(dialect.text.format(column))
        conditions[0] += f" AND {text} IN ({listed})"
    elif listed and dialect.comparable_time and all(map(is_iso_time, map(str, known))):
        times = (dialect.comparable_time.format(_literal(dialect, value)) for value in known)
        conditions = [f"{dialect.comparable_time.format(column)} IN ({', '.join(times)})"]
    if None in values:
        conditions.append(f"{column} IS NULL")
    return f"({' OR '.join(conditions)})"


def _literal(dialect: Dialect, value: Any) -> str:
    """Return a value as a literal. A time stays text, to be read in its column's type."""
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, int | float | Decimal) and as_number(value) is not None:
        return str(value)
    text = str(value).removesuffix(" 00:00:00") if isinstance(value, date) else str(value)
    return dialect.string(text)
