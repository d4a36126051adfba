"""Rendering a document for the terminal, as Markdown, as LaTeX tables and as one HTML page."""

import re
import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING
from urllib.parse import quote

from markupsafe import Markup
from rich import box
from rich.cells import cell_len
from rich.console import Console, Group, RenderableType
from rich.table import Table
from rich.text import Text

from rca_experiments.reporting.document import Best, Document, Section, bold_and_rest
from rca_shapley.output import printable, terminal_text
from rca_shapley.reports.formatting import Cell, Grid, counted
from rca_shapley.reports.html import figure_svg, render

if TYPE_CHECKING:
    from matplotlib.figure import Figure

COLUMNS, LINES = 100, 40

_GAP = 2
_NARROWEST_TEXT = 10


def show(document: Document, folder: Path | None, *, whole: bool = False) -> None:
    """Print the lead and where its files are. Unless `whole`, the last tables are cut to fit."""
    console = Console(highlight=False)
    console.width = min(console.width, COLUMNS) if sys.stdout.isatty() else COLUMNS
    sections = [section for section in document.sections if section.role == "lead"]
    shown = [min(len(s.grid.rows), LINES) if s.grid else 0 for s in sections]

    def screen() -> Group:
        return Group(*_terminal_blocks(document, sections, shown, folder, console.width))

    for position in reversed(range(0 if whole else len(sections))):
        while shown[position] > 1 and len(console.render_lines(screen())) > LINES:
            shown[position] -= 1
    console.print(screen(), crop=False)


def _terminal_blocks(
    document: Document,
    sections: Sequence[Section],
    shown: Sequence[int],
    folder: Path | None,
    room: int,
) -> Iterator[RenderableType]:
    yield terminal_text(document.title, "bold")
    yield terminal_text(document.subtitle)
    for section, count in zip(sections, shown, strict=True):
        yield from ("", terminal_text(section.title, "bold"))
        if section.grid:
            yield _terminal_table(section, count, room)
            if left := len(section.grid.rows) - count:
                where = "in report.md" if folder else "with --out DIR"
                yield f"… and {counted(left, 'more row')} {where}"
        yield from map(terminal_text, section.text)
    for note in document.notes:
        yield from ("", terminal_text(note, "bold yellow"))
    if folder:
        yield from ("", "The full report (report.html, report.md), tables and charts are in:")
        yield terminal_text(folder)


def _terminal_table(section: Section, count: int, room: int) -> Table:
    """Return a table that fits by wrapping its headers and names. It never cuts a number."""
    grid = section.grid
    assert grid is not None
    rows = [list(map(_terminal_cell, row)) for row in (*grid.rows[:count], *grid.footer)]
    headers = list(map(printable, grid.headers))
    widths, gap = _column_widths(section, headers, rows, room)
    padding = (0, gap - 1, 0, 0)
    table = Table(box=box.HORIZONTALS, show_edge=False, padding=padding, pad_edge=False)
    table.width = _table_width(widths, gap)
    for n, width in widths.items():
        table.add_column(
            Text(headers[n]),
            justify="left" if n < grid.text_columns else "right",
            overflow="fold",
            width=width,
        )
    for position, row in enumerate(rows, 1):
        table.add_row(*(row[n] for n in widths), end_section=position == count)
    return table


def _column_widths(
    section: Section, headers: list[str], rows: list[list[Text]], room: int
) -> tuple[dict[int, int], int]:
    """Return the width of each column that is shown, and the gap between columns."""
    assert section.grid is not None
    cells = [max(cell.cell_len for cell in column) for column in zip(*rows, strict=True)]
    widths = {n: max(width, cell_len(headers[n])) for n, width in enumerate(cells)}
    if _table_width(widths) > room:
        widths = {n: max([w, *map(cell_len, headers[n].split())]) for n, w in enumerate(cells)}
    for header in section.spare:
        if header in headers and _table_width(widths) > room:
            del widths[headers.index(header)]
    gap = _GAP if _table_width(widths) <= room else 1
    while _table_width(widths, gap) > room:
        widest = max(range(section.grid.text_columns), key=lambda n: widths.get(n, 0))
        if widths[widest] <= _NARROWEST_TEXT:
            break
        widths[widest] -= 1
    return widths, gap


def _table_width(widths: dict[int, int], gap: int = _GAP) -> int:
    return sum(widths.values()) + gap * (len(widths) - 1)


def _terminal_cell(cell: Cell) -> Text:
    bold, rest = map(printable, bold_and_rest(cell))
    return Text.assemble((bold, "bold"), rest)


