"""Building the cube of a wide table, whose reference and target are columns.

They are `predict` and `real`, or any columns that the user names.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rca_shapley.arrays import total_by
from rca_shapley.cube import Cube
from rca_shapley.cube.cube import LAYOUTS, SUM
from rca_shapley.errors import RcaError, listing
from rca_shapley.measures.formula import Linear, Ratio
from rca_shapley.query.dimensions import find_columns, has_column, is_nested
from rca_shapley.query.group_by import code_leaves, finite
from rca_shapley.query.limits import MAX_VALUES, ScanSize, check_ahead
from rca_shapley.query.request import QueryResult, Selection
from rca_shapley.sql.column_types import is_fractional, value_kind
from rca_shapley.sql.dialects import Dialect
from rca_shapley.sql.engines import DUCKDB
from rca_shapley.sql.table import Table


@dataclass(frozen=True)
class Side:
    """One side of the comparison: a reference or the target."""

    label: str
    parts: tuple[tuple[str, ...], ...]
    """For each sub-measure, these are the columns that add up to it."""


@dataclass(frozen=True)
class Sides:
    """The references and the target of a wide table."""

    references: list[Side]
    target: Side
    named: bool
    """Whether the user named the columns, rather than the table having real and predict."""

    @property
    def columns(self) -> list[str]:
        """Return every column that is compared, once each."""
        sides = [*self.references, self.target]
        return list(dict.fromkeys(c for side in sides for part in side.parts for c in part))


def choose_sides(table: Table, selection: Selection) -> Sides:
    """Return the columns to compare: those that the user named, or else predict and real."""
    request = selection.periods
    folded = {column.casefold(): column for column in table.columns}
    layout = next((each for each in LAYOUTS if set(each.names) <= set(folded)), None)
    has_periods = bool(selection.period or request.grain)
    named = request.references + ([] if request.target is None else [request.target])
    if not has_periods and any(_names_columns(table, value) for value in named):
        return _named_sides(table, selection)
    if layout is None:
        raise _no_measure_error(table)
    if has_periods or named or request.previous:
        raise RcaError(
            "A real/predict table compares those two columns and has no periods. Leave out the "
            "period options, or give a measure."
        )
    predict, real = (
        Side(label, tuple((folded[name],) for name in names))
        for label, names in (("predict", layout.predict), ("real", layout.real))
    )
    return Sides([predict], real, named=False)


def refuse_columns_as_periods(table: Table, selection: Selection) -> None:
    """Raise an RcaError if the target names a column, although a measure was given."""
    if selection.periods.target is not None and _names_columns(table, selection.periods.target):
        raise RcaError(
            f"The target {selection.periods.target!r} is a column. To compare the sums of two "
            "columns, leave out the measure; to compare periods, name their column with --period."
        )


def number_columns(table: Table) -> list[str]:
    """Return the table's numeric columns."""
    return [column for column in table.columns if value_kind(table.types[column]) == "number"]


def _named_sides(table: Table, selection: Selection) -> Sides:
    """Return the sides that the user named. References default to the columns before the target."""
    request, numbers = selection.periods, number_columns(table)
    if request.target is None:
        raise RcaError(
            "Name the target's column too, with --target (target=). The columns with numbers are: "
            f"{listing(numbers)}."
        )
    target = _side(table, request.target)
    references = [_side(table, value) for value in request.references]
    if not references:
        start = table.columns.index(target.parts[0][0])
        before = [column for column in numbers if table.columns.index(column) < start]
        count = request.previous or 1
        # Without `previous`, the column before might be a price or an id.
        if len(before) < count or (request.previous is None and len(numbers) > 2):
            raise RcaError(
                "Name the reference's column too, with --reference (reference=). The columns with "
                f"numbers are: {listing(numbers)}."
            )
        references = [_side(table, column) for column in before[-count:]]
    if shared := {c for side in references for c in side.parts[0]} & set(target.parts[0]):
        raise RcaError(f"The column {min(shared)!r} is in both the reference and the target.")
    return Sides(references, target, named=True)


def _range_ends(table: Table, value: Any) -> list[Any]:
    """Return the two ends of a range "a..b", or a list of the one value if it is no range."""
    is_range = isinstance(value, str) and not has_column(table, value)
    return value.split("..", 1) if is_range else [value]


def _names_columns(table: Table, value: Any) -> bool:
    """Return True if a value is a column's name, or a range with a column at either end."""
    return any(has_column(table, end) for end in _range_ends(table, value))


