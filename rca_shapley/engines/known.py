"""The SQL that reads a column for each use, where its type is known."""

import re
from datetime import date, datetime
from typing import Any

import pandas as pd
from sqlglot import exp

from rca_shapley.engines.base import (
    DIALECTS,
    SPARK,
    Table,
    ValueKind,
    time_zone,
    unix_unit,
    value_kind,
)
from rca_shapley.engines.spelling import spelling_of
from rca_shapley.errors import RcaError

_DATE_DIGITS = re.compile(r"(19|20)\d\d(0[1-9]|1[0-2])[0-3]\d([0-2]\d([0-5]\d){0,2})?")
_LEAST_UNIX_TIME = 1e8


class KnownColumns:
    """The columns of a table that DuckDB or Spark has open."""

    def __init__(self, table: Table, dialect: str, timezone: str | None) -> None:
        self._table, self._dialect, self._timezone = table, DIALECTS[dialect], timezone
        self._spelling = spelling_of(dialect)
        self.is_text = table.is_text

    def kind(self, column: exp.Column) -> ValueKind | None:
        return value_kind(self._table.types[self._name(column)])

    def is_zoned(self, column: exp.Column) -> bool:
        return self.kind(column) == "time" and self._period(column)[1] == "instant"

    def holds_other_times(self, column: exp.Column) -> bool:
        """Whether it holds times as numbers, or as text that does not compare as ISO 8601 does."""
        if self.kind(column) != "text":
            return self.kind(column) == "number"
        sample = f"SELECT {self._table.label(self._name(column))} AS x FROM {self._table.sql}"
        iso = f"SELECT 1 FROM ({sample} LIMIT 1000) WHERE CAST(x AS STRING) LIKE '____-__-__%'"
        if len(self._table.query(iso)):
            return False
        return self._period(column)[1] in ("date", "timestamp", "instant")

    def sum_overflows(self, column: exp.Column) -> bool:
        """DuckDB widens a sum of 64-bit integers, and Spark does not."""
        return self._dialect is SPARK and self._table.types[self._name(column)] == "BIGINT"

    def float32_test(self, column: exp.Column) -> str | None:
        return "TRUE" if self._table.types[self._name(column)] == "FLOAT" else None

    def read(self, column: exp.Column, wanted: ValueKind | None) -> str:
        """Numbers keep their exact type, and times are on the wall clock of the time zone."""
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
        return self._spelling.text.format(value)

    def double(self, column: exp.Column) -> str:
        return self._spelling.double.format(self.read(column, "number"))

    def as_stored(self, column: exp.Column) -> str:
        """As an id. In a text file, 007 and 7 are different ids."""
        kind = "text" if self.is_text else self.kind(column)
        return self.bare(column) if kind == "time" else self.read(column, kind)

    def bare(self, column: exp.Column) -> str:
        """As the engine compares it: a zoned time stays an instant."""
        return self._period(column)[0]

    def time_literal(self, text: str, *, zoned: bool = False) -> str:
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
        (sql, kind), table, dialect = self._period(column), self._table, self._dialect
        if kind in ("date", "timestamp"):
            return sql
        zone = dialect.literal(str(time_zone(self._timezone)))
        if kind == "instant":
            return dialect.wall_time.format(sql, zone=zone)
        sample = 0
        if kind == "number":
            found = table.query(f"SELECT {sql} FROM {table.sql} WHERE {sql} > 0 LIMIT 1")
            sample = int(next(iter(found[0].to_pylist()), 0))
        if _DATE_DIGITS.fullmatch(str(sample)):
            padded = f"CAST({sql} AS BIGINT) * {10 ** (14 - len(str(sample)))}"
            return dialect.time_of_digits.format(f"NULLIF({padded}, 0)")
        if sample < _LEAST_UNIX_TIME:
            raise RcaError(f"The column {column.name!r} is used as a time, and holds no times.")
        instant = dialect.instant_of_seconds.format(f"FLOOR({sql} / {unix_unit(sample)})")
        return dialect.wall_time.format(instant, zone=zone)


def _parse_time(text: str) -> datetime:
    """Year first, since 01/02/2024 could be either of two days."""
    try:
        if re.match(r"\s*\d{4}[-/]\d\d?[-/]\d", text):
            return pd.Timestamp(text)
    except ValueError:
        pass
    raise RcaError(f"{text!r} is used as a time. Write it as 2024-01-31 or 2024-01-31 09:30.")
