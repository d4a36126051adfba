"""A full cross of dimensions, in which a segment is a slice of an array."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from string import ascii_lowercase

import numpy as np

from rca_shapley.arrays import Floats, Ints
from rca_shapley.cube import Cube
from rca_shapley.cube.segment import Segment, code_type
from rca_shapley.measures.formula import Linear, Ratio

Place = Mapping[int, int]
"""A segment by numbers: a value's code for each of its axes."""


@dataclass(frozen=True)
class Grid:
    dimensions: tuple[str, ...]
    levels: tuple[tuple[str, ...], ...]

    @classmethod
    def lettered(cls, sizes: Sequence[int]) -> "Grid":
        """Return a grid of the dimensions a, b, … with the values a1, a2, …"""
        names = tuple(ascii_lowercase[: len(sizes)])
        named = zip(names, sizes, strict=True)
        return cls(names, tuple(tuple(sorted(f"{n}{i + 1}" for i in range(k))) for n, k in named))

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.levels))

    def block(self, place: Place) -> tuple[slice, ...]:
        """Return the index of a segment's leaves. It keeps every axis, so it gives a view."""
        return tuple(
            slice(place[axis], place[axis] + 1) if axis in place else slice(None)
            for axis in range(len(self.levels))
        )

    def along(self, axis: int, values: np.ndarray) -> np.ndarray:
        """Reshape one value for each level of an axis so that it broadcasts over the grid."""
        return values.reshape([-1 if each == axis else 1 for each in range(len(self.levels))])

    def segments(self, places: Sequence[Place]) -> tuple[Segment, ...]:
        return tuple(
            Segment({self.dimensions[a]: self.levels[a][place[a]] for a in sorted(place)})
            for place in places
        )

    def codes(self) -> tuple[Ints, ...]:
        return tuple(
            np.broadcast_to(
                self.along(axis, np.arange(size, dtype=code_type(size))), self.shape
            ).ravel()
            for axis, size in enumerate(self.shape)
        )

    def observed(self, periods: Floats, formula: Linear | Ratio) -> Cube:
        """Build a cube from (periods, *shape, sub-measures), whose last period is the target.

        Leaves that are zero throughout are left out.
        """
        periods = periods.reshape(len(periods), -1, len(formula.names))
        seen = periods.any(axis=(0, 2))
        history = periods[:-1, seen]
        return Cube(
            dimensions=self.dimensions,
            levels=self.levels,
            codes=tuple(column[seen] for column in self.codes()),
            reference=history.mean(axis=0),
            target=periods[-1, seen],
            history=history,
            formula=formula,
        )


def unused_codes(size: int, axis: int, places: Sequence[Place]) -> Ints:
    """Return the values of an axis that none of the places names."""
    return np.setdiff1d(np.arange(size), [place[axis] for place in places if axis in place])
