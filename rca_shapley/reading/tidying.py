"""The rows of a table as people save it, without what is not data."""

import csv
import re
from collections import deque
from collections.abc import Iterable, Iterator
from pathlib import Path

from rca_shapley.errors import RcaError
from rca_shapley.reading.layout import Layout, Row, is_figure
from rca_shapley.reading.options import how
from rca_shapley.reading.workspace import Workspace

TOTAL = re.compile(
    r"((grand|sub|overall)[ -]?)?totals?|sum|summe|gesamt(ergebnis|summe)?|total général|totale"
    r"|totaal|итого|всего|合计|总计|合計|總計|総計|합계",
    re.I,
)
FOOT_ROWS = 8


def data_rows(space: Workspace, rows: Iterable[Row], layout: Layout, name: str) -> Iterator[Row]:
    """The rows below the header, less empty ones, repeats of the header and the foot."""
    held: deque[Row] = deque()
    last_name = layout.names[-1].lower()
    for line, cells in rows:
        if line <= layout.header_line or not any(cells):
            continue
        if len(cells) == 1 < len(layout.names) and cells[0].startswith("#"):
            space.note(f"Skipped the comment lines of {name}.")
        elif cells[: len(layout.names)][-1].lower() == last_name and _is_header(cells, layout):
            space.note(f"Skipped the repeats of the header in {name}.")
        else:
            held.append((line, cells))
            if len(held) > 2 * FOOT_ROWS:
                yield _fitted(held.popleft(), layout, name)
    last = list(held)
    kept = len(last) - foot_length(last, layout)
    yield from (_fitted(row, layout, name) for row in last[:kept])
    for line, cells in last[kept:]:
        text = " ".join(filter(None, cells))[:60]
        space.warn(
            f"Left out line {line} of {name}, which looks like a total or a footer: {text!r}."
        )


def is_tidy(rows: list[Row], layout: Layout) -> bool:
    """Whether DuckDB can take these rows as they are. It skips empty lines itself."""
    whole = all(len(cells) == len(layout.names) and any(cells) for _, cells in rows if cells)
    return whole and not any(_is_header(cells, layout) for _, cells in rows if cells)


def foot_length(last: list[Row], layout: Layout) -> int:
    """How many of a table's last rows are totals or notes."""
    for length in range(min(FOOT_ROWS, len(last) - 1), 0, -1):
        body, foot = last[:-length], last[-length:]
        apart = foot[0][0] > body[-1][0] + 1 and body[-1][0] == body[-2:][0][0] + 1
        if all(_is_footer(cells, body, layout, apart) for _, cells in foot):
            return length
    return 0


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


def _is_header(cells: list[str], layout: Layout) -> bool:
    names = layout.names
    return len(cells) >= len(names) > 1 and all(
        cell.lower() == name.lower() for cell, name in zip(cells, names, strict=False)
    )


def _is_footer(cells: list[str], body: list[Row], layout: Layout, apart: bool) -> bool:
    filled = [place for place, cell in enumerate(cells) if cell]
    first = filled[0]
    columns = [[row[p] for _, row in body if p < len(row)] for p in range(len(layout.names))]
    above = columns[first] if first < len(columns) else []
    if cells[first] in above or is_figure(cells[first]):
        return False
    out_of_place = any(above) and all(is_figure(cell) for cell in above if cell)
    if TOTAL.fullmatch(cells[first].rstrip(": ")):
        # Total is also a firm's name, so the word alone is not enough.
        gaps = any(not cell and all(column) for cell, column in zip(cells, columns, strict=False))
        return out_of_place or gaps or apart
    if len(filled) == 1 < len(layout.names):
        return len(cells) < len(layout.names) or (first == 0 and (apart or out_of_place))
    return len(cells) < len(layout.names) and (apart or out_of_place)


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
