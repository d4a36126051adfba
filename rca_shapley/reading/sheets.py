"""Excel and OpenDocument workbooks."""

from datetime import datetime, time
from typing import Any

from rca_shapley.errors import RcaError, listing, unknown_name
from rca_shapley.reading.delimited import read_copies
from rca_shapley.reading.files import File
from rca_shapley.reading.layout import Row, find_layout
from rca_shapley.reading.names import clean_names, folded
from rca_shapley.reading.options import how
from rca_shapley.reading.source import Source, no_rows
from rca_shapley.reading.sql import SPACES
from rca_shapley.reading.tidying import data_rows, find_cell, write_copy
from rca_shapley.reading.workspace import Workspace


def open_sheet(space: Workspace, file: File) -> Source:
    sheet, cells = _read(space, file)
    name = f"{file.name}, sheet {sheet!r}"
    rows: list[Row] = [(line, list(map(_text, row))) for line, row in enumerate(cells, 1)]
    layout = find_layout(rows, name, space.options.header_row)
    if layout.titles and space.options.header_row is None:
        space.note(
            f"Took line {layout.header_line} of {name} as the header and skipped what is "
            f"above it; {how('header_row', 1)} names another."
        )
    body = list(data_rows(space, rows, layout, name))
    columns, repeated = clean_names(layout.names)

    def locate(column: str, value: str) -> str | None:
        found = find_cell(body, columns.index(column), value)
        return found and f"row {found[1]} of {name}"

    return Source(
        name=name,
        sql=read_copies([write_copy(space, body, len(columns))], columns),
        types=dict.fromkeys(columns, "VARCHAR"),
        repeated=repeated,
        untyped=frozenset(columns),
        is_text=True,
        locate=locate,
    )


def _read(space: Workspace, file: File) -> tuple[str, list[list[Any]]]:
    from python_calamine import CalamineError, CalamineWorkbook, SheetVisibleEnum

    try:
        with file.open() as stream, CalamineWorkbook.from_filelike(stream) as book:
            if space.options.sheet is not None:
                names = [_named(str(space.options.sheet), book.sheet_names)]
            else:
                names = [
                    s.name for s in book.sheets_metadata if s.visible == SheetVisibleEnum.Visible
                ]
            sheets = {name: book.get_sheet_by_name(name) for name in names}
            sheets = {name: sheet for name, sheet in sheets.items() if sheet.height}
            tables = [name for name, sheet in sheets.items() if min(sheet.height, sheet.width) > 1]
            chosen = _only(tables or list(sheets), file)
            return chosen, sheets[chosen].to_python(skip_empty_area=False)
    except CalamineError as error:
        raise RcaError(f"Cannot read the workbook {file.name}: {error}. Save it again.") from None


def _named(wanted: str, names: list[str]) -> str:
    by_place = {str(place): name for place, name in enumerate(names, 1)}
    found = (by_place | {folded(name): name for name in names}).get(folded(wanted))
    if found is None:
        raise unknown_name("sheet", wanted, names)
    return found


def _only(names: list[str], file: File) -> str:
    if not names:
        raise no_rows(file.name)
    if len(names) > 1:
        raise RcaError(
            f"{file.name} has several sheets with data: {listing(names)}. "
            f"Choose one, as in {how('sheet', names[0])}."
        )
    return names[0]


def _text(cell: Any) -> str:
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    if isinstance(cell, datetime) and cell.time() == time():
        return str(cell.date())
    return str(cell).strip(SPACES)
