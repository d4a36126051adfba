"""Scanning the field's usual table: a row for each leaf, with `real` and `predict` columns."""

import numpy as np

from rca_shapley.arrays import total_by
from rca_shapley.cube import Cube
from rca_shapley.engines.base import Dialect, Table, is_fractional
from rca_shapley.errors import RcaError, listing
from rca_shapley.measures.formula import Linear, Ratio
from rca_shapley.scan.dimensions import find_columns
from rca_shapley.scan.rows import MAX_LEAVES, code_leaves, finite
from rca_shapley.scan.selection import Scanned, Selection

_LAYOUTS = (("predict_a", "predict_b", "real_a", "real_b"), ("predict", "real"))


def scan_leaf_table(table: Table, dialect: Dialect, selection: Selection) -> Scanned:
    folded = {column.casefold(): column for column in table.columns}
    layout = next((names for names in _LAYOUTS if set(names) <= set(folded)), None)
    if layout is None:
        raise RcaError(
            "Give a measure (--measure), such as sum(revenue) or sum(errors) / count(*). Only a "
            "table with real and predict columns needs none; this one has "
            f"{listing(table.columns)}."
        )
    request = selection.periods
    if selection.period or request.values or request.previous or request.grain:
        raise RcaError(
            "A real/predict table compares those two columns and has no periods. Leave out the "
            "period options, or give a measure."
        )
    measured = [folded[name] for name in layout]
    notes = list(table.notes)
    if selection.by is None:
        others = [column for column in table.columns if column not in measured]
        skipped = [c for c in others if c.casefold() in _LAYOUTS[1] or _has_fractions(table, c)]
        columns = [column for column in others if column not in skipped]
        if skipped:
            notes.append(
                f"Not used as dimensions, since they hold measurements: {listing(skipped)}."
            )
    else:
        columns = find_columns(table, selection.by)
    dimensions, condition = selection.slicing(table, dialect, columns)

    keys = [f"{dimension.sql} AS d{n}" for n, dimension in enumerate(dimensions)]
    sums = [f"CAST(sum({table.number(c)}) AS DOUBLE) AS v{n}" for n, c in enumerate(measured)]
    result = table.query(
        f"SELECT {', '.join(keys + sums)} FROM {table.sql} WHERE {condition} GROUP BY ALL "
        f"HAVING count(*) > 0 LIMIT {MAX_LEAVES + 1}"
    )
    if not len(result):
        raise RcaError("The table has no rows" + (" that match where." if selection.where else "."))
    levels, codes, leaves = code_leaves(result, dimensions)
    totals = [finite(result[f"v{n}"], column) for n, column in enumerate(measured)]
    empty = [column for column, each in zip(measured, totals, strict=True) if np.isnan(each).any()]
    reference, target = (
        np.stack([total_by(leaves, np.nan_to_num(each)) for each in side], axis=1)
        for side in (totals[: len(totals) // 2], totals[len(totals) // 2 :])
    )
    cube = Cube(
        dimensions=tuple(dimension.name for dimension in dimensions),
        levels=levels,
        codes=codes,
        reference=reference,
        target=target,
        formula=Ratio(["a", "b"]) if len(layout) == 4 else Linear(["value"]),
    )
    warnings = [f"Empty cells in {listing(empty)} were taken as 0."] if empty else []
    return Scanned(
        cube=cube, references=("predict",), target="real", notes=(*notes,), warnings=(*warnings,)
    )


def _has_fractions(table: Table, column: str) -> bool:
    if not is_fractional(table.types[column]):
        return False
    query = f"SELECT 1 FROM {table.sql} WHERE {table.number(column)} % 1 <> 0 LIMIT 1"
    return bool(len(table.query(query)))
