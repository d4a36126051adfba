"""A labelled case."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from rca_shapley.cube import Cube
from rca_shapley.cube.segments import Segment, parse_causes
from rca_shapley.errors import RcaError, listing

Loaded = tuple[Cube, tuple[Segment, ...]]


@dataclass(frozen=True, kw_only=True)
class Case:
    """A cube and its true causes. A search is given the cube and nothing else."""

    name: str
    load: Callable[[], Loaded]
    """Gives the cube and its labels. If it pickles, a large case is built where it is run."""
    split: str = ""
    group: str = ""
    """Related cases share a group, and stay together in folds."""

    @classmethod
    def from_cube(
        cls,
        name: str,
        cube: Cube,
        causes: str | Iterable[Mapping[str, Any]],
        *,
        split: str = "",
        group: str = "",
    ) -> "Case":
        """A case that is already in memory. `causes` are segments, or a string like `a=1;b=2`."""
        segments = parse_causes(causes) if isinstance(causes, str) else causes
        labels = tuple(Segment(segment).as_text() for segment in segments)
        return cls(name=name, load=_InMemory(cube, labels), split=split, group=group)


@dataclass(frozen=True)
class _InMemory:
    cube: Cube
    labels: tuple[Segment, ...]

    def __call__(self) -> Loaded:
        return self.cube, self.labels


def check_labels(cube: Cube, labels: Iterable[Segment], source: object) -> None:
    """Refuse a label that no search could name because its dimension does not exist."""
    for label in labels:
        if unknown := [name for name in label if name not in cube.dimensions]:
            raise RcaError(
                f"The label {label} names the dimension {unknown[0]!r}, which {source} lacks. "
                f"It has: {listing(cube.dimensions)}."
            )
