"""`Source`, which every reader returns: one input as a SQL FROM item with clean column names.

`typed_source` builds one for an input whose columns have types: a frame, a relation, Parquet or
JSON.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import duckdb
import pyarrow as pa

from rca_shapley.errors import RcaError
from rca_shapley.io.session import Workspace
from rca_shapley.sql.identifiers import clean_names, quote_name, quote_text

_PLAIN_TYPES = {
    pa.bool_(): "BOOLEAN",
    pa.int32(): "INTEGER",
    pa.int64(): "BIGINT",
    pa.float64(): "DOUBLE",
    pa.decimal128(38, 0): "DECIMAL(38,0)",
    pa.date32(): "DATE",
    pa.string(): "VARCHAR",
    pa.large_string(): "VARCHAR",
}


@dataclass(frozen=True, kw_only=True)
class Source:
    """One input: the SQL that reads it, and what its reader knows about it."""

    name: str
    """The name used in messages."""
    sql: str
    types: dict[str, str]
    """Each column's type as stored."""
    locate: Callable[[str, str], str | None]
    """Takes a column and a value, and describes the first row that holds it."""
    repeated: dict[str, list[str]] = field(default_factory=dict)
    """The names that several columns had, each with the names that those were given."""
    untyped: frozenset[str] = frozenset()
    """The columns that are text only because the format has no types."""
    zones: dict[str, str] = field(default_factory=dict)
    """The time zone of each column whose type names one. DuckDB itself keeps only the instants."""
    row_count: int | None = None
    """The number of rows, if the format states it."""
    is_text: bool = False
    stated_range: Callable[[str], tuple[Any, Any] | None] | None = None
    """Gives a column's least and greatest value, if the format states them."""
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
    """Return the error for an input that has no rows."""
    return RcaError(f"There are no rows in {name}.")


def typed_source(
    space: Workspace,
    name: str,
    stored: str,
    *,
    stored_types: Mapping[str, str] | None = None,
    names: Sequence[object] | None = None,
    orders: Mapping[int, Callable[[], list[Any]]] | None = None,
    zones: Sequence[str | None] = (),
    use: Callable[[int], None] = lambda place: None,
    describe_row: Callable[[int], str] | None = None,
) -> Source:
    """Return the source for the FROM item `stored`, with an added column for each struct field.

    `names` renames the columns. `orders` gives the categories of the ordered columns, and `use` is
    called for each column that a query needs; both identify a column by its position in `stored`.
    `zones` has each column's time zone, or None. `stored_types`, if given, saves a query.
    """
    stored_types = stored_types or space.types(stored)
    columns, repeated = clean_names(stored_types if names is None else names)
    types = dict(zip(columns, stored_types.values(), strict=True))
    places = {column: place for place, column in enumerate(columns)}
    cells, taken = ["*"], {column.lower() for column in columns}
    for place, column in enumerate(columns):
        for path, cell, kind in _struct_fields(space, column, quote_name(column), types[column]):
            if path.lower() not in taken:
                taken.add(path.lower())
                cells.append(f"{cell} AS {quote_name(path)}")
                types[path], places[path] = kind, place
    aliases = ", ".join(map(quote_name, columns))
    sql = f"(SELECT {', '.join(cells)} FROM {stored} AS stored({aliases}))"

    def locate(column: str, value: str) -> str | None:
        numbered = f"SELECT row_number() OVER () AS place, {quote_name(column)} AS cell FROM {sql}"
        found = space.run(
            f"SELECT place FROM ({numbered}) WHERE cell::VARCHAR = {quote_text(value)} LIMIT 1"
        )
        if not len(found):
            return None
        row = found[0][0].as_py()
        return describe_row(row) if describe_row else f"row {row} of {name}"

    def order(column: str) -> list[Any] | None:
        if categories := (orders or {}).get(places.get(column, -1)):
            return categories()
        if not types.get(column, "").startswith("ENUM"):
            return None
        members = space.run(f"SELECT enum_range(NULL::{types[column]})")[0][0].as_py()
        # DuckDB also makes an ENUM of an unordered Categorical, whose members come sorted.
        return None if members == sorted(members) else members

    return Source(
        name=name,
        sql=sql,
        types=types,
        repeated=repeated,
        zones={column: zone for column, zone in zip(columns, zones, strict=False) if zone},
        locate=locate,
        order=order,
        use=lambda column: use(places[column]),
    )


def _struct_fields(
    space: Workspace, path: str, cell: str, kind: str
) -> Iterator[tuple[str, str, str]]:
    """Yield the dotted name, the SQL and the type of each field of a struct, at any depth."""
    if not kind.startswith("STRUCT") or kind.endswith("]"):
        return
    try:
        fields = space.types(f"(SELECT unnest(NULL::{kind}))")
    except duckdb.Error:
        return  # A record without names.
    for field_name, field_kind in fields.items():
        inner = (
            f"{path}.{field_name}",
            f"struct_extract({cell}, {quote_text(field_name)})",
            field_kind,
        )
        yield inner
        yield from _struct_fields(space, *inner)


def plain_types(schema: pa.Schema) -> dict[str, str] | None:
    """Return DuckDB's types for an Arrow schema, if it is so plain that no query need ask."""
    names, types = schema.names, [_PLAIN_TYPES.get(kind, "") for kind in schema.types]
    # DuckDB renames a column with no name, or with another's; and metadata may mean another type.
    is_plain = all(names) and len({name.lower() for name in names}) == len(names) and all(types)
    is_annotated = any(b"ARROW:extension:name" in (each.metadata or {}) for each in schema)
    return dict(zip(names, types, strict=True)) if names and is_plain and not is_annotated else None


def time_zones(kinds: Iterable[pa.DataType]) -> list[str | None]:
    """Return the time zone of each Arrow type, or None where it has none."""
    return [getattr(kind, "tz", None) for kind in kinds]


def is_ordered(kind: pa.DataType) -> bool:
    """Return True for an Arrow dictionary type whose categories are ordered."""
    return pa.types.is_dictionary(kind) and kind.ordered


def categories(column: Any) -> list[Any]:
    """Return the categories of an Arrow dictionary column, in order."""
    chunks = column.chunks if isinstance(column, pa.ChunkedArray) else [column]
    return list(dict.fromkeys(value for chunk in chunks for value in chunk.dictionary.to_pylist()))


def scannable(array: Any) -> Any:
    """Cast an array of one of the few types that DuckDB cannot scan to the nearest that it can."""
    if pa.types.is_float16(array.type) or pa.types.is_decimal256(array.type):
        return array.cast(pa.float64())
    return array.cast(pa.string()) if pa.types.is_null(array.type) else array
