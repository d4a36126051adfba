"""The SQL that reads a column as a number, a boolean, a time or text.

`TypedColumns` serves an open table, whose types are known. `UntypedColumns` has the same methods
for a warehouse query, which is written from the columns' names alone.
"""

import re
from dataclasses import dataclass
from datetime import date, datetime
from functools import reduce
from typing import Any

import pandas as pd
from sqlglot import exp

from rca_shapley.errors import RcaError
from rca_shapley.sql.column_types import ValueKind, time_zone, unix_unit, value_kind, zone_offsets
from rca_shapley.sql.dialects import Dialect
from rca_shapley.sql.table import Table

ROWS_ALIAS = "t"
"""The table's alias in a warehouse query."""

_DATE_DIGITS = re.compile(r"(19|20)\d\d(0[1-9]|1[0-2])[0-3]\d([0-2]\d([0-5]\d){0,2})?")
_MIN_UNIX_TIME = 1e8


class TypedColumns:
    """The columns of an open table, read according to their types."""

    def __init__(self, table: Table, dialect: Dialect, timezone: str | None) -> None:
        self._table, self._dialect, self._timezone = table, dialect, timezone
        self.is_text = table.is_text

    def kind(self, column: exp.Column) -> ValueKind | None:
        return value_kind(self._table.types[self._name(column)])

    def is_zoned(self, column: exp.Column) -> bool:
        """Return True if the column holds times with a time zone."""
        return self.kind(column) == "time" and self._period(column)[1] == "instant"

    def holds_non_iso_times(self, column: exp.Column) -> bool:
        """Return True for numbers, and for times as text that is not ISO 8601."""
        if self.kind(column) != "text":
            return self.kind(column) == "number"
        sample = f"SELECT {self._table.label(self._name(column))} AS x FROM {self._table.sql}"
        text = self._dialect.text.format("x")
        iso = f"SELECT 1 FROM ({sample} LIMIT 1000) WHERE {text} LIKE '____-__-__%' LIMIT 1"
        if len(self._table.query(iso)):
            return False
        return self._period(column)[1] in ("date", "timestamp", "instant")

    def sum_overflows(self, column: exp.Column) -> bool:
        """Return True if the engine's sum of the column could overflow 64 bits."""
        return (
            self._dialect.bigint_sum_overflows and self._table.types[self._name(column)] == "BIGINT"
        )

    def float32_test(self, column: exp.Column) -> str | None:
        """Return SQL that is true if the column holds 32-bit floats, or None if it does not."""
        return "TRUE" if self._table.types[self._name(column)] == "FLOAT" else None

    def read(self, column: exp.Column, wanted: ValueKind | None) -> str:
        """Return SQL that reads the column as the wanted kind.

        Numbers keep their exact type, and times become local times in the user's time zone.
        """
        table, name = self._table, self._name(column)
        if wanted == "number":
            return table.label(name) if self.sum_overflows(column) else table.number(name)
        if wanted == "flag":
            return f"({table.flag(name)})"
        if wanted == "time":
            return self._wall_time(column)
        if table.is_text or table.types[name] == "VARCHAR":
            return table.text(name)
        value = self._wall_time(column) if self.is_zoned(column) else table.text(name)
        return self._dialect.text.format(value)

    def double(self, column: exp.Column) -> str:
        return self._dialect.double.format(self.read(column, "number"))

    def as_stored(self, column: exp.Column) -> str:
        """Return SQL that reads the column as an id. In a text file, 007 and 7 differ."""
        kind = "text" if self.is_text else self.kind(column)
        return self.bare(column) if kind == "time" else self.read(column, kind)

    def bare(self, column: exp.Column) -> str:
        """Return SQL for a time column without conversion, so a zoned time stays an instant."""
        return self._period(column)[0]

    def time_literal(self, text: str, *, zoned: bool = False) -> str:
        """Return a typed time as a literal: an instant if `zoned`, and otherwise a local time."""
        value: Any
        try:
            value = date.fromisoformat(text.strip())
        except ValueError:
            value = _parse_time(text)
        time, zone = pd.Timestamp(value), time_zone(self._timezone)
        if time.tz is not None:
            value = time if zoned else time.tz_convert(zone).tz_localize(None)
        elif zoned:
            value = time.tz_localize(zone, ambiguous=True, nonexistent="shift_forward")
        return self._dialect.literal(value)

    def _name(self, column: exp.Column) -> str:
        return self._table.find(column.name)

    def _period(self, column: exp.Column) -> tuple[str, str]:
        return self._table.period(self._name(column))

    def _wall_time(self, column: exp.Column) -> str:
        """Return SQL for the column as a local time in the user's time zone.

        A sampled value tells whether numbers are digits such as 20240131, or Unix times.
        """
        (sql, kind), table, dialect = self._period(column), self._table, self._dialect
        if kind in ("date", "timestamp"):
            return sql
        if kind == "instant":
            return self._in_zone(sql)
        sample = 0
        if kind == "number":
            found = table.query(f"SELECT {sql} FROM {table.sql} WHERE {sql} > 0 LIMIT 1")
            sample = int(next(iter(found[0].to_pylist()), 0))
        if _DATE_DIGITS.fullmatch(str(sample)):
            padded = f"CAST({sql} AS BIGINT) * {10 ** (14 - len(str(sample)))}"
            return dialect.time_of_digits.format(f"NULLIF({padded}, 0)")
        if sample < _MIN_UNIX_TIME:
            raise RcaError(f"The column {column.name!r} is used as a time, and holds no times.")
        seconds = dialect.floor.format(f"({dialect.double.format(sql)} / {unix_unit(sample)})")
        return self._in_zone(dialect.instant_of_seconds.format(seconds))

    def _in_zone(self, instant: str) -> str:
        """Return SQL for an instant as a local time in the user's time zone.

        An engine that knows no zones is given the zone's offsets for the years that the rows span.
        """
        table, dialect, zone = self._table, self._dialect, time_zone(self._timezone)
        if dialect.instant is not None:
            return dialect.wall_time.format(instant, zone=dialect.literal(str(zone)))
        if self._timezone is None:
            return instant
        seconds = dialect.epoch_seconds["instant"].format(instant)
        ends = table.query(f"SELECT min({seconds}) AS a, max({seconds}) AS z FROM {table.sql}")
        changes, offsets = zone_offsets(zone, *(end[0].as_py() or 0 for end in ends.columns))
        earlier = [f"WHEN {seconds} < {at} THEN {offsets[n]}" for n, at in enumerate(changes)]
        offset = f"CASE {' '.join(earlier)} ELSE {offsets[-1]} END" if earlier else offsets[-1]
        return dialect.instant_of_seconds.format(f"({seconds} + {offset})")


