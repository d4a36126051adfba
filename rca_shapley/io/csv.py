"""The rows of a table as people save it, without what is not data.

CSV and TSV. A tidy UTF-8 file is scanned where it lies; any other, through a tidy copy.
"""

import csv
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from itertools import groupby, islice
from pathlib import Path

from rca_shapley.errors import RcaError
from rca_shapley.io.csv_sniffer import (
    FOOT_ROWS,
    TOTAL,
    Layout,
    Row,
    adds_up,
    find_delimiter,
    find_layout,
    foot_length,
    is_figure,
    is_rule,
    names_a_total,
    sample_rows,
    split_rows,
)
from rca_shapley.io.encoding import UTF8, detect_encoding, open_text
from rca_shapley.io.files import File
from rca_shapley.io.options import how
from rca_shapley.io.session import Workspace
from rca_shapley.io.source import Source
from rca_shapley.sql.identifiers import (
    SPACES,
    clean_names,
    matches,
    path_list,
    quote_name,
    quote_text,
    text_columns,
    text_list,
)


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


HEAD_BYTES = 1 << 16
_HEAD_LINES = 400
_TAIL_BYTES = 1 << 13
_WATCHED_COLUMNS = 3
_BOM = "\ufeff"


def open_delimited(space: Workspace, files: list[File]) -> list[Source]:
    """A source for each run of files that are laid out alike."""
    head_bytes = max(HEAD_BYTES // len(files), _TAIL_BYTES)
    texts = [_TextFile(space, file, head_bytes) for file in files]
    runs = groupby(texts, lambda t: (t.layout.names, t.delimiter, t.file.gzipped, t.tidy))
    return [_source(space, list(run)) for _, run in runs]


def read_csv(
    paths: list[Path], columns: list[str], delimiter: str = ",", compression: str = "uncompressed"
) -> str:
    # With empty cells as NULL, DuckDB would let a row have spare ones, and so hide a shifted row.
    return (
        f"read_csv({path_list(paths)}, columns={text_columns(columns)}, header=true, "
        f"delim={quote_text(delimiter)}, compression='{compression}', quote='\"', escape='\"', "
        "nullstr=chr(2), auto_detect=false, strict_mode=true, hive_partitioning=false)"
    )


class _TextFile:
    """What a file's first and last rows show."""

    def __init__(self, space: Workspace, file: File, head_bytes: int) -> None:
        self.file, self._space = file, space
        self._encoding = detect_encoding(space, file)
        text, self.seen_whole = self._start(head_bytes)
        self.delimiter = space.options.delimiter or find_delimiter(text)
        self.is_unicode_text = self.delimiter == "\t" and self._encoding.startswith("utf-16")
        rows = sample_rows(text, self.delimiter)
        if not rows and text.strip():
            rows = list(islice(self._all_rows(), 1))  # Names the quote that was left open.
        self.layout = find_layout(space, rows, file.name)
        body = [row for row in rows if row[0] > self.layout.header_line]
        self.watched = _fullest(body, len(self.layout.names))
        self.tidy = (
            self._starts_plainly(text)
            and is_tidy(body, self.layout)
            and self._ends_plainly(body if self.seen_whole else self._last_rows())
        )

    def rows(self) -> Iterator[Row]:
        return data_rows(self._space, self._all_rows, self.layout, self.file.name)

    def copy(self) -> Path:
        if self._encoding == UTF8:
            self._encoding = detect_encoding(self._space, self.file, thorough=True)
        return write_copy(self._space, self.rows(), len(self.layout.names))

    def _all_rows(self) -> Iterator[Row]:
        with open_text(self.file, self._encoding) as lines:
            yield from split_rows(lines, self.delimiter, self.file.name)

    def _start(self, size: int) -> tuple[str, bool]:
        """The first whole lines, and whether they are all."""
        with open_text(self.file, self._encoding, lenient=True) as stream:
            lines = [*stream.readlines(size), stream.readline(), stream.readline()]
            # The foot of a compressed file cannot be looked up, so all that was read is judged.
            judged = lines if self.file.gzipped else lines[:_HEAD_LINES]
            return "".join(judged), not any(lines[len(judged) :]) and not stream.read(1)

    def _starts_plainly(self, text: str) -> bool:
        # DuckDB misjudges the line ends of a file whose header has a line break inside quotes.
        one_line_header = text.partition("\n")[0].count('"') % 2 == 0
        return (
            self._encoding == UTF8
            and self.layout.header_line == 1
            and one_line_header
            and self.delimiter.isascii()
            and self.delimiter != " "
            and '  "' not in text
        )

    def _ends_plainly(self, rows: list[Row]) -> bool:
        last = [row for row in rows if row[1]][-2 * FOOT_ROWS :]
        if not is_tidy(last, self.layout) or foot_length(last, self.layout):
            return False
        return not last or not names_a_total(last[-1][1])

    def _last_rows(self) -> list[Row]:
        if self.file.gzipped:
            return []
        with self.file.path.open("rb") as stream:
            stream.seek(max(0, self.file.path.stat().st_size - _TAIL_BYTES))
            text = stream.read().decode(errors="replace")
        rows = sample_rows(text.partition("\n")[2], self.delimiter)
        # The piece may start inside a quoted cell; the scan itself finds any ragged row.
        return rows if is_tidy(rows[:-FOOT_ROWS], self.layout) else []


def _source(space: Workspace, texts: list[_TextFile]) -> Source:
    first, view = texts[0], space.new_name()
    columns, repeated = clean_names(first.layout.names)
    copies: list[Path] = []

    def use_copies() -> bool:
        if copies:
            return False
        copies.extend([text.copy() for text in texts])
        space.define(view, f"FROM {read_csv(copies, columns)}")
        return True

    def locate(column: str, value: str) -> str | None:
        for text in texts:
            if found := find_cell(text.rows(), columns.index(column), value.strip(SPACES)):
                return f"row {found[0]} (line {found[1]} of {text.file.name})"
        return None

    if first.tidy:
        space.define(view, _direct_scan(texts, columns))
    else:
        use_copies()
    return Source(
        name=first.file.name,
        sql=view,
        types=dict.fromkeys(columns, "VARCHAR"),
        repeated=repeated,
        untyped=frozenset(columns),
        is_text=True,
        has_index=not first.layout.names[0],
        likely_decimal={",": ".", ";": ","}.get(first.delimiter),
        is_localised=first.is_unicode_text,
        locate=locate,
        repair=use_copies,
    )


def _direct_scan(texts: list[_TextFile], columns: list[str]) -> str:
    """Scan the files themselves, and stop at what may be an empty row or the header again."""
    first = texts[0]
    paths = [text.file.path for text in texts]
    scan = read_csv(paths, columns, first.delimiter, first.file.compression)
    cells = {quote_name(columns[place]): first.layout.names[place] for place in first.watched}
    suspect = " AND ".join(
        f"trim({cell}) IN ({text_list(['', name, _BOM + name])})" for cell, name in cells.items()
    )
    if first.file.gzipped and not all(text.seen_whole for text in texts):
        # The foot of a compressed file is out of reach until the scan gets there.
        suspect += f" OR {matches(quote_name(columns[0]), TOTAL.pattern)}"
    return f"FROM {scan} WHERE CASE WHEN {suspect} THEN error('untidy CSV') ELSE true END"


def _fullest(rows: list[Row], width: int) -> list[int]:
    """The few columns that are least often empty. Watching all would make DuckDB keep all."""
    whole = [cells for _, cells in rows if len(cells) == width]
    gaps = [column.count("") for column in zip(*whole, strict=True)] or [0] * width
    return sorted(range(width), key=gaps.__getitem__)[:_WATCHED_COLUMNS]
