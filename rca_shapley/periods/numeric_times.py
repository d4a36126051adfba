"""Read numbers that stand for times: calendar digits such as 2024030123, and Unix times."""

import re
from collections.abc import Sequence
from decimal import Decimal, InvalidOperation
from typing import Any

import numpy as np
import pandas as pd

from rca_shapley.arrays import Ints
from rca_shapley.periods.grain import SECOND, micros
from rca_shapley.periods.label_forms import DecodedTimes, label_times
from rca_shapley.sql.column_types import unix_unit

_DIGIT_FORMS = {6: "%Y%m", 8: "%Y%m%d", 10: "%Y%m%d%H", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}

# From 2001 to 2039. Other large numbers are taken for Unix times only if the user says so.
LIKELY_UNIX_SECONDS = (1e9, 2.2e9)
MIN_UNIX_TIME = 1e8
"""The least number read as a Unix time. In seconds it lies in 1973, and exceeds any YYYYMMDD."""


def as_number(value: Any) -> int | float | None:
    """Return a value or its text as an int if it is whole, else as a float, else None."""
    try:
        number = Decimal(str(value).strip())
    except InvalidOperation:
        return None
    if not number.is_finite() or number.adjusted() > 38:
        return None
    return int(number) if number == int(number) else float(number)


def is_calendar_digits(number: Any) -> bool:
    """Return True if a number reads like 20240131 or 2024013123, rather than as a Unix time."""
    form = r"(19|20)\d\d(0[1-9]|1[0-2])([0-3]\d([0-2]\d([0-5]\d){0,2})?)?"
    return bool(re.fullmatch(form, str(as_number(number))))


def digit_times(numbers: Sequence[Any], column: str, *, years: bool) -> DecodedTimes | None:
    """Return sorted numbers such as 202401 as times, or None unless all have one such form.

    Four digits are read as years only if `years`. Six digits are a year and a week if the column's
    name says "week" or any ends in more than 12, and otherwise a year and a month.
    """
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
    return None if times.hasnans else DecodedTimes(micros(times), "month" if size == 6 else None)


def unix_times(numbers: np.ndarray) -> Ints:
    """Convert sorted Unix times to microseconds. The largest shows which unit they are in."""
    per_second = unix_unit(numbers[-1])
    if numbers.dtype.kind not in "iu":
        return np.round(numbers.astype(float) * (SECOND / per_second)).astype(np.int64)
    whole = numbers.astype(np.int64)
    return whole * (SECOND // per_second) if per_second <= SECOND else whole // 1000
