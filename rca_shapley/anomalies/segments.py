"""The segments that are followed through time, as one sparse matrix over the leaves."""

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from math import comb

import numpy as np
from scipy.sparse import csr_array, vstack

from rca_shapley.arrays import Floats, Ints, divide
from rca_shapley.cube import Cube
from rca_shapley.cube.cuboid import group_codes
from rca_shapley.cube.segment import Segment, is_ordered

_MAX_DEPTH = 4
_MAX_GROUPED_LEAVES = 3_000_000
"""Layers beyond the first are enumerated while cuboids × leaves stays below this."""
_CUBOID_OVERHEAD = 5_000
_ORDERED_LEVELS = range(5, 201)
"""Fewer levels need no ranges, and more are ids."""
_MIN_RANGE = 3
_MAX_RANGE_EDGES = 25

Terms = tuple[tuple[int, int, int], ...]
"""A segment as (axis, first code, last code) for each dimension that it fixes."""


@dataclass(frozen=True, eq=False)
class Segments:
    """Row 0 is the whole. Of several segments with the same leaves, only the shortest is kept."""

    members: csr_array
    """(segments, leaves): 1 where the segment holds the leaf."""
    terms: list[Terms]

    @classmethod
    def largest(cls, cube: Cube, sizes: Floats, count: int) -> "Segments":
        """Return the whole and the `count` largest segments, given each leaf's size."""
        blocks, terms = [csr_array(np.ones((1, len(cube))))], list[Terms]([()])
        for axes in _cuboids(cube):
            block, named = _cuboid_segments(cube, axes, sizes, count)
            blocks.append(block)
            terms += named
        for axis, levels in enumerate(cube.levels):
            if len(levels) in _ORDERED_LEVELS and is_ordered(levels):
                block, named = _ranges(cube, axis)
                blocks.append(block)
                terms += named
        members = csr_array(vstack(blocks, format="csr"))
        # Equal sets of leaves have equal totals of any column; for a random one, others do not.
        fingerprints = members @ np.random.default_rng(0).random(len(cube))
        rows = np.sort(np.unique(fingerprints, return_index=True)[1])
        rows = rows[np.argsort(-(members @ sizes)[rows], kind="stable")]
        # Up to half of the places are kept for single values, which ranges would crowd out.
        is_single = [len(terms[row]) == 1 and terms[row][0][1] == terms[row][0][2] for row in rows]
        first = (rows == 0) | (is_single & (np.cumsum(is_single) <= count // 2))
        rows = np.sort(np.r_[rows[first], rows[~first]][: count + 1])
        return cls(members[rows], [terms[row] for row in rows])

    def __len__(self) -> int:
        return len(self.terms)

    def leaves(self, row: int) -> Ints:
        """Return the numbers of a segment's leaves."""
        return self.members.indices[self.members.indptr[row] : self.members.indptr[row + 1]]

    def overlapping(self, row: int) -> Ints:
        """Return the rows that share a leaf with a segment, the whole first."""
        inside = np.zeros(self.members.shape[1])
        inside[self.leaves(row)] = 1
        return np.flatnonzero(self.members @ inside)

    @cached_property
    def depths(self) -> Ints:
        """How many dimensions each segment fixes."""
        return np.array([len(terms) for terms in self.terms])

    @cached_property
    def margins(self) -> list[Ints]:
        """For each dimension, the rows that fix one of its values and nothing else."""
        axes = [
            terms[0][0] if len(terms) == 1 and terms[0][1] == terms[0][2] else -1
            for terms in self.terms
        ]
        return [np.flatnonzero(np.equal(axes, axis)) for axis in sorted({*axes} - {-1})]


def segment_of(cube: Cube, terms: Terms) -> Segment:
    """Return a segment by its names. A range of neighbouring values is the text "14..23"."""
    named = {}
    for axis, first, last in terms:
        levels = cube.levels[axis]
        value = levels[first] if first == last else f"{levels[first]}..{levels[last]}"
        named[cube.dimensions[axis]] = value
    return Segment(named)


def leaf_sizes(volumes: Floats) -> Floats:
    """Return each leaf's importance: the mean of its average and its peak share of a period.

    The peak keeps a segment in view that is large only during an incident.
    """
    magnitudes = np.abs(volumes)
    shares = magnitudes * divide(1, magnitudes.sum(axis=0))
    return (shares.mean(axis=1) + shares.max(axis=1)) / 2


def _cuboids(cube: Cube) -> list[tuple[int, ...]]:
    """Return the cuboids to enumerate, shallowest first."""
    count, budget, cuboids = len(cube.dimensions), _MAX_GROUPED_LEAVES, list[tuple[int, ...]]()
    for layer in range(1, min(count, _MAX_DEPTH) + 1):
        budget -= comb(count, layer) * (len(cube) + _CUBOID_OVERHEAD)
        if budget < 0 and layer > 1:
            break
        cuboids += combinations(range(count), layer)
    return cuboids


def _cuboid_segments(
    cube: Cube, axes: tuple[int, ...], sizes: Floats, count: int
) -> tuple[csr_array, list[Terms]]:
    """Return the `count` largest segments of one cuboid."""
    columns, levels = [cube.codes[a] for a in axes], [len(cube.levels[a]) for a in axes]
    index, codes = group_codes(columns, levels, len(cube))
    members = csr_array((np.ones(len(cube)), (index, np.arange(len(cube)))))
    if len(codes) > count:
        rows = np.sort(np.argsort(-(members @ sizes), kind="stable")[:count])
        members, codes = members[rows], codes[rows]
    return members, [tuple(zip(axes, each, each, strict=True)) for each in codes.tolist()]


def _ranges(cube: Cube, axis: int) -> tuple[csr_array, list[Terms]]:
    """Return the ranges of neighbouring values of an ordered dimension."""
    valued = len(cube.levels[axis]) - (cube.levels[axis][-1] is None)
    edges = np.unique(np.linspace(0, valued, _MAX_RANGE_EDGES).round().astype(int)).tolist()
    ends = [(first, stop - 1) for first, stop in combinations(edges, 2)]
    ends = [(first, last) for first, last in ends if last - first + 1 >= _MIN_RANGE]
    firsts, lasts = np.array(ends).T[..., None]
    inside = (firsts <= cube.codes[axis]) & (cube.codes[axis] <= lasts)
    return csr_array(inside, dtype=float), [((axis, *each),) for each in ends]
