"""Where queries run, and what lasts as long as a table is open."""

import warnings
from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import cached_property
from itertools import count
from pathlib import Path
from typing import Any
from uuid import uuid4

import duckdb
import pyarrow as pa

from rca_shapley.errors import RcaWarning
from rca_shapley.reading.database import SHARED, connect
from rca_shapley.reading.options import ReadOptions
from rca_shapley.reading.scratch import scratch_folder


class Workspace(ExitStack):
    """A DuckDB cursor of its own, a scratch folder and the notes made while reading."""

    def __init__(self, options: ReadOptions) -> None:
        super().__init__()
        self.options = options
        self.notes: list[str] = []
        self.before_queries: list[Callable[[], None]] = []
        self._numbers = count()
        self._relation: tuple[duckdb.DuckDBPyRelation, str] | None = None

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def warn(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)
            warnings.warn(text, RcaWarning, stacklevel=2)

    def new_name(self) -> str:
        return f"rca_source_{next(self._numbers)}"

    def new_file(self) -> Path:
        return self._folder / self.new_name()

    def register(self, table: Any, name: str | None = None) -> str:
        name = name or self.new_name()
        self._connection.register(name, table)
        return name

    def define(self, view: str, select: str) -> None:
        self._connection.execute(f"CREATE OR REPLACE TEMP VIEW {view} AS {select}")

    def move_to(self, relation: duckdb.DuckDBPyRelation) -> str:
        """Run every query on a user's own connection, where the returned name is the relation."""
        if self.options.memory_limit:
            self.warn("A DuckDB relation is scanned under its own connection's memory_limit.")
        self._relation = relation, f"rca_source_{uuid4().hex}"
        return self._relation[1]

    def run(self, sql: str) -> pa.Table:
        for prepare in self.before_queries:
            prepare()
        return self._run(sql)

    def _run(self, sql: str) -> pa.Table:
        try:
            if self._relation is None:
                return self._connection.sql(sql).to_arrow_table()
            return _run_beside(*self._relation, sql)
        except RuntimeError as error:
            if str(error) == "Query interrupted":
                raise KeyboardInterrupt from None
            raise

    def types(self, source: str) -> dict[str, str]:
        described = self._run(f"SELECT column_name, column_type FROM (DESCRIBE FROM {source})")
        return dict(zip(*described.to_pydict().values(), strict=True))

    @cached_property
    def _folder(self) -> Path:
        return self.enter_context(scratch_folder())

    @cached_property
    def _connection(self) -> duckdb.DuckDBPyConnection:
        # Views and registered tables belong to the cursor, and go when it closes.
        if self.options.memory_limit:
            # A limit holds for a whole database, so this scan has one to itself.
            cursor = connect(self._folder / "spill", memory_limit=f"{self.options.memory_limit}B")
        else:
            cursor = SHARED.cursor()
        self.enter_context(cursor)
        cursor.execute("SET enable_progress_bar = false")
        return cursor


def _run_beside(relation: duckdb.DuckDBPyRelation, name: str, sql: str) -> pa.Table:
    """Query a relation and leave no view behind. Its time zone stays: its meaning may need it."""
    try:
        answer = relation.query(name, sql)
        assert answer is not None
        return answer.to_arrow_table()
    finally:
        with suppress(duckdb.TransactionException):
            relation.query(name, f"DROP VIEW IF EXISTS {name}")
