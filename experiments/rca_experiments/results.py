"""The one long table of results, from which every report derives."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from rca_shapley.errors import RcaError
from rca_shapley.formats import numbers, read_table
from rca_shapley.output import inert

FORMAT_VERSION = 1
CASES_FILE = "cases.csv"
CELL = ["dataset", "protocol", "search", "scorer", "params"]
"""The columns that tell one row of a summary from another."""

_TYPES = {
    **dict.fromkeys([*CELL, "case", "split", "group"], "str"),
    "repeat": "int64",
    "seed": "Int64",
    "status": "str",
    **dict.fromkeys(["tp", "fp", "fn"], "int64"),
    "rank": "Int64",
    "answer": "str",
    "label": "str",
    "seconds": "float64",
    "cpu_seconds": "float64",
    "error": "str",
    "checksum": "str",
    "size": "float64",
}
_OPTIONAL = ["size"]


def results_table(rows: Iterable[Mapping[str, Any]]) -> pd.DataFrame:
    return pd.DataFrame(list(rows), columns=list(_TYPES)).astype(_TYPES)


def read_results(location: Path) -> pd.DataFrame:
    """Read the results table that a command saved, from its folder or its `cases.csv`."""
    path = location / CASES_FILE if location.is_dir() else location
    numeric = [name for name, kind in _TYPES.items() if kind != "str"]
    required = ["format_version", *(name for name in _TYPES if name not in _OPTIONAL)]
    texts = read_table(path, required=required, numeric=numeric)
    texts = texts.reindex(columns=[*required, *_OPTIONAL])
    if texts.empty:
        raise RcaError(f"{path} has no rows.")
    if (version := numbers(texts, "format_version", path).max()) > FORMAT_VERSION:
        raise RcaError(f"{path} has format version {version:g}. Upgrade rca-shapley to read it.")
    table = pd.DataFrame(index=texts.index)
    for name, kind in _TYPES.items():
        if kind == "str":
            table[name] = texts[name].fillna("").map(_as_written)
        else:
            filled = texts if kind == "int64" else texts[[name]].fillna(0)
            table[name] = pd.Series(numbers(filled, name, path)).where(texts[name].notna())
    return table.astype(_TYPES)


def _as_written(cell: str) -> str:
    """Undo the quote that keeps a spreadsheet from running a cell."""
    return cell[1:] if inert(cell[1:]) == cell and cell else cell


def cells(table: pd.DataFrame) -> list[pd.DataFrame]:
    """Split the table into the runs of each dataset, protocol, search, scorer and parameters."""
    return [rows for _, rows in table.groupby(CELL, sort=False)]


def cell_name(row: Mapping[str, Any]) -> str:
    """Return a search's name, with its scorer and parameters where it has any."""
    scorer = "" if row["scorer"] == "original" else f"/{row['scorer']}"
    return f"{row['search']}{scorer} {row['params']}".strip()
