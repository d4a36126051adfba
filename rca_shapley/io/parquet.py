"""Read Parquet files and folders of them.

Partition folders (`column=value`) become columns. Durations, pandas Periods and ordered categories,
which Parquet lacks, are restored from the Arrow schema stored in each file.
"""

import os
from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import pyarrow as pa
import pyarrow.parquet as pq

from rca_shapley.errors import RcaError, listing
from rca_shapley.io.delta import Partition, live_files
from rca_shapley.io.files import File
from rca_shapley.io.session import Workspace
from rca_shapley.io.source import Source, categories, is_ordered, time_zones, typed_source
from rca_shapley.sql.identifiers import path_list, quote_name, quote_text

_NULL_PARTITIONS = ("__HIVE_DEFAULT_PARTITION__", "NULL")
_LOADERS = {
    "Iceberg": "pyiceberg's table.scan().to_arrow()",
    "Hudi": "spark.read.format('hudi').load(…)",
}

_MICROSECONDS = {"s": "* 1000000", "ms": "* 1000", "us": "", "ns": "// 1000"}
_MONTH = "DATE '1970-01-01' + to_months({0}::INTEGER)"
_QUARTER = "DATE '1970-01-01' + to_months(3 * {0}::INTEGER)"
_PERIOD_LABELS = {
    "period[D]": "DATE '1970-01-01' + {0}::INTEGER",
    "period[M]": f"strftime({_MONTH}, '%Y-%m')",
    "period[Q-DEC]": f"year({_QUARTER}) || 'Q' || quarter({_QUARTER})",
    "period[Y-DEC]": "1970 + {0}",
}
"""SQL that turns the integer stored for a pandas Period into the label that pandas shows."""


def open_parquet(space: Workspace, files: list[File]) -> Source:
    """Return one source for Parquet files, whose columns are matched by name."""
    name = files[0].name + " and the files after it" * (len(files) > 1)
    schemas = [_arrow_schema(file) for file in files]
    # Without union_by_name, every file is cast to the first one's types; with it, none is skipped.
    alike = all(schema.names and schema.equals(schemas[0]) for schema in schemas[1:])
    scan = (
        f"read_parquet({path_list(file.path for file in files)}, hive_partitioning=false, "
        f"union_by_name={not alike})"
    )
    types = space.types(scan)
    _warn_of_partial_columns(space, list(types), schemas)
    added = _folder_columns(space, files, scan, types)
    labels = _period_labels(schemas[0])
    stored = {column: labels.get(column) or _restore_duration(column, schemas) for column in types}
    cells = [f"{cell} AS {quote_name(column)}" for column, cell in (stored | added).items()]
    orders = {
        place: partial(_categories, files[0], column)
        for place, column in enumerate(types)
        if is_ordered(_arrow_type(schemas[0], column))
    }
    zones = time_zones(_arrow_type(schemas[0], column) for column in types)
    select = f"(SELECT {', '.join(cells)} FROM {scan})"
    source = typed_source(space, name, select, orders=orders, zones=zones)
    from_folders = list(source.types)[len(types) : len(cells)]
    return replace(source, untyped=frozenset(from_folders), has_statistics=len(files) == 1)


def _arrow_schema(file: File) -> pa.Schema:
    try:
        return pq.read_schema(file.path)
    except (pa.ArrowException, OSError):
        return pa.schema([])  # DuckDB reads a few files that Arrow does not.


def _arrow_type(schema: pa.Schema, column: str) -> pa.DataType:
    """Return a column's type in an Arrow schema, or the null type if it is not there."""
    place = schema.get_field_index(column)
    return pa.null() if place < 0 else schema.field(place).type


def _period_labels(schema: pa.Schema) -> dict[str, str]:
    """Return SQL for the label of each column that pandas wrote from Periods."""
    noted = (schema.pandas_metadata or {}).get("columns", ())
    kinds = {each.get("field_name"): each.get("numpy_type") for each in noted}
    return {
        column: _PERIOD_LABELS[kind].format(quote_name(column))
        for column, kind in kinds.items()
        if kind in _PERIOD_LABELS
    }


def _categories(file: File, column: str) -> list[Any]:
    with pq.ParquetFile(file.path) as parquet:
        return categories(parquet.read([column])[0])


