"""A labelled case, and a named sequence of them."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from rca_shapley.cube import Cube
from rca_shapley.cube.segment import Segment, parse_causes

Loaded = tuple[Cube, tuple[Segment, ...]]


@dataclass(frozen=True, kw_only=True)
class Case:
    """A cube and its true causes. A search is given the cube and nothing else.

    Args:
        name: Unique within a dataset.
        load: Gives the cube and its labels. If it pickles, a large case is built where it is run.
        split: Such as "development" or "test".
        group: Related cases share a group, and stay together in folds.
        size: How large its faults are, where a dataset has several sizes. Reports plot F1 by it.

    Example:
        >>> from rca_datasets import load_dataset
        >>> case = load_dataset("mix-shift", cases=1)[0]
        >>> cube, labels = case.load()
        >>> case.name, cube.kind, len(labels)
        ('mix-shift-000', 'ratio', 1)
    """

    name: str
    load: Callable[[], Loaded]
    split: str = ""
    group: str = ""
    size: float | None = None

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
        """Make a case of a cube that is already in memory.

        Args:
            name: Unique within a dataset.
            cube: What a search is given.
            causes: The true segments, or a string like `a=1&b=2;c=3`. Empty if nothing is wrong.
            split: Such as "development" or "test".
            group: Shared by related cases.

        Returns:
            The case, with its labels' values as text.

        Example:
            >>> import pandas as pd
            >>> from rca_datasets import Case
            >>> from rca_shapley import Cube
            >>> cube = Cube.from_leaves(pd.DataFrame({"cdn": [1, 2]}), [10, 10], [10, 3])
            >>> Case.from_cube("outage", cube, [{"cdn": 2}]).load()[1]
            ({'cdn': '2'},)
        """
        segments = parse_causes(causes) if isinstance(causes, str) else causes
        labels = tuple(Segment(segment).as_text() for segment in segments)
        return cls(name=name, load=_InMemory(cube, labels), split=split, group=group)


@dataclass(frozen=True, kw_only=True, repr=False)
class Dataset(Sequence[Case]):
    """A named sequence of labelled cases.

    Args:
        name: What results call it.
        cases: The cases, in order.
        published: Whether these are all 135 published incidents, verified by their checksums.

    Example:
        >>> from rca_datasets import Dataset, load_dataset
        >>> Dataset(name="mixed", cases=(load_dataset("S")[0], load_dataset("L")[0]))
        Dataset('mixed', 2 cases)
    """

    name: str
    cases: tuple[Case, ...]
    published: bool = False

    def __getitem__(self, position: Any) -> Any:
        return self.cases[position]

    def __len__(self) -> int:
        return len(self.cases)

    def __repr__(self) -> str:
        return f"Dataset({self.name!r}, {len(self):,} cases)"


@dataclass(frozen=True)
class _InMemory:
    cube: Cube
    labels: tuple[Segment, ...]

    def __call__(self) -> Loaded:
        return self.cube, self.labels
