"""What runs inside a worker process: it holds one case, and runs searches on its cube."""

import io
import multiprocessing
import os
import pickle
import random
import signal
import sys
import threading
import time
import traceback
import warnings
from collections.abc import Sequence
from dataclasses import replace
from multiprocessing.connection import Connection
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits
from tqdm import tqdm

from rca_experiments.harness.entrant import Entrant
from rca_experiments.harness.grading import Outcome, Truth, truth_of
from rca_experiments.protocols import PROTOCOLS
from rca_shapley.cli.running import tell
from rca_shapley.cube import Cube
from rca_shapley.errors import RcaError
from rca_shapley.search import Search, run_search

_LONGEST_MESSAGE = 500


class Desk:
    """The calls that a worker answers."""

    _cube: Cube | None = None
    _search: Search

    def load(self, pickled: bytes, protocols: Sequence[str]) -> Truth | None:
        """Build the case. None means that this process cannot import its loader."""
        self._cube = None  # Two large cubes at once might not fit.
        try:
            load = pickle.loads(pickled)
        except (ImportError, AttributeError):
            return None
        self._cube, labels = load()
        truth = truth_of(self._cube, labels)
        for protocol in protocols:  # A protocol that does not fit the data is no search's fault.
            PROTOCOLS[protocol].prepare(self._cube, "")
        return truth

    def build(self, entrant: Entrant, seed: int) -> None:
        # For plug-ins that draw from the global generators.
        random.seed(seed)
        np.random.seed(seed)  # noqa: NPY002
        self._search = entrant.build(seed)

    def search(self, protocol_name: str, name: str) -> Outcome:
        assert self._cube is not None
        protocol = PROTOCOLS[protocol_name]
        # A copy has no cached groupings, so no search is timed on an earlier one's work.
        cube = protocol.prepare(replace(self._cube), name)
        started, cpu_started = time.perf_counter(), time.process_time()
        alternatives = run_search(self._search, cube)
        return Outcome(
            seconds=time.perf_counter() - started,
            cpu_seconds=time.process_time() - cpu_started,
            answer=protocol.answer(alternatives, name),
            ranked=[protocol.answer([alternative], name) for alternative in alternatives],
        )


def serve(connection: Connection) -> None:
    """Answer each (method, arguments) with (whether it worked, its result or a message)."""
    _isolate()
    desk = Desk()
    while True:
        try:
            method, arguments = connection.recv()
        except EOFError:
            return
        reply: tuple[bool, Any]
        try:
            reply = True, getattr(desk, method)(*arguments)
        except BaseException as error:  # A plug-in may call sys.exit.
            reply = False, describe(error)
        connection.send(reply)


def describe(error: BaseException) -> str:
    if isinstance(error, RcaError):
        return str(error)
    place = traceback.extract_tb(error.__traceback__)[-1]
    text = f"{type(error).__name__}: {error}"[:_LONGEST_MESSAGE]
    return f"{text} ({os.path.basename(place.filename)}, line {place.lineno})"


class _NoTerminal(io.TextIOWrapper):
    """Keeps an attributor's own progress bar from drawing over the run's."""

    def isatty(self) -> bool:
        return False


def _isolate() -> None:
    if hasattr(os, "setsid"):
        os.setsid()  # Ctrl-C is for the parent, and a plug-in's own children end with the group.
    os.dup2(2, 1)  # What a plug-in prints is no part of the results.
    sys.stdout = sys.stderr = _NoTerminal(sys.stderr.buffer, errors="replace", line_buffering=True)
    tqdm.set_lock(threading.RLock())  # Its default lock would outlive a worker that is killed.
    warnings.showwarning = lambda message, *_, **__: tell(f"Warning: {message}")
    threadpool_limits(1)
    threading.Thread(target=_end_with_parent, daemon=True).start()


def _end_with_parent() -> None:
    parent = multiprocessing.parent_process()
    assert parent is not None
    parent.join()
    if hasattr(os, "killpg"):
        os.killpg(os.getpid(), signal.SIGKILL)
    os._exit(1)
