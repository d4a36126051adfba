"""Read Parquet files and folders of them.

Partition folders (`column=value`) become columns. Durations, pandas Periods and ordered categories,
which Parquet lacks, are restored from the Arrow schema stored in each file.
"""

import os
import re
from collections.abc import Sequence
from dataclasses import replace
from datetime import date
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import unquote

import pandas as pd
import pyarrow as pa

from rca_shapley.errors import RcaError, listing
from rca_shapley.io.delta import is_delta_table, live_files
from rca_shapley.io.files import File
from rca_shapley.io.session import Workspace
from rca_shapley.io.source import (
    Source,
    categories,
    is_ordered,
    plain_types,
    time_zones,
    typed_source,
)
from rca_shapley.sql.identifiers import path_list, quote_name, quote_text, text_list

_PATH_COLUMN = "rca_file_path"
_NULL_PARTITIONS = ("__HIVE_DEFAULT_PARTITION__", "NULL")
_LOADERS = {
    "Iceberg": "pyiceberg's table.scan().to_arrow()",
    "Hudi": "spark.read.format('hudi').load(…)",
}

_MICROSECONDS = {"s": "* 1000000", "ms": "* 1000", "us": "", "ns": "// 1000"}
_RENAMED_FREQUENCIES = {"A": "Y", "H": "h", "T": "min", "S": "s"}
"""These were written by pandas before 2.2."""


def open_parquet(space: Workspace, files: list[File]) -> Source:
    """Return one source for Parquet files, whose columns are matched by name."""
    name = files[0].name + " and the files after it" * (len(files) > 1)
    footers, declared = [_Footer.of(file) for file in files], files[0].schema
    schemas, counts = [each.schema for each in footers], [each.row_count for each in footers]
    scan = _Scan.of(files, schemas)
    is_single = len(files) == 1
    types = (plain_types(schemas[0]) if is_single else None) or space.types(scan.sql)
    types.pop(_PATH_COLUMN, None)
    periods = _period_labels(space, scan, schemas[0])
    folders = _folder_columns(space, scan, types)
    cells = {column: _restore_duration(scan, column, schemas) for column in types}
    cells |= _spark_instants(footers[0]) | periods | folders
    if declared:
        cells = _as_declared(cells, declared)
    else:
        _warn_of_partial_columns(space, list(types), schemas)
    kinds = [_arrow_type(schemas[0], column) for column in cells]
    orders = {
        place: partial(_categories, files[0], column)
        for place, column in enumerate(cells)
        if is_ordered(kinds[place])
    }
    select = ", ".join(f"{cell} AS {quote_name(column)}" for column, cell in cells.items())
    as_stored = list(cells.items()) == [(column, quote_name(column)) for column in types]
    source = typed_source(
        space,
        name,
        f"(SELECT {select} FROM {scan.sql})",
        stored_types=types if as_stored else None,
        orders=orders,
        zones=time_zones(kinds),
    )
    texts = (periods | folders).keys() - declared.keys()
    untyped = (clean for clean, own in zip(source.types, cells, strict=False) if own in texts)
    return replace(
        source,
        untyped=frozenset(untyped),
        stated_range=footers[0].stated_range if is_single and as_stored else None,
        row_count=None if None in counts else sum(filter(None, counts)),
    )


class _Footer(NamedTuple):
    """What a file's footer says, as far as Arrow can read it. DuckDB reads a few more files."""

    schema: pa.Schema
    row_count: int | None = None
    int96_columns: Sequence[str] = ()
    metadata: Any = None

    @classmethod
    def of(cls, file: File) -> "_Footer":
        import pyarrow.parquet as pq

        try:
            with pq.ParquetFile(file.path) as parquet:
                int96 = [
                    column.path for column in parquet.schema if column.physical_type == "INT96"
                ]
                return cls(parquet.schema_arrow, parquet.metadata.num_rows, int96, parquet.metadata)
        except (pa.ArrowException, OSError):
            return cls(pa.schema([]))

    def stated_range(self, column: str) -> tuple[Any, Any] | None:
        """Return a column's least and greatest value, if every row group states them."""
        paths = [each.path for each in self.metadata.schema] if self.metadata else []
        if column not in paths:
            return None
        groups = map(self.metadata.row_group, range(self.metadata.num_row_groups))
        place = paths.index(column)
        stated = [group.column(place).statistics for group in groups]
        if not stated or not all(each is not None and each.has_min_max for each in stated):
            return None
        try:
            ends = [end for each in stated for end in (each.min, each.max)]
        except (ValueError, OverflowError):  # Python has no such date, or the text was cut short.
            return None
        is_plain = all(isinstance(end, int | str | date) for end in ends)  # Not an ENUM's bytes.
        return (min(ends), max(ends)) if is_plain else None


class _Scan(NamedTuple):
    """A FROM item that reads Parquet files, and SQL for the position from 0 of a row's file."""

    files: list[File]
    sql: str
    position: str

    @classmethod
    def of(cls, files: list[File], schemas: list[pa.Schema]) -> "_Scan":
        # Without union_by_name, files are cast to the first one's types; with it, none is skipped.
        alike = all(schema.names and schema.equals(schemas[0]) for schema in schemas[1:])
        paths = path_list(file.path for file in files)
        call = f"read_parquet({paths}, hive_partitioning=false, union_by_name={not alike}"
        if not any("file_index" in map(str.lower, schema.names) for schema in schemas):
            return cls(files, f"{call})", "file_index::BIGINT")
        # A stored column of that name hides DuckDB's own.
        listed = text_list(str(file.path.absolute()) for file in files)
        position = f"(list_position([{listed}], {_PATH_COLUMN}) - 1)"
        return cls(files, f"{call}, filename='{_PATH_COLUMN}')", position)

    def by_file(self, values: Sequence[str | None]) -> str:
        """Return SQL that gives each row the entry of `values` for the file that it comes from."""
        texts = ", ".join("NULL" if value is None else quote_text(value) for value in values)
        return f"([{texts}]::VARCHAR[])[{self.position} + 1]"


