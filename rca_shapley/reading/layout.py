"""Where the table lies in a file: its delimiter and its header."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import islice

from rca_shapley.errors import RcaError
from rca_shapley.reading.options import how
from rca_shapley.reading.source import no_rows
from rca_shapley.reading.sql import SPACES

Row = tuple[int, list[str]]
"""The line on which a row starts, and its trimmed cells."""

_DELIMITERS = "\t;,|"
_FIGURE = re.compile(r"[-+−(]?[$€£¥]?[.,]?\d[\d\s.,:/'’TZeE+%)€-]*")
_ROWS_JUDGED = 200
_LONGEST_CELL = 1 << 24


@dataclass(frozen=True)
class Layout:
    header_line: int
    names: tuple[str, ...]
    width: int
    """The cells in a usual row, which may end in empty ones that the header lacks."""
    titles: int
    """The rows above the header that hold something."""


def is_figure(cell: str) -> bool:
    """Whether a cell looks like a number or a date, which a header seldom does."""
    return bool(_FIGURE.fullmatch(cell))


def split_rows(lines: Iterable[str], delimiter: str, name: str) -> Iterator[Row]:
    csv.field_size_limit(max(csv.field_size_limit(), _LONGEST_CELL))
    ended = False

    def watched() -> Iterator[str]:
        nonlocal ended
        yield from lines
        ended = True

    reader, line = csv.reader(watched(), delimiter=delimiter, skipinitialspace=True), 1
    try:
        for cells in reader:
            if ended:
                raise csv.Error
            yield line, [cell.strip(SPACES + "\x1a") for cell in cells]
            line = reader.line_num + 1
    except csv.Error:
        raise RcaError(
            f"A quote opens on line {line} of {name} and never closes. Close or remove it."
        ) from None


def sample_rows(text: str, delimiter: str) -> list[Row]:
    """The rows of a piece of a file, up to any quote that the piece leaves open."""
    rows: list[Row] = []
    try:
        rows.extend(split_rows(io.StringIO(text, newline=""), delimiter, ""))
    except RcaError:
        pass
    return rows


def find_delimiter(text: str) -> str:
    """The mark that cuts the most rows into one same number of cells."""
    if declared := re.match(r'"?sep=(.)"?\r?\n', text, re.I):
        return declared[1]
    start = "".join(islice(io.StringIO(text, newline=""), _ROWS_JUDGED))

    def score(delimiter: str) -> tuple[bool, int, int]:
        rows = [cells for _, cells in sample_rows(start, delimiter) if any(cells)]
        widths = Counter(len(cells) for cells in rows if len(cells) > 1)
        if not widths:
            return False, 0, delimiter == ","
        width, count = widths.most_common(1)[0]
        # Decimal commas cut the rows evenly too, but not the header.
        named = any(len(cells) > 1 and not any(map(is_figure, cells)) for cells in rows[:20])
        return named and widths.total() > len(rows) / 3, count, width

    return max(_DELIMITERS, key=score)


def find_layout(rows: list[Row], name: str, header_line: int | None) -> Layout:
    filled = [row for row in rows if any(row[1])]
    if not filled:
        raise no_rows(name)
    if header_line is None:
        place = _header_place(filled[:_ROWS_JUDGED])
    elif (place := next((i for i, row in enumerate(filled) if row[0] == header_line), -1)) < 0:
        raise RcaError(
            f"Line {header_line} of {name} is empty or past the end. "
            f"Name the line of the column names, as in {how('header_row', filled[0][0])}."
        )
    line, names = filled[place]
    below = [len(cells) for _, cells in filled[place + 1 : place + _ROWS_JUDGED]]
    width = Counter(below or [len(names)]).most_common(1)[0][0]
    while len(names) > width and not names[-1]:
        names = names[:-1]
    titles = sum(not cells[0].lower().startswith("sep=") for _, cells in filled[:place])
    return Layout(line, tuple(names), max(width, len(names)), titles)


def _header_place(rows: list[Row]) -> int:
    """The first row that names the columns which the rows below it use."""
    body = [cells for _, cells in rows[len(rows) // 2 :]]
    uses = Counter(place for cells in body for place, cell in enumerate(cells) if cell)
    used = sorted(place for place, count in uses.items() if count > len(body) / 4)
    wide = []
    for place, (line, cells) in enumerate(rows):
        named = [column < len(cells) and bool(cells[column]) for column in used]
        if sum(named) <= len(used) / 2 and not (len(used) == 2 and named[1]):
            continue
        if cells[0].startswith("#") and len(cells) < len(body[-1]):
            continue
        wide.append(place)
        if any(map(is_figure, cells)):
            if len(wide) > 3:
                break
            continue
        next_line, following = rows[min(place + 1, len(rows) - 1)]
        if any(map(is_figure, following)) or (all(named[1:]) and next_line <= line + 1):
            return place
    return wide[0] if wide else 0
