"""Parquet files."""

from dataclasses import replace

from rca_shapley.errors import listing
from rca_shapley.reading.files import File
from rca_shapley.reading.source import Source, typed_source
from rca_shapley.reading.sql import path_list
from rca_shapley.reading.workspace import Workspace


def open_parquet(space: Workspace, files: list[File]) -> Source:
    paths = path_list(file.path for file in files)
    if len(files) == 1:
        stored = f"read_parquet({paths}, hive_partitioning=false)"
        return replace(typed_source(space, files[0].name, stored), has_statistics=True)
    # Without union_by_name, every file would be cast to the first one's types.
    stored = f"read_parquet({paths}, union_by_name=true, hive_types_autocast=false)"
    source = typed_source(space, f"{files[0].name} and the files after it", stored)
    schemas = f"parquet_schema({paths})"
    counted = space.run(
        f"SELECT lower(trim(name)), count(DISTINCT file_name) FROM {schemas} GROUP BY 1"
    )
    holders = dict(zip(*(column.to_pylist() for column in counted), strict=True))
    if partial := [name for name in source.types if 0 < holders.get(name.lower(), 0) < len(files)]:
        space.warn(f"Only some of the files have {listing(partial)}; it is empty in the others.")
    from_folders = frozenset(name for name in source.types if name.lower() not in holders)
    return replace(source, untyped=from_folders)
