"""Finished runs, written as they end, so that an interrupted command goes on from there."""

import json
import threading
from contextlib import suppress
from hashlib import sha256
from pathlib import Path
from typing import Any

from rca_shapley.errors import RcaError

FILE_NAME = "journal.jsonl"


def digest(*parts: object) -> str:
    """Return a hash of plain values that is the same in every process and on every machine."""
    return sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()


class Journal:
    """Graded runs, each under a hash of everything that decides its answer."""

    def __init__(self, folder: Path, *, resume: bool) -> None:
        self._path = folder / FILE_NAME
        self._lock = threading.Lock()
        self._resume, self._opened = resume, False
        self._runs: dict[str, dict[str, Any]] = {}

    def open(self) -> None:
        """Read what is there. A folder that cannot be written to fails now, before any run."""
        if self._opened:
            return
        folder, mode = self._path.parent, "a+b" if self._resume else "w+b"
        self._opened = True
        try:
            folder.mkdir(parents=True, exist_ok=True)
            with self._path.open(mode) as file:
                file.seek(0)
                for line in file:
                    with suppress(ValueError, KeyError, TypeError):  # A kill may tear a line.
                        entry = json.loads(line)
                        self._runs[entry["key"]] = entry["run"]
        except OSError as error:
            raise RcaError(
                f"Cannot write to the folder {folder}: {error.strerror}. Choose another --out."
            ) from error

    def get(self, key: str) -> dict[str, Any] | None:
        return self._runs.get(key)

    def add(self, key: str, run: dict[str, Any]) -> None:
        with self._lock, self._path.open("a", encoding="ascii") as file:
            self._runs[key] = run
            file.write("\n" + json.dumps({"key": key, "run": run}))

    def discard(self) -> None:
        """Remove a finished command's journal, so that the next one measures anew."""
        self._path.unlink(missing_ok=True)
