"""Squeeze's result JSON and RiskLoc's per-case table."""

import json
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rca_shapley.cube.segments import format_causes, parse_causes
from rca_shapley.errors import RcaError, listing
from rca_shapley.formats.tables import Location, numbers, read_file, read_table
from rca_shapley.output import write_text

RISKLOC_COLUMNS = ("Dataset", "Folder", "File", "F1", "TP", "FP", "FN", "Time")

_Parser = Callable[[str], Sequence[Mapping[str, Any]]]


class SqueezeResult(NamedTuple):
    """One case's answer.

    Attributes:
        timestamp: The name of the case's file, without its ending.
        elapsed_time: The seconds that the search took.
        root_cause: The segments that it named.

    Example:
        >>> from rca_shapley import formats
        >>> formats.SqueezeResult(1700000000, 0.02, [{"cdn": "a"}]).root_cause
        [{'cdn': 'a'}]
    """

    timestamp: int | str
    elapsed_time: float
    root_cause: Sequence[Mapping[str, Any]]


def write_squeeze_results(results: Iterable[SqueezeResult], path: Location) -> None:
    """Write answers as Squeeze's result JSON.

    Args:
        results: One for each case.
        path: The file.

    Example:
        >>> from rca_shapley import formats
        >>> answer = formats.SqueezeResult(1, 0.5, [{"cdn": "a"}])
        >>> formats.write_squeeze_results([answer], "out.json")
    """
    records = [
        {
            "timestamp": timestamp if isinstance(timestamp, str) else int(timestamp),
            "elapsed_time": float(seconds) if math.isfinite(seconds) else None,
            "root_cause": format_causes(causes),
        }
        for timestamp, seconds, causes in results
    ]
    write_text(path, json.dumps(records, indent=4, ensure_ascii=False) + "\n")


def read_squeeze_results(path: Location, *, parse: _Parser = parse_causes) -> list[SqueezeResult]:
    """Read Squeeze's result JSON.

    Args:
        path: The file.
        parse: Reads a `root_cause` string.

    Returns:
        The entries in order, with segments' values as text. A missing time is NaN.

    Example:
        >>> from rca_shapley import formats
        >>> formats.write_squeeze_results([formats.SqueezeResult(1, 0.5, [{"cdn": 2}])], "out.json")
        >>> formats.read_squeeze_results("out.json")
        [SqueezeResult(timestamp=1, elapsed_time=0.5, root_cause=[{'cdn': '2'}])]
    """
    content = read_file(path)
    try:
        records = json.loads(content)
    except ValueError as error:
        raise RcaError(f"{path} is cut short, or is not JSON: {error}.") from error
    if not isinstance(records, list):
        raise RcaError(f"{path} must hold a list of timestamp, elapsed_time and root_cause.")
    return [_result(record, f"{path}, entry {n}", parse) for n, record in enumerate(records, 1)]


def _result(record: object, place: str, parse: _Parser) -> SqueezeResult:
    match record:
        case {"timestamp": int() | str() as timestamp, "root_cause": str() | None as causes}:
            seconds = record.get("elapsed_time")  # type: ignore[attr-defined]
        case _:
            raise RcaError(f"{place} needs a timestamp and a root_cause string: {record!r:.200}.")
    if not isinstance(seconds, int | float | None):
        raise RcaError(f"{place}: elapsed_time must be a number of seconds; got {seconds!r}.")
    try:
        segments = parse(causes or "")
    except RcaError as error:
        raise RcaError(f"{place}: {error}") from error
    return SqueezeResult(timestamp, math.nan if seconds is None else float(seconds), segments)


def write_riskloc_table(table: pd.DataFrame, path: Location) -> None:
    """Write RiskLoc's table of cases.

    Args:
        table: Has the columns Dataset, Folder, File, F1, TP, FP, FN and Time.
        path: The CSV file.

    Example:
        >>> import pandas as pd
        >>> from rca_shapley import formats
        >>> names = "Dataset Folder File F1 TP FP FN Time".split()
        >>> row = ["B0", "layer_1", "17", 1.0, 1, 0, 0, 0.02]
        >>> formats.write_riskloc_table(pd.DataFrame([row], columns=names), "cases.csv")
    """
    if missing := [name for name in RISKLOC_COLUMNS if name not in table]:
        raise RcaError(f"The table lacks the column {listing(missing)}.")
    write_text(path, table[list(RISKLOC_COLUMNS)].to_csv(index=False, lineterminator="\n"))


def read_riskloc_table(path: Location) -> pd.DataFrame:
    """Read RiskLoc's table of cases.

    Args:
        path: The CSV file.

    Returns:
        A row for each case: names as text, counts as integers, and NaN for an empty F1 or Time.

    Example:
        >>> import pandas as pd
        >>> from rca_shapley import formats
        >>> names = "Dataset Folder File F1 TP FP FN Time".split()
        >>> row = ["B0", "layer_1", "17", 1.0, 1, 0, 0, 0.02]
        >>> formats.write_riskloc_table(pd.DataFrame([row], columns=names), "cases.csv")
        >>> formats.read_riskloc_table("cases.csv")["File"].tolist()
        ['17']
    """
    texts = read_table(path, required=RISKLOC_COLUMNS)[list(RISKLOC_COLUMNS)]
    table = texts[["Dataset", "Folder", "File"]].fillna("")
    for name in ("F1", "Time"):
        table[name] = np.where(texts[name].isna(), np.nan, numbers(texts.fillna("0"), name, path))
    for name in ("TP", "FP", "FN"):
        counts = numbers(texts, name, path)
        if (wrong := (counts < 0) | (counts % 1 != 0)).any():
            row = int(wrong.argmax())
            raise RcaError(f"{path}, row {row + 1}: {name} must be a count; got {counts[row]:g}.")
        table[name] = counts.astype(int)
    return table[list(RISKLOC_COLUMNS)]
