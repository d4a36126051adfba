"""Candidate causes: a segment, or a few that differ in one dimension."""

from collections.abc import Iterable
from functools import cached_property
from itertools import product
from math import log, prod
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, vstack

from rca_shapley.arrays import Floats, Ints
from rca_shapley.cube.segment import is_ordered
from rca_shapley.search import Span
from rca_shapley.sift import constants
from rca_shapley.sift.lattice import Lattice, Place


class Candidate(NamedTuple):
    """A segment; or several that differ in one dimension, as siblings or as a run."""

    terms: tuple[tuple[int, tuple[int, ...]], ...]
    """(axis, codes) pairs in the order of the axes. At most one has several codes."""
    run: int | None = None
    """The axis whose codes are neighbours that stand or fall together."""

    @classmethod
    def of(cls, place: Place) -> "Candidate":
        """Return the candidate of one segment."""
        return cls(tuple((axis, (code,)) for axis, code in place))

    @property
    def places(self) -> list[Place]:
        """Its segments."""
        return list(product(*([(axis, code) for code in codes] for axis, codes in self.terms)))

    @property
    def pieces(self) -> int:
        """The number of its segments."""
        return prod(len(codes) for _, codes in self.terms)

    def covers(self, other: "Candidate") -> bool:
        """Return True if the other candidate is this one or a narrowing of it."""
        held = dict(other.terms)
        return all(axis in held and {*held[axis]} <= {*codes} for axis, codes in self.terms)

    def without(self, axis: int) -> "Candidate":
        """Return the candidate with one axis freed."""
        terms = tuple(term for term in self.terms if term[0] != axis)
        return Candidate(terms, None if self.run == axis else self.run)

    def within(self, axis: int, codes: Iterable[int], *, run: bool = False) -> "Candidate":
        """Return the candidate with a free axis fixed at some codes."""
        terms = tuple(sorted([*self.terms, (axis, tuple(sorted(codes)))]))
        return Candidate(terms, axis if run else self.run)


class Candidates:
    """What is scanned: every segment of the lattice, then runs along each ordered dimension."""

    def __init__(self, lattice: Lattice) -> None:
        self.lattice = lattice
        self.ordered = [
            axis
            for axis in lattice.axes
            if lattice.size(axis) in constants.ORDERED_LEVELS
            and is_ordered(lattice.cube.levels[axis])
        ]
        self._runs = [(axis, *ends) for axis in self.ordered for ends in self._ends(axis)]
        cuboids = [*lattice.cuboids, *((axis,) for axis in self.ordered)]
        self._cuboid_costs = np.array([lattice.cost(axes) for axes in cuboids])
        self._cuboid_costs[len(lattice.cuboids) :] += [*map(self._run_cost, self.ordered)]
        self._run_cuboids = [len(lattice.cuboids) + self.ordered.index(a) for a, *_ in self._runs]

    def totals(self, values: Floats) -> Floats:
        """Return a row of totals for each candidate, from a row of values for each leaf."""
        segments = self.lattice.totals(values)
        if not self._runs:
            return segments
        levels, runs = self._run_matrices
        return np.concatenate([segments, runs @ (levels @ values)])

    def at(self, number: int) -> Candidate:
        """Return the candidate with a number."""
        if number < len(self.lattice):
            return Candidate.of(self.lattice.place(number))
        axis, first, last = self._runs[number - len(self.lattice)]
        return Candidate(()).within(axis, range(first, last + 1), run=True)

    def members(self, candidate: Candidate) -> Ints:
        """Return the numbers of a candidate's leaves."""
        places = [self.lattice.members(place) for place in candidate.places]
        return places[0] if len(places) == 1 else np.concatenate(places)

    def span(self, candidate: Candidate) -> Span | None:
        """Return the first and last values of a run, or None for any other candidate."""
        if candidate.run is None:
            return None
        cube, codes = self.lattice.cube, dict(candidate.terms)[candidate.run]
        levels = cube.levels[candidate.run]
        return Span(cube.dimensions[candidate.run], levels[codes[0]], levels[codes[-1]])

    def costs(self, numbers: Ints) -> Floats:
        """Return the nats that it takes to name some candidates: minus their log priors."""
        cuboids, runs = self.lattice.cuboid_numbers(numbers), numbers >= len(self.lattice)
        cuboids[runs] = np.take(self._run_cuboids, numbers[runs] - len(self.lattice))
        return self._cuboid_costs[cuboids]

    def cost(self, candidate: Candidate) -> float:
        """Return the same for one segment or run of a candidate."""
        axes = tuple(axis for axis, _ in candidate.terms)
        return self.lattice.cost(axes) + self._run_cost(candidate.run)

    def _run_cost(self, axis: int | None) -> float:
        return 0.0 if axis is None else log(self.lattice.size(axis))

    def valued(self, axis: int) -> int:
        """Return the number of an axis's levels that are in order: all but a missing value."""
        return self.lattice.size(axis) - (self.lattice.cube.levels[axis][-1] is None)

    def _ends(self, axis: int) -> list[tuple[int, int]]:
        """Return runs of doubling lengths that overlap by half. The climb finds the exact ends."""
        size, length, ends = self.valued(axis), constants.MIN_RUN, []
        while length < size:
            firsts = {*range(0, size - length, (length + 1) // 2), size - length}
            ends += [(first, first + length - 1) for first in sorted(firsts)]
            length *= 2
        return ends

    @cached_property
    def _run_matrices(self) -> tuple[csr_array, Floats]:
        """The matrices from leaves to the ordered levels, and from those to runs."""
        cube, sizes = self.lattice.cube, [*map(self.lattice.size, self.ordered)]
        ones, leaves = np.ones(len(cube)), np.arange(len(cube))
        levels = [
            csr_array((ones, (cube.codes[axis], leaves)), (size, len(cube)))
            for axis, size in zip(self.ordered, sizes, strict=True)
        ]
        axes, codes = np.repeat(self.ordered, sizes), np.concatenate([*map(np.arange, sizes)])
        axis, first, last = np.array(self._runs).T[..., None]
        return csr_array(vstack(levels)), 1.0 * (
            (axes == axis) & (first <= codes) & (codes <= last)
        )
