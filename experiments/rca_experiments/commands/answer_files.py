"""Reading and writing answers in the formats of other programs."""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path, PurePosixPath
from typing import Any

import pandas as pd

from rca_datasets.labels import parse_labels
from rca_experiments.harness.grading import COUNTED, Outcome
from rca_experiments.results import cell_name, cells
from rca_experiments.saving import make_folder
from rca_shapley import formats
from rca_shapley.errors import RcaError, listing
from rca_shapley.formats import numbers, read_table

_CAUSE_COLUMNS = ("cause", "causes", "root_cause", "answer", "set")
_CASE_COLUMNS = ("case", "timestamp", "name", "data")
_COUNT_COLUMNS = ("TP", "FP", "FN")


@dataclass(frozen=True)
class FileAnswer:
    """One case's answer as a file gives it."""

    folder: str
    """Where the file places the case; it settles a name that several folders share."""
    name: str
    outcome: Outcome
    counts: dict[str, int] = field(default_factory=dict)


def write_answers(table: pd.DataFrame, folder: Path) -> list[Path]:
    """Write each search's answers as RiskLoc's table and Squeeze's JSON, and return the files."""
    written = []
    for rows in cells(table[table["repeat"] == 0]):
        first = rows.iloc[0].to_dict() | {"params": ""}
        protocol = "" if first["protocol"] == "corrected" else f".{first['protocol']}"
        own = folder / (_file_name(cell_name(first)) + protocol)
        make_folder(own)
        for stale in own.glob("*.json"):
            stale.unlink()
        paths = rows["case"].map(PurePosixPath)
        rows = rows.assign(
            Folder=[str(path.parent) if path.parent.name else "" for path in paths],
            File=[path.name for path in paths],
        )
        written.append(own / "riskloc.csv")
        formats.write_riskloc_table(_riskloc_table(rows), written[-1])
        for name, part in rows.groupby("Folder"):
            results = map(_squeeze_result, part.itertuples())
            written.append(own / f"{_file_name(name or 'squeeze')}.json")
            formats.write_squeeze_results(results, written[-1])
    return written


def _file_name(text: str) -> str:
    return re.sub(r'[\x00-\x1f/\\:*?"<>|]|^\.', "-", text)


def _riskloc_table(rows: pd.DataFrame) -> pd.DataFrame:
    names = {"dataset": "Dataset", "tp": "TP", "fp": "FP", "fn": "FN", "seconds": "Time"}
    f1 = 2 * rows["tp"] / (2 * rows["tp"] + rows["fp"] + rows["fn"])
    return rows.rename(columns=names).assign(F1=f1)


def _squeeze_result(run: Any) -> formats.SqueezeResult:
    stamp = int(run.File) if re.fullmatch("0|[1-9][0-9]*", run.File) else run.File
    return formats.SqueezeResult(stamp, run.seconds, formats.parse_causes(run.answer))


def answer_files(locations: Sequence[Path]) -> list[Path]:
    """Return the files named, with each folder replaced by the JSON files in it."""
    files = []
    for location in locations:
        found = sorted(location.glob("*.json")) if location.is_dir() else [location]
        if not found:
            raise RcaError(f"The folder {location} holds no .json file. Name the answers file.")
        files += found
    return files


def read_answers(path: Path) -> list[FileAnswer]:
    """Read Squeeze's JSON, RiskLoc's table of counts, or a table of cases and causes."""
    if path.suffix.lower() == ".json":
        return [
            FileAnswer(path.stem, str(stamp), _outcome([causes], seconds))
            for stamp, seconds, causes in formats.read_squeeze_results(path, parse=parse_labels)
        ]
    names = [*_CASE_COLUMNS, *_CAUSE_COLUMNS, *_COUNT_COLUMNS]
    table = read_table(path, optional=names, numeric=["rank", "seconds"])
    return list(_counted(path) if set(_COUNT_COLUMNS) <= set(table) else _plain(table, path))


def _counted(path: Path) -> Iterator[FileAnswer]:
    for row in formats.read_riskloc_table(path).itertuples():
        counts = {"tp": row.TP, "fp": row.FP, "fn": row.FN}
        yield FileAnswer(row.Folder, row.File, Outcome(status=COUNTED, seconds=row.Time), counts)


def _plain(table: pd.DataFrame, path: Path) -> Iterator[FileAnswer]:
    case, cause = (_column(table, names, path) for names in (_CASE_COLUMNS, _CAUSE_COLUMNS))
    table = table.fillna({case: "", cause: ""}).assign(
        rank=numbers(table, "rank", path) if "rank" in table else 1,
        seconds=table.get("seconds", math.nan),
    )
    for name, rows in table.sort_values("rank", kind="stable").groupby(case, sort=False):
        if list(rows["rank"]) != list(range(1, len(rows) + 1)):
            raise RcaError(
                f"{path} has {len(rows)} rows for the case {name!r}. Join one answer's segments "
                "with ';', or number its alternatives 1, 2, … in a column named rank."
            )
        try:
            ranked = [parse_labels(text) for text in rows[cause]]
        except RcaError as error:
            raise RcaError(f"{path}, case {name!r}: {error}") from error
        yield FileAnswer("", name, _outcome(ranked, rows["seconds"].iloc[0]))


def _column(table: pd.DataFrame, names: Sequence[str], path: Path) -> str:
    for name in names:
        if name in table:
            return name
    raise RcaError(f"{path} lacks the column {names[0]}. It has: {listing(table)}.")


def _outcome(ranked: Sequence[Any], seconds: float) -> Outcome:
    return Outcome(answer=ranked[0], ranked=ranked, seconds=seconds)
