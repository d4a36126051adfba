"""A labelled case."""

from collections.abc import Callable
from dataclasses import dataclass

from rca_shapley.cube import Cube
from rca_shapley.segments import Segment


@dataclass(frozen=True, kw_only=True)
class Case:
    """A cube and its true causes. A search is given the cube and nothing else."""

    name: str
    load: Callable[[], tuple[Cube, tuple[Segment, ...]]]
    """Gives the cube and its labels. It pickles, so a large case is built where it is run."""
    split: str = ""
    group: str = ""
    """Related cases share a group, and stay together in folds."""
