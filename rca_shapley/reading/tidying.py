"""The rows of a table as people save it, without what is not data."""

import csv
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from itertools import islice
from pathlib import Path

from rca_shapley.errors import RcaError
from rca_shapley.reading.footers import FOOT_ROWS, adds_up, foot_length, names_a_total
from rca_shapley.reading.layout import Layout, Row, is_figure, is_rule
from rca_shapley.reading.options import how
from rca_shapley.reading.workspace import Workspace


def data_rows(
    space: Workspace, read: Callable[[], Iterable[Row]], layout: Layout, name: str
) -> Iterator[Row]:
    """The rows below the header, less empty ones, repeats of the header and the foot."""
    held: deque[Row] = deque()
    passed = 0
    for row in _filled_rows(space, read(), layout, name):
        held.append(row)
        if len(held) > 2 * FOOT_ROWS:
            passed += 1
            yield _fitted(held.popleft(), layout, name)
    last = list(held)
    kept = len(last) - foot_length(last, layout)
    if kept > 2 and names_a_total(last[kept - 1][1]):
        above = islice(_filled_rows(space, read(), layout, name), passed + kept - 1)
        kept -= adds_up(above, last[kept - 1][1])
    yield from (_fitted(row, layout, name) for row in last[:kept])
    for row in last[kept:]:
        _warn_of_leaving_out(space, row, name)


def is_tidy(rows: list[Row], layout: Layout) -> bool:
    """Whether DuckDB can take these rows as they are. It skips empty lines itself."""
    return all(
        len(cells) == len(layout.names)
        and any(cells)
        and not _is_header(cells, layout)
        and not is_rule(cells)
        for _, cells in rows
        if cells
    )


def write_copy(space: Workspace, rows: Iterable[Row], width: int) -> Path:
    copy = space.new_file()
    with copy.open("w", encoding="utf-8", newline="") as out:
        writer = csv.writer(out)
        # DuckDB takes the first line break for the file's own, even one inside quotes.
        writer.writerow(range(width))
        writer.writerows(cells for _, cells in rows)
    return copy


def find_cell(rows: Iterable[Row], place: int, value: str) -> tuple[int, int] | None:
    """The first row that holds a value: its number among the rows, and its line."""
    found = ((n, line) for n, (line, cells) in enumerate(rows, 1) if cells[place] == value)
    return next(found, None)


def _filled_rows(space: Workspace, rows: Iterable[Row], layout: Layout, name: str) -> Iterator[Row]:
    for line, cells in rows:
        if line <= layout.header_line or not any(cells) or is_rule(cells):
            continue
        if len(cells) == 1 < len(layout.names) and cells[0].startswith("#"):
            space.note(f"Skipped the comment lines of {name}.")
        elif _is_header(cells, layout):
            space.note(f"Skipped the repeats of the header in {name}.")
        elif _has_total_beside(cells, layout, first=line == layout.header_line + 1):
            _warn_of_leaving_out(space, (line, cells), name)
        else:
            yield line, cells


def _has_total_beside(cells: list[str], layout: Layout, *, first: bool) -> bool:
    """Whether a row is captioned past its last column, as Google Analytics writes its totals."""
    if len(cells) != len(layout.names) + 1 or not cells[-1] or is_figure(cells[-1]):
        return False
    return not cells[0] and (first or names_a_total(cells[-1:]))


def _warn_of_leaving_out(space: Workspace, row: Row, name: str) -> None:
    text = " ".join(filter(None, row[1]))[:60]
    space.warn(f"Left out line {row[0]} of {name}, a total or a footer by its look: {text!r}.")


def _is_header(cells: list[str], layout: Layout) -> bool:
    names = layout.names
    return (
        cells[0].lower() == names[0].lower()
        and len(cells) >= len(names) > 1
        and all(cell.lower() == name.lower() for cell, name in zip(cells, names, strict=False))
    )


def _fitted(row: Row, layout: Layout, name: str) -> Row:
    line, cells = row
    count = len(layout.names)
    if len(cells) == count:
        return row
    if len(cells) == layout.width and not any(cells[count:]):
        return line, cells[:count]
    cure = (
        "Quote any value that holds the delimiter"
        if len(cells) > count
        else "If the file was cut short, fetch it again; otherwise complete the row"
    )
    raise RcaError(
        f"Line {line} of {name} has {len(cells)} fields where the header (line "
        f"{layout.header_line}) has {count}: {str(cells)[:120]}. {cure}. If the header was "
        f"misjudged, see {how('delimiter', ';')} and {how('header_row', 1)}."
    )
