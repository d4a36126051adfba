"""A document as Markdown."""

import re

from rca_experiments.reporting.document import Document, bold_and_rest
from rca_shapley.output import printable
from rca_shapley.reports.formatting import Cell, Grid

# An underscore inside a word means nothing to Markdown, and names are full of them.
_MARKUP = re.compile(r"[\\`*\[\]<>|~$]|&(?=#?\w+;)|(?<![^\W_])_|_(?![^\W_])")


def markdown(document: Document, *, appendix: bool = True) -> str:
    blocks = [f"# {_escape(document.title)}", _escape(document.subtitle)]
    blocks += [f"> {_escape(note)}" for note in document.notes]
    for section in document.sections:
        if appendix or section.role != "appendix":
            blocks += [f"## {_escape(section.title)}"]
            blocks += [_table(section.grid)] if section.grid else []
            blocks += map(_escape, section.text)
    return "\n\n".join(blocks) + "\n"


def _table(grid: Grid) -> str:
    rule = ["---" if n < grid.text_columns else "--:" for n in range(len(grid.headers))]
    body = [list(map(_cell, row)) for row in (*grid.rows, *grid.footer)]
    lines = [list(map(_escape, grid.headers)), rule, *body]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def _cell(cell: Cell) -> str:
    bold, rest = map(_escape, bold_and_rest(cell))
    return f"**{bold}**{rest}" if bold else rest


def _escape(text: str) -> str:
    return _MARKUP.sub(r"\\\g<0>", printable(text))
