"""The main GROUP BY, which totals the selected rows for each leaf and period."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rca_shapley.arrays import Floats, Ints, total_by
from rca_shapley.cube.cuboid import group_codes
from rca_shapley.cube.segment import encode
from rca_shapley.errors import RcaError
from rca_shapley.measures.measure import Measure
from rca_shapley.query.dimensions import Dimension
from rca_shapley.query.limits import FEW_ROWS, MAX_VALUES, ScanSize, check_ahead
from rca_shapley.sql.dialects import Dialect
from rca_shapley.sql.engines import DUCKDB
from rca_shapley.sql.table import Table


@dataclass(frozen=True, kw_only=True)
class Rows:
    """The pieces of SQL that select rows, and give each its leaf, its slot and its values."""

    table: Table
    dialect: Dialect
    source: str
    """This is a FROM item: the table, with its period as a further column."""
    dimensions: Sequence[Dimension]
    arguments: Sequence[Sequence[str]]
    """For each sub-measure, this has the SQL of what it aggregates."""
    slot: str
    """This is the SQL for the position of a row's span among those being read, or NULL."""
    slots: int
    """This is the number of spans being read."""
    condition: str
    max_rows: float
    """No more rows than this are selected."""
    bucket: str | None = None
    """If set, this is cheaper to group by than the slot, and has one value in each slot."""
    moment: str | None = None
    """This is the SQL that puts rows in time order, if a sub-measure needs that."""
    weight: str | None = None
    """In partial aggregates, this is the SQL for how many rows each row stands for."""

    def cell(self, slot: str | None = None) -> str:
        """Return the SQL of one key, mostly a hash, for a row's slot and leaf."""
        return self.dialect.hash([slot or self.slot, *(d.sql for d in self.dimensions)])

    def select(self, *columns: str) -> str:
        """Return a subquery of some SQL expressions over the selected rows."""
        return f"(SELECT {', '.join(columns)} FROM {self.source} WHERE {self.condition})"

    def of_submeasure(self, position: int, *, key: str | None = None) -> str:
        """Return a subquery of `slot`, `cell`, `weight`, and a sub-measure's arguments `x0`…"""
        arguments = [f"{sql} AS x{n}" for n, sql in enumerate(self.arguments[position])]
        common = f"{self.slot} AS slot, {key or self.cell()} AS cell, {self.weight or 1} AS weight"
        return f"(SELECT * FROM {self.select(common, *arguments)} WHERE slot IS NOT NULL)"


@dataclass(frozen=True, kw_only=True)
class Totals:
    """The result of the GROUP BY, as dense arrays and as the engine returned it."""

    levels: tuple[tuple[Any, ...], ...]
    codes: tuple[Ints, ...]
    values: Floats
    """The shape is (slots, leaves, sub-measures). Those that need a further query are NaN."""
    rows: Floats
    """These are the row counts, of shape (slots, leaves)."""
    result: pa.Table
    """This has a row for each cell that has rows; `slots` and `leaves` say which cell."""
    slots: Ints
    leaves: Ints

    def place(self, keys: Any, column: str = "cell") -> tuple[Ints, Ints]:
        """Return the slot and the leaf of each hash key that a later query returned."""
        known = self.result[column].combine_chunks()
        position = pc.index_in(keys, known) if len(keys) else pa.array([], pa.int32())
        if position.null_count:
            raise RcaError("The data changed while it was being read. Use a fixed snapshot.")
        found = np.asarray(position)
        return self.slots[found], self.leaves[found]


def group_totals(rows: Rows, measure: Measure, limit: int | None = None) -> Totals:
    """Run the GROUP BY, and return each cell's row count, sums, minima and maxima.

    Raise TooManyValues if leaves × slots × sub-measures is over `limit`, by default MAX_VALUES,
    or if they would not fit in memory.
    """
    limit, keys = limit or MAX_VALUES, [dimension.sql for dimension in rows.dimensions]
    scan = ScanSize(periods=rows.slots, dimensions=len(keys), submeasures=len(measure.submeasures))
    if rows.dialect is DUCKDB and rows.max_rows > FEW_ROWS:
        check_ahead(rows.table, rows.source, rows.condition, rows.slot, keys, scan, limit)
    result = rows.table.query(f"{_totals_query(rows, measure)} LIMIT {scan.max_cells(limit) + 1}")
    replace(scan, cells=len(result)).check(limit)
    result = result.filter(result["slot"].is_valid()) if result["slot"].null_count else result
    levels, codes, leaves = code_leaves(result, rows.dimensions, scan)
    count, slots = int(leaves.max(initial=-1)) + 1, result["slot"].to_numpy()
    replace(scan, cells=len(result), leaves=count, levels=sum(map(len, levels))).check(limit)
    cells, size = slots.astype(np.intp) * count + leaves, rows.slots * count
    values = np.full((size, len(measure.submeasures)), np.nan)
    for position, part in enumerate(measure.submeasures):
        if f"v{position}" not in result.column_names:
            continue
        column = finite(result[f"v{position}"], part.name)
        if part.additive:
            values[:, position] = total_by(cells, np.nan_to_num(column), size)
        else:
            (np.fmin if part.operation == "min" else np.fmax).at(values[:, position], cells, column)
    if "cell" in result.column_names and pc.count_distinct(result["cell"]).as_py() < len(result):
        raise RcaError("Two segments share a 64-bit key. Listing by in another order avoids that.")
    return Totals(
        levels=levels,
        codes=codes,
        values=values.reshape(rows.slots, count, len(measure.submeasures)),
        rows=total_by(cells, result["n"].to_numpy(), size).reshape(rows.slots, count),
        result=result,
        slots=slots,
        leaves=leaves,
    )


