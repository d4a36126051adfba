"""A folder for copies of a user's data, which does not outlast its use or the process."""

import os
import shutil
import signal
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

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
