"""Labels that a pivot table writes once, above the rows that share them."""

from collections.abc import Sequence
from dataclasses import replace

from rca_shapley.reading.names import find_name
from rca_shapley.reading.source import Source
from rca_shapley.reading.sql import quote_name, trimmed


def fill_down(source: Source, names: Sequence[str]) -> Source:
    """Give each empty label the one above it, unless a label to its left starts a new group."""
    wanted = {
        find_name(name, list(source.types), source.repeated) for name in _split(source, names)
    }
    written, filled = [], []
    for column in (column for column in source.types if column in wanted):
        cell = quote_name(column)
        written.append(f"{trimmed(f'({cell}::VARCHAR)')} IS NOT NULL")
        in_group = _latest(written[-1], " OR ".join(written))
        filled.append(f"CASE WHEN {in_group} THEN {_latest(cell, written[-1])} END AS {cell}")
    above = "above AS (ROWS UNBOUNDED PRECEDING)"
    sql = f"(SELECT * REPLACE ({', '.join(filled)}) FROM {source.sql} WINDOW {above})"
    return replace(source, sql=sql, has_statistics=False)


def _latest(value: str, condition: str) -> str:
    return f"last_value(CASE WHEN {condition} THEN {value} END IGNORE NULLS) OVER above"


def _split(source: Source, names: Sequence[str]) -> list[str]:
    """A text that is not a column's name is read as names separated by commas."""
    return [
        part for name in names for part in ([name] if name in source.types else name.split(","))
    ]
