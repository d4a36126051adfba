"""A table of formatted cells, which the terminal and the pages both lay out."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace


@dataclass(frozen=True)
class Cell:
    text: str
    value: float | None = None
    """What a page sorts the cell by; without it, the text."""
    bar: float | None = None
    """From -1 to 1: the length and side of a bar that a page draws beside the text."""


@dataclass(frozen=True)
class Grid:
    headers: Sequence[str]
    rows: Sequence[Sequence[Cell]]
    footer: Sequence[Sequence[Cell]] = ()
    """Rows that stay last however the table is sorted, such as "others" and the total."""
    text_columns: int = 1
    """The leading columns that hold names. The rest hold numbers, and align to the right."""


@dataclass(frozen=True)
class Table:
    """A grid whose columns a display may choose among."""

    title: str
    grid: Grid
    columns: Sequence[str]
    """A key for each column after the first."""
    legend: Mapping[str, str]
    """What some of the columns mean, by key."""

    def only(self, columns: Sequence[str]) -> "Table":
        places = [0, *(self.columns.index(column) + 1 for column in columns)]
        rows, footer = (
            [[cells[place] for place in places] for cells in lines]
            for lines in (self.grid.rows, self.grid.footer)
        )
        headers = [self.grid.headers[place] for place in places]
        grid = replace(self.grid, headers=headers, rows=rows, footer=footer)
        return replace(self, grid=grid, columns=columns)


def legend_of(tables: Sequence[Table]) -> str:
    lines = (t.legend[key] for t in tables for key in t.legend if key in t.columns)
    return " ".join(dict.fromkeys(lines))
