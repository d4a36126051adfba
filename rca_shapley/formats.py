"""Read and write the file formats of other root-cause tools.

These are `real`/`predict` files of leaves (a `.a.csv` and `.b.csv` pair for a ratio), Squeeze's
result JSON, and RiskLoc's table of cases.
"""

import json
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rca_shapley.arrays import Floats
from rca_shapley.cube.cube import LAYOUTS, RATIO, SUM
from rca_shapley.cube.segment import format_causes, parse_causes
from rca_shapley.errors import RcaError, listing, needs_dependencies

with needs_dependencies(__name__):
    import pyarrow as pa
    import pyarrow.compute as pc

    from rca_shapley.io.open import open_file
    from rca_shapley.io.table import DuckDBTable
    from rca_shapley.output import write_text
    from rca_shapley.sql.identifiers import folded, quote_name

__all__ = [
    "SqueezeResult",
    "format_causes",
    "parse_causes",
    "read_leaves",
    "read_riskloc_table",
    "read_squeeze_results",
    "write_leaves",
    "write_riskloc_table",
    "write_squeeze_results",
]

Location = str | PathLike[str]

_PLAIN_INTEGER = r"^(-?[0-9]{1,15}(\.0)?)?$"
_PLAIN_TEXT = r"^([!-~\x{4e00}-\x{9fff}]+( [!-~\x{4e00}-\x{9fff}]+)*)?$"

RISKLOC_COLUMNS = ("Dataset", "Folder", "File", "F1", "TP", "FP", "FN", "Time")

_Parser = Callable[[str], Sequence[Mapping[str, Any]]]


def read_leaves(path: Location) -> pd.DataFrame:
    """Read a file of leaves, as `rca-shapley` reads any file.

    Args:
        path: A file with `real` and `predict` columns. A ratio's pair is read through either of
            `x.a.csv` and `x.b.csv`, or through `x.csv` if there is no such file.

    Returns:
        The dimensions as trimmed text, and the values as floats, ready for `localize` or
        `leaf_shares`. A pair gives `real_a`, `predict_a`, `real_b` and `predict_b`; a leaf that
        one file lacks is 0 there. If trimming would merge two leaves, nothing is trimmed.

    Example:
        >>> from pathlib import Path
        >>> from tempfile import TemporaryDirectory
        >>> from rca_shapley.formats import read_leaves
        >>> with TemporaryDirectory() as folder:
        ...     path = Path(folder, "leaves.csv")
        ...     _ = path.write_text("site;real;predict\\n007;1,5;2\\n")
        ...     read_leaves(path).to_dict("records")
        [{'site': '007', 'real': 1.5, 'predict': 2.0}]
    """
    given = Path(path).expanduser()
    pair = _ratio_paths(given)
    if given not in pair and (given.exists() or not any(part.exists() for part in pair)):
        return _read_leaf_file(given)
    top, bottom = map(_read_leaf_file, pair)
    dimensions = [name for name in top if name not in SUM.names]
    if set(top) != set(bottom) or not dimensions or set(SUM.names) - set(top):
        raise RcaError(
            f"{pair[0]} and {pair[1]} must both have real, predict and the same dimensions. "
            f"They have: {listing(top)}; and {listing(bottom)}."
        )
    sides = [
        part.rename(columns={name: f"{name}_{side}" for name in SUM.names})
        for part, side in ((top, "a"), (bottom, "b"))
    ]
    joined = pd.concat(sides).groupby(dimensions, dropna=False, sort=False, as_index=False).sum()
    return joined[[*dimensions, *RATIO.names]]


def write_leaves(leaves: pd.DataFrame, path: Location) -> list[Path]:
    """Write leaves in the format that other root-cause tools read. Values stay as they are.

    Args:
        leaves: The dimensions with `real` and `predict`, or for a ratio with `real_a`,
            `predict_a`, `real_b` and `predict_b`.
        path: The file, such as `x.csv`. A ratio goes to `x.a.csv` and `x.b.csv` instead.

    Returns:
        The files that were written.

    Example:
        >>> from pathlib import Path
        >>> from tempfile import TemporaryDirectory
        >>> import pandas as pd
        >>> from rca_shapley.formats import write_leaves
        >>> leaves = pd.DataFrame({"site": ["a"], "real": [3], "predict": [2]})
        >>> with TemporaryDirectory() as folder:
        ...     write_leaves(leaves, Path(folder, "x.csv"))[0].read_text().split()
        ['site,real,predict', 'a,3,2']
    """
    given = Path(path).expanduser()
    values = value_columns(leaves, "The frame")
    if values == SUM.names:
        files = {given: leaves}
    else:
        dimensions = leaves.drop(columns=list(values))
        files = {
            part: dimensions.assign(real=leaves[f"real_{side}"], predict=leaves[f"predict_{side}"])
            for part, side in zip(_ratio_paths(given), "ab", strict=True)
        }
    for destination, table in files.items():
        write_text(destination, table.to_csv(index=False, lineterminator="\n"))
    return list(files)


