"""Totals over every segment of many cuboids, each rolled up from a smaller parent."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations
from math import comb, log, prod
from string import ascii_letters

import numpy as np

from rca_shapley.arrays import Floats, Ints, total_by
from rca_shapley.cube import Cube
from rca_shapley.cube.cuboid import group_codes
from rca_shapley.cube.segments import Segment

Axes = tuple[int, ...]
Place = tuple[tuple[int, int], ...]
"""A segment by numbers: (axis, code) pairs in the order of the axes."""

_ALWAYS_SCANNED_DIMENSIONS = 6
_SCANNED_CELLS = 4e7
"""With more dimensions, whole layers are scanned while cuboids × leaves stays below this."""
_CUBOID_OVERHEAD_CELLS = 2e4


@dataclass(frozen=True, eq=False)
class Node:
    """A cuboid, and how its totals follow from its parent's."""

    axes: Axes
    shape: tuple[int, ...]
    codes: Sequence[Ints] | None
    """For each axis, each segment's code. None for a full grid, whose segments are in order."""
    parent: "Node | None" = None
    index: Ints | None = None
    """For each of the parent's segments, its segment here. None if the parent is a full grid."""

    def __len__(self) -> int:
        return prod(self.shape) if self.codes is None else len(self.codes[0])

    def place(self, number: int) -> Place:
        if self.codes is None:
            codes = np.unravel_index(number, self.shape)
        else:
            codes = tuple(column[number] for column in self.codes)
        return tuple(zip(self.axes, map(int, codes), strict=True))

    def roll_up(self, values: Floats) -> Floats:
        assert self.parent is not None
        if self.index is not None:
            return total_by(self.index, values, len(self))
        # einsum sums over a short or middle axis several times faster than sum() does.
        letters = dict(zip(self.parent.axes, ascii_letters, strict=False))
        rule = f"{''.join(letters.values())}->{''.join(letters[axis] for axis in self.axes)}"
        return np.einsum(rule, values.reshape(self.parent.shape)).ravel()

    def child(self, axes: Axes) -> "Node":
        kept = [self.axes.index(axis) for axis in axes]
        shape = tuple(self.shape[position] for position in kept)
        if self.codes is None:
            return Node(axes, shape, None, self)
        index, codes = group_codes([self.codes[position] for position in kept], shape, len(self))
        full = len(codes) == prod(shape)
        return Node(axes, shape, None if full else list(codes.T), self, index.astype(np.int32))


class Lattice:
    """The segments of a cube up to a depth. Dimensions with one value describe nothing."""

    def __init__(self, cube: Cube, max_depth: int) -> None:
        self.cube = cube
        self._members: dict[Place, Ints] = {}
        self.axes = tuple(a for a, codes in enumerate(cube.codes) if len(codes) and np.ptp(codes))
        self.depth = min(max_depth, len(self.axes))
        self.scanned_depth = self._affordable_depth()
        self._leaves = self._leaf_node()
        self._nodes = self._build()

    def totals(self, *columns: Floats) -> Iterator[tuple[Node, list[Floats]]]:
        """Each scanned cuboid, with each column's total in each of its segments."""
        known = {self._leaves.axes: list(columns)}
        parents = {node.parent for node in self._nodes.values()}
        for node in self._nodes.values():
            if node.parent is None:
                yield node, list(columns)
                continue
            sums = [node.roll_up(column) for column in known[node.parent.axes]]
            if node in parents:
                known[node.axes] = sums
            yield node, sums

    def members(self, place: Place) -> Ints:
        """The numbers of a segment's leaves."""
        if place not in self._members:
            *wider, (axis, code) = sorted(place, key=lambda term: -self.size(term[0]))
            codes = self.cube.codes[axis]
            if wider:
                among = self.members(tuple(sorted(wider)))
                self._members[place] = among[codes[among] == code]
            else:
                self._members[place] = np.flatnonzero(codes == code)
        return self._members[place]

    def split(self, place: Place, axis: int, values: Floats) -> Floats:
        """A column's total in each child of a segment along one more axis."""
        leaves = self.members(place)
        return total_by(self.cube.codes[axis][leaves], values[leaves], self.size(axis))

    def open_axes(self, place: Place) -> list[int]:
        """The axes along which a segment may still be narrowed."""
        fixed = axes_of(place)
        return [a for a in self.axes if a not in fixed] if len(place) < self.depth else []

    def size(self, axis: int) -> int:
        return len(self.cube.levels[axis])

    def cost(self, axes: Axes) -> float:
        """The nats that it takes to name a segment: its layer, its cuboid, and itself."""
        node = self._nodes.get(axes)
        count = len(node) if node else min(prod(map(self.size, axes)), len(self.cube))
        return log(len(self.axes) * comb(len(self.axes), len(axes)) * count)

    def segment(self, place: Place) -> Segment:
        cube = self.cube
        return Segment({cube.dimensions[axis]: cube.levels[axis][code] for axis, code in place})

    def _affordable_depth(self) -> int:
        count = len(self.axes)
        if count <= _ALWAYS_SCANNED_DIMENSIONS:
            return self.depth
        cuboids = np.cumsum([float(comb(count, layer + 1)) for layer in range(self.depth)])
        work = cuboids * (len(self.cube) + _CUBOID_OVERHEAD_CELLS)
        return max(1, int(np.sum(work <= _SCANNED_CELLS)))

    def _leaf_node(self) -> Node:
        shape = tuple(map(self.size, self.axes))
        codes = [self.cube.codes[axis] for axis in self.axes]
        in_order = len(self.cube) == prod(shape) and all(
            (column.reshape(shape) == expected).all()
            for column, expected in zip(codes, np.indices(shape, sparse=True), strict=True)
        )
        return Node(self.axes, shape, None if in_order else codes)

    def _build(self) -> dict[Axes, Node]:
        nodes: dict[Axes, Node] = {}
        for layer in range(self.scanned_depth, 0, -1):
            for axes in combinations(self.axes, layer):
                wider = (tuple(sorted({*axes, axis})) for axis in self.axes if axis not in axes)
                parent = min(
                    (nodes.get(each, self._leaves) for each in wider), key=len, default=None
                )
                nodes[axes] = self._leaves if parent is None else parent.child(axes)
        return nodes


def axes_of(place: Place) -> Axes:
    return tuple(axis for axis, _ in place)


def narrowed(place: Place, axis: int, code: int) -> Place:
    return tuple(sorted((*place, (axis, int(code)))))


def may_overlap(one: Place, other: Place) -> bool:
    codes = dict(one)
    return all(codes.get(axis, code) == code for axis, code in other)


def covers(wide: Place, narrow: Place) -> bool:
    return all(term in narrow for term in wide)
