"""Open the `data` argument as a table, choosing a reader for each kind of input."""

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from itertools import groupby
from pathlib import Path
from typing import Any

from rca_shapley.errors import RcaError, listing
from rca_shapley.io.bad_values import naming_failures
from rca_shapley.io.combine import join_halves, pair, stack
from rca_shapley.io.csv import open_delimited
from rca_shapley.io.dataframes import open_frame
from rca_shapley.io.files import File, file_format, local_file, standard_input
from rca_shapley.io.fill_down import fill_down
from rca_shapley.io.json import open_json
from rca_shapley.io.options import ReadOptions
from rca_shapley.io.parquet import open_parquet, with_partitions
from rca_shapley.io.paths import STDIN, common_folder, expand, halves
from rca_shapley.io.session import Workspace
from rca_shapley.io.source import Source, no_rows
from rca_shapley.io.table import DuckDBTable


@contextmanager
def open_table(data: Any, options: Mapping[str, Any] | None = None) -> Iterator[DuckDBTable]:
    """Open a path, a glob, "-", a list of these, a table in memory, or a (reference, target)."""
    with Workspace(ReadOptions.parse(options)) as space:
        if isinstance(data, tuple) and len(data) != 2:
            raise RcaError(f"A tuple of inputs is (reference, target); got {len(data)} items.")
        if isinstance(data, tuple | list) and sum(map(_is_stdin, data)) > 1:
            raise RcaError("Standard input can be read only once; '-' is given twice.")
        if isinstance(data, tuple) and not _are_ratio_files(data):
            reference = _open_source(space, data[0], "the reference", alone=False)
            target = _open_source(space, data[1], "the target", alone=False)
            with naming_failures("the reference and the target"):
                table = DuckDBTable(space, *pair(space, reference, target))
            for side in (reference, target):
                if not len(table.query(f"SELECT 1 FROM {side.sql} LIMIT 1")):
                    raise no_rows(side.name)
            yield table
        else:
            yield DuckDBTable(space, _open_source(space, data, "the data", alone=True))


@contextmanager
def open_file(path: str | os.PathLike[str]) -> Iterator[DuckDBTable]:
    """Open just one file: its name is no pattern, and the other half of a ratio is not joined."""
    given = Path(path).expanduser()
    if not given.exists():
        raise RcaError(f"The file {path} is missing.")
    with Workspace(ReadOptions()) as space:
        with naming_failures(str(path)):
            source = _open_files(space, [local_file(space, given)])
        yield DuckDBTable(space, source)


def _open_source(space: Workspace, data: Any, name: str, *, alone: bool) -> Source:
    """Return the source for one input, paths or a table in memory, with labels filled if asked."""
    items = list(data) if isinstance(data, list | tuple) else [data]
    are_paths = bool(items) and all(map(_is_path, items))
    with naming_failures(listing(items) if are_paths else name):
        source = (
            _open_paths(space, items) if are_paths else open_frame(space, data, name, alone=alone)
        )
    return fill_down(source, space.options.fill_down) if space.options.fill_down else source


def _is_path(data: object) -> bool:
    return isinstance(data, str | os.PathLike)


def _is_stdin(data: object) -> bool:
    return isinstance(data, str) and data == STDIN


def _are_ratio_files(data: tuple[Any, ...]) -> bool:
    """Return True if two paths are a numerator and a denominator, not a reference and a target."""
    return all(map(_is_path, data)) and _ratio_files(Path(data[0])) == sorted(map(Path, data))


def _ratio_files(path: Path) -> list[Path]:
    """Return the real/predict files `.a.csv` and `.b.csv` if the path is one of them, else []."""
    both = halves(path)
    if both is None:
        return []
    with both[0].open("rb") as file:
        header = file.readline(1 << 16).replace(b"\0", b"").lower()
    return list(both) if b"real" in header and b"predict" in header else []


def _open_paths(space: Workspace, patterns: list[Any]) -> Source:
    """Expand paths, globs and "-" into files, and return them as one source."""
    named = [pattern for pattern in patterns if not _is_stdin(pattern)]
    paths = list({path.resolve(): path for pattern in named for path in expand(pattern)}.values())
    piped = [standard_input(space)] if len(named) < len(patterns) else []
    if both := next(filter(None, map(_ratio_files, paths)), None):
        if piped or not set(paths) <= set(both):
            raise RcaError(f"{both[0]} and {both[1]} make one ratio. Give one such pair at a time.")
        a, b = (_open_files(space, [local_file(space, half)]) for half in both)
        space.note(f"Read {a.name} as the numerator and {b.name} as the denominator.")
        return join_halves(a, b)
    files = {path: local_file(space, path) for path in paths}
    # A file named on its own is read as it is, wherever it lies.
    if len(named) > 1 or not all(os.path.isfile(os.path.expanduser(each)) for each in named):
        files = _live_files(space, files, named)
    return _open_files(space, [*files.values(), *piped])


def _live_files(space: Workspace, files: dict[Path, File], named: list[Any]) -> dict[Path, File]:
    """Drop the Parquet files that a Delta log has removed; give the rest their partition values."""
    parts = {path: file for path, file in files.items() if _format(space, file) == "parquet"}
    live = with_partitions(parts, common_folder(named)) if parts else {}
    return {
        path: live.get(path, f) for path, f in files.items() if path in live or path not in parts
    }


def _format(space: Workspace, file: File) -> str:
    return space.options.format or file_format(file)


def _open_files(space: Workspace, files: list[File]) -> Source:
    """Read each file in its own format, and stack the results."""
    sources: list[Source] = []
    for kind, run in groupby(files, lambda file: _format(space, file)):
        if kind == "csv":
            sources += open_delimited(space, list(run))
        elif kind == "parquet":
            sources.append(open_parquet(space, list(run)))
        elif kind == "jsonl":
            sources += [open_json(space, file) for file in run]
        else:
            from rca_shapley.io.excel import open_sheet  # It loads an XML parser.

            sources += [open_sheet(space, file) for file in run]
    return stack(space, sources)
