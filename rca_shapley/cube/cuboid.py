"""Grouping integer-coded leaves into the segments of a cuboid."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from rca_shapley.arrays import Floats, Ints, read_only, total_by
from rca_shapley.cube.segment import Segment


@dataclass(frozen=True, eq=False)
class Cuboid:
    """A cube's leaves grouped by some dimensions, from `Cube.cuboid` or `Cube.cuboids`.

    Its segments are those that hold at least one leaf, numbered in the order of their codes.

    Attributes:
        axes: The positions of its dimensions in the cube.
        dimensions: Their names.
        levels: Each one's values, as in the cube.
        index: For each leaf of the cube, the number of its segment.
        codes: (segments, layer): each segment's positions in `levels`.

    Example:
        >>> import pandas as pd
        >>> import rca_shapley as rca
        >>> labels = pd.DataFrame({"cdn": list("aabb"), "os": ["ios", "web"] * 2})
        >>> cube = rca.Cube.from_leaves(labels, reference=[10, 20, 30, 40], target=[3, 6, 31, 39])
        >>> by_cdn = cube.cuboid(["cdn"])
        >>> changes = by_cdn.sum(cube.actual - cube.forecast)
        >>> changes.tolist(), by_cdn.segment(changes.argmin())
        ([-21.0, 0.0], {'cdn': 'a'})
    """

    axes: tuple[int, ...]
    dimensions: tuple[str, ...]
    levels: tuple[tuple[Any, ...], ...]
    index: Ints
    codes: Ints

    def __len__(self) -> int:
        return len(self.codes)

    @property
    def layer(self) -> int:
        """The number of its dimensions."""
        return len(self.axes)

    @cached_property
    def counts(self) -> Ints:
        """The number of leaves in each segment."""
        return read_only(np.bincount(self.index, minlength=len(self)))

    def sum(self, values: np.ndarray) -> Floats:
        """Total a (leaves,) or (leaves, columns) array over each segment."""
        if values.ndim == 1:
            return total_by(self.index, values, len(self))
        return np.stack([self.sum(column) for column in values.T], axis=1)

    def segment(self, number: int | np.integer) -> Segment:
        """The segment with a number."""
        named = zip(self.dimensions, self.levels, self.codes[number], strict=True)
        return Segment({name: levels[code] for name, levels, code in named})


def group_codes(columns: Sequence[Ints], sizes: Sequence[int], rows: int) -> tuple[Ints, Ints]:
    """Number the distinct rows of some code columns, in sorted order.

    Return each row's group, and each group's codes. `sizes` gives each column's number of levels.
    """
    keys: Ints = np.zeros(rows, np.intp)
    span = 1
    for column, size in zip(columns, sizes, strict=True):
        if span * size >= 1 << 62:
            keys, span = _renumber(keys, span)
        keys *= size
        keys += column
        span *= size
    index, groups = _renumber(keys, span)
    member = np.empty(groups, np.intp)
    member[index] = np.arange(rows)
    codes = np.empty((groups, len(columns)), np.int32)
    for position, column in enumerate(columns):
        codes[:, position] = column[member]
    return index, codes


def _renumber(keys: Ints, span: int) -> tuple[Ints, int]:
    """Map keys below `span` to consecutive numbers in the same order, and count the numbers."""
    if span > 8 * len(keys) + 1024:
        distinct, index = np.unique(keys, return_inverse=True)
        return index, len(distinct)
    seen = np.zeros(span, bool)
    seen[keys] = True
    return (keys, span) if seen.all() else ((np.cumsum(seen) - 1)[keys], int(seen.sum()))
