"""List the live files of a Delta Lake table, from its transaction log.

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

Partition = dict[str, str | None]

_COMMIT = re.compile(r"(\d{20})\.json")
_CHECKPOINT = re.compile(r"(\d{20})\.checkpoint\.parquet")
# The first two change how rows are read only where the table uses them, which is checked.
_SUPPORTED_FEATURES = {"deletionVectors", "columnMapping", "timestampNtz", "vacuumProtocolCheck"}


def live_files(table: Path) -> dict[Path, Partition]:
    """Return the files of the latest version, each with its partition values.

    A table whose rows cannot be read from those files alone is refused.
    """
    try:
        added, state = _replay_log(table)
        features = set(state.get("protocol", {}).get("readerFeatures") or ()) - _SUPPORTED_FEATURES
        settings = dict(state.get("metaData", {}).get("configuration") or ())
        if settings.get("delta.columnMapping.mode", "none") != "none":
            features.add("columnMapping")
        if any(file.get("deletionVector") for file in added.values()):
            features.add("deletionVectors")
        files = {
            Path(os.path.abspath(table / unquote(path))): dict(file.get("partitionValues") or ())
            for (path, _), file in added.items()
        }
    except (OSError, ValueError, KeyError, TypeError, AttributeError) as error:
        raise _unreadable_table(table, f"has a log that cannot be read ({error})") from None
    if features:
        raise _unreadable_table(table, f"uses {', '.join(sorted(features))}")
    if lost := next((file for file in files if not file.is_file()), None):
        raise _unreadable_table(table, f"lists a file that is not in its folder, {lost.name}")
    return files


def _replay_log(table: Path) -> tuple[dict[tuple[str, bool], Any], dict[str, Any]]:
    """Return the `add` actions still in force, and the last action of each kind."""
    added: dict[tuple[str, bool], Any] = {}
    state: dict[str, Any] = {}
    for action in _actions(table):
        for kind, body in action.items():
            if body is None:
                continue
            state[kind] = body
            if kind in ("add", "remove"):
                # One commit may remove a file and add it again with rows marked as deleted.
                key = body["path"], bool(body.get("deletionVector"))
                added[key] = body if kind == "add" else None
    return {key: body for key, body in added.items() if body}, state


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
