"""Running a command's work, and writing its result where the options say.

An output that cannot be written, or would replace an input, is refused before any work.
"""

import io
import os
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import redirect_stdout, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar

from rca_shapley.cli.collector import resume_collector
from rca_shapley.cli.options import OutputOptions
from rca_shapley.cli.running import tell
from rca_shapley.errors import RcaError, check_choice
from rca_shapley.io.paths import STDIN, expand, halves
from rca_shapley.output import write_figure, write_text
from rca_shapley.reports.breakdown import Result
from rca_shapley.results.explanation import Explanation

_FORMATS = ("table", "json", "csv")
_IMAGES = ("png", "svg", "pdf", "jpg", "jpeg")

_Result = TypeVar("_Result", bound=Result)


def deliver(
    work: Callable[[], _Result],
    showing: OutputOptions,
    *,
    inputs: list[str],
    plots: tuple[str, ...],
) -> _Result:
    """Check the output options, call `work`, write its result, and return it.

    `plots` are the kinds that the result can draw, the default first. A note that was already shown
    as a warning is not printed again.
    """
    kind = showing.plot_kind or plots[0]
    check_choice("kind of plot", kind, plots)
    output = None if showing.output == "-" else showing.output
    form = _checked_format(showing)
    check_destinations(
        {"--output": output, "--report": showing.report, "--plot": showing.plot}, inputs
    )
    resume_collector()  # The large libraries have been imported by now.
    result, warned = _with_warnings(work)
    _write_plot_and_report(result, showing, kind)
    notes = tuple(note for note in result.notes if note not in warned)
    if form == "table" and output is None:
        _print_table(_with_notes(result, notes), showing.top)
        return result
    for note in notes:
        tell(f"Note: {note}")
    text = _formatted(result, form, showing.top)
    if output is None:
        _print_utf8(text)
    else:
        write_text(output, text)
        tell(f"Wrote {output}")
    return result


def check_destinations(outputs: dict[str, str | None], inputs: list[str]) -> None:
    """Refuse an output that is a folder, has no folder, is an input, or is named twice.

    `outputs` maps each flag to the path that it was given, if any.
    """
    claimed: dict[str, str] = {}
    for flag, given in outputs.items():
        if given is None:
            continue
        path = Path(os.path.expanduser(given))
        if path.is_dir():
            raise RcaError(f"{flag} {given!r} is a folder. Name a file inside it.")
        if not path.parent.is_dir():
            raise RcaError(f"Cannot write {given}: there is no folder {path.parent}. Create it.")
        if path.is_file() and any(os.path.samestat(path.stat(), s) for s in _input_stats(inputs)):
            raise RcaError(f"{flag} {given} would overwrite an input. Choose another name.")
        if (other := claimed.setdefault(os.path.realpath(path), flag)) != flag:
            raise RcaError(f"{other} and {flag} both name {given}. Give each its own file.")


def _input_stats(inputs: list[str]) -> Iterator[os.stat_result]:
    """Yield each input file's status, whose device and inode identify it under any name or link."""
    for pattern in inputs:
        if pattern == STDIN:
            with suppress(OSError, ValueError, AttributeError):
                yield os.fstat(sys.stdin.fileno())
        else:
            for path in expand(pattern):
                yield from (each.stat() for each in halves(path) or [path])


def _checked_format(showing: OutputOptions) -> str:
    """Return the output's format, after checking --format, --output, --plot and --top."""
    ending = _extension(showing.output or "")
    form = (showing.format or (ending if ending in _FORMATS else "table")).lower()
    check_choice("format", form, _FORMATS)
    if showing.plot is not None and _extension(showing.plot) not in _IMAGES:
        raise RcaError(f"--plot takes a file ending in .png, .svg or .pdf; got {showing.plot!r}.")
    if ending in ("html", *_IMAGES, "xlsx", "parquet"):
        raise RcaError(
            f"--output writes a table, JSON or CSV, not {ending}. "
            "For a page use --report, and for a picture --plot."
        )
    if showing.top is not None and showing.top < 1:
        raise RcaError(f"--top is at least 1; got {showing.top}.")
    return form


def _extension(path: str) -> str:
    return Path(path).suffix.lower().removeprefix(".")


def _with_warnings(work: Callable[[], _Result]) -> tuple[_Result, set[str]]:
    """Call `work`, and return its result with the texts of the warnings that it showed."""
    shown, show = set(), warnings.showwarning

    def remember(message: Any, *details: Any) -> None:
        shown.add(str(message))
        show(message, *details)

    with warnings.catch_warnings():
        warnings.showwarning = remember  # type: ignore[assignment]
        return work(), shown


def _with_notes(result: Result, notes: tuple[str, ...]) -> Result:
    """Return a copy of the result with these notes in place of its own."""
    if isinstance(result, Explanation):
        return replace(result, notes=notes)
    return replace(result, explanation=replace(result.explanation, notes=notes))


def _write_plot_and_report(result: Result, showing: OutputOptions, kind: str) -> None:
    if showing.plot is not None:
        rows: dict[str, Any] = (
            {"top": showing.top} if showing.top and isinstance(result, Explanation) else {}
        )
        axes: Any = result.plot(kind, **rows)
        write_figure(showing.plot, axes.figure)
        tell(f"Wrote {showing.plot}")
    if showing.report is not None:
        result.to_html(showing.report)
        tell(f"Wrote {showing.report}")


def _print_table(result: Result, top: int | None) -> None:
    from rca_shapley.reports.terminal import print_result

    print_result(result, top=top)


def _formatted(result: Result, form: str, top: int | None) -> str:
    """Return the result as the text of a table, JSON or CSV."""
    from rca_shapley.reports.export import to_csv, to_json

    if form != "table":
        return (to_json if form == "json" else to_csv)(result, top=top)
    with redirect_stdout(io.StringIO()) as text:
        _print_table(result, top)
    return text.getvalue()


def _print_utf8(text: str) -> None:
    """Write to standard output in UTF-8, which programs expect whatever the terminal's encoding."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8", errors="backslashreplace")
    sys.stdout.write(text)
