"""Small tables, read as `rca-shapley` reads any file, into frames of text."""

from collections.abc import Iterable
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from rca_shapley.arrays import Floats
from rca_shapley.errors import RcaError, listing
from rca_shapley.reading import Table, open_file, quote_name
from rca_shapley.reading.names import folded

Location = str | PathLike[str]

_WHOLE = r"^(-?[0-9]{1,15}(\.0)?)?$"
_CLEAN = r"^([!-~\x{4e00}-\x{9fff}]+( [!-~\x{4e00}-\x{9fff}]+)*)?$"


def read_file(path: Location) -> bytes:
    try:
        return Path(path).expanduser().read_bytes()
    except FileNotFoundError:
        raise RcaError(f"The file {path} is missing.") from None
    except OSError as error:
        raise RcaError(f"Cannot read {path}: {error.strerror or error}.") from error


def read_table(
    path: Location,
    *,
    required: Iterable[str] = (),
    optional: Iterable[str] = (),
    numeric: Iterable[str] = (),
    index: bool = True,
) -> pd.DataFrame:
    """Every column as trimmed text with its accents composed, and an empty cell missing.

    Columns named in any argument are found whatever their case, and come back spelt as named.
    Those in `numeric` are floats, read with the file's decimal mark; an empty cell is NaN.
    Without `index`, a first column with no name, as pandas writes its index, is left out.
    """
    required, numeric = list(required), list(numeric)
    spellings = {folded(name): name for name in [*required, *optional, *numeric]}
    with open_file(path) as table:
        columns = table.columns[table.has_index and not index :]
        names = [spellings.get(folded(column), column) for column in columns]
        _check_header(table, names, required, path)
        stored = table.query(f"SELECT {', '.join(map(quote_name, columns))} FROM {table.sql}")
        cells = [
            _cells(table, column, each, is_number=name in numeric)
            for column, name, each in zip(columns, names, stored.columns, strict=True)
        ]
    return pa.table(cells, names).to_pandas(use_threads=False)


def _cells(table: Table, column: str, stored: pa.ChunkedArray, *, is_number: bool) -> Any:
    """Planning the SQL that cleans a column costs more than reading it, so plain ones skip it."""
    if pa.types.is_string(stored.type):
        plain = pc.match_substring_regex(stored.unique(), _WHOLE if is_number else _CLEAN)
        if plain.false_count == 0:
            texts = pc.if_else(pc.equal(stored, ""), pa.scalar(None, stored.type), stored)
            return texts.cast(pa.float64()) if is_number else texts
    cell = f"{table.number(column)}::DOUBLE" if is_number else f"{table.label(column)}::VARCHAR"
    return table.query(f"SELECT {cell} FROM {table.sql}")[0]


def _check_header(table: Table, names: list[str], required: list[str], path: Location) -> None:
    if table.repeated:
        raise RcaError(f"{path} has the column {table.repeated[0]!r} twice. Rename one.")
    if missing := [name for name in required if name not in names]:
        raise RcaError(f"{path} lacks the column {listing(missing)}. It has: {listing(names)}.")


def numbers(table: pd.DataFrame, column: str, path: Location) -> Floats:
    """A column, of floats or of text as programs write numbers, as finite numbers."""
    cells = table[column]
    try:
        values = pa.array(cells).cast(pa.float64()).to_numpy(zero_copy_only=False)
    except pa.ArrowInvalid:
        values = pd.to_numeric(cells, errors="coerce").to_numpy(float)
    if not np.isfinite(values).all():
        row = int(np.argmin(np.isfinite(values)))
        found = "nothing" if pd.isna(cells.iloc[row]) else repr(cells.iloc[row])
        raise RcaError(f"{path}, row {row + 1}: {column} holds {found}, and must hold a number.")
    return values
