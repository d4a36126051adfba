"""The search itself: its parameters, and its answers as segments."""

from dataclasses import dataclass
from typing import ClassVar

from rca_shapley.cube import Cube
from rca_shapley.errors import check_whole
from rca_shapley.search import Alternative, Search
from rca_shapley.sift.alternatives import ranked_answers
from rca_shapley.sift.inquiry import Inquiry
from rca_shapley.sift.lattice import Lattice


@dataclass(frozen=True, kw_only=True)
class Sift(Search):
    """The shortest list of segments that accounts for what the leaves' noise does not."""

    any_measure: ClassVar[bool] = True

    max_depth: int = 6
    """The most dimensions that one segment may fix."""
    max_causes: int = 20
    alternatives: int = 8
    """The most answers to rank, the best included."""

    def __post_init__(self) -> None:
        for name in ("max_depth", "max_causes", "alternatives"):
            check_whole(name, getattr(self, name), least=1)

    def search(self, cube: Cube) -> list[Alternative]:
        lattice = Lattice(cube.simplified(), self.max_depth)
        if not lattice.axes:
            return [Alternative(())]
        return [
            Alternative(
                tuple(lattice.segment(each.finding.place) for each in answer),
                tuple(each.finding.odds for each in answer),
            )
            for answer in ranked_answers(Inquiry(lattice, self.max_causes), self.alternatives)
        ]
