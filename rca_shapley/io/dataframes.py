"""Open tables in memory: pandas, Polars and Arrow tables, and DuckDB relations."""

from dataclasses import replace
from datetime import date
from functools import partial
from typing import Any

import duckdb
import numpy as np
import pandas as pd
import pyarrow as pa

from rca_shapley.errors import RcaError
from rca_shapley.io.session import Workspace
from rca_shapley.io.source import (
    Source,
    categories,
    is_ordered,
    plain_types,
    scannable,
    time_zones,
    typed_source,
)
from rca_shapley.sql.identifiers import path_list


def open_frame(space: Workspace, data: Any, name: str, *, alone: bool) -> Source:
    """Return the source for a table in memory.

    `alone` is False for one of a (reference, target) pair. Both must be read on one connection, so
    a DuckDB relation is then copied.
    """
    if isinstance(data, duckdb.DuckDBPyRelation):
        stored = space.move_to(data) if alone else _copy_to_parquet(space, data)
        return typed_source(space, name, stored, names=data.columns)
    if isinstance(data, pd.DataFrame):
        return _open_pandas(space, data, name)
    if type(data).__module__.startswith("polars.") and hasattr(data, "lazy"):
        from rca_shapley.io.polars import open_lazy_frame, to_arrow

        if hasattr(data, "collect"):
            return open_lazy_frame(space, data, name)
        data = to_arrow(data)
    if hasattr(data, "scanner"):
        names, zones = data.schema.names, time_zones(data.schema.types)
        return typed_source(space, name, space.register(data), names=names, zones=zones)
    if not hasattr(data, "__arrow_c_stream__") or isinstance(data, pd.Series | pa.ChunkedArray):
        raise RcaError(
            "data is a file path or glob, a pandas, Polars or Arrow table, a DuckDB relation, a "
            f"Spark DataFrame, or a tuple (reference, target); got {type(data).__name__}."
        )
    table = data if isinstance(data, pa.Table) else pa.table(data)
    return _open_arrays(space, table.columns, table.column_names, name)


def _copy_to_parquet(space: Workspace, relation: duckdb.DuckDBPyRelation) -> str:
    """Stream a relation to a scratch Parquet file, and return the SQL that reads it."""
    copy = space.new_file()
    relation.to_parquet(str(copy))
    return f"read_parquet({path_list([copy])})"


def _open_pandas(space: Workspace, frame: pd.DataFrame, name: str) -> Source:
    """Return the source for a DataFrame. Named index levels become columns."""
    index = frame.index
    levels = [
        index.get_level_values(level)
        for level, label in enumerate(index.names)
        if label is not None and label not in frame.columns
    ]
    columns = [*levels, *(column for _, column in frame.items())]
    arrays = [_typed_array(column) for column in columns]
    mixed = [place for place, array in enumerate(arrays) if array is None]
    for place in mixed:
        arrays[place] = _text_array(columns[place])
    source = _open_arrays(
        space,
        arrays,
        [column.name for column in columns],
        name,
        describe_row=lambda row: f"row {row} of {name} (index {index[row - 1]})",
    )
    return replace(source, untyped=frozenset(list(source.types)[place] for place in mixed))


def _typed_array(column: pd.Series | pd.Index) -> Any:
    """Return a column as an Arrow array, uncopied if possible, or None if it has no one type."""
    kind = column.dtype.categories.dtype if column.dtype == "category" else column.dtype
    if isinstance(kind, pd.PeriodDtype | pd.IntervalDtype):
        return None
    if column.dtype == object and _has_mixed_types(column):
        return None
    try:
        if isinstance(kind, pd.DatetimeTZDtype):
            # Given zoned times, Arrow reads `Series.values`, which pandas deprecates for them.
            in_utc = pd.DatetimeIndex(column).tz_convert(None)
            return pa.array(in_utc, from_pandas=True).cast(pa.timestamp(kind.unit, kind.tz))
        return pa.array(column, from_pandas=True)
    except (pa.ArrowException, OverflowError, TypeError, ValueError):
        return None


def _has_mixed_types(column: pd.Series | pd.Index) -> bool:
    """Return True if an object column holds values of several types.

    Arrow would cast them to the first value's type: a time to a date, or True to 1.0.
    """
    found = pd.api.types.infer_dtype(column)
    if found in ("date", "datetime"):
        dates = (value for value in column.dropna().unique() if isinstance(value, date))
        return len({(hasattr(d, "hour"), getattr(d, "tzinfo", None) is None) for d in dates}) > 1
    if found == "mixed" and all(isinstance(v, dict | list | np.ndarray) for v in column.dropna()):
        return False
    return found in ("mixed", "mixed-integer", "period", "interval")


def _text_array(column: pd.Series | pd.Index) -> pa.Array:
    """Return a column as Arrow text, keeping the order of an ordered Categorical."""
    if column.dtype == "category" and column.dtype.ordered:
        members, codes = _text_array(column.dtype.categories), pd.Categorical(column).codes
        return pa.DictionaryArray.from_arrays(codes, members, mask=codes < 0, ordered=True)
    texts = pd.Series(column).astype(object).map(str, na_action="ignore")
    return pa.array(texts.astype(object), pa.string(), from_pandas=True)


def _open_arrays(
    space: Workspace, arrays: list[Any], names: list[Any], name: str, **more: Any
) -> Source:
    """Register Arrow arrays as a table, and return its source."""
    if not arrays:
        raise RcaError(f"There are no columns in {name}.")
    table = pa.table(list(map(scannable, arrays)), [f"c{place}" for place in range(len(arrays))])
    orders = {
        place: partial(categories, array)
        for place, array in enumerate(arrays)
        if is_ordered(array.type)
    }
    stored, zones = space.register(table), time_zones(table.schema.types)
    types = plain_types(table.schema)
    return typed_source(
        space, name, stored, stored_types=types, names=names, orders=orders, zones=zones, **more
    )
