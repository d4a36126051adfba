"""What an xlsx sheet's own XML tells that calamine does not."""

import re
import zipfile
from collections.abc import Iterator
from xml.etree import ElementTree

from rca_shapley.errors import RcaError
from rca_shapley.reading.files import File

_LOST_CELL = re.compile(
    rb'<c r="([A-Z]+)(\d+)"(?:[^>]* t="e"[^>]*>.*?<v>([^<]*)'
    rb'|(?![^>]*t="str")[^>]*><f[^>]*>[^<]*</f>(?:<v ?/>|<v></v>)?</c>)'
)
_FILLED_CELL = re.compile(rb'<(?:\w+:)?c [^>]*?\br="([A-Z]+)(\d+)"[^>]*(?<!/)>(?!</)')
_FREE_AREA, _AREA_PER_CELL = 1_000_000, 50


def sheet_xml(file: File, sheet: str) -> bytes:
    """Empty for another kind of workbook."""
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


def lost_cells(xml: bytes) -> Iterator[tuple[int, int, str]]:
    """The errors and uncalculated formulas, which calamine gives as empty."""
    for letters, row, error in _LOST_CELL.findall(xml):
        yield int(row) - 1, _column_number(letters) - 1, error.decode() or "#UNCALCULATED"


def check_extent(xml: bytes, name: str) -> None:
    """Calamine holds every cell up to the farthest, so one stray cell can take all memory."""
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
    return sum((code - 64) * 26**power for power, code in enumerate(letters[::-1]))
