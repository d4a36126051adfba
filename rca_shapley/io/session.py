"""The resources of an open table: a DuckDB connection, a scratch folder and notes for the user.

A process's scans share one database. Scratch folders hold copies of a user's data, so they are
removed when the table closes, and also when the process is terminated.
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

_TERMINATION_SIGNALS = [
    getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)
]
_FOLDER_OWNERS: dict[Path, int] = {}
"""The process that made each folder. A forked child leaves its parent's alone."""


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
        """Record a note for the user, once."""
        if text not in self.notes:
            self.notes.append(text)

    def warn(self, text: str) -> None:
        """Record a note and issue it as an `RcaWarning`, once."""
        if text not in self.notes:
            self.notes.append(text)
            warnings.warn(text, RcaWarning, stacklevel=2)

    def new_name(self) -> str:
        """Return an unused name for a view."""
        return f"rca_source_{next(self._numbers)}"

    def new_file(self) -> Path:
        """Return an unused path in the scratch folder."""
        return self._folder / self.new_name()

    def register(self, table: Any, name: str | None = None) -> str:
        """Make an Arrow table or dataset visible to SQL, and return its name."""
        name = name or self.new_name()
        self._connection.register(name, table)
        return name

    def define(self, view: str, select: str) -> None:
        """Create or replace a temporary view."""
        self._connection.execute(f"CREATE OR REPLACE TEMP VIEW {view} AS {select}")

    def move_to(self, relation: duckdb.DuckDBPyRelation) -> str:
        """Run all later queries on a relation's own connection, and return its name there."""
        if self.options.memory_limit:
            self.warn("A DuckDB relation is scanned under its own connection's memory_limit.")
        self._relation = relation, f"rca_source_{uuid4().hex}"
        return self._relation[1]

    def run(self, sql: str) -> pa.Table:
        """Run a query, after letting lazy sources compute the columns in use."""
        for prepare in self.before_queries:
            prepare()
        return self._run(sql)

    def _run(self, sql: str) -> pa.Table:
        try:
            if self._relation is None:
                return self._connection.sql(sql).to_arrow_table()
            return _query_relation(*self._relation, sql)
        except RuntimeError as error:
            if str(error) == "Query interrupted":
                raise KeyboardInterrupt from None
            raise

    def types(self, source: str) -> dict[str, str]:
        """Return the DuckDB type of each column of a FROM item."""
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
            cursor = _SHARED_DATABASE.cursor()
        self.enter_context(cursor)
        cursor.execute("SET enable_progress_bar = false")
        return cursor


def _query_relation(relation: duckdb.DuckDBPyRelation, name: str, sql: str) -> pa.Table:
    """Query a relation under a name, and leave no view behind on its connection.

    The connection's time zone is not changed, since the relation's values may depend on it.
    """
    try:
        answer = relation.query(name, sql)
        assert answer is not None
        return answer.to_arrow_table()
    finally:
        with suppress(duckdb.TransactionException):
            relation.query(name, f"DROP VIEW IF EXISTS {name}")


class _SharedDatabase:
    """The process's one database. Opening it costs as much as scanning millions of Parquet rows."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._database: duckdb.DuckDBPyConnection | None = None

    def cursor(self) -> duckdb.DuckDBPyConnection:
        """Return a new cursor, opening the database on first use."""
        with self._lock:
            if self._database is None:
                # DuckDB makes this folder only if it spills, and removes it when it closes.
                self._database = connect(Path(tempfile.gettempdir()) / f"rca-shapley-{uuid4().hex}")
            return self._database.cursor()

    def close(self) -> None:
        if self._database is not None:
            self._database.close()

    def disown(self) -> None:
        """In a forked child, forget the database without freeing it.

        Freeing it would wait for the parent's threads, which the child does not have.
        """
        if self._database is not None:
            ctypes.pythonapi.Py_IncRef(ctypes.py_object(self._database))
        self._lock, self._database = threading.Lock(), None


def connect(spill: Path, **settings: str) -> duckdb.DuckDBPyConnection:
    """Open an in-memory database in UTC that loads no extension and spills to `spill`."""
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


_SHARED_DATABASE = _SharedDatabase()
atexit.register(_SHARED_DATABASE.close)
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_SHARED_DATABASE.disown)


@contextmanager
def scratch_folder() -> Iterator[Path]:
    """Yield a temporary folder that is removed on exit, and on SIGTERM or SIGHUP."""
    with _cleaning_on_signals():
        folder = Path(tempfile.mkdtemp(prefix="rca-shapley-"))
        _FOLDER_OWNERS[folder] = os.getpid()
        try:
            yield folder
        finally:
            _remove_folder(folder)


def _remove_folder(folder: Path) -> None:
    """Delete a scratch folder if this process made it."""
    if _FOLDER_OWNERS.get(folder) == os.getpid():
        shutil.rmtree(folder, ignore_errors=True)
    _FOLDER_OWNERS.pop(folder, None)


@contextmanager
def _cleaning_on_signals() -> Iterator[None]:
    """Remove scratch folders on a termination signal, whose default action skips every `finally`.

    A handler that the host program has set is left in place.
    """
    is_main = threading.current_thread() is threading.main_thread()
    taken = [
        number
        for number in _TERMINATION_SIGNALS
        if is_main and signal.getsignal(number) is signal.SIG_DFL
    ]
    for number in taken:
        signal.signal(number, _clean_up_and_exit)
    try:
        yield
    finally:
        for number in taken:
            if signal.getsignal(number) is _clean_up_and_exit:
                signal.signal(number, signal.SIG_DFL)


def _clean_up_and_exit(number: int, frame: object) -> None:
    """Remove all scratch folders, then let the signal take its default action."""
    for folder in list(_FOLDER_OWNERS):
        _remove_folder(folder)
    signal.signal(number, signal.SIG_DFL)
    signal.raise_signal(number)
