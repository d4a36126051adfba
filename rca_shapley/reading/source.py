"""One input, as a FROM item with clean column names."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from rca_shapley.errors import RcaError


@dataclass(frozen=True, kw_only=True)
class Source:
    name: str
    """What messages call it."""
    sql: str
    types: dict[str, str]
    """Each column's type as stored."""
    locate: Callable[[str, str], str | None]
    """Where a column first holds a value, in words."""
    repeated: dict[str, list[str]] = field(default_factory=dict)
    untyped: frozenset[str] = frozenset()
    """The columns that are text only because the format has no types."""
    is_text: bool = False
    has_statistics: bool = False
    is_lazy: bool = False
    has_index: bool = False
    """Whether the first column had no name."""
    likely_decimal: str | None = None
    """The decimal mark that usually goes with the file's format or delimiter."""
    is_localised: bool = False
    """Whether it is a spreadsheet's "Unicode text", whose numbers follow its user's country."""
    repair: Callable[[], bool] = lambda: False
    """Reads the input again with more care after a scan failed. False if that cannot help."""
    order: Callable[[str], list[Any] | None] = lambda column: None
    """A column's categories, if its type puts them in order."""
    use: Callable[[str], None] = lambda column: None
    """Says that queries will read a column, which a lazy source has yet to compute."""
    sides: tuple["Source", ...] = ()
    """The reference and the target, if it is made of two."""


def no_rows(name: str) -> RcaError:
    return RcaError(f"There are no rows in {name}.")
