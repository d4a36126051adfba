"""Detect and fill the empty cells that a pivot table leaves below each label."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import pandas as pd
import pyarrow as pa

from rca_shapley.io.numbers import is_number
from rca_shapley.io.options import how
from rca_shapley.io.session import Workspace
from rca_shapley.io.source import Source
from rca_shapley.sql.identifiers import find_name, quote_name, trimmed

_SAMPLE_ROWS, _SAMPLE_COLUMNS = 500, 12
_MIN_BLANK_SHARE = 0.3


def fill_down(source: Source, names: Sequence[str]) -> Source:
    """Give each empty label the one above it, unless a label to its left starts a new group."""
    wanted = {
        find_name(name, list(source.types), source.repeated) for name in _split_names(source, names)
    }
    written, filled = [], []
    for column in (column for column in source.types if column in wanted):
        source.use(column)
        cell = quote_name(column)
        written.append(f"{trimmed(f'({cell}::VARCHAR)')} IS NOT NULL")
        in_group = _last_value_where(written[-1], " OR ".join(written))
        filled.append(
            f"CASE WHEN {in_group} THEN {_last_value_where(cell, written[-1])} END AS {cell}"
        )
    above = "above AS (ROWS UNBOUNDED PRECEDING)"
    sql = f"(SELECT * REPLACE ({', '.join(filled)}) FROM {source.sql} WINDOW {above})"
    return replace(source, sql=sql, stated_range=None)


def _last_value_where(value: str, condition: str) -> str:
    """Return SQL for `value` in the nearest row, at or above this one, that meets `condition`."""
    return f"last_value(CASE WHEN {condition} THEN {value} END IGNORE NULLS) OVER above"


def _split_names(source: Source, names: Sequence[str]) -> list[str]:
    """Split at commas each name that is not itself a column's name."""
    return [
        part for name in names for part in ([name] if name in source.types else name.split(","))
    ]


def warn_of_gaps(
    space: Workspace, source: Source, column: str, query: Callable[[str], pa.Table]
) -> None:
    """Warn, naming the `fill_down` option, if a column's empty cells look like a pivot table's."""
    columns = list(source.types)[:_SAMPLE_COLUMNS]
    # A warehouse's result is aggregated, so its empty labels are true ones.
    if column not in columns or "rca_rows" in map(str.lower, source.types):
        return
    cells = ", ".join(f"nullif(trim({quote_name(name)}::VARCHAR), '')" for name in columns)
    rows = query(f"SELECT {cells} FROM {source.sql} LIMIT {_SAMPLE_ROWS}")
    frame = rows.rename_columns(columns).to_pandas()
    if _is_pivot_column(frame, column):
        names = ",".join(name for name in columns if _is_pivot_column(frame, name))
        space.warn(
            f"Column {column!r} is empty below each of its labels, as in a pivot table, and those "
            f"cells were read as missing. To repeat the labels, say {how('fill_down', names)}."
        )


def _is_pivot_column(rows: pd.DataFrame, column: str) -> bool:
    """Return True if each label is written once, above rows that a later column tells apart."""
    place, written = rows.columns.get_loc(column), rows[column].notna()
    if rows.empty or not written.iloc[0] or (~written).mean() < _MIN_BLANK_SHARE:
        return False
    keys = rows.iloc[:, : place + 1].ffill().fillna("")
    starts = keys.ne(keys.shift()).any(axis=1)
    if not starts.equals(written.rename(None)) or keys[written].duplicated().any():
        return False
    groups = written.cumsum()
    # The last column holds values, and so does one of numbers that never repeat.
    return any(
        not pd.concat([groups, cells], axis=1)[cells.notna()].duplicated().any()
        and cells[~written].notna().any()
        and (
            cells.duplicated().mean() >= _MIN_BLANK_SHARE or not cells.dropna().map(is_number).all()
        )
        for _, cells in rows.iloc[:, place + 1 : -1].items()
    )
