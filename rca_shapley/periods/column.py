"""The times that a column's numbers or labels stand for, such as 2024030123 or 2024-W05.

The period column in SQL, and a survey of the values that it holds.

SQL that picks the rows of some spans, and numbers each by its span: its slot.
"""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from datetime import MAXYEAR, MINYEAR, UTC, datetime, time, timedelta
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from rca_shapley.arrays import Floats, Ints
from rca_shapley.errors import RcaError
from rca_shapley.periods.grain import DAY, SECOND, Grain, micros
from rca_shapley.periods.parse import MONTHS, as_number, calendar_name, position_in, read_time
from rca_shapley.periods.request import PeriodRequest
from rca_shapley.sql.dialects import Dialect, Table, is_fractional, unix_unit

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


MAX_LISTED_PERIODS = 1_000_000

# Spark's other functions of time pass through the session's zone.
_SECONDS = {
    ("spark", "date"): "(CAST(unix_date({}) AS BIGINT) * 86400)",
    ("spark", "instant"): "unix_seconds({})",
    ("spark", "timestamp"): "CAST({} - TIMESTAMP_NTZ '1970-01-01 00:00:00' AS DECIMAL(18, 6))",
}
# Enough to tell the closed days, and the usual change.
_SURROUNDINGS = timedelta(weeks=9)
_FALLBACK_TICKS = (60, 900, DAY // SECOND)


@dataclass(frozen=True)
class Survey:
    """An entry for each of a column's values, or for each tick, in the engine's order of them."""

    first: pa.Array
    last: pa.Array
    rows: Floats
    undated: int
    """The number of rows with no period."""
    ticked: bool
    """Whether an entry may hold several values."""


@dataclass(frozen=True, kw_only=True)
class PeriodColumn:
    table: Table
    dialect: Dialect
    names: tuple[str, ...]
    parsed: str
    kind: str
    """A label, number, date, timestamp, instant, or "unix" once numbers are known to be that."""
    per_second: int = 1
    tick_seconds: int | None = None
    """If set, times need to be told apart no more finely than this."""
    earliest: str | None = None
    """In aggregated rows, SQL for the earliest time that a row stands for."""
    weight: str | None = None
    """In aggregated rows, SQL for the number of rows that each stands for."""
    window: str | None = None
    """If set, only the rows that pass this test of the period are read."""

    # Reading a time from text is costly, so it is done once for a row however often it is used.
    sql = "rca_period_value"

    @classmethod
    def open(
        cls, table: Table, dialect: Dialect, names: Sequence[str], request: PeriodRequest
    ) -> "PeriodColumn":
        parsed, kind = table.period(names[0])
        if len(names) > 1:
            fields = (f"CAST({table.period(name)[0]} AS STRING)" for name in names)
            parsed, kind = f"({f' || {FIELD_SEPARATOR!r} || '.join(fields)})", "label"
        column = cls(table=table, dialect=dialect, names=tuple(names), parsed=parsed, kind=kind)
        grain = request.bucket(zoned=kind in ("instant", "number"))
        if grain is None or kind in ("label", "date"):
            return column
        if kind == "number":
            query = f"SELECT {cls.sql} FROM {column.rows} WHERE {cls.sql} <> 0 LIMIT 1"
            sample = next(iter(table.query(query)[0].to_pylist()), 0)
            if abs(sample) < 1e8 or is_calendar_digits(sample):
                return column
            column = column.as_unix(sample)
        return replace(column, tick_seconds=grain.tick)

    def as_unix(self, sample: Any) -> "PeriodColumn":
        return replace(self, kind="unix", per_second=unix_unit(sample))

    def around(self, request: PeriodRequest) -> "PeriodColumn":
        """The column near the times named, if nothing else of a long table is needed."""
        grain = request.bucket(zoned=False) or request.calendar(zoned=False)
        reads = [read_time(value, grain) for value in request.named]
        needs_more = request.question != "explain" or not request.names_both or grain.width > DAY
        if needs_more or self.kind not in ("date", "timestamp", "instant") or not all(reads):
            return self
        stretches = [(start.date(), Grain(unit).width) for start, unit in filter(None, reads)]
        if not all(MINYEAR < day.year < MAXYEAR - 1 for day, _ in stretches):
            return self
        first = min(day for day, _ in stretches) - _SURROUNDINGS
        last = max(day + timedelta(microseconds=w) for day, w in stretches) + _SURROUNDINGS
        zone = UTC if self.kind == "instant" else None
        low, high = (
            self.dialect.literal(
                day if self.kind == "date" else datetime.combine(day, time(), zone)
            )
            for day in (first, last)
        )
        return replace(self, window=f"{self.sql} BETWEEN {low} AND {high} OR {self.sql} IS NULL")

    @property
    def name(self) -> str:
        return ", ".join(self.names)

    @property
    def rows(self) -> str:
        """A FROM item: the table, with its period."""
        rows = f"(SELECT *, {self.parsed} AS {self.sql} FROM {self.table.sql})"
        return f"(SELECT * FROM {rows} WHERE {self.window})" if self.window else rows

    @property
    def seconds(self) -> str:
        """SQL for a time as seconds from 1970."""
        if self.kind != "unix":
            return _SECONDS.get((self.dialect.name, self.kind), "epoch({})").format(self.sql)
        if self.per_second == 1 or is_fractional(self.table.types[self.names[0]]):
            return f"({self.sql} / {self.per_second})"
        # A double cannot hold nanoseconds.
        return f"({self.sql} {'div' if self.dialect.name == 'spark' else '//'} {self.per_second})"

    @property
    def tick(self) -> str:
        """SQL that groups rows no more coarsely than periods do."""
        if self.tick_seconds is None:
            return self.sql
        return f"floor({self.seconds} / {self.tick_seconds})"

    def survey(self, request: PeriodRequest) -> Survey:
        for tick in self._ticks(request):
            ticked = tick != self.sql or self.earliest is not None
            last = self.sql if tick == self.sql else f"max({self.sql})"
            first = f"min({self.earliest or self.sql}) AS first_time, " * ticked
            counted = f"sum({self.weight})" if self.weight else "count(*)"
            found = self.table.query(
                f"SELECT {first}{last} AS last_time, CAST({counted} AS DOUBLE) AS n "
                f"FROM {self.rows} GROUP BY {tick} LIMIT {MAX_LISTED_PERIODS + 1}"
            )
            if len(found) <= MAX_LISTED_PERIODS:
                return _survey(found, ticked)
        raise self.too_many_periods()

    def too_many_periods(self) -> RcaError:
        return RcaError(
            f"The column {self.name!r} has over {MAX_LISTED_PERIODS:,} periods. Set a coarser "
            "grain, or give the target and the reference as ranges."
        )

    def _ticks(self, request: PeriodRequest) -> list[str]:
        """The tick, then coarser ones for a column with too many values to list."""
        ticks = [self.tick]
        if self.kind in ("timestamp", "instant", "unix") and request.grain is None:
            ticks += [replace(self, tick_seconds=step).tick for step in _FALLBACK_TICKS]
        named = [as_number(value) for value in request.named]
        if self.kind == "number" and request.names_both and None not in named:
            ends = [self.dialect.literal(number) for number in named]
            tests = [f"CAST({self.sql} {sign} {end} AS INT)" for end in ends for sign in "<>"]
            ticks.append(", ".join(tests))
        return ticks


def _survey(found: pa.Table, ticked: bool) -> Survey:
    dated = found["last_time"].is_valid()
    undated = int(np.sum(found.filter(pc.invert(dated))["n"].to_numpy()))
    found = found.filter(dated)
    if pa.types.is_dictionary(kind := found["last_time"].type):
        plain = found["last_time"].cast(kind.value_type)
        found = found.set_column(found.column_names.index("last_time"), "last_time", plain)
    found = found.sort_by("last_time")
    first, last = (found[n].combine_chunks() for n in (0, "last_time"))
    return Survey(first, last, found["n"].to_numpy(), undated, ticked)


# Up to this many, testing each span in turn is as fast as arithmetic.
_FEW = 8
# The end of 9999-12-31, a usual stand-in for "never", which no literal can name.
_END_OF_DATES = 2_932_897 * DAY


class Slots(NamedTuple):
    slot: str
    """NULL for a row in none of the spans."""
    condition: str
    """A filter that the engine can push down. It may let other rows pass."""
    by_value: bool
    """Whether to group by the column itself, so that the slot is worked out once for a group."""


def time_slots(
    column: PeriodColumn, starts: Ints, ends: Ints, raw: Callable[[int], Any], by_value: bool
) -> Slots:
    """For disjoint stretches of time, each without its end. `raw` gives a time as it is stored."""

    def before(time: int) -> str:
        if time >= _END_OF_DATES:
            return "TRUE"
        return f"{column.sql} < {column.dialect.literal(raw(time))}"

    def within(start: int, end: int) -> str:
        return f"({column.sql} >= {column.dialect.literal(raw(start))} AND {before(end)})"

    def branch(runs: Sequence[Ints]) -> str:
        """A binary search for the run, then arithmetic within it."""
        if len(runs) > 1:
            middle = len(runs) // 2
            earlier, later = branch(runs[:middle]), branch(runs[middle:])
            return f"CASE WHEN {before(starts[runs[middle][0]])} THEN {earlier} ELSE {later} END"
        first, last = runs[0][[0, -1]]
        test, slot = within(starts[first], ends[last]), str(first)
        if last != first:
            stride, length = starts[first + 1] - starts[first], ends[first] - starts[first]
            since = f"({column.seconds} - ({starts[first] // SECOND}))"
            slot = f"{first} + CAST(floor({since} / {stride // SECOND}) AS INT)"
            if length < stride:
                test += f" AND {since} % {stride // SECOND} < {length // SECOND}"
        return f"CASE WHEN {test} THEN {slot} END"

    order = np.argsort(starts)
    apart = np.flatnonzero(starts[order[1:]] > ends[order[:-1]])
    stretches = zip(starts[order[np.r_[0, apart + 1]]], ends[order[np.r_[apart, -1]]], strict=True)
    condition = within(starts.min(), ends.max())
    if 0 < len(apart) < _FEW:
        condition += f" AND ({' OR '.join(within(*stretch) for stretch in stretches)})"
    if len(starts) <= _FEW:
        return Slots(_cases(list(map(within, starts, ends))), condition, False)
    return Slots(branch(_runs(order, starts, ends)), condition, by_value)


def value_slots(column: PeriodColumn, groups: Sequence[Sequence[Any]], *, ranged: bool) -> Slots:
    """For spans given by their values. If `ranged`, a span is all between its least and most."""

    def among(values: Sequence[Any]) -> str:
        if not values:
            return "FALSE"
        if not ranged or min(values) == max(values):
            return column.dialect.one_of(column.sql, list(dict.fromkeys(values)))
        low, high = (column.dialect.literal(end(values)) for end in (min, max))
        return f"({column.sql} BETWEEN {low} AND {high})"

    tests, values = [among(group) for group in groups], [v for group in groups for v in group]
    if len(groups) <= _FEW:
        return Slots(_cases(tests), f"({' OR '.join(tests)})", False)
    return Slots(_cases(tests), among(values), all(len(set(group)) <= 1 for group in groups))


def ranks(column: PeriodColumn, groups: Sequence[Sequence[Any]]) -> str:
    """SQL for a value's position among those of all groups."""
    return value_slots(column, [[v] for group in groups for v in group], ranged=False).slot


def _cases(tests: Sequence[str]) -> str:
    return f"CASE {' '.join(f'WHEN {test} THEN {n}' for n, test in enumerate(tests))} END"


def _runs(order: Ints, starts: Ints, ends: Ints) -> list[Ints]:
    """The spans in time order, cut into runs of one length at one stride in whole seconds."""
    first, lengths = starts[order], (ends - starts)[order]
    strides, whole = np.diff(first), (first % SECOND == 0) & (lengths % SECOND == 0)
    follows = (np.diff(order) == 1) & (np.diff(lengths) == 0) & whole[1:] & whole[:-1]
    follows &= (strides == lengths[1:]) | (strides == np.quantile(strides, 0.5, method="lower"))
    follows[1:] &= (strides[1:] == strides[:-1]) | ~follows[:-1]
    return np.split(order, np.flatnonzero(~follows) + 1)
