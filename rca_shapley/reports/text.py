"""Results as text, for the terminal and for `repr`."""

import sys
from io import StringIO

from rich import box
from rich.cells import cell_len
from rich.console import Console
from rich.table import Table

from rca_shapley.output import terminal_text
from rca_shapley.reports import remarks
from rca_shapley.reports.cells import columns_of, result_grid
from rca_shapley.reports.grid import Grid
from rca_shapley.reports.names import segment_name
from rca_shapley.reports.sentence import sentence
from rca_shapley.reports.tables import Breakdown, Result, breakdown
from rca_shapley.reports.units import Units
from rca_shapley.results.localization import Localization

_WIDTH = 80
_GAP = 2
_ROOM_FOR_NAMES = 20
_MOST_ALTERNATIVES = 3
# What a narrow table does without, in this order.
_SPARE_COLUMNS = (("size",), ("share",), ("evidence",), ("reference", "target"))
_RULES = box.Box("    \n    \n -- \n    \n -- \n -- \n    \n    \n", ascii=True)


def print_result(result: Result, *, top: int = 10) -> None:
    """Write the sentence, the table and the method to standard output."""
    terminal = Console()
    styled = terminal.is_terminal and not terminal.legacy_windows
    text = _render(result, top, terminal.width if terminal.is_terminal else _WIDTH, styled)
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    print(text.encode(encoding, "backslashreplace").decode(encoding))


def plain_text(result: Result) -> str:
    return _render(result, 10, _WIDTH, styled=False)


def _render(result: Result, top: int, width: int, styled: bool) -> str:
    rows, out = breakdown(result, top), StringIO()
    console = Console(
        file=out,
        width=width,
        height=25,
        force_terminal=styled,
        force_jupyter=False,
        color_system="auto" if styled else None,
        legacy_windows=False,
    )
    console.print(terminal_text(sentence(result), "bold"))
    shown: list[str] = []
    if rows.worth_showing:
        shown, grid = _fit(result, rows, width)
        console.width = max(width, _least_width(grid))
        console.print("", _table(grid, console.width), sep="\n")
        console.width = width
    console.print()
    for line in _remarks(result, rows, shown):
        console.print(terminal_text(line))
    return "\n".join(line.rstrip() for line in out.getvalue().splitlines())


def _remarks(result: Result, rows: Breakdown, columns: list[str]) -> list[str]:
    why, units = rows.why, rows.units
    lines = [remarks.rate_and_mix(why, units)]
    if isinstance(result, Localization):
        lines += remarks.equivalents(result, rows.named) + _alternatives(result, units)
    elif "rate" not in columns:
        lines.append(remarks.by_submeasure(why, units))
    if columns:
        lines.append(" ".join(remarks.legend(rows, columns)))
    if compared := remarks.periods(why):
        lines.append(f"Compared: {compared}.")
    lines += [remarks.method(result), *(f"Note: {note}" for note in why.notes)]
    return [line for line in lines if line]


def _alternatives(where: Localization, units: Units) -> list[str]:
    lines = []
    for causes in where.alternatives[bool(where.causes) :][:_MOST_ALTERNATIVES]:
        names = [segment_name(cause.segment) for cause in causes[:3]]
        names += [f"{len(causes) - 3:,} more"] * (len(causes) > 3)
        amount = units.amount(sum(cause.contribution for cause in causes))
        kind = "Alternative" if where.causes else "Candidate"
        lines.append(f"{kind}: {'; '.join(names)} ({amount})")
    return lines


def _fit(result: Result, rows: Breakdown, width: int) -> tuple[list[str], Grid]:
    """Leave out columns until the table fits. If it never does, it overflows, numbers whole."""
    columns = columns_of(rows)
    grid = result_grid(result, rows, columns)
    for spare in _SPARE_COLUMNS:
        if _least_width(grid) > width:
            columns = [column for column in columns if column not in spare]
            grid = result_grid(result, rows, columns)
    return columns, grid


def _widths(grid: Grid) -> list[int]:
    lines = [grid.headers, *([cell.text for cell in row] for row in [*grid.rows, *grid.footer])]
    return [max(map(cell_len, column)) for column in zip(*lines, strict=True)]


def _least_width(grid: Grid) -> int:
    names, *numbers = _widths(grid)
    return min(names, _ROOM_FOR_NAMES) + sum(numbers) + _GAP * len(numbers)


def _table(grid: Grid, width: int) -> Table:
    names, *numbers = _widths(grid)
    table = Table(box=_RULES, show_edge=False, padding=(0, 0, 0, _GAP - 1), pad_edge=False)
    room = width - sum(numbers) - _GAP * len(numbers)
    table.add_column(terminal_text(grid.headers[0]), max_width=min(names, room), overflow="fold")
    for header in grid.headers[1:]:
        table.add_column(terminal_text(header), justify="right", no_wrap=True)
    *parts, total = [*grid.rows, *grid.footer]
    for cells in parts:
        table.add_row(*(terminal_text(cell.text) for cell in cells))
    table.add_section()
    table.add_row(*(terminal_text(cell.text, "bold") for cell in total))
    return table
