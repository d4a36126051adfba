"""The DuckDB database that a process's scans share.

A folder for copies of a user's data, which does not outlast its use or the process.

Where queries run, and what lasts as long as a table is open.
"""

import atexit
import ctypes
import os
import shutil
import signal
import tempfile
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cached_property
from itertools import count
from pathlib import Path
from typing import Any
from uuid import uuid4

import duckdb
import pyarrow as pa

from rca_shapley.errors import RcaWarning
from rca_shapley.io.options import ReadOptions


class _Shared:
    """One for each process: opening it costs as much as scanning millions of Parquet rows."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._database: duckdb.DuckDBPyConnection | None = None

    def cursor(self) -> duckdb.DuckDBPyConnection:
        with self._lock:
            if self._database is None:
                # DuckDB makes this folder only if it spills, and removes it when it closes.
                self._database = connect(Path(tempfile.gettempdir()) / f"rca-shapley-{uuid4().hex}")
            return self._database.cursor()

    def close(self) -> None:
        if self._database is not None:
            self._database.close()

    def disown(self) -> None:
        """In a forked child, where freeing the database would wait for the parent's threads."""
        if self._database is not None:
            ctypes.pythonapi.Py_IncRef(ctypes.py_object(self._database))
        self._lock, self._database = threading.Lock(), None


def connect(spill: Path, **settings: str) -> duckdb.DuckDBPyConnection:
    config: dict[str, Any] = {
        "autoinstall_known_extensions": False,
        "autoload_known_extensions": False,
        "enable_external_file_cache": False,
        "temp_directory": str(spill),
        **settings,
    }
    database = duckdb.connect(config=config)
    database.execute("SET GLOBAL TimeZone = 'UTC'")
    return database


SHARED = _Shared()
atexit.register(SHARED.close)
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=SHARED.disown)


_ENDINGS = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]
_OWNERS: dict[Path, int] = {}
"""The process that made each folder. A forked child leaves its parent's alone."""


@contextmanager
def scratch_folder() -> Iterator[Path]:
    with _cleaning_on_signals():
        folder = Path(tempfile.mkdtemp(prefix="rca-shapley-"))
        _OWNERS[folder] = os.getpid()
        try:
            yield folder
        finally:
            _remove(folder)


def _remove(folder: Path) -> None:
    if _OWNERS.get(folder) == os.getpid():
        shutil.rmtree(folder, ignore_errors=True)
    _OWNERS.pop(folder, None)


@contextmanager
def _cleaning_on_signals() -> Iterator[None]:
    """Stand in for the default action, which skips every `finally`. A host's handler stays."""
    is_main = threading.current_thread() is threading.main_thread()
    taken = [
        number for number in _ENDINGS if is_main and signal.getsignal(number) is signal.SIG_DFL
    ]
    for number in taken:
        signal.signal(number, _clean_and_end)
    try:
        yield
    finally:
        for number in taken:
            if signal.getsignal(number) is _clean_and_end:
                signal.signal(number, signal.SIG_DFL)


def _clean_and_end(number: int, frame: object) -> None:
    for folder in list(_OWNERS):
        _remove(folder)
    signal.signal(number, signal.SIG_DFL)
    signal.raise_signal(number)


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
