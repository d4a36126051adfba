"""`real`/`predict` files, and `.a.csv`/`.b.csv` pairs of them for a ratio."""

from pathlib import Path

import pandas as pd

from rca_shapley.cube.value_columns import LAYOUTS, RATIO, SUM
from rca_shapley.errors import RcaError, listing
from rca_shapley.formats.tables import Location, numbers, read_table
from rca_shapley.output import write_text


def read_leaves(path: Location) -> pd.DataFrame:
    """Read a file of leaves, as `rca-shapley` reads any file.

    Args:
        path: A file with `real` and `predict` columns. A ratio's pair is read through either of
            `x.a.csv` and `x.b.csv`, or through `x.csv` if there is no such file.

    Returns:
        The dimensions as trimmed text, and the values as floats, ready for `localize` or
        `leaf_shares`. A pair gives `real_a`, `predict_a`, `real_b` and `predict_b`; a leaf that
        one file lacks is 0 there.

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
    pair = _pair(given)
    if given not in pair and (given.exists() or not any(part.exists() for part in pair)):
        return _read_one(given)
    top, bottom = map(_read_one, pair)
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
            for part, side in zip(_pair(given), "ab", strict=True)
        }
    for destination, table in files.items():
        write_text(destination, table.to_csv(index=False, lineterminator="\n"))
    return list(files)


def value_columns(leaves: pd.DataFrame, source: Location) -> tuple[str, ...]:
    for layout in LAYOUTS:
        if set(layout.names) <= set(leaves):
            return layout.names
    raise RcaError(
        f"{source} needs the columns real and predict, or {listing(RATIO.names)}. "
        f"It has: {listing(leaves)}."
    )


def _pair(path: Path) -> tuple[Path, Path]:
    stem = path.name.removesuffix(".csv")
    stem = stem[:-2] if stem.endswith((".a", ".b")) else stem
    return path.parent / f"{stem}.a.csv", path.parent / f"{stem}.b.csv"


def _read_one(path: Path) -> pd.DataFrame:
    table = read_table(path, numeric=[*SUM.names, *RATIO.names], index=False)
    return table.assign(**{name: numbers(table, name, path) for name in value_columns(table, path)})
