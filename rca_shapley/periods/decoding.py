"""The times that a column's numbers or labels stand for, such as 2024030123 or 2024-W05."""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rca_shapley.arrays import Ints
from rca_shapley.engines.base import unix_unit
from rca_shapley.periods.grain import SECOND, micros
from rca_shapley.periods.spelling import MONTHS, as_number, calendar_name, position_in

FIELD_SEPARATOR = "|"

_DIGIT_FORMS = {6: "%Y%m", 8: "%Y%m%d", 10: "%Y%m%d%H", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}
_ISO_TIME = re.compile(r"\d{4}-\d\d-\d\d([ T]\d\d:\d\d(:\d\d)?)?")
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


class Decoded(NamedTuple):
    times: Ints
    unit: str | None = None
    """What each value names in full, if its form shows that."""


def is_calendar_digits(number: Any) -> bool:
    """Whether a number reads as 20240131 or 2024013123 does, rather than as a Unix time."""
    form = r"(19|20)\d\d(0[1-9]|1[0-2])([0-3]\d([0-2]\d([0-5]\d){0,2})?)?"
    return bool(re.fullmatch(form, str(as_number(number))))


def digit_times(numbers: Sequence[Any], column: str, *, years: bool) -> Decoded | None:
    """Sorted numbers such as 202401 as times. Plain years count only if asked for."""
    texts = [str(as_number(number)) for number in numbers[:1]]
    if not texts or not re.fullmatch(r"(19|20)(\d\d){1,6}", texts[0]):
        return None
    size, texts = len(texts[0]), [str(as_number(number)) for number in numbers]
    if any(len(text) != size for text in texts):
        return None
    if size == 4:
        return label_times(texts, 1) if years else None
    if size == 6 and ("week" in column.casefold() or any(text[4:] > "12" for text in texts)):
        return label_times([f"{text[:4]}-W{text[4:]}" for text in texts], 1)
    times = pd.to_datetime(texts, format=_DIGIT_FORMS[size], errors="coerce")
    return None if times.hasnans else Decoded(micros(times), "month" if size == 6 else None)


def unix_times(numbers: np.ndarray) -> Ints:
    per_second = unix_unit(numbers[-1])
    if numbers.dtype.kind not in "iu":
        return np.round(numbers.astype(float) * (SECOND / per_second)).astype(np.int64)
    whole = numbers.astype(np.int64)
    return whole * (SECOND // per_second) if per_second <= SECOND else whole // 1000


def label_times(labels: Sequence[Any], fiscal_start: int) -> Decoded | None:
    """Labels as times, if all are in one of the calendar's standard forms."""
    texts = [str(label).strip() for label in labels]
    if not texts:
        return None
    if all(map(_ISO_TIME.fullmatch, texts)):
        times = pd.to_datetime(texts, format="ISO8601", errors="coerce")
        return None if times.hasnans else Decoded(micros(times))
    named = [found for text in texts if (found := calendar_name(text.lower(), fiscal_start))]
    if len(named) < len(texts) or len({unit for _, unit in named}) > 1:
        return None
    days = np.array([day for day, _ in named], "M8[us]")
    return Decoded(days.astype(np.int64), named[0][1])


def joined_labels(columns: Sequence[str], values: Sequence[str]) -> list[str]:
    """The values of several period columns as one label each: 2024-03, if the names allow."""
    rows = [[_tidy(field) for field in value.split(FIELD_SEPARATOR)] for value in values]
    roles = [_role(column) for column in columns]
    form = _JOINED_FORMS.get(" ".join(sorted(roles, key=[*_ROLES, ""].index)))
    if form is None or any(len(row) != len(roles) for row in rows):
        return [" ".join(row) for row in rows]
    return [
        form.format(**dict(zip(roles, map(_numbered, roles, row), strict=True))) for row in rows
    ]


def _role(column: str) -> str:
    words = re.findall("[a-z]+", re.sub("(?<=[a-z])(?=[A-Z])", " ", column).casefold())
    roles = [word for word in words if word in _ROLES]
    # The third month of a fiscal year is not March.
    return roles[0] if roles and not {"fiscal", "fy"} & set(words) else ""


def _tidy(field: str) -> str:
    return re.sub(r"(?<=\d)(\.0+| 00:00:00)$", "", field)


def _numbered(role: str, field: str) -> str:
    if role == "month" and (position := position_in(MONTHS, field)) is not None:
        return str(position + 1)
    return re.sub(r"(?i)^(q|w|wk|week) ?(?=\d)", "", field) if role in _ROLES[1:4] else field
