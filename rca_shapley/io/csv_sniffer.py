"""Find where the table lies in a delimited file or a sheet: its delimiter, header and footer.

A *figure* is a cell that looks like a number or a date. A *rule* is a line of dashes drawn across a
table.
"""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice

from rca_shapley.errors import RcaError
from rca_shapley.io.dates import PERIOD_HEADER
from rca_shapley.io.numbers import PLACEHOLDERS
from rca_shapley.io.options import how
from rca_shapley.io.session import Workspace
from rca_shapley.io.source import no_rows
from rca_shapley.io.total_labels import TOTAL
from rca_shapley.sql.identifiers import SPACES

Row = tuple[int, list[str]]
"""The line on which a row starts, and its trimmed cells."""

_DELIMITERS = "\t;,|"
_FIGURE = re.compile(r"[-+−(]?[$€£¥]?[.,]?\d[\d\s.,:/'’TZeE+%)€-]*")
_RULE = re.compile("[+:]?-{2,}[-+:]*")
_TRIMMED = SPACES + "\x1a"  # DOS ends a file with Ctrl-Z.
_SAMPLE_ROWS = 200
_MAX_HEADER_CANDIDATES = 10
_MAX_CELL_LENGTH = 1 << 24
MAX_FOOTER_ROWS = 8


@dataclass(frozen=True)
class Layout:
    """The position and names of a table's header."""

    header_line: int
    names: tuple[str, ...]
    width: int
    """The cells in a usual row, which may end in empty ones that the header lacks."""


def is_figure(cell: str) -> bool:
    """Return True if a cell looks like a number or a date, which a header seldom does."""
    return bool(_FIGURE.fullmatch(cell))


def is_rule(cells: list[str]) -> bool:
    """Return True if a row is a line drawn across a table, as by psql, mysql or Markdown."""
    return "--" in "".join(cells[:2]) and all(map(_RULE.fullmatch, filter(None, cells)))


def split_rows(lines: Iterable[str], delimiter: str, name: str) -> Iterator[Row]:
    """Parse lines into rows of trimmed cells; raise if a quote is never closed."""
    csv.field_size_limit(max(csv.field_size_limit(), _MAX_CELL_LENGTH))
    raw: list[str] = []

    def kept() -> Iterator[str]:
        for text in lines:
            raw.append(text)
            yield text
        raw.append("")

    line = 1
    try:
        for cells in csv.reader(kept(), delimiter=delimiter, skipinitialspace=True):
            if len(raw) > 1:
                _check_quotes(raw, delimiter)
            yield line, [cell.strip(_TRIMMED) for cell in cells]
            line += len(raw)
            raw.clear()
    except csv.Error:
        raise RcaError(
            f"A quote opens on line {line} of {name} and never closes. Close or remove it."
        ) from None


def _check_quotes(lines: list[str], delimiter: str) -> None:
    """Raise `csv.Error` unless a row that spans several lines is quoted strictly.

    A stray quote would otherwise swallow all rows up to the next quote.
    """
    snug = [re.sub('" +', '"', line) for line in lines]
    list(csv.reader(snug, delimiter=delimiter, skipinitialspace=True, strict=True))


def sample_rows(text: str, delimiter: str) -> list[Row]:
    """Return the rows of a piece of a file, up to any quote that the piece leaves open."""
    rows: list[Row] = []
    with suppress(RcaError):
        rows.extend(split_rows(io.StringIO(text, newline=""), delimiter, ""))
    return rows


def find_delimiter(text: str) -> str:
    """Return the delimiter that splits the most rows into the same number of cells.

    Excel's first line `sep=;` overrides this.
    """
    if declared := re.match(r'"?sep=(.)"?\r?\n', text, re.I):
        return declared[1]
    start = "".join(islice(io.StringIO(text, newline=""), _SAMPLE_ROWS))

    def score(delimiter: str) -> tuple[bool, int, int]:
        rows = [cells for _, cells in sample_rows(start, delimiter) if any(cells)]
        widths = Counter(len(cells) for cells in rows if len(cells) > 1)
        if not widths:
            return False, 0, delimiter == ","
        width, count = widths.most_common(1)[0]
        # Decimal commas cut the rows evenly too, but not the header.
        figures = _have_figures(rows[:20])
        named = any(len(cells) > 1 and not has for cells, has in zip(rows, figures, strict=False))
        return named and widths.total() > len(rows) / 3, count, width

    return max(_DELIMITERS, key=score)


def find_layout(space: Workspace, rows: list[Row], name: str) -> Layout:
    """Return the header that the user named, or else the one that the first rows suggest."""
    filled, given = (
        [row for row in rows if any(row[1]) and not is_rule(row[1])],
        space.options.header_row,
    )
    if not filled:
        raise no_rows(name)
    lines = [line for line, _ in filled]
    if given is None:
        place = _header_position(filled[:_SAMPLE_ROWS])
        _report_header(space, filled[: place + 1], filled[place + 1 : place + 2], name)
    elif given in lines:
        place = lines.index(given)
    else:
        raise RcaError(
            f"Line {given} of {name} is empty or past the first rows. "
            f"Name the line of the column names, as in {how('header_row', lines[0])}."
        )
    line, names = filled[place]
    below = [len(cells) for _, cells in filled[place + 1 : place + _SAMPLE_ROWS]]
    width = Counter(below or [len(names)]).most_common(1)[0][0]
    while len(names) > width and not names[-1]:
        names = names[:-1]
    return Layout(line, tuple(names), max(width, len(names)))


