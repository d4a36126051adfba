"""The answers that come next: each is a step from the best, and ranked by what it loses."""

from collections.abc import Iterator

from rca_shapley.sift import constants
from rca_shapley.sift.boxes import Box
from rca_shapley.sift.inquiry import Inquiry

Answer = dict[Box, float]
"""Each cause with its evidence."""


def ranked_answers(inquiry: Inquiry, most: int) -> list[Answer]:
    """The best answer, which may be empty, then others."""
    best = {each.box: each.evidence for each in inquiry.causes}
    places = {_key(best)}
    answers = [best]
    for _, answer in sorted(_variants(inquiry, best), key=lambda each: round(each[0], 4)):
        if len(answers) == most:
            break
        if _key(answer) not in places and all(map(inquiry.heeds_direction, answer)):
            places.add(_key(answer))
            answers.append(answer)
    return answers


def _variants(inquiry: Inquiry, best: Answer) -> Iterator[tuple[float, Answer]]:
    strongest = max(best.values(), default=1.0)
    for cause in inquiry.causes:
        others = {box: odds for box, odds in best.items() if box != cause.box}
        if others:
            yield constants.STEP_LOSS * cause.evidence / strongest, others
        for rival, loss in cause.rivals.items():
            apart = {box: odds for box, odds in others.items() if not _nested(box, rival)}
            yield loss, {rival: cause.evidence, **apart}
    for box, odds in inquiry.selection.misses:
        if not any(_nested(box, each) for each in best):
            yield constants.STEP_LOSS - odds / 10, {**best, box: odds}


def _nested(one: Box, other: Box) -> bool:
    return one.covers(other) or other.covers(one)


def _key(answer: Answer) -> frozenset[object]:
    return frozenset(place for box in answer for place in box.places)
