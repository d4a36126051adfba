"""Read labels in the calendar's standard forms, such as 2024-W05, 2024-Q1 or FY25, as times.

Several period columns, such as year and month, are first joined into one such label.
"""

import re
from collections.abc import Sequence
from datetime import date
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rca_shapley.arrays import Ints
from rca_shapley.io.calendar_names import MONTHS, full_year, position_in
from rca_shapley.io.dates import ISO_TO_SECONDS
from rca_shapley.periods.grain import micros

FIELD_SEPARATOR = "|"
_ROLES = ("year", "quarter", "month", "week", "day", "date", "hour", "minute", "time")
_JOINED_FORMS = {
    "year quarter": "{year}-Q{quarter}",
    "year month": "{year}-{month:0>2}",
    "year quarter month": "{year}-{month:0>2}",
    "year week": "{year}-W{week:0>2}",
    "year month day": "{year}-{month:0>2}-{day:0>2}",
    "year month day hour": "{year}-{month:0>2}-{day:0>2} {hour:0>2}:00",
    "date hour": "{date} {hour:0>2}:00",
    "date hour minute": "{date} {hour:0>2}:{minute:0>2}",
    "date time": "{date} {time}",
}

_YEAR = r"(?P<year>(?:19|20)\d\d|fy ?(?:\d\d)?\d\d)"
_CALENDAR_FORMS = (
    ("year", _YEAR),
    ("quarter", rf"{_YEAR}[- ]?q(?P<part>[1-4])"),
    ("quarter", rf"q(?P<part>[1-4])[- ]?{_YEAR}"),
    ("month", r"(?P<year>\d{4})[-/](?P<part>0?[1-9]|1[0-2])"),
    ("week", r"(?P<year>\d{4})[- ]?w(?P<part>\d\d?)"),
)


class DecodedTimes(NamedTuple):
    """The times, in microseconds from 1970, that some labels or numbers stand for."""

    times: Ints
    unit: str | None = None
    """The calendar unit that each value names, such as "month", if its form shows one."""


def label_times(labels: Sequence[Any], fiscal_start: int) -> DecodedTimes | None:
    """Return labels as times, or None unless all are ISO times or name one calendar unit."""
    texts = [str(label).strip() for label in labels]
    if not texts:
        return None
    if all(map(ISO_TO_SECONDS.fullmatch, texts)):
        times = pd.to_datetime(texts, format="ISO8601", errors="coerce")
        return None if times.hasnans else DecodedTimes(micros(times))
    named = [found for text in texts if (found := calendar_name(text.lower(), fiscal_start))]
    if len(named) < len(texts) or len({unit for _, unit in named}) > 1:
        return None
    days = np.array([day for day, _ in named], "M8[us]")
    return DecodedTimes(days.astype(np.int64), named[0][1])


def calendar_name(text: str, fiscal_start: int) -> tuple[date, str] | None:
    """Return the first day and the unit of a year, quarter, month or ISO week, or None.

    `text` is in lower case. A fiscal year is named for the calendar year in which it ends.
    """
    for unit, form in _CALENDAR_FORMS:
        if not (match := re.fullmatch(form, text)):
            continue
        year = full_year(match["year"].removeprefix("fy").strip())
        part = int(match.groupdict().get("part", 1))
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


def joined_labels(columns: Sequence[str], values: Sequence[str]) -> list[str]:
    """Join the values of several period columns into one label each.

    If the columns' names show their roles, the label has a standard form, such as 2024-03 for a
    year and a month. Otherwise the values are joined by spaces.
    """
    rows = [[_trim_field(field) for field in value.split(FIELD_SEPARATOR)] for value in values]
    roles = [_calendar_role(column) for column in columns]
    form = _JOINED_FORMS.get(" ".join(sorted(roles, key=[*_ROLES, ""].index)))
    if form is None or any(len(row) != len(roles) for row in rows):
        return [" ".join(row) for row in rows]
    return [
        form.format(**dict(zip(roles, map(_field_number, roles, row), strict=True))) for row in rows
    ]


def _calendar_role(column: str) -> str:
    """Return the part of a date that a column's name suggests, such as "month", or ""."""
    words = re.findall("[a-z]+", re.sub("(?<=[a-z])(?=[A-Z])", " ", column).casefold())
    roles = [word for word in words if word in _ROLES]
    # The third month of a fiscal year is not March.
    return roles[0] if roles and not {"fiscal", "fy"} & set(words) else ""


def _trim_field(field: str) -> str:
    """Remove the ".0" or midnight that a cast to text adds."""
    return re.sub(r"(?<=\d)(\.0+| 00:00:00)$", "", field)


def _field_number(role: str, field: str) -> str:
    """Return a month, quarter or week as its bare number: "March" as 3, and "Q1" as 1."""
    if role == "month" and (position := position_in(MONTHS, field)) is not None:
        return str(position + 1)
    return re.sub(r"(?i)^(q|w|wk|week) ?(?=\d)", "", field) if role in _ROLES[1:4] else field
