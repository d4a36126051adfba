"""The search itself: its parameters, and its answers as segments."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from rca_shapley.cube import Cube
from rca_shapley.errors import check_whole
from rca_shapley.search import Alternative, Search
from rca_shapley.sift import constants
from rca_shapley.sift.candidates import Candidate
from rca_shapley.sift.lattice import Place
from rca_shapley.sift.run import SiftRun, ends

_Answer = dict[Candidate, float]
"""Each cause with its evidence."""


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
        """Return the causes that pass, which may be none, and then other answers.

        If none passes, the second answer is the best guess, with evidence of at most 0.
        """
        if not len(cube) or not np.isfinite(ends(cube)).all():
            return [Alternative(())]
        run = SiftRun(cube.simplified(), self.max_depth, self.max_causes)
        best = {each.candidate: each.evidence for each in run.causes}
        answers = {_places(best): best}
        for _, answer in sorted(_variants(run, best), key=lambda each: round(each[0], 4)):
            if len(answers) < self.alternatives and all(map(run.heeds_direction, answer)):
                answers.setdefault(_places(answer), answer)
        return [self._named(run, answer) for answer in answers.values()]

    def _named(self, run: SiftRun, answer: _Answer) -> Alternative:
        """Return an answer as segments of the cube, one for each value of a run."""
        pieces = [(each, place) for each in answer for place in each.places][: self.max_causes]
        return Alternative(
            tuple(run.candidates.lattice.segment(place) for _, place in pieces),
            tuple(answer[each] for each, _ in pieces),
            spans=tuple(run.candidates.span(each) for each, _ in pieces),
            everywhere=run.everywhere,
        )


def _variants(run: SiftRun, best: _Answer) -> Iterator[tuple[float, _Answer]]:
    """Yield the answers one step from the best, each with what it loses.

    A step drops a cause, describes one otherwise, or adds a near miss.
    """
    strongest = max(best.values(), default=1.0)
    for cause in run.causes:
        others = {each: odds for each, odds in best.items() if each != cause.candidate}
        if others:
            yield constants.STEP_LOSS * cause.evidence / strongest, others
        for runner_up, loss in cause.runners_up.items():
            apart = {each: odds for each, odds in others.items() if not _nested(each, runner_up)}
            yield loss, {runner_up: cause.evidence, **apart}
    for rank, miss in enumerate(run.near_misses, start=1):
        for candidate, loss in {miss.candidate: 0.0, **miss.runners_up}.items():
            if np.isfinite(miss.evidence) and not any(_nested(candidate, each) for each in best):
                yield constants.STEP_LOSS * rank + max(loss, 0), {**best, candidate: miss.evidence}


def _nested(one: Candidate, other: Candidate) -> bool:
    return one.covers(other) or other.covers(one)


def _places(answer: _Answer) -> frozenset[Place]:
    return frozenset(place for each in answer for place in each.places)
