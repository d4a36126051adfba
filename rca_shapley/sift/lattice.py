"""Every segment of a cube up to a depth, and totals over all of them at once."""

from collections.abc import Iterator
from itertools import combinations
from math import comb, log, prod
from string import ascii_letters

import numpy as np
from scipy.sparse import csc_array

from rca_shapley.arrays import Floats, Ints, total_by
from rca_shapley.cube import Cube
from rca_shapley.cube.cuboid import group_codes
from rca_shapley.cube.segment import Segment

Axes = tuple[int, ...]
Place = tuple[tuple[int, int], ...]
"""A segment by numbers: (axis, code) pairs in the order of the axes."""

_SCANNED_CELLS = 4e7
"""In a sparse cube, whole layers are scanned while cuboids × leaves stays below this."""
_CUBOID_OVERHEAD_CELLS = 2e4
_SMALL_CUBE = 2000


class Lattice:
    """Segments are numbered cuboid by cuboid. Dimensions with one value describe nothing."""

    def __init__(self, cube: Cube, max_depth: int, periods: int) -> None:
        self.cube = cube
        self.axes = tuple(a for a, codes in enumerate(cube.codes) if len(codes) and np.ptp(codes))
        self.depth = min(max_depth, len(self.axes))
        self._members: dict[Place, Ints] = {}
        shape = tuple(map(self.size, self.axes))
        dense = len(cube) > _SMALL_CUBE and prod(map(float, np.add(shape, 1))) < 3 * len(cube)
        self.cuboids = list(self._cuboids(np.inf if dense else _SCANNED_CELLS, periods))
        self._sums = _GridSums(self) if dense else _SparseSums(self)
        self._starts = np.cumsum([0, *self._sums.kept])
        self._counts = dict(zip(self.cuboids, self._sums.counts, strict=True))

    def __len__(self) -> int:
        return int(self._starts[-1])

    def totals(self, values: Floats) -> Floats:
        """Return a row of totals for each segment, from a row of values for each leaf."""
        return self._sums.totals(values)

    def cuboid_numbers(self, segments: Ints) -> Ints:
        """Return the position of each segment's cuboid."""
        return np.searchsorted(self._starts, segments, "right") - 1

    def place(self, segment: int) -> Place:
        """Return the segment with a number."""
        cuboid = int(self.cuboid_numbers(np.asarray(segment)))
        codes = self._sums.codes(self.cuboids[cuboid], segment, segment - self._starts[cuboid])
        return tuple(zip(self.cuboids[cuboid], map(int, codes), strict=True))

    def members(self, place: Place) -> Ints:
        """Return the numbers of a segment's leaves."""
        if place not in self._members:
            *wider, (axis, code) = sorted(place, key=lambda term: -self.size(term[0]))
            codes = self.cube.codes[axis]
            if wider:
                among = self.members(tuple(sorted(wider)))
                self._members[place] = among[codes[among] == code]
            else:
                self._members[place] = np.flatnonzero(codes == code).astype(np.int32)
        return self._members[place]

    def split(self, leaves: Ints | slice, axis: int, values: Floats) -> Floats:
        """Return the values of some leaves, totalled for each level of an axis."""
        return total_by(self.cube.codes[axis][leaves], values, self.size(axis))

    def size(self, axis: int) -> int:
        """Return the number of an axis's levels."""
        return len(self.cube.levels[axis])

    def cost(self, axes: Axes) -> float:
        """Return the nats that it takes to name a layer, a cuboid in it and one of its segments."""
        segments = self._counts.get(axes) or min(prod(map(self.size, axes)), len(self.cube))
        return self.cuboid_cost(len(axes)) + log(segments)

    def cuboid_cost(self, layer: int) -> float:
        """Return the nats that it takes to name a layer and a cuboid in it."""
        return log(len(self.axes) * comb(len(self.axes), layer))

    def segment(self, place: Place) -> Segment:
        """Return a place with the cube's own names and values."""
        cube = self.cube
        return Segment({cube.dimensions[axis]: cube.levels[axis][code] for axis, code in place})

    def _cuboids(self, budget: float, periods: int) -> Iterator[Axes]:
        """Yield two layers of cuboids, and further ones while the budget of cells lasts."""
        each = len(self.cube) * max(1, periods / 10) + _CUBOID_OVERHEAD_CELLS
        for layer in range(1, self.depth + 1):
            budget -= comb(len(self.axes), layer) * each
            if budget < 0 and layer > 2:
                return
            yield from combinations(self.axes, layer)


