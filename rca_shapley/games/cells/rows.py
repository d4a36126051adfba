"""Any Python aggregator, by the general game: rows are aggregated afresh for each mix."""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from rca_shapley.arrays import Floats, Ints, Mask
from rca_shapley.errors import RcaError
from rca_shapley.games.cells.base import Cells, contents_differ

Rows: TypeAlias = pd.DataFrame | pd.Series


class RowCells(Cells):
    costly = True

    def __init__(
        self, size: int, cells: Ints, rows: Rows, name: str, function: Callable[..., Any]
    ) -> None:
        self.size = size
        self._cells, self._rows, self._name, self._function = cells, rows, name, function
        hashes = pd.util.hash_pandas_object(rows, index=False).to_numpy()
        self.changed = contents_differ(cells, hashes, 1, size)
        self.can_be_empty = not np.bincount(cells, minlength=2 * size).reshape(2, -1).all(0).any()

    def value(self, chosen: Mask) -> Floats:
        return np.array(
            [aggregate(self._name, self._function, self._rows[mix[self._cells]]) for mix in chosen]
        )


def aggregate(name: str, function: Callable[..., Any], rows: Rows) -> float:
    """Call a user's aggregator. It is never given no rows, on which it counts as undefined."""
    if not len(rows):
        return np.nan
    try:
        result = function(rows.reset_index(drop=True))
    except ZeroDivisionError:
        return np.nan
    if np.ndim(result) or isinstance(result, str):
        raise RcaError(f"The aggregator {name!r} must return one number; got {result!r:.80}.")
    return np.nan if pd.isna(result) else float(result)
