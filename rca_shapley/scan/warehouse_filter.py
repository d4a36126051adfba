"""The WHERE of a warehouse query. It may keep more periods than were named, and never fewer."""

import re
from collections.abc import Sequence
from datetime import date
from decimal import Decimal
from typing import Any

import pandas as pd

from rca_shapley.cube.labels import plain_values
from rca_shapley.engines.expressions import RowSql
from rca_shapley.engines.spelling import Spelling
from rca_shapley.engines.unseen import UnseenColumns
from rca_shapley.errors import RcaError
from rca_shapley.periods.request import PeriodRequest
from rca_shapley.periods.spelling import as_number, range_ends, read_time
from rca_shapley.scan.where import WhereLike, read_where

_ISO_DAY, _ISO_MONTH = r"\d{4}-\d\d-\d\d", r"\d{4}-\d\d"


def where_tests(rows: RowSql, where: WhereLike | None) -> list[str]:
    kept, columns = read_where(where), UnseenColumns(rows.dialect)
    tests = [_one_of(rows.spelling, columns.named(c), v) for c, v in kept.terms.items()]
    return tests + [rows.condition(node) for node in kept.conditions]


def period_tests(sql: Spelling, time: str, request: PeriodRequest) -> list[str]:
    """One test, or none if some period cannot be found without seeing the column."""
    if not request.names_both:
        return []
    values = [*request.references, request.target]
    tests = [_period_test(sql, time, range_ends(value), request) for value in values]
    return [] if None in tests else [f"({' OR '.join(map(str, tests))})"]


def _period_test(sql: Spelling, time: str, ends: list[Any], request: PeriodRequest) -> str | None:
    def spelt(form: str) -> bool:
        return all(re.fullmatch(form, str(end)) for end in ends)

    if request.grain is not None or spelt(f"{_ISO_DAY}|{_ISO_MONTH}"):
        start, end = _stretch(ends[0], request)[0], _stretch(ends[-1], request)[1]
        if request.grain is None and not spelt(_ISO_DAY):
            start -= pd.Timedelta(days=1)  # As text, the month 2024-05 sorts before its first day.
        return f"({time} >= {_literal(sql, start)} AND {time} < {_literal(sql, end)})"
    numbers = [as_number(end) for end in ends]
    if list(map(str, numbers)) == list(map(str, ends)):
        return f"{time} BETWEEN {numbers[0]} AND {numbers[-1]}"
    # Labels have no order in SQL, and a time may stand for a bucket that is chosen on reading.
    if len(ends) > 1 or read_time(ends[0], request.calendar(zoned=False)):
        return None
    return _one_of(sql, time, ends)


def _stretch(value: Any, request: PeriodRequest) -> tuple[pd.Timestamp, pd.Timestamp]:
    """When the buckets begin and end that hold what a value names."""
    calendar = request.calendar(zoned=False)
    read = read_time(value, calendar)
    if read is None:
        raise RcaError(f"Cannot read the period {value!r} as a time. Write it as 2024-01-31.")
    named, time = calendar.with_unit(read[1]), pd.DatetimeIndex([read[0]])
    bucket = request.bucket(zoned=False) or named
    last = named.ends(time) - pd.Timedelta(1, "us")
    return bucket.starts(named.starts(time))[0], bucket.ends(last)[0]


def _one_of(sql: Spelling, column: str, values: Sequence[Any]) -> str:
    values = plain_values(list(values))
    listed = ", ".join(_literal(sql, value) for value in values if value is not None)
    tests = [f"{column} IN ({listed})"] * bool(listed) + [f"{column} IS NULL"] * (None in values)
    return f"({' OR '.join(tests)})"


def _literal(sql: Spelling, value: Any) -> str:
    """A time is left as text, which the warehouse reads in its column's type."""
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, int | float | Decimal) and as_number(value) is not None:
        return str(value)
    return sql.string(str(value).removesuffix(" 00:00:00" * isinstance(value, date)))
