"""Choosing causes and estimating the noise beside them, in turn, until the causes stay."""

import numpy as np

from rca_shapley.sift.description import describe
from rca_shapley.sift.fitting import log_student
from rca_shapley.sift.lattice import Place
from rca_shapley.sift.sieve import Finding, Sieve

_MOST_PASSES = 6
_LEAST_QUIET = 0.2
"""If the causes leave a smaller part of the leaves than this, the change is drift or noise."""
_CONVINCING = 10.0
"""Log odds that noise does not reach, even when it is underestimated."""
_FAR_OUT = 12.0
_MOST_DOUBT = 0.8


def select(sieve: Sieve, most: int) -> list[Finding]:
    """At most `most` findings. The sieve is left with the noise that goes with them."""
    found = _from_first_guess(sieve, most)
    noise, smaller = sieve.noise, sieve.model.second_guess(sieve.noise)
    if smaller is None:
        return found
    moved = [each for each in found if sieve.moved(each)]
    score = _score(sieve, moved)
    sieve.use(smaller)
    sieve.widen([])
    bolder = _settle(sieve, describe(sieve, most), most)
    if bolder and not _too_much(sieve, bolder, most):
        convincing = not moved and max(each.odds for each in bolder) > _CONVINCING
        if convincing or _score(sieve, bolder) > score:
            return bolder
    sieve.use(noise)
    return found


def _from_first_guess(sieve: Sieve, most: int) -> list[Finding]:
    sieve.widen([])
    found = describe(sieve, most)
    if _too_much(sieve, found, most):
        sieve.use(sieve.model.fit(sieve.signal.informative))
        sieve.widen([])
        found = []
    # A lone fault may hide in the noise that it inflates, so the best segment is held out.
    return _settle(sieve, found or sieve.rank(list(sieve.costs), sieve.evidence.rows)[:1], most)


def _settle(sieve: Sieve, found: list[Finding], most: int) -> list[Finding]:
    seen: list[set[Place]] = []
    while found and (places := {each.place for each in found}) not in seen:
        if len(seen) == _MOST_PASSES:
            break
        seen.append(places)
        quiet = sieve.rows_without(each for each in found if not _borderline(sieve, each)) > 0
        sieve.use(sieve.model.fit(quiet if quiet.any() else sieve.signal.informative))
        sieve.widen(found)
        found = describe(sieve, most)
    return found


def _too_much(sieve: Sieve, found: list[Finding], most: int) -> bool:
    left = np.count_nonzero(sieve.rows_without(found))
    return len(found) >= most or bool(left < _LEAST_QUIET * np.count_nonzero(sieve.evidence.rows))


def _borderline(sieve: Sieve, finding: Finding) -> bool:
    """A lone outlier among many leaves may be the tail of the noise, so it stays in the fit."""
    leaves, noise = sieve.lattice.members(finding.place), sieve.noise
    if len(leaves) > 1 or sieve.doubt > _MOST_DOUBT or finding.odds > _CONVINCING:
        return False
    return bool(abs(noise.residual[leaves[0]]) < _FAR_OUT * noise.scale[leaves[0]])


def _score(sieve: Sieve, found: list[Finding]) -> float:
    """The log probability of the findings and of all the leaves."""
    noise, leaves = sieve.noise, sieve.signal.informative
    residual, scale = noise.residual[leaves], noise.scale[leaves]
    score = float(np.sum(log_student((residual / scale) ** 2, noise.tails) - np.log(scale)))
    for position, each in enumerate(found):
        score += sieve.rank([each.place], sieve.rows_without(found[:position]))[0].odds
    return score
