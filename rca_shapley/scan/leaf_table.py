"""Scanning a table whose reference and target are columns: real and predict, or any two."""

import numpy as np

from rca_shapley.arrays import total_by
from rca_shapley.cube import Cube
from rca_shapley.cube.value_columns import SUM
from rca_shapley.engines.base import Dialect, Table, is_fractional
from rca_shapley.errors import RcaError, listing
from rca_shapley.measures.formula import Linear, Ratio
from rca_shapley.scan.dimensions import find_columns, is_nested
from rca_shapley.scan.rows import MAX_LEAVES, code_leaves, finite
from rca_shapley.scan.selection import Scanned, Selection
from rca_shapley.scan.sides import Sides, choose_sides, number_columns


def scan_leaf_table(table: Table, dialect: Dialect, selection: Selection) -> Scanned:
    sides = choose_sides(table, selection)
    notes: list[str] = []
    columns = _dimension_columns(table, selection, sides, notes)
    dimensions, condition = selection.slicing(table, dialect, columns)

    keys = [f"{dimension.sql} AS d{n}" for n, dimension in enumerate(dimensions)]
    sums = [f"CAST(sum({table.number(c)}) AS DOUBLE) AS v{n}" for n, c in enumerate(sides.columns)]
    result = table.query(
        f"SELECT {', '.join(keys + sums)} FROM {table.sql} WHERE {condition} GROUP BY ALL "
        f"HAVING count(*) > 0 LIMIT {MAX_LEAVES + 1}"
    )
    if not len(result):
        raise RcaError("The table has no rows" + (" that match where." if selection.where else "."))
    levels, codes, leaves = code_leaves(result, dimensions)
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
    return Scanned(
        cube=cube,
        references=tuple(side.label for side in sides.references),
        target=sides.target.label,
        notes=(*table.notes, *notes),
        warnings=(f"Empty cells in {listing(empty)} were taken as 0.",) * bool(empty),
    )


def _dimension_columns(
    table: Table, selection: Selection, sides: Sides, notes: list[str]
) -> list[str]:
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
    if not is_fractional(table.types[column]):
        return False
    query = f"SELECT 1 FROM {table.sql} WHERE {table.number(column)} % 1 <> 0 LIMIT 1"
    return bool(len(table.query(query)))
