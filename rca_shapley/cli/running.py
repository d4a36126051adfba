"""Running a command as a Unix tool: exit codes, signals, and messages on standard error."""

import io
import os
import signal
import sys
import threading
import traceback
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from typer.core import TyperCommand, TyperGroup

from rca_shapley.errors import RcaError

_USER_ERROR, _INTERNAL_ERROR, _INTERRUPTED, _BROKEN_PIPE = 2, 70, 130, 141
_SIGNAL_EXIT_BASE = 128
_TERMINATION_SIGNALS = [
    getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)
]


def run_app(app: Callable[[], Any]) -> None:
    """Run a Typer app. A user's mistake exits with 2 and a bug with 70, each with one message."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    for command in getattr(app, "registered_commands", ()):
        command.cls = _NoRepeatedFlags
    if info := getattr(app, "info", None):
        info.cls = _Group
    try:
        with warnings.catch_warnings(), _clean_exit_on_signal():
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
        tell(f"Error: {_error_message(error)}")
        sys.exit(_USER_ERROR)
    except Exception as error:  # Python would exit with 1, which --exit-code gives to a finding.
        if sys.flags.dev_mode:
            traceback.print_exc()
        tell(
            f"Error: An unexpected {type(error).__name__}: {error}\nThis is a bug. To report it, "
            "run the command again with PYTHONDEVMODE=1, which prints the traceback."
        )
        sys.exit(_INTERNAL_ERROR)


class _NoRepeatedFlags(TyperCommand):
    """Refuses a flag that is repeated but holds one value, where Typer would keep the last."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        *_, given = self.make_parser(ctx).parse_args(list(args))
        for flag in given:
            if given.count(flag) > 1 and not (flag.multiple or getattr(flag, "is_flag", False)):
                raise RcaError(
                    f"{max(flag.opts, key=len)} is given {given.count(flag)} times, and takes one "
                    "value. Run the command once for each."
                )
        for flag in self.get_params(ctx):
            _convert_only_if_needed(flag)
        return super().parse_args(ctx, args)


class _Group(TyperGroup):
    """The command above the subcommands, whose own flags are converted only if needed."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        for flag in self.get_params(ctx):
            _convert_only_if_needed(flag)
        return super().parse_args(ctx, args)


def _convert_only_if_needed(flag: Any) -> None:
    """Let a flag's value pass as it is, if it has the declared type already.

    A Typer that has `type_descriptor` converts every value with pydantic, whose import would be a
    seventh of a short command's time. Any other Typer, and any other value, takes its usual path.
    """
    declared = getattr(getattr(flag, "type_descriptor", None), "annotation", None)
    # An absent --help is None, and its callback has nothing to do.
    if declared not in (str, int, list[str], bool) or (flag.callback and flag.name != "help"):
        return
    convert, is_list = flag.process_value, declared == list[str]

    def is_text(value: Any) -> bool:
        return isinstance(value, str) and value.isprintable()

    def process_value(ctx: Any, value: Any) -> Any:
        if is_list and isinstance(value, list | tuple) and value and all(map(is_text, value)):
            return list(value)
        if value is None and not flag.required:
            return () if is_list else None
        is_default = declared is int and isinstance(value, int)
        return value if is_default or (declared is str and is_text(value)) else convert(ctx, value)

    flag.process_value = process_value


@contextmanager
def _clean_exit_on_signal() -> Iterator[None]:
    """Turn SIGTERM and SIGHUP into `SystemExit`, so that temporary files are still removed."""
    received: list[int] = []

    def end(number: int, _: Any) -> None:
        received.append(number)
        sys.exit(_SIGNAL_EXIT_BASE + number)

    # A signal that is ignored, as under nohup, stays so.
    taken = [
        number for number in _TERMINATION_SIGNALS if signal.getsignal(number) == signal.SIG_DFL
    ]
    if threading.current_thread() is not threading.main_thread():
        taken = []
    for number in taken:
        signal.signal(number, end)
    try:
        yield
    finally:
        for number in taken:
            signal.signal(number, signal.SIG_DFL)
        if received:  # An engine that was running a query reports it as an error of its own.
            sys.exit(_SIGNAL_EXIT_BASE + received[0])


def tell(text: str) -> None:
    """Print to standard error, showing any control character rather than obeying it."""
    shown = (c if c.isprintable() or c in "\n\u00a0\u3000" else repr(c)[1:-1] for c in text)
    print("".join(shown), file=sys.stderr)


def _error_message(error: Exception) -> str:
    if isinstance(error, MemoryError):
        return "Out of memory. Use fewer dimensions or periods."
    if isinstance(error, OSError) and error.strerror:
        return f"{error.strerror}: {error.filename}." if error.filename else f"{error.strerror}."
    return str(error)
