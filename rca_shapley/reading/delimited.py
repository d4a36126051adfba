"""CSV and TSV. A tidy UTF-8 file is scanned where it lies; any other, through a tidy copy."""

import codecs
from collections.abc import Iterator
from itertools import groupby
from pathlib import Path

from rca_shapley.reading.encoding import UTF8, detect_encoding, open_text
from rca_shapley.reading.files import File
from rca_shapley.reading.layout import Row, find_delimiter, find_layout, sample_rows, split_rows
from rca_shapley.reading.names import clean_names
from rca_shapley.reading.options import how
from rca_shapley.reading.source import Source
from rca_shapley.reading.sql import (
    SPACES,
    path_list,
    quote_name,
    quote_text,
    text_columns,
    text_list,
)
from rca_shapley.reading.tidying import data_rows, find_cell, foot_length, is_tidy, write_copy
from rca_shapley.reading.workspace import Workspace

_UNTIDY = "a row that is not data"
_BOM = "\ufeff"
HEAD_BYTES = 1 << 16
_TAIL_BYTES = 1 << 13
_WATCHED_COLUMNS = 3


def open_delimited(space: Workspace, files: list[File]) -> list[Source]:
    """A source for each run of files that are laid out alike."""
    texts = [_TextFile(space, file) for file in files]
    runs = groupby(
        texts, lambda text: (text.layout.names, text.delimiter, text.file.gzipped, text.tidy)
    )
    return [_source(space, list(run)) for _, run in runs]


def read_copies(paths: list[Path], columns: list[str]) -> str:
    return _read_csv(paths, columns, ",", "none")


class _TextFile:
    def __init__(self, space: Workspace, file: File) -> None:
        self.file, self._space = file, space
        self._head = file.head(HEAD_BYTES)
        self._judge(detect_encoding(space, file, self._head))

    def rows(self) -> Iterator[Row]:
        with open_text(self.file, self._encoding) as lines:
            rows = split_rows(lines, self.delimiter, self.file.name)
            yield from data_rows(self._space, rows, self.layout, self.file.name)

    def copy(self) -> Path:
        if self._encoding == UTF8:
            self._encoding = detect_encoding(self._space, self.file, self._head, thorough=True)
        return write_copy(self._space, self.rows(), len(self.layout.names))

    def _judge(self, encoding: str) -> None:
        self._encoding, options, name = encoding, self._space.options, self.file.name
        with open_text(self.file, encoding) as stream:
            if encoding == UTF8:
                stream.reconfigure(errors="replace")  # type: ignore[attr-defined]
            text = "".join(stream.readlines(HEAD_BYTES) + stream.readlines(1) + stream.readlines(1))
            whole = not stream.read(1)
        self.delimiter = options.delimiter or find_delimiter(text)
        rows = sample_rows(text, self.delimiter)
        self.layout = layout = find_layout(rows, name, options.header_row)
        if layout.titles and options.header_row is None:
            self._space.note(
                f"Took line {layout.header_line} of {name} as the header and skipped what is "
                f"above it; {how('header_row', 1)} names another."
            )
        body = [row for row in rows if row[0] > layout.header_line]
        last = body if whole else self._last_rows()
        self.watched = _fullest(body, len(layout.names))
        self.tidy = (
            encoding == UTF8
            and layout.header_line == 1
            and text.partition("\n")[0].count('"') % 2 == 0
            and "\ufffd" not in text
            and self.delimiter.isascii()
            and self.delimiter != " "
            and is_tidy([*body, *last], layout)
            and not foot_length([row for row in last if row[1]][-16:], layout)
        )

    def _last_rows(self) -> list[Row]:
        if self.file.gzipped:
            return []
        with self.file.path.open("rb") as stream:
            stream.seek(max(0, self.file.path.stat().st_size - _TAIL_BYTES))
            text = codecs.decode(stream.read(), "utf-8", "replace")
        rows = sample_rows(text.partition("\n")[2], self.delimiter)
        # The piece may start inside a quoted cell; the scan itself finds any ragged row.
        return rows if is_tidy(rows[:-8], self.layout) else []


def _source(space: Workspace, texts: list[_TextFile]) -> Source:
    first, view = texts[0], space.new_name()
    columns, repeated = clean_names(first.layout.names)
    copied = False

    def use_copies() -> bool:
        nonlocal copied
        if copied:
            return False
        copies = [text.copy() for text in texts]
        space.define(view, f"FROM {read_copies(copies, columns)}")
        copied = True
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
        delimiter=first.delimiter,
        locate=locate,
        repair=use_copies,
    )


def _direct_scan(texts: list[_TextFile], columns: list[str]) -> str:
    """Scan the files themselves, and stop at what may be an empty row or the header again."""
    first = texts[0]
    paths = [text.file.path for text in texts]
    scan = _read_csv(paths, columns, first.delimiter, first.file.compression)
    cells = {quote_name(columns[place]): first.layout.names[place] for place in first.watched}
    suspect = " AND ".join(
        f"trim({cell}) IN ({text_list(['', name, _BOM + name])})" for cell, name in cells.items()
    )
    return f"FROM {scan} WHERE CASE WHEN {suspect} THEN error('{_UNTIDY}') ELSE true END"


def _read_csv(paths: list[Path], columns: list[str], delimiter: str, compression: str) -> str:
    # With empty cells as NULL, DuckDB would let a row have spare ones, and so hide a shifted row.
    return (
        f"read_csv({path_list(paths)}, columns={text_columns(columns)}, header=true, "
        f"delim={quote_text(delimiter)}, compression='{compression}', quote='\"', escape='\"', "
        "nullstr=chr(2), auto_detect=false, strict_mode=true, hive_partitioning=false)"
    )


def _fullest(rows: list[Row], width: int) -> list[int]:
    """The few columns that are least often empty. Watching all would make DuckDB keep all."""
    whole = [cells for _, cells in rows if len(cells) == width]
    gaps = [column.count("") for column in zip(*whole, strict=True)] or [0] * width
    return sorted(range(width), key=gaps.__getitem__)[:_WATCHED_COLUMNS]