def _side(table: Table, value: Any) -> Side:
    """Return the side for one column, or for the sum of a range "a..b" from left to right."""
    ends = [table.find(end) for end in _range_ends(table, value)]
    first, last = (table.columns.index(end) for end in (ends[0], ends[-1]))
    if first > last:
        raise RcaError(f"The column {ends[0]!r} comes after {ends[-1]!r}. Swap the range's ends.")
    return Side("..".join(ends), (tuple(table.columns[first : last + 1]),))


def _no_measure_error(table: Table) -> RcaError:
    """Return the error for a table that has neither a measure nor columns to compare."""
    numbers = number_columns(table)
    example = f"--reference {numbers[-2]!r} --target {numbers[-1]!r}" if len(numbers) > 1 else ""
    columns = f" Or compare two columns, as in {example} (reference=, target=)." if example else ""
    return RcaError(
        f"Give a measure (--measure), such as sum(revenue) or sum(errors) / count(*).{columns} A "
        f"table with real and predict columns needs neither; this one has {listing(table.columns)}."
    )


def aggregate_columns(
    table: Table, dialect: Dialect, selection: Selection, sides: Sides
) -> QueryResult:
    """Sum the compared columns by leaf, and return them as a cube."""
    notes: list[str] = []
    columns = _dimension_columns(table, selection, sides, notes)
    dimensions, condition = selection.dimensions_and_filter(table, dialect, columns)

    keys = [f"{dimension.sql} AS d{n}" for n, dimension in enumerate(dimensions)]
    sums = [f"CAST(sum({table.number(c)}) AS DOUBLE) AS v{n}" for n, c in enumerate(sides.columns)]
    scan = ScanSize(periods=1, dimensions=len(keys), submeasures=len(sums))
    if dialect is DUCKDB:
        check_ahead(table, table.sql, condition, "0", [d.sql for d in dimensions], scan, MAX_VALUES)
    grouped = f"GROUP BY {', '.join(str(n + 1) for n in range(len(keys)))} " if keys else ""
    result = table.query(
        f"SELECT {', '.join(keys + sums)} FROM {table.sql} WHERE {condition} {grouped}"
        f"HAVING count(*) > 0 LIMIT {scan.max_cells(MAX_VALUES) + 1}"
    )
    if not len(result):
        raise RcaError("The table has no rows" + (" that match where." if selection.where else "."))
    replace(scan, cells=len(result)).check(MAX_VALUES)
    levels, codes, leaves = code_leaves(result, dimensions, scan)
    cells = {column: finite(result[f"v{n}"], column) for n, column in enumerate(sides.columns)}
    empty = [column for column, each in cells.items() if np.isnan(each).any()]
    totals = {column: total_by(leaves, np.nan_to_num(each)) for column, each in cells.items()}
    *history, target = (
        np.stack([np.sum([totals[column] for column in part], axis=0) for part in side.parts], 1)
        for side in [*sides.references, sides.target]
    )
    cube = Cube(
        dimensions=tuple(dimension.name for dimension in dimensions),
        levels=levels,
        codes=codes,
        reference=np.mean(history, axis=0),
        target=target,
        history=np.array(history) if len(history) > 1 else None,
        formula=Ratio(["a", "b"]) if target.shape[1] == 2 else Linear(["value"]),
    )
    return QueryResult(
        cube=cube,
        references=tuple(side.label for side in sides.references),
        target=sides.target.label,
        notes=(*table.notes, *notes),
        warnings=(f"Empty cells in {listing(empty)} were taken as 0.",) if empty else (),
    )


def _dimension_columns(
    table: Table, selection: Selection, sides: Sides, notes: list[str]
) -> list[str]:
    """Return `by`, or else the columns that hold no measurements, adding a note to `notes`."""
    if selection.by is not None:
        return find_columns(table, selection.by)
    others = [c for c in table.columns if c not in sides.columns and not is_nested(table.types[c])]
    if sides.named:
        # Such a table often has further months or scenarios beside the two that are compared.
        skipped = [column for column in others if column in number_columns(table)]
    else:
        skipped = [c for c in others if c.casefold() in SUM.names or _has_fractions(table, c)]
    if skipped:
        notes.append(f"Not used as dimensions, since they hold measurements: {listing(skipped)}.")
    return [column for column in others if column not in skipped]


def _has_fractions(table: Table, column: str) -> bool:
    """Return True if a column holds a number that is not whole."""
    if not is_fractional(table.types[column]):
        return False
    query = f"SELECT 1 FROM {table.sql} WHERE {table.number(column)} % 1 <> 0 LIMIT 1"
    return bool(len(table.query(query)))
