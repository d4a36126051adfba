"""Read CSV and TSV files, leaving out the lines that are not data.

A file is *tidy* if it is UTF-8, has its header on line 1, and has only data rows below. DuckDB
scans a tidy file in place, and any other through a cleaned copy. Tidiness is judged from the first
and last rows; if the scan proves that wrong, the copy is made then.
"""

import csv
from collections import deque
from collections.abc import Iterable, Iterator
from itertools import groupby, islice
from pathlib import Path

from rca_shapley.errors import RcaError
from rca_shapley.io.csv_sniffer import (
    MAX_FOOTER_ROWS,
    Layout,
    Row,
    find_delimiter,
    find_layout,
    footer_length,
    is_figure,
    is_rule,
    sample_rows,
    split_rows,
)
from rca_shapley.io.encoding import UTF8, detect_encoding, open_text
from rca_shapley.io.files import File
from rca_shapley.io.options import how
from rca_shapley.io.session import Workspace
from rca_shapley.io.source import Source
from rca_shapley.io.total_labels import TOTAL
from rca_shapley.sql.identifiers import (
    SPACES,
    clean_names,
    path_list,
    quote_name,
    quote_text,
    text_columns,
    text_list,
)

HEAD_BYTES = 1 << 16
_HEAD_LINES = 400
_TAIL_BYTES = 1 << 13
_WATCHED_COLUMNS = 3
_BOM = "\ufeff"


