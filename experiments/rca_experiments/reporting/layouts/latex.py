"""A section's table as LaTeX, to `\\input` inside a paper's own table environment."""

import re
from collections.abc import Iterable

from rca_experiments.reporting.document import Section, bold_and_rest
from rca_shapley.output import printable
from rca_shapley.reports.formatting import Cell

_SPELT = str.maketrans(
    {mark: f"\\{mark}" for mark in "&%$#_{}"}
    # A bracket or a star that opens a row would be read as an argument of the line before.
    | {mark: f"{{{mark}}}" for mark in "[]*"}
    | {mark: f"${mark}$" for mark in "<>|"}
    | {
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "–": "--",
        "−": "$-$",
        "±": r"$\pm$",
        "×": r"$\times$",
    }
)
_MINUS = re.compile(r"(?<![^\s(])-(?=\d)")


def latex_table(section: Section) -> str:
    """A booktabs tabular, after comments that hold the section's words for a caption."""
    grid = section.grid
    assert grid is not None
    alignment = ("l" * grid.text_columns).ljust(len(grid.headers), "r")
    lines = [
        *(f"% {printable(text)}" for text in (section.title, *section.text)),
        r"% Needs \usepackage{booktabs}.",
        rf"\begin{{tabular}}{{{alignment}}}",
        r"\toprule",
        _row(map(Cell, grid.headers)),
        r"\midrule",
        *map(_row, grid.rows),
        *([r"\midrule", *map(_row, grid.footer)] if grid.footer else []),
        r"\bottomrule",
        r"\end{tabular}",
    ]
    return "\n".join(lines) + "\n"


def _row(cells: Iterable[Cell]) -> str:
    parts = (map(_escape, bold_and_rest(cell)) for cell in cells)
    texts = (rf"\textbf{{{bold}}}{rest}" if bold else rest for bold, rest in parts)
    return " & ".join(texts) + r" \\"


def _escape(text: str) -> str:
    return _MINUS.sub("−", printable(text)).translate(_SPELT)
