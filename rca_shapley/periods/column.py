"""The period column as SQL, and the survey: the query that lists its distinct values.

Times may be too many to list, so they can be grouped into *ticks*: steps of a fixed number of
seconds, each of which lies within one period.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import MAXYEAR, MINYEAR, UTC, date, datetime, time, timedelta
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rca_shapley.arrays import Floats
from rca_shapley.errors import RcaError
from rca_shapley.periods.grain import DAY, SECOND, Grain
from rca_shapley.periods.label_forms import FIELD_SEPARATOR
from rca_shapley.periods.numeric_times import MIN_UNIX_TIME, as_number, is_calendar_digits
from rca_shapley.periods.parse import read_time
from rca_shapley.periods.request import PeriodRequest
from rca_shapley.sql.column_types import is_fractional, unix_unit
from rca_shapley.sql.dialects import Dialect
from rca_shapley.sql.functions import joined
from rca_shapley.sql.live import LiveTable
from rca_shapley.sql.table import Table

MAX_LISTED_PERIODS = 1_000_000

# Read on each side of the named times: enough to find the closed days and the usual change.
_WINDOW_MARGIN = timedelta(weeks=9)
_FALLBACK_TICKS = (60, 900, DAY // SECOND)
_TIME_TYPES = {"date": pa.date32(), "timestamp": pa.timestamp("us"), "instant": pa.timestamp("us")}


@dataclass(frozen=True)
class Survey:
    """A period column's distinct values or ticks, sorted, each with its number of rows.

    `first` and `last` are each entry's earliest and latest value.
    """

    first: pa.Array
    last: pa.Array
    rows: Floats
    undated: int
    """The number of rows with no period."""
    ticked: bool
    """Whether an entry may hold several values."""


@dataclass(frozen=True, kw_only=True)
class PeriodColumn:
    """The SQL for a table's period column, or for several columns joined into one."""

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
    stored: str | None = None
    """If the time is computed, SQL for the database's own column, which may have an index."""

    # Reading a time from text is costly, so it is done once for a row however often it is used.
    sql = "rca_period_value"

    @classmethod
    def open(
        cls, table: Table, dialect: Dialect, names: Sequence[str], request: PeriodRequest
    ) -> "PeriodColumn":
        """Return the column for `names`, with a tick that suits the requested grain."""
        parsed, kind = table.period(names[0])
        if len(names) > 1:
            fields = [dialect.string(FIELD_SEPARATOR)] * (2 * len(names) - 1)
            fields[::2] = [dialect.text.format(table.period(name)[0]) for name in names]
            parsed, kind = joined(dialect, fields), "label"
        column = cls(table=table, dialect=dialect, names=tuple(names), parsed=parsed, kind=kind)
        if isinstance(table, LiveTable) and len(names) == 1:
            column = replace(column, stored=table.stored_time(names[0]))
        grain = request.bucket(zoned=kind in ("instant", "number"))
        if grain is None or kind in ("label", "date"):
            return column
        if kind == "number":
            query = f"SELECT {cls.sql} FROM {column.rows} WHERE {cls.sql} <> 0 LIMIT 1"
            sample = next(iter(table.query(query)[0].to_pylist()), 0)
            if abs(sample) < MIN_UNIX_TIME or is_calendar_digits(sample):
                return column
            column = column.as_unix(sample)
        return replace(column, tick_seconds=grain.tick)

    def as_unix(self, sample: Any) -> "PeriodColumn":
        """Return this column read as Unix times, in the unit that `sample` suggests."""
        return replace(self, kind="unix", per_second=unix_unit(sample))

    def around(self, request: PeriodRequest) -> "PeriodColumn":
        """Return this column limited to rows near the named times, if no others are needed."""
        grain = request.bucket(zoned=False) or request.calendar(zoned=False)
        reads = [read_time(value, grain) for value in request.named]
        needs_more = request.history != "if_needed" or not request.names_both or grain.width > DAY
        if needs_more or self.kind not in ("date", "timestamp", "instant") or not all(reads):
            return self
        stretches = [(start.date(), Grain(unit).width) for start, unit in filter(None, reads)]
        if not all(MINYEAR < day.year < MAXYEAR - 1 for day, _ in stretches):
            return self
        first = min(day for day, _ in stretches) - _WINDOW_MARGIN
        last = max(day + timedelta(microseconds=w) for day, w in stretches) + _WINDOW_MARGIN
        zone = UTC if self.kind == "instant" else None
        low, high = (
            self.dialect.literal(
                day if self.kind == "date" else datetime.combine(day, time(), zone)
            )
            for day in (first, last)
        )
        window = f"{self.sql} BETWEEN {low} AND {high} OR {self.sql} IS NULL"
        if self.stored is not None:
            window = f"({self.stored_between(first, last)} OR {self.stored} IS NULL) AND ({window})"
        return replace(self, window=window)

    def stored_between(self, first: date, last: date) -> str:
        """Return a test of `stored` that every time between two others passes, in any zone."""
        days = max(first.toordinal() - 1, 1), min(last.toordinal() + 2, date.max.toordinal())
        low, high = map(date.fromordinal, days)
        return f"{self.stored} >= '{low}' AND {self.stored} <= '{high}'"

    @property
    def name(self) -> str:
        return ", ".join(self.names)

    @property
    def rows(self) -> str:
        """A FROM item for the table's rows, with the parsed period as an added column."""
        rows = f"(SELECT *, {self.parsed} AS {self.sql} FROM {self.table.sql})"
        return f"(SELECT * FROM {rows} WHERE {self.window})" if self.window else rows

    @property
    def seconds(self) -> str:
        """SQL for a time as seconds from 1970."""
        if self.kind != "unix":
            return self.dialect.epoch_seconds[self.kind].format(self.sql)
        if self.per_second == 1 or is_fractional(self.table.types[self.names[0]]):
            return f"({self.dialect.double.format(self.sql)} / {self.per_second})"
        # A double cannot hold nanoseconds.
        whole = self.dialect.integer_division.format(self.sql, self.per_second)
        return self.dialect.double.format(whole)

    @property
    def tick(self) -> str:
        """SQL to group by in the survey: the tick's number, or else the period's value."""
        if self.tick_seconds is None:
            return self.sql
        return self.dialect.floor.format(f"({self.seconds} / {self.tick_seconds})")

    def survey(self, request: PeriodRequest) -> Survey:
        """Count the rows of each value or tick, with coarser ticks if there are too many."""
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
                return _to_survey(self._with_parsed_times(found), ticked)
        raise self.too_many_periods()

    def too_many_periods(self) -> RcaError:
        """Return the error for a column with more periods than can be listed."""
        return RcaError(
            f"The column {self.name!r} has over {MAX_LISTED_PERIODS:,} periods. Set a coarser "
            "grain, or give the target and the reference as ranges."
        )

    def _with_parsed_times(self, found: pa.Table) -> pa.Table:
        """Parse the survey's times if they came back as ISO text, as they do from SQLite."""
        if self.kind not in _TIME_TYPES or not pa.types.is_string(found["last_time"].type):
            return found
        types = [(name, _TIME_TYPES[self.kind]) for name in found.column_names[:-1]]
        try:
            return found.cast(pa.schema([*types, found.field("n")]))
        except pa.ArrowInvalid as error:
            raise RcaError(f"The column {self.name!r} holds an invalid time. {error}") from None

    def _ticks(self, request: PeriodRequest) -> list[str]:
        """Return the groupings that the survey tries, from the finest to the coarsest."""
        ticks = [self.tick]
        if self.kind in ("timestamp", "instant", "unix") and request.grain is None:
            ticks += [replace(self, tick_seconds=step).tick for step in _FALLBACK_TICKS]
        named = [as_number(value) for value in request.named]
        if self.kind == "number" and request.names_both and None not in named:
            ends = [self.dialect.literal(number) for number in named]
            tests = [f"CAST({self.sql} {sign} {end} AS INT)" for end in ends for sign in "<>"]
            ticks.append(", ".join(tests))
        return ticks


def _to_survey(found: pa.Table, ticked: bool) -> Survey:
    """Sort the survey query's result, and count the rows without a period apart."""
    dated = found["last_time"].is_valid()
    undated = int(np.sum(found.filter(pc.invert(dated))["n"].to_numpy()))
    found = found.filter(dated)
    if pa.types.is_dictionary(kind := found["last_time"].type):
        plain = found["last_time"].cast(kind.value_type)
        found = found.set_column(found.column_names.index("last_time"), "last_time", plain)
    found = found.sort_by("last_time")
    first, last = (found[n].combine_chunks() for n in (0, "last_time"))
    return Survey(first, last, found["n"].to_numpy(), undated, ticked)
