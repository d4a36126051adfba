"""What Spark's and a database's `Table` share. Their rows stay where they are."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from copy import copy
from typing import Any, Self

from rca_shapley.errors import RcaError
from rca_shapley.sql.column_types import value_kind
from rca_shapley.sql.identifiers import clean_names, find_name

PAIR_COLUMN = "rca_period"
"""The column that says which table of a (reference, target) pair a row came from."""
TIME_KINDS = {"DATE": "date", "TIMESTAMP": "timestamp", "TIMESTAMP WITH TIME ZONE": "instant"}


def read_keep_totals(read: Mapping[str, Any] | None, source: str) -> bool:
    """Return the one option of `read` that applies to a source that is no file."""
    given = {key: value for key, value in (read or {}).items() if value is not None}
    if given.keys() - {"keep_totals"}:
        raise RcaError(f"read= describes files: only keep_totals applies to {source}.")
    return bool(given.get("keep_totals"))


class RemoteTable(ABC):
    """The part of the `Table` protocol that is the same on every engine."""

    is_text = False
    is_lazy = True
    row_count = None
    text_dates = ()

    def __init__(self, sql: str, *, is_pair: bool, keeps_totals: bool) -> None:
        self.sql, self.keeps_totals = sql, keeps_totals
        self.pair_column = PAIR_COLUMN if is_pair else None
        self.notes: list[str] = []
        self.zones: dict[str, str] = {}
        self._text_periods: dict[str, tuple[str, str]] = {}

    def _name_columns(self, names: Iterable[str], sql: Iterable[str], types: Iterable[str]) -> None:
        """Record each column's name, the SQL that reads it, and its type as DuckDB names it."""
        self.columns, self._repeated = clean_names(names)
        self._names = dict(zip(self.columns, sql, strict=True))
        self.types = dict(zip(self.columns, types, strict=True))

    def filtered(self, condition: str) -> Self:
        table = copy(self)
        table.sql = f"(SELECT * FROM {self.sql} WHERE {condition})"
        return table

    def stated_range(self, column: str) -> tuple[Any, Any] | None:
        return None

    def find(self, name: str) -> str:
        return find_name(name, self.columns, self._repeated)

    def flag(self, column: str) -> str:
        if self.types[column] == "BOOLEAN":
            return self._names[column]
        return f"({self.number(column)} <> 0)"

    def period(self, column: str) -> tuple[str, str]:
        kind = self.types[column]
        if kind == "VARCHAR" and column != self.pair_column:
            if column not in self._text_periods:
                self._text_periods[column] = self._text_period(column)
            return self._text_periods[column]
        other = "number" if value_kind(kind) == "number" else "label"
        return self._typed_period(column), TIME_KINDS.get(kind, other)

    def read_period(self, column: str, text: str) -> Any:
        return None

    def label_order(self, column: str) -> list[Any] | None:
        return None

    @abstractmethod
    def number(self, column: str) -> str:
        """Return SQL for a column as a number."""

    @abstractmethod
    def _typed_period(self, column: str) -> str:
        """Return SQL for a period column whose type says what it holds."""

    @abstractmethod
    def _text_period(self, column: str) -> tuple[str, str]:
        """Return SQL for a period column of text, and the kind of period that it holds."""
