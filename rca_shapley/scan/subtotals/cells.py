"""A table as the search for totals sees it: labels, and the values summed for each combination."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa

from rca_shapley.arrays import Floats, Ints, Mask, total_by
from rca_shapley.cube import Cube
from rca_shapley.cube.cuboid import group_codes

_FINEST = 1e-6


@dataclass(frozen=True)
class Cells:
    labels: tuple[list[Any], ...]
    """Each label column's values, in the order in which they first appear."""
    codes: Ints
    """(cells, label columns)."""
    values: Floats
    """(cells, value columns)."""
    rows: Floats
    """How many of the table's rows each cell stands for."""
    periods: tuple[int, ...] = ()
    """Which label columns tell periods apart."""

    @classmethod
    def of_rows(cls, labels: pa.Table, figures: Floats, periods: tuple[int, ...]) -> "Cells":
        """`figures` has a count of rows, then the value columns."""
        coded = [_encoded(column) for column in labels.columns]
        levels = tuple(each.dictionary.to_pylist() for each in coded)
        columns = [each.indices.to_numpy() for each in coded]
        index, codes = group_codes(columns, list(map(len, levels)), len(labels))
        sums = sums_by(index, _finite(figures), len(codes))
        return cls(levels, codes, sums[:, 1:], sums[:, 0], periods)

    @classmethod
    def of_cube(cls, cube: Cube) -> "Cells":
        codes = np.array(cube.codes, np.int32).reshape(len(cube.codes), len(cube)).T
        values = _finite(np.hstack([cube.reference, cube.target]))
        return cls(tuple(map(list, cube.levels)), codes, values, np.ones(len(cube)))

    @cached_property
    def units(self) -> Floats:
        """For each value column, the step of which all its values are multiples."""
        steps = np.rint(np.abs(self.values) / _FINEST)
        steps[steps >= 2.0**53] = 0
        return np.maximum(np.gcd.reduce(steps.astype(np.int64), axis=0), 1) * _FINEST

    def having(self, column: int, members: Ints) -> Mask:
        return np.isin(self.codes[:, column], members)

    def without(self, column: int, members: Ints) -> "Cells":
        kept = ~self.having(column, members)
        return replace(self, codes=self.codes[kept], values=self.values[kept], rows=self.rows[kept])

    def group(self, codes: Ints, columns: list[int]) -> tuple[Ints, int]:
        """Number the rows of some codes by their labels in some columns, and count the groups."""
        sizes = [len(self.labels[column]) for column in columns]
        index, groups = group_codes([codes[:, column] for column in columns], sizes, len(codes))
        return index, len(groups)


def sums_by(index: Ints, values: Floats, size: int) -> Floats:
    return np.stack([total_by(index, column, size) for column in values.T], axis=1)


def _finite(values: Floats) -> Floats:
    return np.where(np.isfinite(values), values, 0)


def _encoded(column: pa.ChunkedArray) -> pa.DictionaryArray:
    plain = column.cast(column.type.value_type) if pa.types.is_dictionary(column.type) else column
    return plain.combine_chunks().dictionary_encode(null_encoding="encode")
