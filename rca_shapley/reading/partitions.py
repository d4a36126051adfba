"""Folders of Parquet files: which files count, and the columns that their folders add."""

import os
from collections.abc import Iterable
from pathlib import Path
from urllib.parse import unquote

from rca_shapley.errors import RcaError
from rca_shapley.reading.delta import Partition, live_files

_NO_VALUE = ("__HIVE_DEFAULT_PARTITION__", "NULL")
_LOADERS = {
    "Iceberg": "pyiceberg's table.scan().to_arrow()",
    "Hudi": "spark.read.format('hudi').load(…)",
}


def partitions(paths: Iterable[Path], root: Path) -> dict[Path, Partition]:
    """The files that hold live rows, each with the `column=value` folders between it and `root`."""
    absolute = {path: Path(os.path.abspath(path)) for path in paths}
    tables = _delta_tables({path.parent for path in absolute.values()})
    live = {file: values for table in tables for file, values in live_files(table).items()}
    found = {}
    for path, place in absolute.items():
        if tables.isdisjoint(place.parents):
            found[path] = _from_folders(place.parent.relative_to(root))
        elif place in live:
            found[path] = live[place]
    if not found:
        raise RcaError(f"The Delta table {min(tables)} has no live rows in these files.")
    return found


def _from_folders(folders: Path) -> Partition:
    pairs = (folder.split("=", 1) for folder in folders.parts if "=" in folder[1:])
    return {unquote(key): None if value in _NO_VALUE else unquote(value) for key, value in pairs}


def _delta_tables(folders: set[Path]) -> set[Path]:
    """Table formats keep replaced files beside live ones, and only their logs tell them apart."""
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
