"""The SQL that reads a column for each use, with or without knowing its type."""

import re
from dataclasses import dataclass
from datetime import date, datetime
from typing import Any

import pandas as pd
import sqlglot
from sqlglot import exp
from sqlglot.dialects.dialect import NormalizationStrategy

from rca_shapley.engines.base import DIALECTS, Table, ValueKind, time_zone, value_kind
from rca_shapley.engines.spelling import COMMON, spelling_of
from rca_shapley.errors import RcaError

ROWS_ALIAS = "t"
_DATE_DIGITS = re.compile(r"(19|20)\d\d(0[1-9]|1[0-2])[0-3]\d([0-2]\d([0-5]\d){0,2})?")
_LEAST_UNIX_TIME = 1e8


class KnownColumns:
    """The columns of a table that DuckDB or Spark has open."""

    def __init__(self, table: Table, dialect: str, timezone: str | None) -> None:
        self._table, self._dialect, self._timezone = table, DIALECTS[dialect], timezone
        self._spelling = spelling_of(dialect)
        self.is_text = table.is_text

    def kind(self, name: str) -> ValueKind | None:
        return value_kind(self._type(name))

    def is_zoned(self, name: str) -> bool:
        return (
            self.kind(name) == "time" and self._table.period(self._table.find(name))[1] == "instant"
        )

    def float32_test(self, name: str) -> str | None:
        return "TRUE" if self._type(name) == "FLOAT" else None

    def read(self, name: str, wanted: ValueKind | None) -> str:
        """Numbers keep their exact type, and times are on the wall clock of the time zone."""
        table, column = self._table, self._table.find(name)
        if wanted == "number":
            return table.number(column)
        if wanted == "flag":
            return f"({table.flag(column)})"
        if wanted == "time":
            return self._wall_time(column)
        if table.is_text or table.types[column] == "VARCHAR":
            return table.text(column)
        return self._spelling.text.format(table.text(column))

    def double(self, name: str) -> str:
        return self._spelling.double.format(self.read(name, "number"))

    def as_stored(self, name: str) -> str:
        """As an id. In a text file, 007 and 7 are different ids."""
        kind = "text" if self.is_text else self.kind(name)
        return self.bare(name) if kind == "time" else self.read(name, kind)

    def bare(self, name: str) -> str:
        """As the engine compares it: a zoned time stays an instant."""
        return self._table.period(self._table.find(name))[0]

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

    def _type(self, name: str) -> str:
        return self._table.types[self._table.find(name)]

    def _wall_time(self, column: str) -> str:
        sql, kind = self._table.period(column)
        if kind in ("date", "timestamp"):
            return sql
        zone = self._dialect.literal(str(time_zone(self._timezone)))
        if kind == "instant":
            return self._dialect.wall_time.format(sql, zone=zone)
        sample = 0
        if kind == "number":
            found = self._table.query(
                f"SELECT {sql} FROM {self._table.sql} WHERE {sql} > 0 LIMIT 1"
            )
            sample = int(next(iter(found[0].to_pylist()), 0))
        if _DATE_DIGITS.fullmatch(str(sample)):
            padded = f"CAST({sql} AS BIGINT) * {10 ** (14 - len(str(sample)))}"
            return self._dialect.time_of_digits.format(f"NULLIF({padded}, 0)")
        if sample < _LEAST_UNIX_TIME:
            raise RcaError(f"The column {column!r} is used as a time, and holds no dates or times.")
        per_second = next((n for n in (1, 10**3, 10**6) if sample < 1e11 * n), 10**9)
        instant = self._dialect.instant_of_seconds.format(f"FLOOR({sql} / {per_second})")
        return self._dialect.wall_time.format(instant, zone=zone)


@dataclass(frozen=True)
class UnseenColumns:
    """The columns of a warehouse table, known only by name."""

    dialect: str
    is_text = False

    def kind(self, name: str) -> ValueKind | None:
        return None

    def is_zoned(self, name: str) -> bool:
        return False

    def float32_test(self, name: str) -> str | None:
        test = spelling_of(self.dialect).any_is_float32
        return test and test.format(self.bare(name))

    def read(self, name: str, wanted: ValueKind | None) -> str:
        spelling = spelling_of(self.dialect)
        if wanted == "number":
            return self.double(name)
        if wanted == "flag" and spelling is not COMMON:
            return f"({self.double(name)} <> 0)"
        if wanted == "text":
            return spelling.text.format(self.bare(name))
        return self.as_stored(name) if wanted is None else self.bare(name)

    def double(self, name: str) -> str:
        return spelling_of(self.dialect).any_as_double.format(self.bare(name))

    def as_stored(self, name: str) -> str:
        return spelling_of(self.dialect).any_without_nan.format(self.bare(name))

    def time_literal(self, text: str, *, zoned: bool = False) -> str:
        """Only the warehouse knows which type to read it as."""
        return spelling_of(self.dialect).string(text)

    def bare(self, name: str) -> str:
        """With the table's alias, so that no engine takes it for an output column or a string."""
        fields = name.split(".") if self.dialect == "bigquery" else [name]
        return ".".join([ROWS_ALIAS, *map(self.quoted, fields)])

    def quoted(self, name: str) -> str:
        """A name as typed, except that a plain one is left for Snowflake and its like to fold."""
        folding = sqlglot.Dialect.get_or_raise(self.dialect).normalization_strategy
        plain = (
            folding is NormalizationStrategy.UPPERCASE
            and re.fullmatch(r"[A-Za-z][A-Za-z0-9_]*", name)
            and name.upper() not in {*sqlglot.Tokenizer.KEYWORDS, "USER"}
        )
        return exp.to_identifier(name, quoted=not plain).sql(spelling_of(self.dialect).dialect)


Columns = KnownColumns | UnseenColumns


def _parse_time(text: str) -> datetime:
    """Year first, since 01/02/2024 could be either of two days."""
    try:
        if re.match(r"\s*\d{4}[-/]\d\d?[-/]\d", text):
            return pd.Timestamp(text)
    except ValueError:
        pass
    raise RcaError(f"{text!r} is used as a time. Write it as 2024-01-31 or 2024-01-31 09:30.")
