"""Partial aggregates: rows grouped by period and dimensions, ready to be scanned again.

A warehouse returns them, and a text file is reduced to them so that it is parsed only once.
"""

from collections.abc import Sequence
from hashlib import sha256

from rca_shapley.engines.base import Table
from rca_shapley.engines.expressions import RowSql
from rca_shapley.errors import RcaError
from rca_shapley.measures.measure import Measure, SubMeasure

ROWS = "rca_rows"
_PREFIX = "rca_v1_"


def is_partial(table: Table) -> bool:
    names = [column.lower() for column in table.columns]
    return ROWS in names and any(name.startswith("rca_v") for name in names)


def weight(table: Table) -> str | None:
    """In partial aggregates, the SQL for how many rows each row stands for."""
    return table.number(table.find(ROWS)) if is_partial(table) else None


def is_own_column(column: str) -> bool:
    return column.lower() == ROWS or column.lower().startswith(_PREFIX)


def partial_columns(measure: Measure, rows: RowSql) -> tuple[list[str], list[str]]:
    """The SELECT items that stand for a measure, and what must be grouped by beside the cell."""
    selected, grouped = [f"count(*) AS {ROWS}"], []
    for part in measure.submeasures:
        for name, argument in zip(_names(part), rows.arguments(part), strict=True):
            if part.operation in ("distinct", "quantile"):
                grouped.append(argument)
                selected.append(f"{argument} AS {name}")
            else:
                selected.append(f"{part.operation}({argument}) AS {name}")
    return selected, list(dict.fromkeys(grouped))


def partial_arguments(table: Table, part: SubMeasure) -> Sequence[str]:
    """The SQL for a sub-measure's columns in a table of partial aggregates."""
    columns = {column.lower(): column for column in table.columns}
    if any(name not in columns for name in _names(part)):
        raise RcaError(
            f"This table is the result of a warehouse query for another measure: it lacks "
            f"{part.name}. Give the measure that the query was made for."
        )
    read = table.label if part.operation == "distinct" else table.number
    return [read(columns[name]) for name in _names(part)]


def _names(part: SubMeasure) -> list[str]:
    """A digest of the sub-measure, so that a result is never read as another measure's."""
    digest = sha256(part.name.encode()).hexdigest()[:10]
    numbers = range(max(len(part.arguments), 1))
    return [f"{_PREFIX}{part.operation}_{digest}_{number}" for number in numbers]
