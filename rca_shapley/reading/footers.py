"""Telling the totals and notes at the foot of a table from its last rows."""

import math
import re
from collections.abc import Iterable

from rca_shapley.reading.layout import Layout, Row, is_figure

TOTAL = re.compile(
    "(?i)(((grand|sub|overall)[ -]?)?totals?|sum|summe|gesamt(ergebnis|summe)?|total général"
    "|totale|totaal|итого|всего|合计|总计|合計|總計|総計|합계|zwischensumme|小计|小計|汇总|集計):?"
)
FOOT_ROWS = 8


def names_a_total(cells: list[str]) -> bool:
    return any(map(TOTAL.fullmatch, cells))


def foot_length(last: list[Row], layout: Layout) -> int:
    """How many of a table's last rows are totals or notes, by their look alone."""
    for length in range(min(FOOT_ROWS, len(last) - 1), 0, -1):
        body, foot = last[:-length], last[-length:]
        apart = foot[0][0] > body[-1][0] + 1 and body[-1][0] == body[-2:][0][0] + 1
        if all(_is_footer(cells, body, layout, apart) for _, cells in foot):
            return length
    return 0


def adds_up(rows: Iterable[Row], total: list[str]) -> bool:
    """Whether some cell of `total` is the sum of its column, with either decimal mark."""
    sums = {(p, mark): 0.0 for p, cell in enumerate(total) if is_figure(cell) for mark in ".,"}
    for _, cells in rows:
        for place, mark in sums:
            sums[place, mark] += _amount(cells[place], mark) if place < len(cells) else 0
    return any(
        value and math.isclose(value, _amount(total[place], mark), rel_tol=1e-4)
        for (place, mark), value in sums.items()
    )


def _amount(cell: str, mark: str) -> float:
    try:
        return float(re.sub(f"[^0-9{mark}-]", "", cell).replace(",", "."))
    except ValueError:
        return 0


def _is_footer(cells: list[str], body: list[Row], layout: Layout, apart: bool) -> bool:
    width = len(layout.names)
    filled = [place for place, cell in enumerate(cells) if cell]
    first = filled[0]
    columns = [[row[place] for _, row in body if place < len(row)] for place in range(width)]
    above = columns[first] if first < width else []
    if cells[first] in above or is_figure(cells[first]):
        return False
    out_of_place = any(above) and all(is_figure(cell) for cell in above if cell)
    if TOTAL.fullmatch(cells[first]):
        # Total is also a firm's name, so the word alone is not enough.
        gaps = any(not cell and all(column) for cell, column in zip(cells, columns, strict=False))
        return out_of_place or gaps or apart
    if len(cells) < width:
        # A row that was cut short may look like a note of one word.
        return apart or out_of_place or (len(filled) == 1 and " " in cells[first])
    return filled == [0] and width > 1 and (apart or out_of_place)
