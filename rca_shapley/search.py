"""What a search is given and what it answers."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, NamedTuple

from rca_shapley.cube import Cube
from rca_shapley.cube.segment import Segment
from rca_shapley.errors import RcaError


class Span(NamedTuple):
    """Neighbouring values of an ordered dimension, both ends included."""

    dimension: str
    first: Any
    last: Any


@dataclass(frozen=True)
class Alternative:
    """One answer of a search. A plain list of mappings serves when there is no more to say.

    Args:
        segments: The causes.
        evidence: For each segment, the natural log of the odds that it is more than noise.
        groups: For each segment, the cluster or candidate that it came from.
        spans: For each segment, the `(dimension, first, last)` that it was found with, or None.
        everywhere: Whether the leaves outside the causes moved together by more than is usual.
            It can be true with or without causes.

    Example:
        >>> from rca_shapley import Alternative, Segment
        >>> list(Alternative((Segment(os="ios"),), evidence=(7.5,)))
        [{'os': 'ios'}]
    """

    segments: tuple[Segment, ...]
    evidence: tuple[float, ...] = ()
    groups: tuple[int, ...] = ()
    spans: tuple[Span | None, ...] = field(default=(), kw_only=True)
    everywhere: bool = field(default=False, kw_only=True)

    def __iter__(self) -> Iterator[Segment]:
        return iter(self.segments)

    def __len__(self) -> int:
        return len(self.segments)


class Search(ABC):
    """A cube in; ranked alternatives out, each a list of segments.

    Parameters are keyword arguments of the constructor. One named `seed` receives the caller's
    seed, and an attribute named `scoring` declares the scoring module that a scorer replaces.

    Example:
        >>> import pandas as pd
        >>> import rca_shapley as rca
        >>> class LargestLeaf(rca.Search):
        ...     def search(self, cube):
        ...         leaf = abs(cube.actual - cube.forecast).argmax()
        ...         return [[cube.labels().iloc[leaf].to_dict()]]
        >>> leaves = pd.DataFrame({"os": ["a", "b"], "predict": [9, 9], "real": [9, 4]})
        >>> rca.localize(leaves, search=LargestLeaf()).causes[0].segment
        {'os': 'b'}
    """

    any_measure: ClassVar[bool] = False
    """If false, the search gets only sums (one column) and ratios (numerator, denominator)."""

    @abstractmethod
    def search(self, cube: Cube) -> Sequence[Alternative | Sequence[Mapping[str, Any]]]:
        """The best answer first. No answers, or an empty first one, means no cause."""


def run_search(search: Search, cube: Cube) -> list[Alternative]:
    """Run a search, and check that it answers with segments of this cube."""
    name = type(search).__name__
    if not getattr(search, "any_measure", False):
        check_sum_or_ratio(search, cube)
    answers = search.search(cube.simplified())
    if not isinstance(answers, Sequence) or not all(map(_is_answer, answers)):
        raise RcaError(
            f"{name}.search must return a list of alternatives, each a list of mappings from "
            f"dimension to value; got {answers!r:.200}."
        )
    alternatives = []
    for answer in answers:
        segments = tuple(cube.resolve(segment) for segment in answer)
        described = answer if isinstance(answer, Alternative) else Alternative(())
        alternatives.append(replace(described, segments=segments))
    return alternatives


def check_sum_or_ratio(search: Search, cube: Cube) -> None:
    if cube.kind not in ("linear", "ratio"):
        raise RcaError(
            f"{type(search).__name__} handles sums and ratios, and {cube.formula.text} is "
            "neither. Use the search 'sift'."
        )


def _is_answer(answer: object) -> bool:
    return isinstance(answer, Alternative | list | tuple) and all(
        isinstance(segment, Mapping) for segment in answer
    )
