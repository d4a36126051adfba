"""A document as one HTML page."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

from markupsafe import Markup

from rca_experiments.reporting.document import Best, Document, bold_and_rest
from rca_shapley.reports.formatting import Cell, Grid
from rca_shapley.reports.html import figure_svg, render

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def page(document: Document, figures: Mapping[str, "Figure"]) -> str:
    """`figures` holds each chart under its name."""
    return render(
        "benchmark.html",
        package="rca_experiments",
        page=document,
        svg=lambda chart: figure_svg(figures[chart.name], chart.caption),
        marked=_marked,
    )


def _marked(grid: Grid) -> Grid:
    return replace(grid, rows=list(map(_marked_row, grid.rows)))


def _marked_row(cells: Sequence[Cell]) -> list[Cell]:
    strong = Markup("<strong>{}</strong>{}").format
    return [replace(c, text=strong(*bold_and_rest(c))) if isinstance(c, Best) else c for c in cells]
