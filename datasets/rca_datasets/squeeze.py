"""The Squeeze layout: folders of `real`/`predict` files, each with an `injection_info.csv`."""

import os
from collections.abc import Iterable
from functools import partial
from pathlib import Path

import pandas as pd

from rca_datasets.case import Case, Loaded
from rca_datasets.labels import checked_labels, parse_labels
from rca_shapley.cube import Cube
from rca_shapley.cube.cube import RATIO, SUM
from rca_shapley.cube.segment import Segment, format_causes
from rca_shapley.errors import RcaError
from rca_shapley.formats import read_leaves, read_table, value_columns, write_leaves
from rca_shapley.output import write_text

LABEL_FILE = "injection_info.csv"


def load_squeeze(folder: Path) -> list[Case]:
    """Return the cases in a folder and below it, each named by its path without the suffix."""
    label_files = sorted(
        Path(parent, LABEL_FILE)
        for parent, _, names in os.walk(folder, followlinks=True)
        if LABEL_FILE in names
    )
    return [case for labels in label_files for case in _listed_cases(labels, folder)]


def _listed_cases(label_file: Path, root: Path) -> Iterable[Case]:
    listed = read_table(label_file, required=["timestamp", "set"]).fillna("")
    if (repeated := listed["timestamp"].duplicated()).any():
        raise RcaError(f"{label_file} lists {listed['timestamp'][repeated].iloc[0]} twice.")
    for timestamp, causes in sorted(zip(listed["timestamp"], listed["set"], strict=True)):
        path = label_file.parent / f"{timestamp}.csv"
        pair = [path.with_suffix(".a.csv"), path.with_suffix(".b.csv")]
        files = pair if any(part.exists() for part in pair) else [path]
        if missing := [part for part in files if not part.is_file()]:
            raise RcaError(f"The file {missing[0]} is missing, and {LABEL_FILE} lists its case.")
        try:
            labels = tuple(parse_labels(causes))
        except RcaError as error:
            raise RcaError(f"{label_file}, case {timestamp}: {error}") from error
        yield Case(
            name=(label_file.parent.relative_to(root) / timestamp).as_posix(),
            load=partial(_read, files[0].absolute(), labels),
            group=timestamp,  # Folders inject different faults into the same moments' traffic.
        )


def _read(path: Path, labels: tuple[Segment, ...]) -> Loaded:
    leaves = read_leaves(path)
    if leaves.empty:
        raise RcaError(f"{path} has no rows.")
    values = list(value_columns(leaves, path))
    cube = Cube.from_leaves(leaves.drop(columns=values), leaves[values[1::2]], leaves[values[::2]])
    return cube, checked_labels(labels, cube, path)


def write_squeeze(cases: Iterable[Case], folder: Path, *, numbered: bool = False) -> None:
    """Write cases so that `load_squeeze` reads them back. The layout holds no history.

    If `numbered`, the files are 1.csv, 2.csv, …, and the label file has each case's own name.
    """
    listed: dict[Path, list[dict[str, str]]] = {}
    for number, case in enumerate(cases, 1):
        path = folder / f"{number if numbered else case.name}.csv"
        if not path.resolve().is_relative_to(folder.resolve()):
            raise RcaError(f"The case {case.name!r} would be written outside {folder}. Rename it.")
        cube, labels = case.load()
        path.parent.mkdir(parents=True, exist_ok=True)
        write_leaves(_leaves(cube.simplified(), case.name), path)
        row = {"timestamp": path.stem, "set": format_causes(labels)}
        listed.setdefault(path.parent, []).append(row | {"case": case.name} if numbered else row)
    for parent, rows in listed.items():
        write_text(parent / LABEL_FILE, pd.DataFrame(rows).to_csv(index=False, lineterminator="\n"))


def _leaves(cube: Cube, name: str) -> pd.DataFrame:
    if cube.kind not in ("linear", "ratio"):
        raise RcaError(f"The case {name!r} is neither a sum nor a ratio, so it has no such file.")
    names = SUM if cube.kind == "linear" else RATIO
    real = zip(names.real, cube.target.T, strict=True)
    predict = zip(names.predict, cube.reference.T, strict=True)
    return cube.labels().assign(**dict(real), **dict(predict))
