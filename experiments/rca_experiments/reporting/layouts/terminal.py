"""The lead of a document, on one screen."""

import sys
from collections.abc import Iterator, Sequence
from pathlib import Path

from rich import box
from rich.cells import cell_len
from rich.console import Console, Group, RenderableType
from rich.table import Table
from rich.text import Text

from rca_experiments.reporting.document import Document, Section, bold_and_rest
from rca_shapley.output import printable, terminal_text
from rca_shapley.reports.formatting import Cell, counted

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
        return Group(*_blocks(document, sections, shown, folder, console.width))

    for position in reversed(range(0 if whole else len(sections))):
        while shown[position] > 1 and len(console.render_lines(screen())) > LINES:
            shown[position] -= 1
    console.print(screen(), crop=False)


def _blocks(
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
            yield _table(section, count, room)
            if left := len(section.grid.rows) - count:
                where = "in report.md" if folder else "with --out DIR"
                yield f"… and {counted(left, 'more row')} {where}"
        yield from map(terminal_text, section.text)
    for note in document.notes:
        yield from ("", terminal_text(note, "bold yellow"))
    if folder:
        yield from ("", "The full report (report.html, report.md), tables and charts are in:")
        yield terminal_text(folder)


def _table(section: Section, count: int, room: int) -> Table:
    """A table that fits by wrapping its headers and names. It never cuts a number."""
    grid = section.grid
    assert grid is not None
    rows = [list(map(_text, row)) for row in (*grid.rows[:count], *grid.footer)]
    headers = list(map(printable, grid.headers))
    widths, gap = _fitted(section, headers, rows, room)
    padding = (0, gap - 1, 0, 0)
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, padding=padding, pad_edge=False)
    table.width = _span(widths, gap)
    for n, width in widths.items():
        table.add_column(
            Text(headers[n]),
            justify="left" if n < grid.text_columns else "right",
            overflow="fold",
            width=width,
        )
    for row in rows:
        table.add_row(*(row[n] for n in widths))
    return table


def _fitted(
    section: Section, headers: list[str], rows: list[list[Text]], room: int
) -> tuple[dict[int, int], int]:
    """The width of each column that is shown, and the gap between them."""
    assert section.grid is not None
    cells = [max(cell.cell_len for cell in column) for column in zip(*rows, strict=True)]
    widths = {n: max(width, cell_len(headers[n])) for n, width in enumerate(cells)}
    if _span(widths) > room:
        widths = {n: max([w, *map(cell_len, headers[n].split())]) for n, w in enumerate(cells)}
    for header in section.spare:
        if header in headers and _span(widths) > room:
            del widths[headers.index(header)]
    gap = _GAP if _span(widths) <= room else 1
    while _span(widths, gap) > room:
        widest = max(range(section.grid.text_columns), key=lambda n: widths.get(n, 0))
        if widths[widest] <= _NARROWEST_TEXT:
            break
        widths[widest] -= 1
    return widths, gap


def _span(widths: dict[int, int], gap: int = _GAP) -> int:
    return sum(widths.values()) + gap * (len(widths) - 1)


def _text(cell: Cell) -> Text:
    bold, rest = map(printable, bold_and_rest(cell))
    return Text.assemble((bold, "bold"), rest)
