"""What the published searches share: checked parameters, a memory limit, and forms of answers."""

from abc import abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, fields, replace
from math import comb, inf, isfinite
from numbers import Real
from typing import Any, ClassVar

import numpy as np

from rca_shapley.arrays import Floats, divide
from rca_shapley.cube import Cube, Direction
from rca_shapley.cube.segment import Segment
from rca_shapley.errors import RcaError, check_whole
from rca_shapley.measures.formula import Ratio
from rca_shapley.search import Alternative, Search, check_sum_or_ratio

MEMORY_GB = 2.0
# Most answers lie in these layers. A search that passes them seldom stops before the last.
_SHALLOW_LAYERS = 3
# Few enough that the memory stays in proportion to the cube's own.
_ALWAYS_ALLOWED_CUBOIDS = 127
_OPPOSITE: dict[Direction, Direction] = {"up": "down", "down": "up", "any": "any"}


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
        cube = self._prepare(cube)
        return [answer for answer in self._search(cube) if answer] if len(cube) else []

    def _prepare(self, cube: Cube) -> Cube:
        """Return the leaves to search. One of a ratio has no rate if its denominator is 0."""
        # No search here reads the earlier periods, which would only slow `take`.
        cube = replace(cube, history=None, rows=None, past=None)
        return cube.take(cube.target[:, 1] != 0) if cube.kind == "ratio" else cube

    @abstractmethod
    def _search(self, cube: Cube) -> list[Alternative]:
        """Search a simplified cube that has a dimension and a leaf that changed."""


@dataclass(frozen=True, kw_only=True)
class DeviationSearch(Baseline):
    """The base class of a search that compares each leaf's own value with its forecast.

    A new leaf of a ratio has no forecast rate, so it is left out too.

    The deviation of a rate near 0 is ±2 whenever one event comes or goes. These searches were
    published on sums and success rates, and `complement` turns a failure rate into one.
    """

    complement: bool = parameter(False)

    def _prepare(self, cube: Cube) -> Cube:
        cube = super()._prepare(cube)
        if cube.kind != "ratio":
            return cube
        if cube.given_forecast is None:
            cube = cube.take(cube.reference[:, 1] != 0)
        return complement_of(cube) if self.complement and _is_low_rate(cube) else cube


def complement_of(cube: Cube) -> Cube:
    """Turn a simplified cube of a / b into one of (b − a) / b, without its long history."""
    turn = np.array([[-1.0, 0.0], [1.0, 1.0]])
    a, b = cube.formula.names
    return replace(
        cube,
        formula=Ratio([f"({b} - {a})", b]),
        reference=cube.reference @ turn,
        target=cube.target @ turn,
        history=None if cube.history is None else cube.history @ turn,
        given_forecast=None if cube.given_forecast is None else 1 - cube.given_forecast,
        past=None,
        direction=_OPPOSITE[cube.direction],
    )


def _is_low_rate(cube: Cube) -> bool:
    """Return True if every leaf's actual ratio is in [0, 1], and the whole's forecast under ½."""
    events, trials = cube.reference.sum(axis=0)
    return bool(((cube.actual >= 0) & (cube.actual <= 1)).all() and 0 <= 2 * events < trials)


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
