"""Reading the plain UTF-8 CSV that programs write. Nothing is guessed, and no row is skipped."""

import csv
import io
from collections.abc import Iterable
from os import PathLike
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import csv as arrow_csv

from rca_shapley.arrays import Floats
from rca_shapley.errors import RcaError, listing

Location = str | PathLike[str]

_BLOCK_BYTES = 1 << 24


def read_file(path: Location) -> bytes:
    try:
        return Path(path).expanduser().read_bytes()
    except FileNotFoundError:
        raise RcaError(f"The file {path} is missing.") from None
    except OSError as error:
        raise RcaError(f"Cannot read {path}: {error.strerror or error}.") from error


def read_table(path: Location, *, required: Iterable[str] = ()) -> pd.DataFrame:
    """Every column as text, with an empty cell missing."""
    content = read_file(path)
    try:
        names = next(csv.reader(io.TextIOWrapper(io.BytesIO(content), "utf-8-sig", newline="")), [])
        _check_header(names, required, path)
        table = arrow_csv.read_csv(
            io.BytesIO(content if content.endswith(b"\n") else content + b"\n"),
            arrow_csv.ReadOptions(use_threads=False, block_size=_BLOCK_BYTES),
            arrow_csv.ParseOptions(newlines_in_values=True),
            arrow_csv.ConvertOptions(
                column_types=dict.fromkeys(names, pa.string()),
                null_values=[""],
                strings_can_be_null=True,
            ),
        )
    except (pa.ArrowInvalid, UnicodeDecodeError, csv.Error) as error:
        raise RcaError(f"{path} is cut short, or is not a UTF-8 CSV file: {error}.") from error
    return table.to_pandas(use_threads=False)


def _check_header(names: list[str], required: Iterable[str], path: Location) -> None:
    if not names:
        raise RcaError(f"{path} is empty: its first line must name the columns.")
    if missing := [name for name in required if name not in names]:
        raise RcaError(f"{path} lacks the column {listing(missing)}. It has: {listing(names)}.")
    if repeated := sorted({name for name in names if names.count(name) > 1}):
        raise RcaError(f"{path} has the column {repeated[0]!r} twice. Rename one.")


def numbers(table: pd.DataFrame, column: str, path: Location) -> Floats:
    """A text column as finite numbers."""
    texts = table[column]
    try:
        values = pa.array(texts).cast(pa.float64()).to_numpy(zero_copy_only=False)
    except pa.ArrowInvalid:
        values = pd.to_numeric(texts, errors="coerce").to_numpy(float)
    if not np.isfinite(values).all():
        row = int(np.argmin(np.isfinite(values)))
        found = "nothing" if pd.isna(texts.iloc[row]) else repr(texts.iloc[row])
        raise RcaError(f"{path}, row {row + 1}: {column} holds {found}, and must hold a number.")
    return values
