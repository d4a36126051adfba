"""Partial aggregates: rows grouped by period and dimensions, ready to be scanned again.

A warehouse returns them, and a text file is reduced to them so that it is parsed only once. Their
columns' names hold the format's version. Version 2 adds what shows damage done on the way back.
"""

import re
from collections.abc import Sequence
from hashlib import sha256

from rca_shapley.errors import RcaError
from rca_shapley.measures.measure import Measure
from rca_shapley.measures.submeasures import SubMeasure
from rca_shapley.sql.expressions import RowSql
from rca_shapley.sql.table import Table

VERSION = 2
ROWS = "rca_rows"
GRAIN = "rca_v2_grain"
EARLIEST = "rca_v2_earliest"
"""With a grain, the column of each row's first time. The period column holds its last."""
NULL_PROBE = "rca_v2_null"
"""A column that is always NULL, so it shows how the warehouse's client writes one."""
MARGIN = "rca_v2_margin"
"""A column that is 1 for rows beside the named periods, which only another time zone needs."""
MAX_NAME_BYTES = 63
"""PostgreSQL cuts a longer name short."""
_VERSIONED = re.compile(r"rca_v(\d+)_", re.IGNORECASE)


def version(table: Table) -> int | None:
    """Return the format's version, or None for ordinary rows."""
    found = [int(match[1]) for match in map(_VERSIONED.match, table.columns) if match]
    return max(found) if found and format_column(table, ROWS) else None


def is_partial(table: Table) -> bool:
    """Return True if the table holds partial aggregates, and not ordinary rows."""
    return version(table) is not None


def is_format_column(column: str) -> bool:
    """Return True if a column belongs to the format, and is no period or dimension."""
    return column.lower() == ROWS or bool(_VERSIONED.match(column))


def format_column(table: Table, name: str) -> str | None:
    """Find one of the format's columns, in whatever case the warehouse gave it."""
    return next((column for column in table.columns if column.lower() == name), None)


def weight(table: Table) -> str | None:
    """Return SQL for how many rows each partial aggregate stands for; None for ordinary rows."""
    return table.number(table.find(ROWS)) if is_partial(table) else None


def partial_columns(measure: Measure, rows: RowSql) -> tuple[list[str], list[str]]:
    """Return a measure's SELECT items, and the GROUP BY keys that it adds to the cell's."""
    selected, grouped = [f"COUNT(*) AS {ROWS}"], []
    for part in measure.submeasures:
        for number, argument in enumerate(rows.arguments(part)):
            name = column_name(part.operation, part.text, number)
            if part.operation == "distinct":
                # In brackets, an id is never taken for a number or for NULL.
                argument = rows.dialect.bracketed.format(argument)
            if part.operation in ("distinct", "quantile"):
                grouped.append(argument)
                selected.append(f"{argument} AS {name}")
                continue
            function = "sum" if part.semi_additive else part.operation
            selected.append(f"{function.upper()}({argument}) AS {name}")
            if rows.untyped and function != "count":
                selected.append(
                    f"COUNT({argument}) AS {column_name(part.operation, part.text, 'n')}"
                )
    return list(dict.fromkeys(selected)), list(dict.fromkeys(grouped))


def partial_arguments(table: Table, part: SubMeasure) -> Sequence[str]:
    """Return SQL that reads a sub-measure's columns in a table of partial aggregates."""
    read = table.label if part.operation == "distinct" else table.number
    return [read(column) for column in columns_of(table, part)]


def columns_of(table: Table, part: SubMeasure) -> list[str]:
    """Return the names of a sub-measure's columns, or raise if the table lacks them."""
    numbers, written = range(max(len(part.arguments), 1)), version(table) or VERSION
    found = [
        format_column(table, column_name(part.operation, part.text, n, written)) for n in numbers
    ]
    if None in found:
        raise RcaError(
            f"This table is the result of a warehouse query for another measure: it lacks "
            f"{part.name}. Give the measure that the query was made for."
        )
    return [column for column in found if column]


def short_name(name: str) -> str:
    """Return the name of a derived dimension's column, where the engine cannot take it as typed."""
    start = name.replace("%", "mod").encode()[:48].decode(errors="ignore")
    return f"{start}_{sha256(name.encode()).hexdigest()[:10]}"


def column_name(operation: str, text: str, suffix: int | str, written: int = VERSION) -> str:
    """Return the name of a sub-measure's column in the format's version `written`.

    It holds a digest of the sub-measure, so that a result is never read as another measure's.
    """
    return f"rca_v{written}_{operation}_{sha256(text.encode()).hexdigest()[:10]}_{suffix}"
