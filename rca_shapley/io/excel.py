"""Read a sheet of an Excel or OpenDocument workbook.

Calamine reads the cells, which are then treated as the rows of a CSV file. An xlsx sheet's own XML
is searched for what calamine does not report: error cells, and the sheet's extent.
"""

import re
import zipfile
from collections.abc import Iterator
from datetime import datetime, time, timedelta
from typing import Any
from xml.etree import ElementTree

from rca_shapley.errors import RcaError, listing, unknown_name
from rca_shapley.io.csv import data_rows, find_cell, read_csv, write_copy
from rca_shapley.io.csv_sniffer import Row, find_layout
from rca_shapley.io.files import File
from rca_shapley.io.numbers import AMBIGUOUS_MARK, decimal_marks
from rca_shapley.io.options import how
from rca_shapley.io.session import Workspace
from rca_shapley.io.source import Source, no_rows
from rca_shapley.sql.identifiers import SPACES, clean_names, folded

_ERROR_OR_FORMULA = re.compile(
    rb'<(?:\w+:)?c\s(?=[^>]*\bt="e"|[^>]*>\s*<(?:\w+:)?f\b)([^>]*)(?<!/)>(.*?)</(?:\w+:)?c>', re.S
)
_FILLED_CELL = re.compile(rb'<(?:\w+:)?c [^>]*?\br="([A-Z]+)(\d+)"[^>]*(?<!/)>(?!</)')
_FREE_AREA, _AREA_PER_CELL = 1_000_000, 50

Cells = list[list[Any]]


def open_sheet(space: Workspace, file: File) -> Source:
    """Return the source for a workbook's sheet, through a scratch CSV copy of its data rows."""
    sheet, cells = _read_sheet(space, file)
    name = f"{file.name}, sheet {sheet!r}"
    # Numbers typed as text may have decimal commas; the true numbers are then written to match.
    typed = {cell.strip() for row in cells for cell in row if isinstance(cell, str)}
    mark = space.options.decimal or ("," if set(decimal_marks(typed)) == {","} else ".")
    doubtful = mark == "," or any(
        "." in text and re.fullmatch(AMBIGUOUS_MARK, text) for text in typed
    )
    rows: list[Row] = [
        (n, [_cell_text(cell, mark) for cell in row]) for n, row in enumerate(cells, 1)
    ]
    layout = find_layout(space, rows, name)
    body = list(data_rows(space, rows, layout, name))
    columns, repeated = clean_names(layout.names)

    def locate(column: str, value: str) -> str | None:
        found = find_cell(body, columns.index(column), value)
        return None if found is None else f"row {found[1]} of {name}"

    return Source(
        name=name,
        sql=read_csv([write_copy(space, body, len(columns))], columns),
        types=dict.fromkeys(columns, "VARCHAR"),
        repeated=repeated,
        untyped=frozenset(columns),
        is_text=True,
        likely_decimal="," if doubtful else None,
        locate=locate,
    )


def _read_sheet(space: Workspace, file: File) -> tuple[str, Cells]:
    """Return the chosen sheet's name and cells, with errors restored and merged labels repeated."""
    from python_calamine import CalamineError, CalamineWorkbook, SheetVisibleEnum

    try:
        with file.open() as stream, CalamineWorkbook.from_filelike(stream) as book:
            shown = SheetVisibleEnum.Visible
            names = [each.name for each in book.sheets_metadata if each.visible == shown]
            if space.options.sheet is not None:
                names = [_find_sheet(space.options.sheet, book.sheet_names)]
            for name in names:
                _check_extent(_sheet_xml(file, name), f"{file.name}, sheet {name!r},")
            sheet = _only_data_sheet([book.get_sheet_by_name(name) for name in names], file)
            cells = sheet.to_python(skip_empty_area=False)
    except CalamineError as error:
        raise RcaError(f"Cannot read the workbook {file.name}: {error}. Save it again.") from None
    for row, column, text in _error_cells(file, sheet.name):
        if row < len(cells) and column < len(cells[row]):
            cells[row][column] = text
    # A label merged down over several rows belongs to each; a number would be counted twice.
    for (top, left), (bottom, _) in sheet.merged_cell_ranges or ():
        below = cells[top + 1 : bottom + 1]
        if below and left < len(cells[top]) and not _is_amount(cells[top], left):
            for row in below:
                row[left] = cells[top][left]
    return sheet.name, cells