def _totals_query(rows: Rows, measure: Measure) -> str:
    """Return the SQL of the GROUP BY, whose columns are `slot`, `d0`…, `n` and `v0`…

    A measure with first() or last() is grouped by moment first. A non-additive one also gets the
    hash keys `cell` and `leaf`, to which its further queries refer.
    """
    names = [f"d{n}" for n in range(len(rows.dimensions))]
    keys = [f"{rows.slot} AS slot", *(f"{d.sql} AS d{n}" for n, d in enumerate(rows.dimensions))]
    if measure.semi_additive:
        keys.append(f"{rows.moment} AS moment")
    counted = "count(*)" if rows.weight is None else f"sum({rows.weight})"
    figures, overall = [f"CAST({counted} AS DOUBLE) AS n"], ["sum(n) AS n"]
    cell, moments = ", ".join(["slot", *names]), []
    for position, part in enumerate(measure.submeasures):
        if not part.additive and part.operation not in ("min", "max"):
            continue
        name = f"v{position}"
        function = (
            "sum" if part.semi_additive or (part.additive and rows.weight) else part.operation
        )
        figures.append(f"CAST({function}({rows.arguments[position][0]}) AS DOUBLE) AS {name}")
        if part.semi_additive:
            end = "min" if part.operation == "first" else "max"
            moment = f"{end}(CASE WHEN {name} IS NOT NULL THEN moment END)"
            moments.append(f"{moment} OVER (PARTITION BY {cell}) AS at{position}")
            overall.append(f"max(CASE WHEN moment = at{position} THEN {name} END) AS {name}")
        else:
            overall.append(f"{'sum' if part.additive else part.operation}({name}) AS {name}")
    grouped = [rows.bucket or "1", *(str(n + 1) for n in range(1, len(keys)))]
    query = (
        f"SELECT {', '.join(keys + figures)} FROM {rows.source} WHERE {rows.condition} "
        f"GROUP BY {', '.join(grouped)}"
    )
    if measure.semi_additive:
        query = f"SELECT *, {', '.join(moments)} FROM ({query})"
        query = f"SELECT {cell}, {', '.join(overall)} FROM ({query}) GROUP BY {cell}"
    if not measure.additive:
        cell, leaf = (rows.dialect.hash([slot, *names]) for slot in ("slot", "0"))
        query = f"SELECT *, {cell} AS cell, {leaf} AS leaf FROM ({query})"
    return query


def code_leaves(
    result: pa.Table, dimensions: Sequence[Dimension], scan: ScanSize
) -> tuple[tuple[tuple[Any, ...], ...], tuple[Ints, ...], Ints]:
    """Encode the columns d0, d1… of a query's result as leaves.

    Return each dimension's sorted levels, each leaf's code in each dimension, and each row's leaf.
    """
    levels, columns, scan = [], [], replace(scan, cells=len(result))
    for number, dimension in enumerate(dimensions):
        column = result[f"d{number}"].combine_chunks()
        if pa.types.is_dictionary(column.type):
            column = column.cast(column.type.value_type)
        coded = column.dictionary_encode(null_encoding="encode")
        scan = replace(scan, levels=scan.levels + len(coded.dictionary))
        scan.check(MAX_VALUES)  # Each level is about to become a Python object.
        shown = dimension.restore(coded.dictionary.to_pylist())
        recode, sorted_levels = encode(np.fromiter(shown, object, len(shown)))
        levels.append(sorted_levels)
        columns.append(recode[coded.indices.to_numpy()])
    leaves, codes = group_codes(columns, [len(each) for each in levels], len(result))
    return tuple(levels), tuple(np.ascontiguousarray(codes.T)), leaves


def finite(column: Any, name: str) -> Floats:
    """Return an Arrow column as floats with NaN for NULL. Any other NaN or infinity is an error."""
    values = column.to_numpy()
    if len(values) - np.count_nonzero(np.isfinite(values)) > column.null_count:
        raise RcaError(
            f"{name} overflows, or is not a number, on some rows. Leave them out with "
            "FILTER (WHERE …)."
        )
    return values
