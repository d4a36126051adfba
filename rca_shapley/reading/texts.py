"""What a table's text columns hold, judged from a sample."""

import re
from collections import Counter
from collections.abc import Callable
from datetime import date
from typing import Any

import pyarrow as pa

from rca_shapley.reading import numbers
from rca_shapley.reading.dates import ISO
from rca_shapley.reading.faults import Faults
from rca_shapley.reading.numbers import NumberStyle
from rca_shapley.reading.options import how
from rca_shapley.reading.source import Source
from rca_shapley.reading.sql import SPACES, matches, quote_name, trimmed
from rca_shapley.reading.workspace import Workspace

SAMPLE_ROWS = 4096
_INTEGER = re.compile("0|-?[1-9][0-9]*")
_CODE = re.compile("0[0-9]+")
_EXACT_DIGITS = 15


class Texts:
    def __init__(
        self, space: Workspace, source: Source, faults: Faults, query: Callable[[str], pa.Table]
    ) -> None:
        self.sql, self.options, self.faults, self.query = source.sql, space.options, faults, query
        self._space, self._source = space, source
        self._samples: dict[str, list[str]] = {}
        self._first_rows: pa.Table | None = None

    def sample(self, column: str) -> list[str]:
        """The column's distinct trimmed values in the first rows that have any."""
        if column not in self._samples:
            if self._first_rows is None:
                texts = [name for name, kind in self._source.types.items() if kind == "VARCHAR"]
                cells = ", ".join(map(quote_name, texts))
                self._first_rows = self.query(f"SELECT {cells} FROM {self.sql} LIMIT {SAMPLE_ROWS}")
            values = self._first_rows[column].unique().drop_null().to_pylist()
            self._samples[column] = list(
                filter(None, dict.fromkeys(v.strip(SPACES) for v in values))
            )
        return self._samples[column]

    def look_further(self, column: str) -> None:
        """Sample a column that starts empty, once it is known to be needed."""
        if not self.sample(column):
            self._samples[column] = self._where(column, "true")

    def suggested_type(self, column: str) -> str:
        skipped = {*numbers.MISSING, *(word.lower() for word in self.options.missing)}
        values = [value for value in self.sample(column) if value.lower() not in skipped]
        if not values or any(map(_CODE.fullmatch, values)):
            return "VARCHAR"
        if all(map(_INTEGER.fullmatch, values)):
            return "BIGINT"
        if all(value.lower() in ("true", "false") for value in values):
            return "BOOLEAN"
        if all(map(numbers.is_number, values)):
            return "DOUBLE"
        for kind, name in (("date", "DATE"), ("timestamp", "TIMESTAMP")):
            if all(re.fullmatch(ISO[kind], value) for value in values):
                return name
        zoned = all(re.fullmatch(ISO["instant"], value) for value in values)
        return "TIMESTAMP WITH TIME ZONE" if zoned else "VARCHAR"

    def holds_truths(self, column: str) -> bool:
        words = {value.lower() for value in self.sample(column)} - set(numbers.MISSING)
        truths = words & {*numbers.TRUE, *numbers.FALSE}
        return len(truths) > len(words - truths)

    def number_style(self, column: str) -> NumberStyle:
        sample = self.sample(column)
        whole = all(_INTEGER.fullmatch(value) for value in sample)
        return NumberStyle(
            decimal=self.options.decimal or self._decimal_mark(column),
            unit=numbers.unit_of(sample),
            huge=whole and any(len(value) > _EXACT_DIGITS for value in sample),
            missing=self.options.missing,
        )

    def _decimal_mark(self, column: str) -> str | None:
        """From the column's own values, else from the other columns', else from the delimiter."""
        values, european = self.sample(column), self._source.delimiter == ";"
        marks = numbers.decimal_marks(values)
        unclear = _two_ways(values, european)
        if not marks and (european or unclear):
            marked = f"regexp_matches({quote_name(column)}, '[.,]')"
            clear = f"{marked} AND NOT {matches(quote_name(column), numbers.TWO_WAYS)}"
            marks = numbers.decimal_marks(self._where(column, clear))
            unclear = unclear or _two_ways(self._where(column, marked), european)
        if marks:
            return Counter(marks).most_common(1)[0][0]
        if not unclear:
            return None
        if len(elsewhere := self._marks_elsewhere()) == 1:
            return elsewhere.pop()
        if self._source.delimiter != ",":
            raise self.faults.error(column, unclear, numbers.two_ways_advice(unclear))
        self._space.warn(
            f"Read {unclear!r} in column {column!r} as having a thousands separator. "
            f"If the comma marks decimals, say {how('decimal', ',')}."
        )
        return "."

    def _marks_elsewhere(self) -> set[str]:
        texts = [name for name, kind in self._source.types.items() if kind == "VARCHAR"]
        numeric = [name for name in texts if self.suggested_type(name) == "DOUBLE"]
        marks = {mark for name in numeric for mark in numbers.decimal_marks(self.sample(name))}
        # Among semicolons, 1.2 may be a version, and says little about 1.234.
        return set() if self._source.delimiter == ";" and marks == {"."} else marks

    def _where(self, column: str, condition: str) -> list[str]:
        cell = trimmed(quote_name(column))
        rows = f"FROM {self.sql} WHERE {cell} IS NOT NULL AND {condition} LIMIT {SAMPLE_ROWS}"
        return self.query(f"SELECT {cell} {rows}")[0].unique().to_pylist()


def _two_ways(values: list[str], european: bool) -> str | None:
    """A value whose mark is in doubt. Outside semicolon files, 1.234 is what programs write."""
    doubtful = (value for value in values if european or "," in value)
    return next((value for value in doubtful if re.fullmatch(numbers.TWO_WAYS, value)), None)


def restore(values: list[Any]) -> list[Any]:
    """Text as integers, decimals, booleans or dates, if every value is one and none is changed."""
    present = {value for value in values if value is not None}
    if not all(isinstance(value, str) for value in present):
        return values
    for convert in (_integer, _decimal, _boolean, _date):
        try:
            typed = {value: convert(value) for value in present}
        except ValueError:
            continue
        if len(set(typed.values())) == len(typed):
            return [typed.get(value) for value in values]
    return values


def _integer(text: str) -> int:
    if not _INTEGER.fullmatch(text) or len(text) > 18:
        raise ValueError(text)
    return int(text)


def _decimal(text: str) -> float:
    if "." not in text:
        return _integer(text)
    if repr(float(text)) != text:
        raise ValueError(text)
    return float(text)


def _boolean(text: str) -> bool:
    return bool(["false", "true"].index(text.lower()))


def _date(text: str) -> date:
    if not re.fullmatch(ISO["date"], text):
        raise ValueError(text)
    return date.fromisoformat(text)
