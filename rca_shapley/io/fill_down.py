"""Labels that a pivot table writes once, above the rows that share them."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import pandas as pd
import pyarrow as pa

from rca_shapley.io.numbers import is_number
from rca_shapley.io.options import how
from rca_shapley.io.session import Workspace
from rca_shapley.io.source import Source
from rca_shapley.sql.identifiers import find_name, quote_name, trimmed

_ROWS_JUDGED, _COLUMNS_JUDGED = 500, 12
_LEAST_GAPS = 0.3


def fill_down(source: Source, names: Sequence[str]) -> Source:
    """Give each empty label the one above it, unless a label to its left starts a new group."""
    wanted = {
        find_name(name, list(source.types), source.repeated) for name in _split(source, names)
    }
    written, filled = [], []
    for column in (column for column in source.types if column in wanted):
        source.use(column)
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


def warn_of_gaps(
    space: Workspace, source: Source, column: str, query: Callable[[str], pa.Table]
) -> None:
    """Name the option to fill labels down, if a column's empty cells look like a pivot table's."""
    columns = list(source.types)[:_COLUMNS_JUDGED]
    # A warehouse's result is aggregated, so its empty labels are true ones.
    if column not in columns or "rca_rows" in map(str.lower, source.types):
        return
    cells = ", ".join(f"nullif(trim({quote_name(name)}::VARCHAR), '')" for name in columns)
    rows = query(f"SELECT {cells} FROM {source.sql} LIMIT {_ROWS_JUDGED}")
    frame = rows.rename_columns(columns).to_pandas()
    if _heads_groups(frame, column):
        names = ",".join(name for name in columns if _heads_groups(frame, name))
        space.warn(
            f"Column {column!r} is empty below each of its labels, as in a pivot table, and those "
            f"cells were read as missing. To repeat the labels, say {how('fill_down', names)}."
        )


def _heads_groups(rows: pd.DataFrame, column: str) -> bool:
    """Whether each label is written once, above rows that a column to its right tells apart."""
    place, written = rows.columns.get_loc(column), rows[column].notna()
    if rows.empty or not written.iloc[0] or (~written).mean() < _LEAST_GAPS:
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
        and (cells.duplicated().mean() >= _LEAST_GAPS or not cells.dropna().map(is_number).all())
        for _, cells in rows.iloc[:, place + 1 : -1].items()
    )
