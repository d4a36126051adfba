"""The DuckDB database that a process's scans share."""

import atexit
import ctypes
import os
import tempfile
import threading
from pathlib import Path
from typing import Any
from uuid import uuid4

import duckdb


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
