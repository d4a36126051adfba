"""The answers that come next: each differs from the best by one step."""

from collections.abc import Iterator

import numpy as np

from rca_shapley.sift.inquiry import Inquiry, Suspect
from rca_shapley.sift.lattice import covers, may_overlap
from rca_shapley.sift.selection import pieces

_DROP_LOSS = 2.0
_DISMISSED_LOSS = 2.0
_UNRELATED_LOSS = 1000.0
_MOST_VARIED = 4

Answer = list[Suspect]


def ranked_answers(inquiry: Inquiry, most: int) -> list[Answer]:
    """The best answer, which may be empty, then the others by how much they lose against it."""
    variants = sorted(
        [*_changed(inquiry), *_extended(inquiry, most)], key=lambda pair: round(pair[0], 6)
    )
    answers = {_key(inquiry.causes): inquiry.causes}
    for _, answer in variants:
        if len(answers) == most:
            break
        if _key(answer) not in answers and all(map(inquiry.heeds_direction, answer)):
            answers[_key(answer)] = answer
    return list(answers.values())


def _changed(inquiry: Inquiry) -> Iterator[tuple[float, Answer]]:
    """One cause dropped, split, or described otherwise. Losses are over the root of its odds."""
    causes = inquiry.causes
    for cause in sorted(causes, key=lambda each: each.finding.odds)[:_MOST_VARIED]:
        finding, sieve = cause
        others = [each for each in causes if each is not cause]
        root = np.sqrt(max(finding.odds, 1))
        if others:
            yield _DROP_LOSS * finding.odds / max(each.finding.odds for each in causes), others
        rows = sieve.rows_without(each.finding for each in others)
        near = [place for place in sieve.costs if may_overlap(place, finding.place)]
        merits = sieve.merits(sieve.rank(near, rows), rows)
        for merit, rival in merits:
            rest = [each for each in others if not covers(rival.place, each.finding.place)]
            if not any(covers(each.finding.place, rival.place) for each in rest):
                yield (merits[0][0] - merit) / root, [*rest, Suspect(rival, sieve)]
        parts, margin = pieces(sieve, finding, rows)
        if np.isfinite(margin):
            yield -margin / root, [*others, *(Suspect(part, sieve) for part in parts)]


def _extended(inquiry: Inquiry, most: int) -> Iterator[tuple[float, Answer]]:
    """One more segment beside the causes."""
    causes = inquiry.causes
    for each in inquiry.dismissed:
        yield (_DISMISSED_LOSS if causes else -each.finding.odds), [*causes, each]
    for sieve in inquiry.sieves[:1]:
        rows = sieve.rows_without(each.finding for each in causes)
        free = [
            p
            for p in sieve.costs
            if not any(covers(c.finding.place, p) or covers(p, c.finding.place) for c in causes)
        ]
        for each in sieve.rank(free, rows):
            yield (
                (max(_DISMISSED_LOSS, -each.odds) if causes else -each.odds),
                [*causes, Suspect(each, sieve)],
            )


def _key(answer: Answer) -> frozenset:
    return frozenset(each.finding.place for each in answer)
