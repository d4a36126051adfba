"""Scoring modules: the narrow part of a search that an attributor can replace.

A search keeps one in its `scoring` attribute. Its `kind` selects the adapter that stands in for it
when a scorer other than `original` is asked for. `rca_baselines` has a published one of each kind.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np

from rca_shapley.arrays import Floats, Ints, Mask
from rca_shapley.cube import Cube
from rca_shapley.cube.cuboid import Cuboid

__all__ = ["LeafPower", "SegmentPower", "SetScore", "SetScorer", "SummedScorer"]


class SetScore(ABC):
    """How well a set of segments explains the change. Higher is better, and 1 is perfect."""

    kind: ClassVar[str] = "set-score"

    @abstractmethod
    def prepare(self, cube: Cube) -> "SetScorer":
        """Do the work that all queries on this cube share."""


class SegmentPower(ABC):
    """The fraction of the change that each value of each dimension explains."""

    kind: ClassVar[str] = "segment-power"

    @abstractmethod
    def powers(self, cube: Cube, *, stacked: bool = False) -> list[Floats]:
        """For each dimension, the power of each segment of `cube.cuboid([dimension])`.

        Each dimension's powers add up to about 1; if `stacked`, all dimensions' do together.
        """


class LeafPower(ABC):
    """How far each leaf moved the measure."""

    kind: ClassVar[str] = "leaf-power"

    @abstractmethod
    def effects(self, cube: Cube) -> Floats:
        """A value for each leaf, in the measure's units and with the sign of its push."""


class SetScorer(ABC):
    """A set score on one cube. Segments are given by their numbers in a cuboid of that cube."""

    @abstractmethod
    def together(self, cuboid: Cuboid, numbers: Sequence[int]) -> float:
        """The score of some distinct segments as one set."""

    def each(self, cuboid: Cuboid) -> Floats:
        """The score of each segment alone."""
        return np.array([self.together(cuboid, [number]) for number in range(len(cuboid))])

    def prefixes(self, cuboid: Cuboid, order: Ints, *, among: Mask | None = None) -> Floats:
        """The score of the first segment of `order`, of the first two, and so on.

        A score may use `among`, the leaves in question, to ignore those that other causes moved.
        """
        numbers = order.tolist()
        return np.array([self.together(cuboid, numbers[: n + 1]) for n in range(len(numbers))])


class SummedScorer(SetScorer):
    """A score that is a function of a few terms, each of which adds up over a set's segments."""

    _last: tuple[Cuboid, list[list[float]]] | None = None

    @abstractmethod
    def terms(self, cuboid: Cuboid) -> list[Floats]:
        """Each term's value in each segment."""

    @abstractmethod
    def combine(self, totals: Sequence[Any]) -> Any:
        """The score from each term's total. The totals are all floats, or all arrays."""

    def together(self, cuboid: Cuboid, numbers: Sequence[int]) -> float:
        # A tree search asks for one small set at a time, where lists are faster than arrays.
        last = self._last
        if last is None or last[0] is not cuboid:
            last = self._last = cuboid, [term.tolist() for term in self.terms(cuboid)]
        return self.combine([sum(map(term.__getitem__, numbers)) for term in last[1]])

    def each(self, cuboid: Cuboid) -> Floats:
        return self.combine(self.terms(cuboid))

    def prefixes(self, cuboid: Cuboid, order: Ints, *, among: Mask | None = None) -> Floats:
        return self.combine([np.cumsum(term[order]) for term in self.terms(cuboid)])