# An underscore inside a word means nothing to Markdown, and names are full of them.
_MARKDOWN_SYNTAX = re.compile(r"[\\`*\[\]<>|~$]|&(?=#?\w+;)|(?<![^\W_])_|_(?![^\W_])")


def markdown(document: Document, images: Mapping[str, str] | None = None) -> str:
    """Render a document as Markdown, with the charts whose names `images` maps to a path."""
    blocks = [f"# {_escape_markdown(document.title)}", _escape_markdown(document.subtitle)]
    blocks += [f"> {_escape_markdown(note)}" for note in document.notes]
    for section in document.sections:
        blocks += [f"## {_escape_markdown(section.title)}"] if section.title else []
        blocks += [_markdown_table(section.grid)] if section.grid else []
        for chart in section.charts:
            if images and chart.name in images:
                blocks.append(f"![{_escape_markdown(chart.caption)}]({quote(images[chart.name])})")
        blocks += map(_escape_markdown, section.text)
    return "\n\n".join(blocks) + "\n"


def _markdown_table(grid: Grid) -> str:
    rule = ["---" if n < grid.text_columns else "--:" for n in range(len(grid.headers))]
    body = [list(map(_markdown_cell, row)) for row in (*grid.rows, *grid.footer)]
    lines = [list(map(_escape_markdown, grid.headers)), rule, *body]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def _markdown_cell(cell: Cell) -> str:
    bold, rest = map(_escape_markdown, bold_and_rest(cell))
    return f"**{bold}**{rest}" if bold else rest


def _escape_markdown(text: str) -> str:
    return _MARKDOWN_SYNTAX.sub(r"\\\g<0>", printable(text))


_LATEX_ESCAPES = str.maketrans(
    {mark: f"\\{mark}" for mark in "&%$#_{}"}
    # A bracket or a star that opens a row would be read as an argument of the line before.
    | {mark: f"{{{mark}}}" for mark in "[]*"}
    | {mark: f"${mark}$" for mark in "<>|"}
    | {mark: f"$^{digit}$" for digit, mark in enumerate("¹²³⁴⁵", 1)}
    | {
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "–": "--",
        "\N{NO-BREAK SPACE}": "~",
        "†": r"\dag{}",
        "−": "$-$",
        "±": r"$\pm$",
        "×": r"$\times$",
    }
)
_MINUS = re.compile(r"(?<![^\s(])-(?=\d)")


def latex_table(section: Section, notes: Sequence[str] = ()) -> str:
    """Render a section's table as a booktabs tabular, after comments with words for a caption.

    The document's `notes` are printed under it, since the table travels without the report.
    """
    grid = section.grid
    assert grid is not None
    alignment = ("l" * grid.text_columns).ljust(len(grid.headers), "r")
    lines = [
        *(f"% {printable(text)}" for text in (section.title, *section.text)),
        r"% Needs \usepackage{booktabs}.",
        rf"\begin{{tabular}}{{{alignment}}}",
        r"\toprule",
        _latex_row(map(Cell, grid.headers)),
        r"\midrule",
        *map(_latex_row, grid.rows),
        *([r"\midrule", *map(_latex_row, grid.footer)] if grid.footer else []),
        r"\bottomrule",
        r"\end{tabular}",
        *(rf"\par\smallskip{{\footnotesize {_escape_latex(note)}\par}}" for note in notes),
    ]
    return "\n".join(lines) + "\n"


def _latex_row(cells: Iterable[Cell]) -> str:
    parts = (map(_escape_latex, bold_and_rest(cell)) for cell in cells)
    texts = (rf"\textbf{{{bold}}}{rest}" if bold else rest for bold, rest in parts)
    return " & ".join(texts) + r" \\"


def _escape_latex(text: str) -> str:
    return _MINUS.sub("−", printable(text)).translate(_LATEX_ESCAPES)


def page(document: Document, figures: Mapping[str, "Figure"]) -> str:
    """Render a document as one HTML page. `figures` holds each chart under its name."""
    return render(
        "benchmark.html",
        package="rca_experiments",
        page=document,
        wide=any(s.grid and s.name and len(s.grid.headers) > 7 for s in document.sections),
        svg=lambda chart: figure_svg(figures[chart.name], chart.caption),
        marked=_with_bold,
    )


def _with_bold(grid: Grid) -> Grid:
    return replace(grid, rows=list(map(_bold_row, grid.rows)))


def _bold_row(cells: Sequence[Cell]) -> list[Cell]:
    strong = Markup("<strong>{}</strong>{}").format
    return [replace(c, text=strong(*bold_and_rest(c))) if isinstance(c, Best) else c for c in cells]
