"""Running a command so that it ends as a Unix tool should."""

import io
import os
import sys
import warnings
from collections.abc import Callable
from typing import Any

from rca_shapley.errors import RcaError

_USER_ERROR, _INTERRUPTED, _BROKEN_PIPE = 2, 130, 141


def run_app(app: Callable[[], Any]) -> None:
    """Run a Typer app. A user's mistake exits with 2 and one message; warnings are plain lines."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: tell(f"Warning: {message}")
            try:
                app()
            finally:
                sys.stdout.flush()
    except BrokenPipeError:
        # Python flushes again on exit, and would complain of the same pipe.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(_BROKEN_PIPE)
    except KeyboardInterrupt:
        sys.exit(_INTERRUPTED)
    except (RcaError, OSError, MemoryError) as error:
        tell(f"Error: {_reason(error)}")
        sys.exit(_USER_ERROR)


def tell(text: str) -> None:
    """Print to standard error, showing any control character rather than obeying it."""
    shown = (c if c.isprintable() or c in "\n\u00a0\u3000" else repr(c)[1:-1] for c in text)
    print("".join(shown), file=sys.stderr)


def _reason(error: Exception) -> str:
    if isinstance(error, MemoryError):
        return "Out of memory. Use fewer dimensions or periods."
    if isinstance(error, OSError) and error.strerror:
        return f"{error.strerror}: {error.filename}." if error.filename else f"{error.strerror}."
    return str(error)
