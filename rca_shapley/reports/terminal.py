"""Results as text, for the terminal and for `repr`."""

import sys
from io import StringIO

import rich.table
from rich import box
from rich.cells import cell_len
from rich.console import Console

from rca_shapley.output import terminal_text
from rca_shapley.reports.breakdown import Result
from rca_shapley.reports.cause_list import alternative_lines
from rca_shapley.reports.formatting import Grid
from rca_shapley.reports.layout import Outline
from rca_shapley.reports.tables import ReportTable, legend_of
from rca_shapley.results.localization import Localization

_WIDTH = 80
_GAP = 2
_ROOM_FOR_NAMES = 20
# A table that is too wide drops these columns, in this order.
_OPTIONAL_COLUMNS = (
    ("size",),
    ("share",),
    ("evidence",),
    ("reference", "target", "expected", "actual"),
)
_RULES = box.Box("    \n    \n -- \n    \n -- \n -- \n    \n    \n", ascii=True)


def print_result(result: Result, *, top: int | None = None) -> None:
    """Write the summary, the tables and the method to standard output."""
    terminal = Console()
    styled = terminal.is_terminal and not terminal.legacy_windows
    text = _render(result, top, terminal.width if terminal.is_terminal else _WIDTH, styled)
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    print(text.encode(encoding, "backslashreplace").decode(encoding))


def plain_text(result: Result) -> str:
    """Return the report as 80 columns of text, with no colours."""
    return _render(result, None, _WIDTH, styled=False)


def _render(result: Result, top: int | None, width: int, styled: bool) -> str:
    """Lay out the report in `width` columns, with the terminal's bold type if `styled`."""
    outline, out = Outline.of(result, top), StringIO()
    console = Console(
        file=out,
        width=width,
        height=25,
        force_terminal=styled,
        force_jupyter=False,
        emoji=False,
        color_system="auto" if styled else None,
        legacy_windows=False,
    )
    console.print(terminal_text(" ".join(outline.summary), "bold"))
    tables = [_fit(table, width) for table in outline.tables]
    for table in tables:
        console.width = max(width, _min_width(table.grid))
        console.print("", _rich_table(table.grid, console.width), sep="\n")
    console.width = width
    console.print()
    lines = [
        *outline.remarks,
        *(alternative_lines(result) if isinstance(result, Localization) else []),
    ]
    lines += [legend_of(tables), *outline.scope, outline.method]
    for line in filter(None, [*lines, *(f"Note: {note}" for note in outline.notes)]):
        console.print(terminal_text(line))
    return "\n".join(line.rstrip() for line in out.getvalue().splitlines()).rstrip()


def _fit(table: ReportTable, width: int) -> ReportTable:
    """Leave out columns until the table fits. If it never does, it overflows, numbers whole."""
    for spare in _OPTIONAL_COLUMNS:
        if _min_width(table.grid) > width:
            table = table.only([column for column in table.columns if column not in spare])
    return table


def _column_widths(grid: Grid) -> list[int]:
    lines = [grid.headers, *([cell.text for cell in row] for row in [*grid.rows, *grid.footer])]
    return [max(map(cell_len, column)) for column in zip(*lines, strict=True)]


def _min_width(grid: Grid) -> int:
    """Return the width that a grid needs if long names wrap and numbers stay whole."""
    names, *numbers = _column_widths(grid)
    return min(names, _ROOM_FOR_NAMES) + sum(numbers) + _GAP * len(numbers)


def _rich_table(grid: Grid, width: int) -> rich.table.Table:
    names, *numbers = _column_widths(grid)
    padding = (0, 0, 0, _GAP - 1)
    table = rich.table.Table(box=_RULES, show_edge=False, padding=padding, pad_edge=False)
    room = width - sum(numbers) - _GAP * len(numbers)
    table.add_column(terminal_text(grid.headers[0]), max_width=min(names, room), overflow="fold")
    for header in grid.headers[1:]:
        table.add_column(terminal_text(header), justify="right", no_wrap=True)
    for cells in [*grid.rows, *grid.footer[:-1]]:
        table.add_row(*(terminal_text(cell.text) for cell in cells))
    for total in grid.footer[-1:]:
        table.add_section()
        table.add_row(*(terminal_text(cell.text, "bold") for cell in total))
    return table
