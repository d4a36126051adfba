"""A report as plain blocks, laid out for the terminal, as Markdown, and as one HTML page."""

import re
import sys
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

from rca_shapley.output import printable, terminal_text
from rca_shapley.reports.grid import Cell, Grid

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from rich.table import Table

# An underscore inside a word means nothing to Markdown, and names are full of them.
_MARKUP = re.compile(r"[\\`*\[\]<>|~$]|&(?=#?\w+;)|(?<![^\W_])_|_(?![^\W_])")
_WIDEST_TEXT = 60


@dataclass(frozen=True)
class Chart:
    draw: Callable[[], "Figure"]
    caption: str


@dataclass(frozen=True, kw_only=True)
class Section:
    title: str
    text: Sequence[str] = ()
    grid: Grid | None = None
    charts: Sequence[Chart] = ()
    role: Literal["lead", "detail", "appendix"] = "detail"
    """The terminal ends on the lead and leaves out an appendix, which a page folds away."""


@dataclass(frozen=True, kw_only=True)
class Document:
    title: str
    subtitle: str
    notes: Sequence[str] = ()
    """What the reader must not miss."""
    sections: Sequence[Section]

    def print(self) -> None:
        from rich.console import Console

        console = Console(highlight=False, width=None if sys.stdout.isatty() else 100)
        console.print(terminal_text(self.title, "bold"))
        console.print(terminal_text(self.subtitle), soft_wrap=True)
        for role in ("detail", "lead"):
            for section in (each for each in self.sections if each.role == role):
                console.print()
                console.print(terminal_text(section.title, "bold"))
                if section.grid:
                    console.print(_terminal_table(section.grid, console.width), crop=False)
                for text in section.text:
                    console.print(terminal_text(text), soft_wrap=True)
        for note in self.notes:
            console.print()
            console.print(terminal_text(note, "bold yellow"), soft_wrap=True)

    def markdown(self) -> str:
        blocks = [f"# {_escape(self.title)}", _escape(self.subtitle)]
        blocks += [f"> {_escape(note)}" for note in self.notes]
        for section in self.sections:
            blocks += [f"## {_escape(section.title)}"]
            blocks += [_markdown_table(section.grid)] if section.grid else []
            blocks += map(_escape, section.text)
        return "\n\n".join(blocks) + "\n"

    def html(self) -> str:
        from rca_shapley.reports.html import figure_svg, render

        return render("benchmark.html", package="rca_experiments", page=self, svg=figure_svg)


def grid_of(
    headers: Sequence[str],
    rows: Iterable[Sequence[Cell | str]],
    *,
    footer: Iterable[Sequence[Cell | str]] = (),
    text_columns: int = 1,
) -> Grid:
    """A grid from rows in which plain text stands for its cell."""
    body, last = (
        [[cell if isinstance(cell, Cell) else Cell(cell) for cell in row] for row in part]
        for part in (rows, footer)
    )
    return Grid(headers, body, last, text_columns)


def _escape(text: str) -> str:
    return _MARKUP.sub(r"\\\g<0>", printable(text))


def _markdown_table(grid: Grid) -> str:
    rule = ["---" if n < grid.text_columns else "--:" for n in range(len(grid.headers))]
    body = [[_escape(cell.text) for cell in row] for row in (*grid.rows, *grid.footer)]
    lines = [[_escape(header) for header in grid.headers], rule, *body]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def _terminal_table(grid: Grid, room: int) -> "Table":
    """A table at its full width: a narrow terminal may wrap a line, but never cuts a number."""
    from rich import box
    from rich.cells import cell_len
    from rich.table import Table

    rows = [[printable(cell.text) for cell in row] for row in (*grid.rows, *grid.footer)]
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, padding=(0, 1, 0, 0), pad_edge=False)
    headers = [printable(header) for header in grid.headers]
    for heading in (headers, [max(header.split(" "), key=cell_len) for header in headers]):
        columns = zip(heading, *rows, strict=True)
        widths = [min(max(map(cell_len, column)), _WIDEST_TEXT) for column in columns]
        table.width = sum(widths) + 2 * (len(widths) - 1)
        if table.width <= room:
            break
    for position, header in enumerate(headers):
        table.add_column(
            terminal_text(header),
            justify="left" if position < grid.text_columns else "right",
            overflow="fold",
            width=widths[position],
        )
    for row in rows:
        table.add_row(*map(terminal_text, row))
    return table
