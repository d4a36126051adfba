"""A line on the terminal that shows that slow work is going on."""

import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import cycle

DELAY = 2.0
"""Work that ends within this many seconds shows nothing."""

_REFRESH = 0.2


@contextmanager
def progress(activity: str) -> Iterator[None]:
    """Show the activity and its running time on standard error, if that is a terminal."""
    stream = sys.stderr
    if not getattr(stream, "isatty", bool)():
        yield
        return
    began, done = time.monotonic(), threading.Event()

    def draw() -> None:
        line, marks = "", cycle("|/-\\")
        while not done.wait(_REFRESH if line else DELAY):
            line = f"{next(marks)} {activity}: {time.monotonic() - began:.0f} s"
            print(f"\r{line}", end="", file=stream, flush=True)
        if line:
            print(f"\r{' ' * len(line)}\r", end="", file=stream, flush=True)

    thread = threading.Thread(target=draw, daemon=True)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()
