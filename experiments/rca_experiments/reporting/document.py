"""A report as plain blocks, which the terminal, Markdown, LaTeX and the page each lay out."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

from rca_shapley.reports.formatting import Cell, Grid

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Best(Cell):
    """A cell whose first figure is the best of those compared, and is set in bold."""


@dataclass(frozen=True)
class Chart:
    name: str
    """Of its PDF file."""
    draw: Callable[[], "Figure"]
    caption: str


@dataclass(frozen=True, kw_only=True)
class Section:
    title: str
    name: str = ""
    """Of its table's LaTeX file. A table that no paper would print has none."""
    text: Sequence[str] = ()
    grid: Grid | None = None
    spare: Sequence[str] = ()
    """Columns that the terminal leaves out, in this order, until the table fits."""
    charts: Sequence[Chart] = ()
    role: Literal["lead", "detail", "appendix"] = "detail"
    """The terminal shows only the lead. The page folds an appendix away."""


@dataclass(frozen=True, kw_only=True)
class Document:
    title: str
    subtitle: str
    notes: Sequence[str] = ()
    """What the reader must not miss."""
    sections: Sequence[Section]


def grid_of(
    headers: Sequence[str],
    rows: Iterable[Sequence[Cell | str]],
    *,
    footer: Iterable[Sequence[Cell | str]] = (),
    text_columns: int = 1,
) -> Grid:
    """A grid from rows in which plain text stands for its cell."""
    body, last = (
        [[cell if isinstance(cell, Cell) else Cell(cell) for cell in row] for row in part]
        for part in (rows, footer)
    )
    return Grid(headers, body, last, text_columns)


def with_best(cells: Sequence[Cell], pick: Callable[..., float] = max) -> list[Cell]:
    """The cells with the best marked, and any that shows the same figure. One alone is not."""
    known = {cell.value: cell for cell in cells if cell.value is not None}
    if sum(cell.value is not None for cell in cells) < 2:
        return list(cells)
    best = known[pick(known)].text.split()[0]
    return [Best(c.text, c.value) if c.text.split()[0] == best else c for c in cells]


def bold_and_rest(cell: Cell) -> tuple[str, str]:
    bold = cell.text.split()[0] if isinstance(cell, Best) else ""
    return bold, cell.text.removeprefix(bold)
