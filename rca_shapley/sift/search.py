"""The search itself: its parameters, and its answers as segments."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from rca_shapley.cube import Cube
from rca_shapley.errors import check_whole
from rca_shapley.search import Alternative, Search
from rca_shapley.sift.alternatives import Answer, ranked_answers
from rca_shapley.sift.inquiry import Inquiry


@dataclass(frozen=True, kw_only=True)
class Sift(Search):
    """The few segments whose totals moved by more than the table's own noise allows.

    Args:
        max_depth: The most dimensions that one segment may fix.
        max_causes: The most causes in one answer, counting each value of a range.
        alternatives: The most answers to rank, the best included.

    Example:
        >>> import pandas as pd
        >>> import rca_shapley as rca
        >>> from rca_shapley.sift import Sift
        >>> leaves = pd.DataFrame({"os": list("abc"), "predict": 900, "real": [905, 450, 897]})
        >>> [cause.segment for cause in rca.localize(leaves, search=Sift(max_causes=1)).causes]
        [{'os': 'b'}]
    """

    any_measure: ClassVar[bool] = True

    max_depth: int = 6
    max_causes: int = 50
    alternatives: int = 8

    def __post_init__(self) -> None:
        for name in ("max_depth", "max_causes", "alternatives"):
            check_whole(name, getattr(self, name), least=1)

    def search(self, cube: Cube) -> list[Alternative]:
        if not len(cube) or not np.isfinite(cube.values(np.ones(len(cube), bool))).all():
            return [Alternative(())]
        inquiry = Inquiry(cube.simplified(), self.max_depth, self.max_causes)
        answers = ranked_answers(inquiry, self.alternatives)
        return [_named(inquiry, each, self.max_causes) for each in answers]


def _named(inquiry: Inquiry, answer: Answer, most: int) -> Alternative:
    candidates = inquiry.candidates
    pieces = [(box, place) for box in answer for place in box.places][:most]
    return Alternative(
        tuple(candidates.lattice.segment(place) for _, place in pieces),
        tuple(answer[box] for box, _ in pieces),
        spans=tuple(candidates.span(box) for box, _ in pieces),
        everywhere=inquiry.everywhere and not answer,
    )
