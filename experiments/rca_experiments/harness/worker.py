"""A worker process, which holds one case and runs searches on its cube.

`Worker` is the parent's handle: it makes calls with a time limit, and restarts the process after a
kill. `serve` and `CaseServer` run inside the process.
"""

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
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from multiprocessing.connection import Connection, wait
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

_ONE_THREAD = ("OMP", "OPENBLAS", "MKL", "NUMEXPR", "NUMBA")
_ENVIRONMENT = {f"{library}_NUM_THREADS": "1" for library in _ONE_THREAD} | {
    "VECLIB_MAXIMUM_THREADS": "1",
    "PYTHONHASHSEED": "0",  # A plug-in that walks a set answers the same every time.
}
_MAX_WAIT_SECONDS = 1e6
# Starting a process polls the others, which races with a thread that is joining one of them.
_LIFECYCLE = threading.Lock()


class CallFailed(Exception):
    def __init__(self, status: str, message: str) -> None:
        super().__init__(message)
        self.status = status


class Worker:
    def __init__(self) -> None:
        self._process: Any = None
        self._connection: Any = None

    @property
    def running(self) -> bool:
        return self._process is not None

    def call(self, method: str, *arguments: Any, limit: float | None = None) -> Any:
        """Call a method of `CaseServer`. Past the limit, in seconds, the process is killed."""
        if not self.running:
            self._start()
        try:
            self._connection.send((method, arguments))
            ready = wait(
                [self._connection, self._process.sentinel], limit and min(limit, _MAX_WAIT_SECONDS)
            )
            if not ready:
                self.close()
                raise CallFailed("timeout", f"Stopped at the time limit of {limit:g} s.")
            if not self._connection.poll():
                raise EOFError
            worked, result = self._connection.recv()
        except (EOFError, OSError):
            raise CallFailed(
                "crash", f"The worker died ({_describe_exit(self.close())})."
            ) from None
        if not worked:
            raise CallFailed("error", result)
        return result

    def kill(self) -> None:
        """End the process and its children. Any thread may call this."""
        if (process := self._process) is None:
            return
        with suppress(OSError, AttributeError):  # It has no group yet, or this is Windows.
            os.killpg(process.pid, signal.SIGKILL)
        process.kill()

    def close(self) -> int | None:
        """End the process, and give its exit code."""
        if not self.running:
            return None
        self.kill()
        with _LIFECYCLE:
            self._process.join()
        code, self._process = self._process.exitcode, None
        self._connection.close()
        return code

    def _start(self) -> None:
        context: Any = multiprocessing.get_context("spawn")
        if "forkserver" in multiprocessing.get_all_start_methods():
            # A new worker then costs a fork of a process that has already imported the libraries.
            context = multiprocessing.get_context("forkserver")
            context.set_forkserver_preload([__name__])
        self._connection, theirs = context.Pipe()
        process = context.Process(target=serve, args=(theirs,))
        with _LIFECYCLE, _worker_environment():
            process.start()
        theirs.close()
        self._process = process


@contextmanager
def _worker_environment() -> Iterator[None]:
    before = {name: os.environ[name] for name in _ENVIRONMENT if name in os.environ}
    os.environ.update(_ENVIRONMENT)
    try:
        yield
    finally:
        for name in _ENVIRONMENT:
            del os.environ[name]
        os.environ.update(before)


def _describe_exit(code: int | None) -> str:
    if code is None or code >= 0:
        return f"exit code {code}"
    hint = ", perhaps for lack of memory" if code == -9 else ""
    return f"signal {-code}{hint}"


_MAX_MESSAGE_LENGTH = 500


class CaseServer:
    """Holds one case inside the worker process. Its methods are the calls that a parent makes."""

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
    server = CaseServer()
    while True:
        try:
            method, arguments = connection.recv()
        except EOFError:
            return
        reply: tuple[bool, Any]
        try:
            reply = True, getattr(server, method)(*arguments)
        except BaseException as error:  # A plug-in may call sys.exit.
            reply = False, describe(error)
        connection.send(reply)


def describe(error: BaseException) -> str:
    """Return an error as one line, with its place unless it is an `RcaError`."""
    if isinstance(error, RcaError):
        return str(error)
    place = traceback.extract_tb(error.__traceback__)[-1]
    text = f"{type(error).__name__}: {error}"[:_MAX_MESSAGE_LENGTH]
    return f"{text} ({os.path.basename(place.filename)}, line {place.lineno})"


class _NoTerminal(io.TextIOWrapper):
    """Keeps an attributor's own progress bar from drawing over the run's."""

    def isatty(self) -> bool:
        return False


def _isolate() -> None:
    """Keep this process's signals, output and threads from disturbing the parent."""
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