def value_columns(leaves: pd.DataFrame, source: Location) -> tuple[str, ...]:
    """Return the names of a frame's value columns: those of a sum, or those of a ratio."""
    for layout in LAYOUTS:
        if set(layout.names) <= set(leaves):
            return layout.names
    raise RcaError(
        f"{source} needs the columns real and predict, or {listing(RATIO.names)}. "
        f"It has: {listing(leaves)}."
    )


def _ratio_paths(path: Path) -> tuple[Path, Path]:
    """Return the paths `x.a.csv` and `x.b.csv`, given either of them or `x.csv`."""
    stem = path.name.removesuffix(".csv")
    stem = stem[:-2] if stem.endswith((".a", ".b")) else stem
    return path.parent / f"{stem}.a.csv", path.parent / f"{stem}.b.csv"


def _read_leaf_file(path: Path) -> pd.DataFrame:
    """Read one file of leaves, and check that its values are finite numbers."""
    read = partial(read_table, path, numeric=[*SUM.names, *RATIO.names], index=False)
    table = read()
    dimensions = [name for name in table if name not in (*SUM.names, *RATIO.names)]
    if dimensions and (repeats := table.duplicated(dimensions).sum()):
        stored = read(trim=False)
        table = stored if stored.duplicated(dimensions).sum() < repeats else table
    return table.assign(**{name: numbers(table, name, path) for name in value_columns(table, path)})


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
    return [
        _parse_squeeze_record(record, f"{path}, entry {n}", parse)
        for n, record in enumerate(records, 1)
    ]


def _parse_squeeze_record(record: object, place: str, parse: _Parser) -> SqueezeResult:
    """Check one entry of Squeeze's JSON, and return it. `place` names it in errors."""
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


def read_file(path: Location) -> bytes:
    """Return a file's bytes, or raise an `RcaError` that says why it cannot be read."""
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
    trim: bool = True,
) -> pd.DataFrame:
    """Read a small file into a frame of trimmed, NFC-normalized text. An empty cell is missing.

    Columns named in any argument are found whatever their case, and come back spelt as named.
    Those in `numeric` are floats, read with the file's decimal mark; an empty cell is NaN.
    Without `index`, a first column with no name, as pandas writes its index, is left out.
    Without `trim`, text stays as it is stored.
    """
    required, numeric = list(required), list(numeric)
    spellings = {folded(name): name for name in [*required, *optional, *numeric]}
    with open_file(path) as table:
        columns = table.columns[table.has_index and not index :]
        names = [spellings.get(folded(column), column) for column in columns]
        _check_header(table, names, required, path)
        stored = table.query(f"SELECT {', '.join(map(quote_name, columns))} FROM {table.sql}")
        cells = [
            _read_column(table, column, each, is_number=name in numeric)
            if trim or name in numeric
            else _without_empty(each.cast(pa.string()))
            for column, name, each in zip(columns, names, stored.columns, strict=True)
        ]
    return pa.table(cells, names).to_pandas(use_threads=False)


def _read_column(
    table: DuckDBTable, column: str, stored: pa.ChunkedArray, *, is_number: bool
) -> Any:
    """Return a column as clean text, or as floats if `is_number`.

    Planning the SQL that cleans a column costs more than reading it, so a plain column skips it.
    """
    if pa.types.is_string(stored.type):
        plain = pc.match_substring_regex(
            stored.unique(), _PLAIN_INTEGER if is_number else _PLAIN_TEXT
        )
        if plain.false_count == 0:
            texts = _without_empty(stored)
            return texts.cast(pa.float64()) if is_number else texts
    cell = f"{table.number(column)}::DOUBLE" if is_number else f"{table.label(column)}::VARCHAR"
    return table.query(f"SELECT {cell} FROM {table.sql}")[0]


def _without_empty(texts: pa.ChunkedArray) -> pa.ChunkedArray:
    """Return texts with NULL for each empty one."""
    return pc.if_else(pc.equal(texts, ""), pa.scalar(None, texts.type), texts)


def _check_header(
    table: DuckDBTable, names: list[str], required: list[str], path: Location
) -> None:
    """Raise if a column's name is repeated, or a required column is missing."""
    if table.repeated:
        raise RcaError(f"{path} has the column {table.repeated[0]!r} twice. Rename one.")
    if missing := [name for name in required if name not in names]:
        raise RcaError(f"{path} lacks the column {listing(missing)}. It has: {listing(names)}.")


def numbers(table: pd.DataFrame, column: str, path: Location) -> Floats:
    """Return a column of floats or plain numeric text as floats; raise unless all are finite."""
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