class _SparseSums:
    """One matrix of segments by leaves. Of segments with the same leaves it keeps the shortest."""

    def __init__(self, lattice: Lattice) -> None:
        self._cube, leaves = lattice.cube, len(lattice.cube)
        indexes: dict[Axes, Ints] = {(): np.zeros(leaves, np.int32)}
        counts: dict[Axes, int] = {(): 1}
        for axes in lattice.cuboids:
            columns = [indexes[axes[:-1]], self._cube.codes[axes[-1]]]
            index, codes = group_codes(columns, [counts[axes[:-1]], lattice.size(axes[-1])], leaves)
            indexes[axes], counts[axes] = index.astype(np.int32), len(codes)
        self.counts = [counts[axes] for axes in lattice.cuboids]
        starts = np.cumsum([0, *self.counts], dtype=np.int32)
        rows = np.array([*indexes.values()]).T[:, 1:] + starts[:-1]
        pointers = np.arange(leaves + 1) * len(self.counts)
        matrix = csc_array((np.ones(rows.size), rows.ravel(), pointers), (starts[-1], leaves))
        # Equal sets of leaves have equal totals of any column; for this one, others do not.
        fingerprints = matrix @ np.random.default_rng(0).random(leaves)
        first = np.sort(np.unique(fingerprints, return_index=True)[1])
        self._matrix = matrix.tocsr()[first]
        self.kept = np.diff(np.searchsorted(first, starts)).tolist()

    def totals(self, values: Floats) -> Floats:
        return self._matrix @ values

    def codes(self, axes: Axes, segment: int, within: int) -> list[int]:
        leaf = self._matrix.indices[self._matrix.indptr[segment]]
        return [self._cube.codes[axis][leaf] for axis in axes]


class _GridSums:
    """A full or nearly full grid, in which each cuboid is summed from its smallest parent."""

    def __init__(self, lattice: Lattice) -> None:
        self._axes, self._cuboids = lattice.axes, lattice.cuboids
        self._sizes = {axis: lattice.size(axis) for axis in lattice.axes}
        self._shape = tuple(map(lattice.size, lattice.axes))
        cells = np.zeros(len(lattice.cube), np.min_scalar_type(-prod(self._shape) - 1))
        for axis, size in zip(lattice.axes, self._shape, strict=True):
            cells *= size
            cells += lattice.cube.codes[axis]
        in_order = len(cells) == prod(self._shape) and (np.diff(cells) == 1).all()
        self._cells = None if in_order else cells
        self.counts = self.kept = [prod(map(lattice.size, axes)) for axes in lattice.cuboids]

    def totals(self, values: Floats) -> Floats:
        grid, rest = values, values.shape[1:]
        if self._cells is not None:
            grid = np.zeros((prod(self._shape), *rest), values.dtype)
            grid[self._cells] = values
        out = np.empty((sum(self.kept), *rest), values.dtype)
        known = {self._axes: grid.reshape(*self._shape, *rest)}
        parts = zip(self._cuboids, np.split(out, np.cumsum(self.kept)[:-1]), strict=True)
        for axes, part in reversed(list(parts)):
            wider = (each for each in known if len(each) <= len(axes) + 1 and {*axes} <= {*each})
            parent = min(wider, key=lambda each: known[each].size, default=self._axes)
            view = part.reshape(*(self._sizes[axis] for axis in axes), *rest)
            # einsum sums over a short or middle axis several times faster than sum() does.
            rule = "->".join("".join(ascii_letters[a] for a in s) + "..." for s in (parent, axes))
            known[axes] = np.einsum(rule, known[parent], out=view)
        return out

    def codes(self, axes: Axes, segment: int, within: int) -> list[int]:
        return list(map(int, np.unravel_index(within, [self._sizes[axis] for axis in axes])))
