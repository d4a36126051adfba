"""From `data` to a table."""

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from itertools import groupby
from typing import Any

import duckdb

from rca_shapley.errors import RcaError
from rca_shapley.reading.combining import join_halves, pair, stack
from rca_shapley.reading.delimited import open_delimited
from rca_shapley.reading.faults import engine_error
from rca_shapley.reading.files import File, file_format, local_file, standard_input
from rca_shapley.reading.frames import open_frame
from rca_shapley.reading.json_lines import open_json
from rca_shapley.reading.options import ReadOptions
from rca_shapley.reading.paths import STDIN, expand, halves
from rca_shapley.reading.sheets import open_sheet
from rca_shapley.reading.source import Source, typed_source
from rca_shapley.reading.sql import path_list
from rca_shapley.reading.table import Table
from rca_shapley.reading.workspace import Workspace


@contextmanager
def open_table(data: Any, options: Mapping[str, Any] | None = None) -> Iterator[Table]:
    """Open a path, a glob, "-", a table in memory, or a tuple (reference, target) of these."""
    with Workspace(ReadOptions.parse(options)) as space:
        if not isinstance(data, tuple):
            yield Table(space, _open(space, data, "the data", alone=True))
            return
        if len(data) != 2:
            raise RcaError(f"A tuple of inputs is (reference, target); got {len(data)} items.")
        if all(isinstance(side, str) and side == STDIN for side in data):
            raise RcaError("Standard input can be the reference or the target, but not both.")
        reference = _open(space, data[0], "the reference", alone=False)
        target = _open(space, data[1], "the target", alone=False)
        yield Table(space, *pair(space, reference, target))


def _open(space: Workspace, data: Any, name: str, *, alone: bool) -> Source:
    is_path = isinstance(data, str | os.PathLike)
    try:
        return _open_path(space, data) if is_path else open_frame(space, data, name, alone=alone)
    except duckdb.Error as error:
        raise engine_error(os.fspath(data) if is_path else name, error) from None


def _open_path(space: Workspace, pattern: str | os.PathLike[str]) -> Source:
    if pattern == STDIN:
        return _open_files(space, [standard_input(space)])
    paths = expand(pattern)
    both = halves(paths[0])
    if both and set(paths) <= set(both):
        a, b = (_open_files(space, [local_file(space, half)]) for half in both)
        if {"real", "predict"} <= {name.lower() for name in (*a.types, *b.types)}:
            space.note(f"Read {a.name} as the numerator and {b.name} as the denominator.")
            return join_halves(space, a, b)
    return _open_files(space, [local_file(space, path) for path in paths])


def _open_files(space: Workspace, files: list[File]) -> Source:
    sources: list[Source] = []
    for kind, run in groupby(files, lambda file: space.options.format or file_format(file)):
        if kind == "csv":
            sources += open_delimited(space, list(run))
        elif kind == "parquet":
            sources.append(_open_parquet(space, list(run)))
        else:
            sources += [(open_json if kind == "jsonl" else open_sheet)(space, file) for file in run]
    return stack(space, sources)


def _open_parquet(space: Workspace, files: list[File]) -> Source:
    paths = path_list(file.path for file in files)
    name = files[0].name if len(files) == 1 else f"{files[0].name} and the files after it"
    return typed_source(space, name, f"read_parquet({paths}, union_by_name={len(files) > 1})")
