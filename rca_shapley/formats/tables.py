"""Small tables, read as `rca-shapley` reads any file, into frames of text."""

from collections.abc import Iterable
from os import PathLike
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from rca_shapley.arrays import Floats
from rca_shapley.errors import RcaError, listing
from rca_shapley.reading import Table, open_file
from rca_shapley.reading.names import folded

Location = str | PathLike[str]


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
        cells = [
            f"{table.number(column)}::DOUBLE"
            if name in numeric
            else f"{table.label(column)}::VARCHAR"
            for column, name in zip(columns, names, strict=True)
        ]
        rows = table.query(f"SELECT {', '.join(cells)} FROM {table.sql}")
    return rows.rename_columns(names).to_pandas(use_threads=False)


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
