"""The answers that come next: each is a step or two from the best, and ranked by what it loses."""

from collections.abc import Iterator
from math import isfinite, sqrt

from rca_shapley.sift.inquiry import Inquiry, Suspect
from rca_shapley.sift.lattice import Place, covers, may_overlap
from rca_shapley.sift.pieces import best_split

_DROP_LOSS = 2.0
"""The loss of dropping the strongest cause. Others lose in proportion to their odds."""
_ADD_LOSS = 2.0
"""The least loss of adding a segment that was not found to be a cause."""
_MOST_VARIED = 4

Answer = list[Suspect]
Variant = tuple[float, Answer]


def ranked_answers(inquiry: Inquiry, most: int) -> list[Answer]:
    """The best answer, which may be empty, then others."""
    causes = inquiry.causes
    variants = [*_extended(inquiry)]
    for cause in sorted(causes, key=lambda each: each.finding.odds)[:_MOST_VARIED]:
        variants += _varied(cause, [each for each in causes if each is not cause])
    if not causes and inquiry.dismissed:
        lead = inquiry.dismissed[0]
        variants += [(loss - lead.finding.odds, each) for loss, each in _varied(lead, [])]
    answers = {_key(causes): causes}
    for _, answer in sorted(variants, key=lambda variant: round(variant[0], 6)):
        if len(answers) == most:
            break
        if _key(answer) not in answers and all(map(inquiry.heeds_direction, answer)):
            answers[_key(answer)] = answer
    return list(answers.values())


def _varied(cause: Suspect, others: Answer) -> Iterator[Variant]:
    """One cause described otherwise or split, with or without the others; or dropped."""
    finding, sieve = cause
    # Differences of log odds grow with the odds themselves, so they are put on one scale.
    root = sqrt(max(finding.odds, 1))
    strongest = max(each.finding.odds for each in [cause, *others])
    if others:
        yield _DROP_LOSS * finding.odds / strongest, others
    rows = sieve.rows_without(each.finding for each in others)
    near = [place for place in sieve.costs if may_overlap(place, finding.place)]
    merits = sieve.merits(sieve.rank(near, rows), rows)
    for merit, rival in merits:
        loss = (merits[0][0] - merit) / root
        rest = [each for each in others if not covers(rival.place, each.finding.place)]
        if not any(covers(each.finding.place, rival.place) for each in rest):
            yield loss, [Suspect(rival, sieve), *rest]
        if rest and finding.odds == strongest:
            dropped = sum(each.finding.odds for each in rest) / strongest
            yield loss + _DROP_LOSS * dropped, [Suspect(rival, sieve)]
    parts, margin = best_split(sieve, finding, rows)
    if isfinite(margin):
        yield -margin / root, [*(Suspect(part, sieve) for part in parts), *others]


def _extended(inquiry: Inquiry) -> Iterator[Variant]:
    """The causes with the findings that were dismissed, or with one more candidate."""
    causes, dismissed = inquiry.causes, inquiry.dismissed
    least = _ADD_LOSS if causes else -float("inf")
    for added in [dismissed, *([each] for each in dismissed)]:
        yield max(least, -sum(each.finding.odds for each in added)), [*causes, *added]
    for sieve in inquiry.sieves[:1]:
        rows = sieve.rows_without(each.finding for each in causes)
        apart = [place for place in sieve.costs if not _nested(place, causes)]
        for each in sieve.rank(apart, rows):
            yield max(least, -each.odds), [*causes, Suspect(each, sieve)]


def _nested(place: Place, answer: Answer) -> bool:
    return any(covers(place, other) or covers(other, place) for other in _key(answer))


def _key(answer: Answer) -> frozenset[Place]:
    return frozenset(each.finding.place for each in answer)
