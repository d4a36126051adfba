"""What the published searches share: checked parameters, and the form of their answers."""

from abc import abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import field, fields
from math import inf, isfinite
from numbers import Real
from typing import Any, ClassVar

import numpy as np

from rca_shapley.arrays import Floats, divide
from rca_shapley.cube import Cube
from rca_shapley.cube.segment import Segment
from rca_shapley.errors import RcaError, check_whole
from rca_shapley.search import Alternative, Search, check_sum_or_ratio


def parameter(default: Any, least: float = -inf, most: float = inf) -> Any:
    """A field that takes values of its default's type, between two bounds."""
    return field(default=default, metadata={"bounds": (least, most)})


class Baseline(Search):
    """A dataclass of parameters that searches a sum or a ratio."""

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
    """One answer from the segments of several clusters or candidates, without repeated ones."""
    distinct = {frozenset(group): group for group in groups}.values()
    numbers = tuple(number for number, group in enumerate(distinct) for _ in group)
    return [Alternative(tuple(segment for group in distinct for segment in group), groups=numbers)]


def unrefined(segments: Iterable[Segment]) -> tuple[Segment, ...]:
    """The distinct segments that do not merely add conditions to another."""
    distinct = list(dict.fromkeys(segments))
    return tuple(s for s in distinct if not any(other.items() < s.items() for other in distinct))


def deviation(actual: Floats, forecast: Floats) -> Floats:
    """2(f − v) / (f + v), with sizes in the denominator so that negative values stay in ±2."""
    return divide(2 * (forecast - actual), np.abs(forecast) + np.abs(actual))