def _as_declared(cells: dict[str, str], schema: dict[str, str | None]) -> dict[str, str]:
    """Return SQL for the columns of a table's schema, in its types. One in no file is NULL."""
    stored = {column.lower(): cell for column, cell in cells.items()}
    return {
        column: f"({stored.get(column.lower(), 'NULL')})" + (f"::{kind}" if kind else "")
        for column, kind in schema.items()
    }


def _arrow_type(schema: pa.Schema, column: str) -> pa.DataType:
    """Return a column's type in an Arrow schema, or the null type if it is not there."""
    place = schema.get_field_index(column)
    return pa.null() if place < 0 else schema.field(place).type


def _pandas_types(schema: pa.Schema) -> dict[str, str]:
    """Return the dtype of each column, if pandas wrote the file. A zoned time has none."""
    noted = (schema.pandas_metadata or {}).get("columns", ())
    return {
        each["field_name"]: str(each.get("numpy_type"))
        for each in noted
        if each.get("field_name") in schema.names and each.get("pandas_type") != "datetimetz"
    }


def _period_labels(space: Workspace, scan: _Scan, schema: pa.Schema) -> dict[str, str]:
    """Return SQL for the labels of each column of pandas Periods, which are stored as integers."""
    cells = {}
    for column, kind in _pandas_types(schema).items():
        if found := re.fullmatch(r"period\[(\d*)([A-Za-z]+)(.*)\]", kind):
            frequency = found[1] + _RENAMED_FREQUENCIES.get(found[2], found[2]) + found[3]
            cell = quote_name(column)
            ordinals = space.run(f"SELECT DISTINCT {cell} FROM {scan.sql}")[0].drop_null()
            periods = pd.PeriodIndex.from_ordinals(ordinals.to_numpy(), freq=frequency)
            labels = pa.array(list(map(str, periods)), pa.string())
            lookup = space.register(pa.table({"rca_ordinal": ordinals, "rca_label": labels}))
            cells[column] = f"(SELECT rca_label FROM {lookup} WHERE rca_ordinal = {cell})"
    return cells


def _spark_instants(footer: _Footer) -> dict[str, str]:
    """Return SQL for each INT96 column. Spark stores instants so, and DuckDB reads naive times."""
    names, naive = footer.schema.names, _pandas_types(footer.schema)
    instants = (c for c in footer.int96_columns if c in names and c not in naive)
    return {column: f"{quote_name(column)}::TIMESTAMPTZ" for column in instants}


def _categories(file: File, column: str) -> list[Any]:
    import pyarrow.parquet as pq

    with pq.ParquetFile(file.path) as parquet:
        return categories(parquet.read([column])[0])


def _restore_duration(scan: _Scan, column: str, schemas: list[pa.Schema]) -> str:
    """Return SQL for a column, as an INTERVAL if it holds durations.

    Parquet has no durations: Arrow stores integers, and notes their unit in each file.
    """
    kinds = [_arrow_type(schema, column) for schema in schemas]
    units = [kind.unit if pa.types.is_duration(kind) else None for kind in kinds]
    cases = [
        f"WHEN {scan.by_file(units)} = '{unit}' THEN {quote_name(column)} {scale}"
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


def _folder_columns(space: Workspace, scan: _Scan, types: dict[str, str]) -> dict[str, str]:
    """Return SQL for each partition column. One that the files also store must agree with them."""
    files, stored, added = scan.files, {column.lower(): column for column in types}, {}
    for key in dict.fromkeys(key for file in files for key in file.partition):
        cell = scan.by_file([file.partition.get(key) for file in files])
        if (column := stored.get(key.lower())) is None:
            added[key] = cell
            continue
        own = quote_name(column)
        differs = (
            f"{cell} IS NOT NULL AND {own} IS DISTINCT FROM TRY_CAST({cell} AS {types[column]})"
        )
        found = space.run(
            f"SELECT {scan.position}, {own}::VARCHAR FROM {scan.sql} WHERE {differs} LIMIT 1"
        )
        if len(found):
            file = files[found[0][0].as_py()]
            raise RcaError(
                f"{file.name} lies in a folder {key}={file.partition[key]}, yet its own column "
                f"{column!r} has {found[1][0].as_py()!r}. Rename the folder or the column."
            )
    return added


def with_partitions(files: dict[Path, File], root: Path) -> dict[Path, File]:
    """Return the files that hold live rows, each with its partition values.

    Those come from a Delta table's log, or else from the `column=value` folders below `root`.
    """
    absolute = {path: Path(os.path.abspath(path)) for path in files}
    tables = _delta_tables({path.parent for path in absolute.values()})
    live = {file.path: file for table in tables for file in live_files(table)}
    found = {}
    for path, place in absolute.items():
        if tables.isdisjoint(place.parents):
            values = _hive_partition(place.parent.relative_to(root))
            found[path] = replace(files[path], partition=values)
        elif listed := live.get(place):
            found[path] = replace(files[path], partition=listed.partition, schema=listed.schema)
    if not found:
        raise RcaError(f"The Delta table {min(tables)} has no live rows in these files.")
    return found


def _hive_partition(folders: Path) -> dict[str, str | None]:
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
    return set(filter(is_delta_table, above))
