"""Counting each cell's values, which is all that a quantile needs of its rows."""

from math import expm1
from typing import TYPE_CHECKING

from rca_shapley.errors import RcaError
from rca_shapley.sql.dialects import Table

if TYPE_CHECKING:
    import pyarrow as pa

MAX_ENTRIES = 5_000_000
_LOG_STEPS = (1e-3, 1e-2, 1e-1)


def round_logarithm(value: str, step: float) -> str:
    """Return SQL that rounds a value's logarithm to a multiple of `step`, keeping sign and zero."""
    rounded = f"exp(round(ln(abs({value})) * {1 / step:.0f}) / {1 / step:.0f})"
    return f"CASE WHEN {value} = 0 THEN {value} ELSE sign({value}) * {rounded} END"


def count_values(table: Table, rows: str, name: str) -> tuple["pa.Table", float]:
    """Count the (cell, value) pairs in a subquery of `cell`, `x0` and `weight`.

    Also return the relative error of the values, which is 0 unless so many had to be rounded.
    """
    exact = "CAST(x0 AS DOUBLE)"
    for step in (0.0, *_LOG_STEPS):
        value = round_logarithm(exact, step) if step else exact
        counts = table.query(
            f"SELECT cell, {value} AS x, CAST(sum(weight) AS BIGINT) AS n FROM {rows} "
            f"WHERE x0 IS NOT NULL GROUP BY 1, 2 LIMIT {MAX_ENTRIES + 1}"
        )
        if len(counts) <= MAX_ENTRIES:
            return counts, expm1(step / 2)
    raise RcaError(
        f"Even rounded, {name} needs over {MAX_ENTRIES:,} value counts. Use fewer dimensions or "
        "references."
    )
