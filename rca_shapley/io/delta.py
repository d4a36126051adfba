"""List the live files and the columns of a Delta Lake table, from its transaction log.

The format is specified in PROTOCOL.md of the delta-io/delta repository.
"""

import json
import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from urllib.parse import unquote

from rca_shapley.errors import RcaError
from rca_shapley.io.files import File

_COMMIT = re.compile(r"(\d{20})\.json")
_CHECKPOINT = re.compile(r"(\d{20})\.checkpoint\.parquet")
_VECTOR_ID = ("storageType", "pathOrInlineDv", "offset")
# The first two change how rows are read only where the table uses them, which is checked.
_SUPPORTED_FEATURES = {"deletionVectors", "columnMapping", "timestampNtz", "vacuumProtocolCheck"}
_SQL_TYPES = {
    "string": "VARCHAR",
    "byte": "TINYINT",
    "short": "SMALLINT",
    "integer": "INTEGER",
    "long": "BIGINT",
    "float": "FLOAT",
    "double": "DOUBLE",
    "boolean": "BOOLEAN",
    "date": "DATE",
    "timestamp": "TIMESTAMP WITH TIME ZONE",
    "timestamp_ntz": "TIMESTAMP",
}


def is_delta_table(folder: Path) -> bool:
    return os.path.isdir(folder / "_delta_log")


def live_files(table: Path) -> list[File]:
    """Return the files of the latest version, each with its partition values and the schema.

    A table whose rows cannot be read from those files alone is refused.
    """
    try:
        added, state = _replay_log(table)
        features = set(state.get("protocol", {}).get("readerFeatures") or ()) - _SUPPORTED_FEATURES
        settings = dict(state.get("metaData", {}).get("configuration") or ())
        if settings.get("delta.columnMapping.mode", "none") != "none":
            features.add("columnMapping")
        if any(file.get("deletionVector") for file in added):
            features.add("deletionVectors")
        fields = json.loads(state.get("metaData", {}).get("schemaString", "{}")).get("fields", ())
        schema = {field["name"]: _sql_type(field["type"]) for field in fields}
        files = [_data_file(table, action, schema) for action in added]
    except (OSError, ValueError, KeyError, TypeError, AttributeError) as error:
        raise _unreadable_table(table, f"has a log that cannot be read ({error})") from None
    if features:
        raise _unreadable_table(table, f"uses {', '.join(sorted(features))}")
    for path in (file.path for file in files):
        if not (path.is_file() and path.is_relative_to(os.path.abspath(table))):
            raise _unreadable_table(table, f"lists a file that is not in its folder, {path.name}")
    if not files:
        raise RcaError(f"The Delta table {table} has no live rows.")
    return sorted(files, key=lambda file: file.path)


def _data_file(table: Path, action: dict[str, Any], schema: dict[str, str | None]) -> File:
    """Return the file of an `add` action. An empty partition value stands for NULL."""
    path = Path(os.path.abspath(table / unquote(action["path"])))
    values = dict(action.get("partitionValues") or ())
    return File(str(path), path, partition={k: v or None for k, v in values.items()}, schema=schema)


def _sql_type(kind: Any) -> str | None:
    """Return DuckDB's name for a Delta type, or None for one that is read as it is stored."""
    is_decimal = re.fullmatch(r"decimal\(\d+, ?\d+\)", str(kind))
    return kind.upper() if is_decimal else _SQL_TYPES.get(str(kind))


def _replay_log(table: Path) -> tuple[list[dict[str, Any]], dict[str, Any]]:
    """Return the `add` actions still in force, and the last action of each kind."""
    added: dict[tuple[Any, ...], Any] = {}
    state: dict[str, Any] = {}
    for action in _actions(table):
        for kind, body in action.items():
            if body is None:
                continue
            state[kind] = body
            if kind in ("add", "remove"):
                # One commit may add a file with a new deletion vector, and remove it with the old.
                vector = body.get("deletionVector") or {}
                key = unquote(body["path"]), *map(vector.get, _VECTOR_ID)
                added[key] = body if kind == "add" else None
    return list(filter(None, added.values())), state


def _actions(table: Path) -> Iterator[dict[str, Any]]:
    """Yield the actions of the last checkpoint, then those of each commit after it."""
    import pyarrow.parquet as pq

    commits, checkpoints = (
        {int(found[1]): file for file in table.glob("_delta_log/*") if (found := name(file.name))}
        for name in (_COMMIT.fullmatch, _CHECKPOINT.fullmatch)
    )
    start = max(checkpoints, default=-1)
    later = range(start + 1, max(commits, default=-1) + 1)
    if not (checkpoints or commits) or not set(later) <= set(commits):
        raise ValueError("some commits are missing")
    if checkpoints:
        with pq.ParquetFile(checkpoints[start]) as checkpoint:
            yield from checkpoint.read(["add", "metaData", "protocol"]).to_pylist()
    for version in later:
        lines = commits[version].read_bytes().splitlines()
        yield from (json.loads(line) for line in lines if line.strip())


def _unreadable_table(table: Path, reason: str) -> RcaError:
    return RcaError(
        f"The Delta table {table} {reason}, so its files alone do not give its rows. Load it with "
        "Spark, or with polars.scan_delta(…), and pass the result."
    )
