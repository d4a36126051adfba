"""Combine sources: stack files, pair a reference with a target, or join a ratio's two files."""

from dataclasses import replace
from itertools import product

from rca_shapley.cube.cube import SUM
from rca_shapley.errors import RcaError, listing
from rca_shapley.io.session import Workspace
from rca_shapley.io.source import Source
from rca_shapley.sql.identifiers import folded, quote_name, trimmed

SIDES = ("reference", "target")
_VALUE_COLUMNS = SUM.names
_NUMERIC_TYPES = ("INT", "FLOAT", "DOUBLE", "DECIMAL")


def stack(space: Workspace, sources: list[Source]) -> Source:
    """Return the rows of several sources that have the same columns, in any order."""
    first = sources[0]
    for other in sources[1:]:
        if odd := _unshared_columns(first, other):
            raise RcaError(
                f"{first.name} and {other.name} have different columns: only one has "
                f"{listing(odd)}. Narrow the pattern to files that belong together."
            )
        if (first.likely_decimal == ",") != (other.likely_decimal == ","):
            space.warn(
                f"{first.name} and {other.name} were saved differently, but their numbers are "
                "read with one decimal mark. Check that they use the same."
            )
    return first if len(sources) == 1 else _union(space, sources, [""] * len(sources))


def pair(space: Workspace, reference: Source, target: Source) -> tuple[Source, str]:
    """Return the rows of both sources, and the name of an added column that tells them apart."""
    odd = _unshared_columns(reference, target)
    if set(odd) >= set(reference.types):
        raise RcaError(f"{reference.name} and {target.name} have no column in common.")
    if odd:
        space.note(f"Left out what only the reference or only the target has: {listing(odd)}.")
    column = "side"
    while column in _by_folded_name(reference):
        column += "_"
    marks = [f", '{side}' AS {column}" for side in SIDES]
    both = _union(space, [reference, target], marks)
    return replace(both, sides=(reference, target)), column


def join_halves(a: Source, b: Source) -> Source:
    """Return the full outer join of a ratio's numerator `a` and denominator `b`.

    A leaf that one file lacks has the value 0 there.
    """
    if not set(_VALUE_COLUMNS) <= set(_by_folded_name(a)) or _unshared_columns(a, b):
        raise RcaError(
            f"{a.name} and {b.name} make one ratio, so both need real, predict and the same "
            f"dimensions. They have {listing(a.types)} and {listing(b.types)}."
        )
    dimensions = [name for key, name in _by_folded_name(a).items() if key not in _VALUE_COLUMNS]
    keys = [f"key{place}" for place in range(len(dimensions))]
    cells = {name: f"coalesce(a.{k}, b.{k})" for k, name in zip(keys, dimensions, strict=True)}
    for half, value in product("ab", _VALUE_COLUMNS):
        cells[f"{value}_{half}"] = f"if({half}.copy IS NULL, '0', {half}.{value})"
    select = ", ".join(f"{cell} AS {quote_name(name)}" for name, cell in cells.items())
    left, right = (_with_join_keys(half, dimensions, keys) for half in (a, b))
    on = " AND ".join(f"a.{key} IS NOT DISTINCT FROM b.{key}" for key in [*keys, "copy"])

    def locate(column: str, value: str) -> str | None:
        if column in dimensions:
            return _locate([a, b], column, value)
        return _locate([a if column.endswith("_a") else b], column[:-2], value)

    return replace(
        a,
        sql=f"(SELECT {select} FROM {left} AS a FULL JOIN {right} AS b ON {on})",
        types=dict.fromkeys(cells, "VARCHAR"),
        row_count=None,
        stated_range=None,
        untyped=frozenset(cells),
        locate=locate,
        repair=lambda: a.repair() | b.repair(),
    )