def _restore_duration(column: str, schemas: list[pa.Schema]) -> str:
    """Return SQL for a column, as an INTERVAL if it holds durations.

    Parquet has no durations: Arrow stores integers, and notes their unit in each file.
    """
    kinds = [_arrow_type(schema, column) for schema in schemas]
    units = [kind.unit if pa.types.is_duration(kind) else None for kind in kinds]
    cases = [
        f"WHEN {_value_by_file(units)} = '{unit}' THEN {quote_name(column)} {scale}"
        for unit, scale in _MICROSECONDS.items()
        if unit in units
    ]
    if cases and any(pa.types.is_integer(kind) for kind in kinds):
        raise RcaError(f"The column {column!r} holds durations in only some of the files.")
    return f"to_microseconds(CASE {' '.join(cases)} END)" if cases else quote_name(column)


def _warn_of_partial_columns(
    space: Workspace, columns: list[str], schemas: list[pa.Schema]
) -> None:
    held = [{name.lower() for name in schema.names} for schema in schemas if schema.names]
    counts = {column: sum(column.lower() in names for names in held) for column in columns}
    if some := [column for column, count in counts.items() if 0 < count < len(held)]:
        space.warn(f"Only some of the files have {listing(some)}; it is empty in the others.")


def _folder_columns(
    space: Workspace, files: list[File], scan: str, types: dict[str, str]
) -> dict[str, str]:
    """Return SQL for each partition column. One that the files also store must agree with them."""
    stored, added = {column.lower(): column for column in types}, {}
    for key in dict.fromkeys(key for file in files for key in file.partition):
        cell = _value_by_file([file.partition.get(key) for file in files])
        if (column := stored.get(key.lower())) is None:
            added[key] = cell
            continue
        own = quote_name(column)
        differs = (
            f"{cell} IS NOT NULL AND {own} IS DISTINCT FROM TRY_CAST({cell} AS {types[column]})"
        )
        found = space.run(f"SELECT file_index, {own}::VARCHAR FROM {scan} WHERE {differs} LIMIT 1")
        if len(found):
            file = files[found[0][0].as_py()]
            raise RcaError(
                f"{file.name} lies in a folder {key}={file.partition[key]}, yet its own column "
                f"{column!r} has {found[1][0].as_py()!r}. Rename the folder or the column."
            )
    return added


def _value_by_file(values: list[str | None]) -> str:
    """Return SQL that gives each row the entry of `values` for the file that it comes from."""
    texts = ", ".join("NULL" if value is None else quote_text(value) for value in values)
    return f"([{texts}]::VARCHAR[])[file_index::BIGINT + 1]"


def partitions(paths: Iterable[Path], root: Path) -> dict[Path, Partition]:
    """Return the files that hold live rows, each with its partition values.

    Those come from a Delta table's log, or else from the `column=value` folders below `root`.
    """
    absolute = {path: Path(os.path.abspath(path)) for path in paths}
    tables = _delta_tables({path.parent for path in absolute.values()})
    live = {file: values for table in tables for file, values in live_files(table).items()}
    found = {}
    for path, place in absolute.items():
        if tables.isdisjoint(place.parents):
            found[path] = _hive_partition(place.parent.relative_to(root))
        elif place in live:
            found[path] = live[place]
    if not found:
        raise RcaError(f"The Delta table {min(tables)} has no live rows in these files.")
    return found


def _hive_partition(folders: Path) -> Partition:
    """Return the values of the `column=value` folders in a relative path."""
    pairs = (folder.split("=", 1) for folder in folders.parts if "=" in folder[1:])
    return {
        unquote(key): None if value in _NULL_PARTITIONS else unquote(value) for key, value in pairs
    }


def _delta_tables(folders: set[Path]) -> set[Path]:
    """Return the Delta tables that contain any of the folders; refuse Iceberg and Hudi tables.

    Such formats keep replaced files beside live ones, and only their logs tell them apart.
    """
    above = {parent for folder in folders for parent in (folder, *folder.parents)}
    for folder in sorted(above):
        is_iceberg = folder.name == "data" and any(folder.parent.glob("metadata/*.metadata.json*"))
        if is_iceberg or os.path.isdir(folder / ".hoodie"):
            kind, table = ("Iceberg", folder.parent) if is_iceberg else ("Hudi", folder)
            raise RcaError(
                f"{table} is an Apache {kind} table, whose files may hold deleted rows. Load it "
                f"with {_LOADERS[kind]}, and pass the result or save it as Parquet."
            )
    return {folder for folder in above if os.path.isdir(folder / "_delta_log")}
