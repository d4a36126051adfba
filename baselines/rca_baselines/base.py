"""What the published searches share: checked parameters, a memory limit, and forms of answers."""

from abc import abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import field, fields
from math import comb, inf, isfinite
from numbers import Real
from typing import Any, ClassVar

import numpy as np

from rca_shapley.arrays import Floats, divide
from rca_shapley.cube import Cube
from rca_shapley.cube.segment import Segment
from rca_shapley.errors import RcaError, check_whole
from rca_shapley.search import Alternative, Search, check_sum_or_ratio


def parameter(default: Any, least: float = -inf, most: float = inf) -> Any:
    """Declare a dataclass field that takes values of its default's type, between two bounds."""
    return field(default=default, metadata={"bounds": (least, most)})


class Baseline(Search):
    """The base class of a search on sums and ratios whose parameters are dataclass fields."""

    __dataclass_fields__: ClassVar[dict[str, Any]]

    def __post_init__(self) -> None:
        for each in fields(self):
            value = getattr(self, each.name)
            if each.name == "scoring":
                _check_scoring(value, each.default)
            else:
                _check(each.name, value, each.default, *each.metadata["bounds"])

    def search(self, cube: Cube) -> list[Alternative]:
        """Search a cube.

        Args:
            cube: A sum or a ratio. Only its reference and target are read.

        Returns:
            The ranked answers; none if nothing changed.
        """
        check_sum_or_ratio(self, cube)
        cube = cube.simplified()
        if not cube.dimensions or np.array_equal(cube.reference, cube.target):
            return []
        return [answer for answer in self._search(cube) if answer]

    @abstractmethod
    def _search(self, cube: Cube) -> list[Alternative]:
        """Search a simplified cube that has a dimension and a leaf that changed."""


def _check(name: str, value: Any, default: Any, least: float, most: float) -> None:
    if isinstance(default, bool):
        if not isinstance(value, bool):
            raise RcaError(f"{name} must be true or false; got {value!r}.")
    elif isinstance(default, int):
        check_whole(name, value, least=int(least))
    else:
        check_number(name, value, least=least, most=most)


def check_number(name: str, value: Any, *, least: float = -inf, most: float = inf) -> None:
    is_number = isinstance(value, Real) and not isinstance(value, bool) and isfinite(value)
    if not (is_number and least <= value <= most):
        span = f" from {least:g} to {most:g}" if most < inf else f" of at least {least:g}"
        raise RcaError(f"{name} must be a number{span if least > -inf else ''}; got {value!r}.")


def _check_scoring(value: Any, default: Any) -> None:
    if isinstance(value, type) or getattr(value, "kind", None) != default.kind:
        raise RcaError(
            f"scoring must be a {default.kind} module, such as {default!r}; got {value!r}. "
            "To use an attributor, give it as the scorer."
        )


def grouped(groups: Iterable[Sequence[Segment]]) -> list[Alternative]:
    """Join groups of segments into one answer that records each segment's group.

    A group is a cluster's or a candidate's segments. One that repeats an earlier group is dropped.
    """
    distinct = {frozenset(group): group for group in groups}.values()
    numbers = tuple(number for number, group in enumerate(distinct) for _ in group)
    return [Alternative(tuple(segment for group in distinct for segment in group), groups=numbers)]


def without_refinements(segments: Iterable[Segment]) -> tuple[Segment, ...]:
    """Drop repeated segments, and those that only add conditions to another in the list."""
    distinct = list(dict.fromkeys(segments))
    return tuple(s for s in distinct if not any(other.items() < s.items() for other in distinct))


def deviation(actual: Floats, forecast: Floats) -> Floats:
    """Return the deviation score 2(f − v) / (|f| + |v|) of actual v from forecast f, in ±2."""
    return divide(2 * (forecast - actual), np.abs(forecast) + np.abs(actual))


MEMORY_GB = 2.0
# Most answers lie in these layers. A search that passes them seldom stops before the last.
_SHALLOW_LAYERS = 3
# Few enough that the memory stays in proportion to the cube's own.
_ALWAYS_ALLOWED_CUBOIDS = 127


def layers(cube: Cube, search: object, memory_gb: float) -> Iterator[int]:
    """Yield the layers from 1 upwards, and raise before one that could exceed `memory_gb`.

    This is for a search that keeps every cuboid that it has visited.
    """
    count = len(cube.dimensions)
    for layer in range(1, count + 1):
        ahead = range(1, (layer if layer <= _SHALLOW_LAYERS else count) + 1)
        cuboids = sum(comb(count, depth) for depth in ahead)
        # A cuboid has 8 bytes for each leaf, and at worst 4 more for each of its dimensions.
        needed = len(cube) * sum(comb(count, depth) * (8 + 4 * depth) for depth in ahead) / 1e9
        if cuboids > _ALWAYS_ALLOWED_CUBOIDS and needed > memory_gb:
            raise RcaError(
                f"{type(search).__name__} would need up to {needed:,.1f} GB of memory for "
                f"{cuboids:,} combinations of {count} dimensions over {len(cube):,} leaves. Use "
                f"fewer dimensions or the search 'sift', or raise the parameter memory_gb "
                f"(now {memory_gb:g})."
            )
        yield layer