def _with_join_keys(half: Source, dimensions: list[str], keys: list[str]) -> str:
    """Return SQL for one file of a ratio, with its dimensions renamed to `keys`.

    The repeats of a leaf are numbered in the column `copy`, so that the join does not multiply
    them.
    """
    own = {key: quote_name(name) for key, name in _by_folded_name(half).items()}
    cells = [
        *(trimmed(own[folded(name)]) for name in dimensions),
        *(own[v] for v in _VALUE_COLUMNS),
    ]
    names = ", ".join([*keys, *_VALUE_COLUMNS])
    rows = f"(SELECT {', '.join(cells)} FROM {half.sql}) AS cells({names})"
    copy = f"row_number() OVER (PARTITION BY {', '.join(keys) or 0})"
    return f"(SELECT *, {copy} AS copy FROM {rows})"


def _union(space: Workspace, sources: list[Source], extras: list[str]) -> Source:
    """Return the UNION ALL of the columns that all sources share.

    A column whose type differs between sources becomes text. `extras` has SQL to append to each
    source's select list.
    """
    spellings = [_by_folded_name(source) for source in sources]
    shared = {key: name for key, name in spellings[0].items() if all(key in s for s in spellings)}
    as_text, untyped = set(), set()
    for key, name in shared.items():
        owned = [(source, own[key]) for source, own in zip(sources, spellings, strict=True)]
        if len({_type_family(source.types[own]) for source, own in owned}) > 1:
            as_text.add(key)
        if key in as_text or any(own in source.untyped for source, own in owned):
            untyped.add(name)

    def select(source: Source, own: dict[str, str], extra: str) -> str:
        cells = {
            name: _as_text(source, own[key]) if key in as_text else quote_name(own[key])
            for key, name in shared.items()
        }
        named = ", ".join(f"{cell} AS {quote_name(name)}" for name, cell in cells.items())
        return f"SELECT {named}{extra} FROM {source.sql}"

    def use(column: str) -> None:
        for source, own in zip(sources, spellings, strict=True):
            if folded(column) in own:
                source.use(own[folded(column)])

    sql = _union_all(list(map(select, sources, spellings, extras)))
    return replace(
        sources[0],
        sql=sql,
        types=space.types(sql),
        row_count=None,
        stated_range=None,
        untyped=frozenset(untyped),
        is_text=any(source.is_text for source in sources),
        is_lazy=any(source.is_lazy for source in sources),
        use=use,
        locate=lambda column, value: _locate(sources, column, value),
        repair=lambda: sum(source.repair() for source in sources) > 0,
    )


def _union_all(selects: list[str]) -> str:
    """Join SELECTs in a balanced tree, because DuckDB limits how deep a query may nest."""
    if len(selects) == 1:
        return f"({selects[0]})"
    half = len(selects) // 2
    return f"({_union_all(selects[:half])} UNION ALL {_union_all(selects[half:])})"


def _as_text(source: Source, column: str) -> str:
    """Return SQL for a value as a text file has it: 2000, not 2000.0; a date without midnight."""
    cell, kind = quote_name(column), source.types[column]
    if kind in ("FLOAT", "DOUBLE"):
        return rf"regexp_replace(nullif({cell}, 'nan')::VARCHAR, '\.0$', '')"
    if kind.startswith("TIMESTAMP"):
        return f"regexp_replace({cell}::VARCHAR, ' 00:00:00$', '')"
    return f"{cell}::VARCHAR"


def _type_family(kind: str) -> str:
    """Return "number" for any numeric type, and otherwise the type itself."""
    return "number" if kind != "INTERVAL" and any(part in kind for part in _NUMERIC_TYPES) else kind


def _locate(sources: list[Source], column: str, value: str) -> str | None:
    """Describe where a value first occurs in a column of any of the sources."""
    found = (source.locate(_by_folded_name(source)[folded(column)], value) for source in sources)
    return next(filter(None, found), None)


def _by_folded_name(source: Source) -> dict[str, str]:
    """Map each column's folded name, which ignores case, to its own spelling."""
    return {folded(name): name for name in source.types}


def _unshared_columns(one: Source, other: Source) -> list[str]:
    """Return the columns that only one of two sources has."""
    left, right = _by_folded_name(one), _by_folded_name(other)
    return [name for key, name in (left | right).items() if (key in left) != (key in right)]
