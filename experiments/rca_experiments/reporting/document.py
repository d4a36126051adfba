"""A report as plain data, which `layouts` renders, and the formats of figures in its tables.

A figure that is undefined shows as a dash.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

from rca_experiments.metrics import Estimate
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
    """Build a table from rows of cells or plain strings."""
    body, last = (
        [[cell if isinstance(cell, Cell) else Cell(cell) for cell in row] for row in part]
        for part in (rows, footer)
    )
    return Grid(headers, body, last, text_columns)


def with_best(cells: Sequence[Cell], pick: Callable[..., float] = max) -> list[Cell]:
    """Mark the best of two or more cells as bold, with any that shows the same figure."""
    known = {cell.value: cell for cell in cells if cell.value is not None}
    if sum(cell.value is not None for cell in cells) < 2:
        return list(cells)
    best = known[pick(known)].text.split()[0]
    return [Best(c.text, c.value) if c.text.split()[0] == best else c for c in cells]


def bold_and_rest(cell: Cell) -> tuple[str, str]:
    """Split a cell's text into the part that is set in bold and the rest."""
    bold = cell.text.split()[0] if isinstance(cell, Best) else ""
    return bold, cell.text.removeprefix(bold)


NOTHING = Cell("–")


def number(value: float, spec: str = ".3f") -> Cell:
    """Format a figure. One that rounds to zero has no minus sign."""
    spec = spec.replace(".", "z.")
    return Cell(format(value, spec), float(value)) if math.isfinite(value) else NOTHING


def interval(low: float, high: float) -> Cell:
    return Cell(f"{low:z.3f} to {high:z.3f}", float(low)) if math.isfinite(low) else NOTHING


def gain(estimate: Estimate) -> Cell:
    value, low, high = estimate
    if not math.isfinite(value):
        return NOTHING
    return Cell(f"{value:+z.3f} ({low:+z.3f} to {high:+z.3f})", value)


def duration(seconds: float) -> Cell:
    if not math.isfinite(seconds):
        return NOTHING
    text = f"{seconds:,.1f} s" if seconds >= 0.9995 else f"{1000 * seconds:.3g} ms"
    return Cell(text, float(seconds))