@dataclass(frozen=True)
class UntypedColumns:
    """The columns of a warehouse table, known only by name. The SQL must suit any type."""

    dialect: Dialect
    is_text = False

    def kind(self, column: exp.Column) -> ValueKind | None:
        return None

    def is_zoned(self, column: exp.Column) -> bool:
        return False

    def holds_non_iso_times(self, column: exp.Column) -> bool:
        return False

    def sum_overflows(self, column: exp.Column) -> bool:
        return True

    def float32_test(self, column: exp.Column) -> str | None:
        test = self.dialect.untyped_is_float32
        return test and test.format(self.bare(column))

    def read(self, column: exp.Column, wanted: ValueKind | None) -> str:
        if wanted == "number":
            return self.double(column)
        if wanted == "flag" and self.dialect.tested:
            return f"({self.double(column)} <> 0)"
        if wanted == "text":
            return self.dialect.text.format(self.bare(column))
        return self.as_stored(column) if wanted is None else self.bare(column)

    def double(self, column: exp.Column) -> str:
        return self.dialect.untyped_as_double.format(self.bare(column))

    def as_stored(self, column: exp.Column) -> str:
        return self.dialect.untyped_without_nan.format(self.bare(column))

    def time_literal(self, text: str, *, zoned: bool = False) -> str:
        """Return the time as a string literal, which the warehouse reads in the column's type."""
        return self.dialect.string(text)

    def bare(self, column: exp.Column) -> str:
        """Return SQL for the column as it is stored.

        The table's alias keeps engines from taking it for an output column or a string. Dots
        outside quotes lead to a field. In BigQuery all do, since no name can hold one.
        """
        nested = not column.this.quoted or self.dialect.name == "bigquery"
        name, *fields = map(
            self.dialect.identifier, column.name.split(".") if nested else [column.name]
        )
        if not fields:
            return f"{ROWS_ALIAS}.{name}"
        if (template := self.dialect.field_of) is None:
            raise RcaError(
                f"Cannot use the field {column.name} on {self.dialect.name}, which has no records. "
                "If that is a column's name, put it in double quotes."
            )
        return reduce(template.format, fields, f"{ROWS_ALIAS}.{name}")

    def named(self, name: str) -> str:
        """Return SQL for a column that is given by its name, and not in an expression."""
        return self.bare(exp.column(name, quoted=True))


Columns = TypedColumns | UntypedColumns


def _parse_time(text: str) -> datetime:
    """Parse a time that starts with its year, since 01/02/2024 could be either of two days."""
    try:
        if re.match(r"\s*\d{4}[-/]\d\d?[-/]\d", text):
            return pd.Timestamp(text)
    except ValueError:
        pass
    raise RcaError(f"{text!r} is used as a time. Write it as 2024-01-31 or 2024-01-31 09:30.")
