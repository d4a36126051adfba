"""A table of formatted cells, which the terminal and the pages both lay out."""

from collections.abc import Sequence
from dataclasses import dataclass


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
