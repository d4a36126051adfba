"""One input, as a FROM item with clean column names."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

from rca_shapley.errors import RcaError
from rca_shapley.reading.names import clean_names
from rca_shapley.reading.sql import quote_name, quote_text
from rca_shapley.reading.workspace import Workspace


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
    repair: Callable[[], bool] = lambda: False
    """Reads the input again with more care after a scan failed. False if that cannot help."""
    sides: tuple["Source", ...] = ()
    """The reference and the target, if it is made of two."""


def typed_source(
    space: Workspace,
    name: str,
    stored: str,
    *,
    names: Sequence[object] | None = None,
    describe_row: Callable[[int], str] | None = None,
) -> Source:
    """The source for a FROM item whose columns DuckDB knows, renamed to `names` if given."""
    types = space.types(stored)
    columns, repeated = clean_names(types if names is None else names)
    sql = f"(SELECT * FROM {stored} AS stored({', '.join(map(quote_name, columns))}))"

    def locate(column: str, value: str) -> str | None:
        numbered = f"SELECT row_number() OVER () AS place, {quote_name(column)} AS cell FROM {sql}"
        found = space.run(
            f"SELECT place FROM ({numbered}) WHERE cell::VARCHAR = {quote_text(value)} LIMIT 1"
        )
        if not len(found):
            return None
        row = found[0][0].as_py()
        return describe_row(row) if describe_row else f"row {row} of {name}"

    return Source(
        name=name,
        sql=sql,
        types=dict(zip(columns, types.values(), strict=True)),
        repeated=repeated,
        locate=locate,
    )


def no_rows(name: str) -> RcaError:
    return RcaError(f"There are no rows in {name}.")
