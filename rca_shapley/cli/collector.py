"""Keeping Python's garbage collector away from the objects that imports make.

Modules live until the process ends, yet each full collection walks through all their objects, and
so does the exit. On a small file that would be a quarter of a command's time.
"""

import gc
import sys
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def collector_paused() -> Iterator[None]:
    """Collect no garbage until `resume_collector` is called, or the context is left.

    In a program that has imported pandas already there is little to gain, and nothing is paused.
    """
    if "pandas" not in sys.modules:
        gc.disable()
    try:
        yield
    finally:
        resume_collector()


def resume_collector() -> None:
    """If the collector is paused, let it run again, on the objects that are made from now on."""
    if not gc.isenabled():
        gc.freeze()
        gc.enable()
