"""Where queries run, and what lasts as long as a table is open."""

import atexit
import os
import tempfile
import threading
import warnings
from contextlib import ExitStack, suppress
from functools import cache, cached_property
from itertools import count
from pathlib import Path
from typing import Any
from uuid import uuid4

import duckdb
import pyarrow as pa

from rca_shapley.errors import RcaWarning
from rca_shapley.reading.options import ReadOptions

_OPENING = threading.Lock()


class Workspace(ExitStack):
    """A DuckDB cursor of its own, a scratch folder and the notes made while reading."""

    def __init__(self, options: ReadOptions) -> None:
        super().__init__()
        self.options = options
        self.notes: list[str] = []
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

    def register(self, table: Any) -> str:
        name = self.new_name()
        self._connection.register(name, table)
        return name

    def define(self, view: str, select: str) -> None:
        self._connection.execute(f"CREATE OR REPLACE TEMP VIEW {view} AS {select}")

    def move_to(self, relation: duckdb.DuckDBPyRelation) -> str:
        """Run every query on a user's own connection, where the returned name is the relation."""
        self._relation = relation, f"rca_source_{uuid4().hex}"
        return self._relation[1]

    def run(self, sql: str) -> pa.Table:
        try:
            if self._relation is None:
                return self._connection.sql(sql).to_arrow_table()
            return _run_beside(*self._relation, sql)
        except RuntimeError as error:
            if str(error) == "Query interrupted":
                raise KeyboardInterrupt from None
            raise

    def types(self, source: str) -> dict[str, str]:
        described = self.run(f"SELECT column_name, column_type FROM (DESCRIBE FROM {source})")
        return dict(zip(*described.to_pydict().values(), strict=True))

    @cached_property
    def _folder(self) -> Path:
        return Path(self.enter_context(tempfile.TemporaryDirectory(prefix="rca-shapley-")))

    @cached_property
    def _connection(self) -> duckdb.DuckDBPyConnection:
        # Views and registered tables belong to the cursor, and go when it closes.
        if self.options.memory_limit:
            # A limit holds for a whole database, so this scan has one to itself.
            limit = f"{self.options.memory_limit}B"
            cursor = self.enter_context(_connect(self._folder / "spill", memory_limit=limit))
        else:
            with _OPENING:
                cursor = self.enter_context(_database(os.getpid()).cursor())
        cursor.execute("SET enable_progress_bar = false")
        return cursor


@cache
def _database(process: int) -> duckdb.DuckDBPyConnection:
    """One for each process: opening it costs as much as scanning millions of Parquet rows."""
    # DuckDB makes this folder only if it spills, and removes it when the database closes.
    spill = Path(tempfile.gettempdir()) / f"rca-shapley-{process}-{uuid4().hex}"
    database = _connect(spill)
    atexit.register(lambda: database.close() if os.getpid() == process else None)
    return database


def _connect(spill: Path, **settings: str) -> duckdb.DuckDBPyConnection:
    config: dict[str, Any] = {
        **settings,
        "autoinstall_known_extensions": False,
        "autoload_known_extensions": False,
        "enable_external_file_cache": False,
        "temp_directory": str(spill),
    }
    database = duckdb.connect(config=config)
    database.execute("SET GLOBAL TimeZone = 'UTC'")
    return database


def _run_beside(relation: duckdb.DuckDBPyRelation, name: str, sql: str) -> pa.Table:
    """Query a relation and leave no view behind. Its time zone stays: its meaning may need it."""
    try:
        answer = relation.query(name, sql)
        assert answer is not None
        return answer.to_arrow_table()
    finally:
        with suppress(duckdb.TransactionException):
            relation.query(name, f"DROP VIEW IF EXISTS {name}")
