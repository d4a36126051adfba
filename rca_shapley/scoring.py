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
    """How well a set of segments explains the change. Higher is better, and 1 is perfect.

    Example:
        >>> import pandas as pd
        >>> from rca_shapley import Cube
        >>> from rca_shapley.scoring import SetScore, SetScorer
        >>> class Total(SetScorer):
        ...     def __init__(self, moved):
        ...         self.moved = moved
        ...     def together(self, cuboid, numbers):
        ...         return float(cuboid.sum(self.moved)[numbers].sum() / self.moved.sum())
        >>> class Share(SetScore):
        ...     def prepare(self, cube):
        ...         return Total(cube.actual - cube.forecast)
        >>> cube = Cube.from_leaves(pd.DataFrame({"os": ["ios", "web"]}), [10, 10], [13, 11])
        >>> Share().prepare(cube).together(cube.cuboid(["os"]), [0])
        0.75
    """

    kind: ClassVar[str] = "set-score"

    @abstractmethod
    def prepare(self, cube: Cube) -> "SetScorer":
        """Do the work that all queries on this cube share.

        Args:
            cube: The leaves to be searched.

        Returns:
            The score on that cube.
        """


class SegmentPower(ABC):
    """The fraction of the change that each value of each dimension explains.

    Example:
        >>> import pandas as pd
        >>> from rca_shapley import Cube
        >>> from rca_shapley.scoring import SegmentPower
        >>> class Share(SegmentPower):
        ...     def powers(self, cube, *, stacked=False):
        ...         moved = cube.actual - cube.forecast
        ...         whole = moved.sum() * (len(cube.dimensions) if stacked else 1)
        ...         return [cuboid.sum(moved) / whole for cuboid in cube.cuboids(layer=1)]
        >>> cube = Cube.from_leaves(pd.DataFrame({"os": ["ios", "web"]}), [10, 10], [13, 11])
        >>> Share().powers(cube)
        [array([0.75, 0.25])]
    """

    kind: ClassVar[str] = "segment-power"

    @abstractmethod
    def powers(self, cube: Cube, *, stacked: bool = False) -> list[Floats]:
        """Split the change over the values of each dimension.

        Args:
            cube: The leaves to be searched.
            stacked: Whether all dimensions' powers add up to about 1 together, and not each's.

        Returns:
            For each dimension, the power of each segment of `cube.cuboid([dimension])`.
        """


class LeafPower(ABC):
    """How far each leaf moved the measure.

    Example:
        >>> import pandas as pd
        >>> from rca_shapley import Cube
        >>> from rca_shapley.scoring import LeafPower
        >>> class Difference(LeafPower):
        ...     def effects(self, cube):
        ...         return cube.actual - cube.forecast
        >>> cube = Cube.from_leaves(pd.DataFrame({"os": ["ios", "web"]}), [10, 10], [13, 11])
        >>> Difference().effects(cube)
        array([3., 1.])
    """

    kind: ClassVar[str] = "leaf-power"

    @abstractmethod
    def effects(self, cube: Cube) -> Floats:
        """Split the change over the leaves.

        Args:
            cube: The leaves to be searched.

        Returns:
            A value for each leaf, in the measure's units and with the sign of its push.
        """


class SetScorer(ABC):
    """A set score on one cube. Segments are given by their numbers in a cuboid of that cube.

    Only `together` must be written; `each` and `prefixes` may be replaced by faster ones.

    Example:
        >>> import numpy as np
        >>> import pandas as pd
        >>> from rca_shapley import Cube
        >>> from rca_shapley.scoring import SetScorer
        >>> class Short(SetScorer):
        ...     def together(self, cuboid, numbers):
        ...         return 1 / len(numbers)
        >>> cube = Cube.from_leaves(pd.DataFrame({"os": ["ios", "web"]}), [10, 10], [13, 11])
        >>> Short().prefixes(cube.cuboid(["os"]), np.array([1, 0]))
        array([1. , 0.5])
    """

    @abstractmethod
    def together(self, cuboid: Cuboid, numbers: Sequence[int]) -> float:
        """Score one set of segments.

        Args:
            cuboid: The grouping that the segments belong to.
            numbers: Distinct segments of it.

        Returns:
            Their score as one set.
        """

    def each(self, cuboid: Cuboid) -> Floats:
        """Score each segment alone.

        Args:
            cuboid: The segments.

        Returns:
            A score for each, by its number.
        """
        return np.array([self.together(cuboid, [number]) for number in range(len(cuboid))])

    def prefixes(self, cuboid: Cuboid, order: Ints, *, among: Mask | None = None) -> Floats:
        """Score a growing set of segments.

        Args:
            cuboid: The grouping that the segments belong to.
            order: The segments, in the order in which they join.
            among: The leaves in question. A score may ignore the rest, which other causes moved.

        Returns:
            The score of the first segment, of the first two, and so on.
        """
        numbers = order.tolist()
        return np.array([self.together(cuboid, numbers[: n + 1]) for n in range(len(numbers))])


class SummedScorer(SetScorer):
    """A score that is a function of a few terms, each of which adds up over a set's segments.

    Example:
        >>> import pandas as pd
        >>> from rca_shapley import Cube
        >>> from rca_shapley.scoring import SummedScorer
        >>> class MeanMove(SummedScorer):
        ...     def terms(self, cuboid):
        ...         return [cuboid.sum(cube.actual - cube.forecast), cuboid.counts]
        ...     def combine(self, totals):
        ...         return totals[0] / totals[1]
        >>> cube = Cube.from_leaves(pd.DataFrame({"os": ["ios", "web"]}), [10, 10], [13, 11])
        >>> MeanMove().together(cube.cuboid(["os"]), [0, 1])
        2.0
    """

    _last: tuple[Cuboid, list[list[float]]] | None = None

    @abstractmethod
    def terms(self, cuboid: Cuboid) -> list[Floats]:
        """Work out the terms.

        Args:
            cuboid: The segments.

        Returns:
            For each term, its value in each segment.
        """

    @abstractmethod
    def combine(self, totals: Sequence[Any]) -> Any:
        """Turn the terms into a score.

        Args:
            totals: Each term's total over a set: all floats, or all arrays for many sets.

        Returns:
            The score, in the shape of one total.
        """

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
