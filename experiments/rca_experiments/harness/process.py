"""A worker process, as its parent sees it: calls with a time limit, and a restart after a kill."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from multiprocessing.connection import wait
from typing import Any

from rca_experiments.harness import worker

_ONE_THREAD = ("OMP", "OPENBLAS", "MKL", "NUMEXPR", "NUMBA")
_ENVIRONMENT = {f"{library}_NUM_THREADS": "1" for library in _ONE_THREAD} | {
    "VECLIB_MAXIMUM_THREADS": "1",
    "PYTHONHASHSEED": "0",  # A plug-in that walks a set answers the same every time.
}
_LONGEST_WAIT = 1e6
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
        """Call a method of `worker.Desk`. Past the limit, in seconds, the process is killed."""
        if not self.running:
            self._start()
        try:
            self._connection.send((method, arguments))
            ready = wait(
                [self._connection, self._process.sentinel], limit and min(limit, _LONGEST_WAIT)
            )
            if not ready:
                self.close()
                raise CallFailed("timeout", f"Stopped at the time limit of {limit:g} s.")
            if not self._connection.poll():
                raise EOFError
            worked, result = self._connection.recv()
        except (EOFError, OSError):
            raise CallFailed("crash", f"The worker died ({_ending(self.close())}).") from None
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
            context.set_forkserver_preload([worker.__name__])
        self._connection, theirs = context.Pipe()
        process = context.Process(target=worker.serve, args=(theirs,))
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


def _ending(code: int | None) -> str:
    if code is None or code >= 0:
        return f"exit code {code}"
    hint = ", perhaps for lack of memory" if code == -9 else ""
    return f"signal {-code}{hint}"