def _report_header(space: Workspace, top: list[Row], below: list[Row], name: str) -> None:
    """Note any lines skipped above the header, and warn if the header looks like data."""
    *titles, (line, names) = top
    if any(not cells[0].lower().startswith("sep=") for _, cells in titles):
        space.note(
            f"Took line {line} of {name} as the header and skipped what is above it; "
            f"{how('header_row', 1)} names another."
        )
    figure = next((text for text in names if is_figure(text) and not text.isdigit()), None)
    if figure and not _is_period_header(names, below[0][1] if below else []):
        space.warn(
            f"Took line {line} of {name} as the header, though {figure!r} looks like data. If the "
            f"file has no header, add one; if this is right, say {how('header_row', line)}."
        )


def _is_period_header(cells: list[str], below: list[str]) -> bool:
    """Return True if a row's figures are dates or years above amounts: a column for each period."""
    pairs = [pair for pair in zip(cells, below, strict=False) if is_figure(pair[0])]
    amounts = [cell for _, cell in pairs if cell and cell.lower() not in PLACEHOLDERS]
    return (
        len(pairs) > 1
        and all(PERIOD_HEADER.fullmatch(name) for name, _ in pairs)
        and all(map(is_figure, amounts))
        and not (amounts and all(map(PERIOD_HEADER.fullmatch, amounts)))
    )


def _have_figures(rows: list[list[str]]) -> list[bool]:
    """Return, for each row, whether it has figures that are data rather than names of periods."""
    return [
        any(map(is_figure, cells)) and not _is_period_header(cells, below)
        for cells, below in zip(rows, [*rows[1:], []], strict=True)
    ]


def _header_position(rows: list[Row]) -> int:
    """Return the position of the first row without figures that names the columns in use.

    A column is in use if it is filled in over a quarter of the lower half of the rows.
    """
    body = [cells for _, cells in rows[len(rows) // 2 :]]
    uses = Counter(place for cells in body for place, cell in enumerate(cells) if cell)
    used = sorted(place for place, count in uses.items() if count > len(body) / 4)
    figures, width = [*_have_figures([c for _, c in rows]), False, False], max(map(len, body))
    wide: list[int] = []
    for place, (line, cells) in enumerate(rows):
        named = [column < len(cells) and bool(cells[column]) for column in used]
        # The first column may lack a name, as an index does.
        complete = all(named[1:]) and any(named)
        is_comment = cells[0].startswith("#") and len(cells) < len(body[-1])
        # A title may hold more delimiters than the rows do.
        is_title = any(cells[width:]) and not figures[place + 1] and any(figures)
        if is_comment or is_title or not (complete or sum(named) > len(used) / 2):
            continue
        wide.append(place)
        if len(wide) > _MAX_HEADER_CANDIDATES:
            break
        # A title of several cells is set apart from a header that has the figures right below it.
        set_apart = figures[place + 2] and line + 1 < rows[place + 1][0] == rows[place + 2][0] - 1
        if not figures[place] and (figures[place + 1] or (complete and not set_apart)):
            return place
    return wide[0] if wide else 0


def footer_length(last: list[Row], layout: Layout) -> int:
    """Return how many of a table's last rows cannot be data, but are notes or the like."""
    for length in range(min(MAX_FOOTER_ROWS, len(last) - 1), 0, -1):
        body, foot = last[:-length], last[-length:]
        apart = foot[0][0] > body[-1][0] + 1 and body[-1][0] == body[-2:][0][0] + 1
        if all(_is_footer(cells, body, layout, apart) for _, cells in foot):
            return length
    return 0


def _is_footer(cells: list[str], body: list[Row], layout: Layout, apart: bool) -> bool:
    """Return True if a line cannot be a row like the `body` above it.

    That is so if it is too short, holds only a caption, or has "Total" for a date. `apart` says
    that a blank line separates the supposed footer from the body.
    """
    filled = [place for place, cell in enumerate(cells) if cell]
    first, width = filled[0], len(layout.names)
    above = [row[first] for _, row in body if first < len(row) and row[first]]
    if cells[first] in above or is_figure(cells[first]):
        return False
    is_total = bool(TOTAL.fullmatch(cells[first]))
    above = [cell for cell in above if not TOTAL.fullmatch(cell)]
    out_of_place = bool(above) and all(map(is_figure, above))
    if len(cells) < width:
        # A row that was cut short may look like a note of one word.
        return apart or out_of_place or (len(filled) == 1 and " " in cells[first])
    if filled == [0] and width > 1:
        return apart or out_of_place
    return is_total and out_of_place and all(map(PERIOD_HEADER.fullmatch, above))