def _find_sheet(wanted: str, names: list[str]) -> str:
    """Return the sheet that the user means, by its name or by its position from 1."""
    by_place = {str(place): name for place, name in enumerate(names, 1)}
    found = (by_place | {folded(name): name for name in names}).get(folded(wanted))
    if found is None:
        raise unknown_name("sheet", wanted, names)
    return found


def _only_data_sheet(sheets: list[Any], file: File) -> Any:
    """Return the one sheet that holds a table. A cover or a list of notes has one row or column."""
    tables = [sheet for sheet in sheets if min(sheet.height, sheet.width) > 1]
    tables = tables or [sheet for sheet in sheets if sheet.height]
    if not tables:
        raise no_rows(file.name)
    if len(tables) > 1:
        raise RcaError(
            f"{file.name} has several sheets with data: {listing(t.name for t in tables)}. "
            f"Choose one, as in {how('sheet', tables[0].name)}."
        )
    return tables[0]


def _is_amount(row: list[Any], place: int) -> bool:
    """Return True if a cell is a number with no text to its right.

    Numbers that are labels, such as years, stand on the left.
    """
    numeric = isinstance(row[place], int | float)
    return numeric and not any(isinstance(cell, str) and cell for cell in row[place:])


def _cell_text(cell: Any, decimal: str) -> str:
    """Return a cell as a CSV file would have it, with a duration in seconds."""
    if isinstance(cell, timedelta):
        cell = cell.total_seconds()
    if isinstance(cell, float):
        return str(int(cell)) if cell.is_integer() else str(cell).replace(".", decimal)
    if isinstance(cell, datetime) and cell.time() == time():
        return str(cell.date())
    return str(cell).strip(SPACES)


def _sheet_xml(file: File, sheet: str) -> bytes:
    """Return the XML of an xlsx sheet, or no bytes for another kind of workbook."""
    try:
        with zipfile.ZipFile(file.path) as book:
            entries = ElementTree.fromstring(book.read("xl/workbook.xml")).iterfind(".//{*}sheet")
            entry = next(each for each in entries if each.get("name") == sheet)
            key = next(value for name, value in entry.items() if name.endswith("}id"))
            links = ElementTree.fromstring(book.read("xl/_rels/workbook.xml.rels"))
            part = next(link.attrib["Target"] for link in links if link.get("Id") == key)
            return book.read(part[1:] if part.startswith("/") else f"xl/{part}")
    except (zipfile.BadZipFile, KeyError, StopIteration):
        return b""


def _error_cells(file: File, sheet: str) -> Iterator[tuple[int, int, str]]:
    """Yield the row, column and text of errors and uncalculated formulas.

    Calamine gives these cells as empty, or as the 0 that XlsxWriter stores until Excel calculates.
    """
    found = _ERROR_OR_FORMULA.findall(_sheet_xml(file, sheet))
    if not found:
        return
    with zipfile.ZipFile(file.path) as book:
        is_stale = re.search(rb'fullCalcOnLoad="(1|true)"', book.read("xl/workbook.xml"))
    for attributes, content in found:
        value = b"".join(re.findall(rb"<(?:\w+:)?v>([^<]*)", content)).decode()
        is_uncalculated = (is_stale and value == "0") or not (value or b't="str"' in attributes)
        place = re.search(rb'\br="([A-Z]+)(\d+)"', attributes)
        if place and (is_uncalculated or b't="e"' in attributes):
            text = "#UNCALCULATED" if is_uncalculated else value
            yield int(place[2]) - 1, _column_number(place[1]) - 1, text


def _check_extent(xml: bytes, name: str) -> None:
    """Raise if a sheet's area is far larger than its number of filled cells.

    Calamine holds every cell up to the farthest, so one stray cell can take all memory.
    """
    cells = _FILLED_CELL.findall(xml)
    if not cells:
        return
    lowest = cells[-1]
    rightmost = max(dict(cells).items(), key=lambda cell: _column_number(cell[0]))
    rows, columns = int(lowest[1]), _column_number(rightmost[0])
    if rows * columns > _FREE_AREA + _AREA_PER_CELL * len(cells):
        places = " and ".join(dict.fromkeys(b"".join(c).decode() for c in (lowest, rightmost)))
        raise RcaError(
            f"{name} reaches to {places}, far beyond its {len(cells):,} filled cells. Clear any "
            "stray cell there, even one that holds only a space."
        )


def _column_number(letters: bytes) -> int:
    """Return a column's number from its letters: A is 1, and AA is 27."""
    return sum((code - 64) * 26**power for power, code in enumerate(letters[::-1]))