def open_delimited(space: Workspace, files: list[File]) -> list[Source]:
    """Return a source for each run of consecutive files that have the same layout."""
    head_bytes = max(HEAD_BYTES // len(files), _TAIL_BYTES)
    texts = [_TextFile(space, file, head_bytes) for file in files]
    runs = groupby(texts, lambda t: (t.layout.names, t.delimiter, t.file.gzipped, t.tidy))
    return [_source_of_files(space, list(run)) for _, run in runs]


class _TextFile:
    """One delimited file: its encoding, delimiter and header, and whether it is tidy."""

    def __init__(self, space: Workspace, file: File, head_bytes: int) -> None:
        self.file, self._space = file, space
        self._encoding = detect_encoding(space, file)
        text, seen_whole = self._read_head(head_bytes)
        self.delimiter = space.options.delimiter or find_delimiter(text)
        self.is_unicode_text = self.delimiter == "\t" and self._encoding.startswith("utf-16")
        rows = sample_rows(text, self.delimiter)
        if not rows and text.strip():
            rows = list(islice(self._all_rows(), 1))  # Names the quote that was left open.
        self.layout = find_layout(space, rows, file.name)
        body = [row for row in rows if row[0] > self.layout.header_line]
        self.watched = _fullest_columns(body, len(self.layout.names))
        self.tidy = (
            self._has_tidy_start(text)
            and is_tidy(body, self.layout)
            and self._has_tidy_end(body if seen_whole else self._last_rows())
        )

    def rows(self) -> Iterator[Row]:
        """Yield the file's data rows."""
        return data_rows(self._space, self._all_rows(), self.layout, self.file.name)

    def copy(self) -> Path:
        """Write the data rows to a tidy scratch file, and return its path."""
        if self._encoding == UTF8:
            self._encoding = detect_encoding(self._space, self.file, thorough=True)
        return write_copy(self._space, self.rows(), len(self.layout.names))

    def _all_rows(self) -> Iterator[Row]:
        with open_text(self.file, self._encoding) as lines:
            yield from split_rows(lines, self.delimiter, self.file.name)

    def _read_head(self, size: int) -> tuple[str, bool]:
        """Return the first whole lines, about `size` characters, and whether they are all."""
        with open_text(self.file, self._encoding, lenient=True) as stream:
            lines = [*stream.readlines(size), stream.readline(), stream.readline()]
            # The foot of a compressed file cannot be looked up, so all that was read is judged.
            judged = lines if self.file.gzipped else lines[:_HEAD_LINES]
            return "".join(judged), not any(lines[len(judged) :]) and not stream.read(1)

    def _has_tidy_start(self, text: str) -> bool:
        """Return True if DuckDB can handle the encoding, header, delimiter and quoting."""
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

    def _has_tidy_end(self, rows: list[Row]) -> bool:
        """Return True if the last rows are tidy, and hold no footer."""
        last = [row for row in rows if row[1]][-2 * MAX_FOOTER_ROWS :]
        return is_tidy(last, self.layout) and not footer_length(last, self.layout)

    def _last_rows(self) -> list[Row]:
        """Return the rows at the end of the file, or none if they cannot be read by seeking."""
        if self.file.gzipped:
            return []
        with self.file.path.open("rb") as stream:
            stream.seek(max(0, self.file.path.stat().st_size - _TAIL_BYTES))
            text = stream.read().decode(errors="replace")
        rows = sample_rows(text.partition("\n")[2], self.delimiter)
        # The piece may start inside a quoted cell; the scan itself finds any ragged row.
        return rows if is_tidy(rows[:-MAX_FOOTER_ROWS], self.layout) else []


def _source_of_files(space: Workspace, texts: list[_TextFile]) -> Source:
    """Return one source for files of the same layout, scanned in place or through copies."""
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
    """Return SQL that scans files in place, and fails at a likely empty row or repeated header."""
    first = texts[0]
    paths = [text.file.path for text in texts]
    scan = read_csv(paths, columns, first.delimiter, first.file.compression)
    cells = {quote_name(columns[place]): first.layout.names[place] for place in first.watched}
    suspect = " AND ".join(
        f"trim({cell}) IN ({text_list(['', name, _BOM + name])})" for cell, name in cells.items()
    )
    return f"FROM {scan} WHERE CASE WHEN {suspect} THEN error('untidy CSV') ELSE true END"


def _fullest_columns(rows: list[Row], width: int) -> list[int]:
    """Return the positions of the few columns that are least often empty.

    The scan checks only these for untidy rows, since checking all would make DuckDB keep all.
    """
    whole = [cells for _, cells in rows if len(cells) == width]
    gaps = [column.count("") for column in zip(*whole, strict=True)] or [0] * width
    return sorted(range(width), key=gaps.__getitem__)[:_WATCHED_COLUMNS]


def read_csv(
    paths: list[Path], columns: list[str], delimiter: str = ",", compression: str = "uncompressed"
) -> str:
    """Return the DuckDB call that reads files strictly, with every column as text."""
    # With empty cells as NULL, DuckDB would let a row have spare ones, and so hide a shifted row.
    return (
        f"read_csv({path_list(paths)}, columns={text_columns(columns)}, header=true, "
        f"delim={quote_text(delimiter)}, compression='{compression}', quote='\"', escape='\"', "
        "nullstr=chr(2), auto_detect=false, strict_mode=true, hive_partitioning=false)"
    )


def is_tidy(rows: list[Row], layout: Layout) -> bool:
    """Return True if DuckDB can read these rows as they are. It skips empty lines itself."""
    return all(
        len(cells) == len(layout.names)
        and any(cells)
        and not _is_header(cells, layout)
        and not is_rule(cells)
        for _, cells in rows
        if cells
    )


def data_rows(space: Workspace, rows: Iterable[Row], layout: Layout, name: str) -> Iterator[Row]:
    """Yield the rows below the header, without empty rows, repeated headers and the footer."""
    held: deque[Row] = deque()
    for row in _body_rows(space, rows, layout, name):
        held.append(row)
        if len(held) > 2 * MAX_FOOTER_ROWS:
            yield _fit_to_header(held.popleft(), layout, name)
    last = list(held)
    kept = len(last) - footer_length(last, layout)
    yield from (_fit_to_header(row, layout, name) for row in last[:kept])
    for row in last[kept:]:
        _warn_of_dropped_row(space, row, name)


def _body_rows(space: Workspace, rows: Iterable[Row], layout: Layout, name: str) -> Iterator[Row]:
    """Yield the rows below the header, skipping blanks, rules, comments and captioned totals."""
    for line, cells in rows:
        if line <= layout.header_line or not any(cells) or is_rule(cells):
            continue
        if len(cells) == 1 < len(layout.names) and cells[0].startswith("#"):
            space.note(f"Skipped the comment lines of {name}.")
        elif _is_header(cells, layout):
            space.note(f"Skipped the repeats of the header in {name}.")
        elif _has_trailing_caption(cells, layout, first=line == layout.header_line + 1):
            _warn_of_dropped_row(space, (line, cells), name)
        else:
            yield line, cells


def _has_trailing_caption(cells: list[str], layout: Layout, *, first: bool) -> bool:
    """Return True if a row has a caption past its last column, as Google Analytics' totals do."""
    if len(cells) != len(layout.names) + 1 or not cells[-1] or is_figure(cells[-1]):
        return False
    return not cells[0] and (first or bool(TOTAL.fullmatch(cells[-1])))


def _is_header(cells: list[str], layout: Layout) -> bool:
    """Return True if a row repeats the header, ignoring case."""
    names = layout.names
    return (
        cells[0].lower() == names[0].lower()
        and len(cells) >= len(names) > 1
        and all(cell.lower() == name.lower() for cell, name in zip(cells, names, strict=False))
    )


def _fit_to_header(row: Row, layout: Layout, name: str) -> Row:
    """Return a row with one cell for each column; raise if it has too few or too many."""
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


def _warn_of_dropped_row(space: Workspace, row: Row, name: str) -> None:
    text = " ".join(filter(None, row[1]))[:60]
    space.warn(f"Left out line {row[0]} of {name}, a total or a footer by its look: {text!r}.")


def write_copy(space: Workspace, rows: Iterable[Row], width: int) -> Path:
    """Write rows to a scratch CSV file under a header of column numbers, and return its path."""
    copy = space.new_file()
    with copy.open("w", encoding="utf-8", newline="") as out:
        writer = csv.writer(out)
        # DuckDB takes the first line break for the file's own, even one inside quotes.
        writer.writerow(range(width))
        writer.writerows(cells for _, cells in rows)
    return copy


def find_cell(rows: Iterable[Row], place: int, value: str) -> tuple[int, int] | None:
    """Return the row number and line of the first row with `value` in column `place`, or None."""
    found = ((n, line) for n, (line, cells) in enumerate(rows, 1) if cells[place] == value)
    return next(found, None)
