"""The shortest list of segments that accounts for what noise does not."""

from collections.abc import Sequence

import numpy as np

from rca_shapley.arrays import Ints
from rca_shapley.sift.lattice import Place, axes_of, covers, may_overlap
from rca_shapley.sift.sieve import Finding, Sieve

LEAST_ODDS = 0.0
_COMPANY = 3.0
_BORDERLINE = 10.0
_MOST_PASSES = 6
_LEAST_QUIET = 0.2
"""If the causes leave a smaller part of the leaves than this, the change is drift or noise."""
_HOPELESS = -6.0
_RIVAL_ODDS = 1 / 3
_SIBLING_COST = 4.0
_STRANGER_COST = 80.0
"""The nats that each further piece of a split must gain, in the same cuboid or in another."""
_CRISP = 8.0
"""A fault this many times the noise of every leaf leaves no doubt which leaves it spared."""


def select(sieve: Sieve, most: int) -> list[Finding]:
    """Choose causes and estimate the noise beside them in turn, until the causes stay."""
    sieve.widen([])
    found = _choose(sieve, most)
    informative = sieve.signal.informative
    left = np.count_nonzero(sieve.rows_without(found))
    if len(found) >= most or left < _LEAST_QUIET * informative.sum():
        sieve.use(sieve.model.fit(informative))
        sieve.widen([])
        found = []
    # A lone fault may hide in the noise that it inflates, so the best segment is held out.
    found = found or sieve.rank(list(sieve.costs), sieve.evidence.rows)[:1]
    seen = []
    while (places := {each.place for each in found}) not in seen and len(seen) < _MOST_PASSES:
        seen.append(places)
        quiet = sieve.rows_without(each for each in found if not _borderline(sieve, each)) > 0
        sieve.use(sieve.model.fit(quiet if quiet.any() else informative))
        sieve.widen(found)
        found = _choose(sieve, most)
        if not found:
            break
    return found


def _borderline(sieve: Sieve, finding: Finding) -> bool:
    """A lone outlier among many leaves may be the tail of the noise, so it stays in the fit."""
    lone = len(sieve.lattice.members(finding.place)) == 1
    return lone and sieve.doubt < 0.8 and finding.odds < _BORDERLINE


def _choose(sieve: Sieve, most: int) -> list[Finding]:
    """Take the best candidate, set its leaves aside, and repeat."""
    found: list[Finding] = []
    rows, places = sieve.evidence.rows.copy(), list(sieve.costs)
    while places and len(found) < most:
        ranked = sieve.rank(places, rows)
        first = ranked[0]
        if first.odds <= (-_COMPANY * (1 - sieve.doubt) ** 4 if found else 0):
            break
        rivals = [
            each
            for each in ranked
            if each.odds >= min(first.odds, _RIVAL_ODDS * first.odds)
            and may_overlap(each.place, first.place)
        ]
        best = sieve.merits(rivals, rows)[0][1]
        parts, margin = pieces(sieve, best, rows) if best.patchy else ([], 0.0)
        for each in parts if margin > 0 else [best]:
            found.append(each)
            rows[sieve.lattice.members(each.place)] = 0
        places = [each.place for each in ranked if each.odds > _HOPELESS and each is not best]
    return _revised(sieve, found[:most])


def _revised(sieve: Sieve, found: list[Finding]) -> list[Finding]:
    """A segment may have been chosen for leaves that a later one explains: choose it again."""
    for position, each in enumerate(found):
        if not any(may_overlap(each.place, later.place) for later in found[position + 1 :]):
            continue
        others = [other for other in found if other is not each]
        if any(covers(other.place, each.place) for other in others):
            continue
        rows = sieve.rows_without(others)
        places = [place for place in sieve.costs if covers(each.place, place)]
        best = sieve.merits(sieve.rank(places, rows), rows)[0][1]
        if best.place != each.place and best.odds > 0:
            found[position] = best
    return found


def pieces(sieve: Sieve, whole: Finding, rows: Ints) -> tuple[list[Finding], float]:
    """Faults inside a segment that spare none of their leaves, and by how much they beat it."""
    if not sieve.lattice.open_axes(whole.place):
        return [], -np.inf
    leaves = sieve.lattice.members(whole.place)
    left = np.zeros_like(rows)
    left[leaves] = rows[leaves]
    parts = _unbroken(sieve, sieve.within(whole.place, left), left)
    if len(parts) < 2:
        return [], -np.inf
    odds = sum(each.odds for each in parts)
    if len({axes_of(each.place) for each in parts}) > 1:
        return parts, odds - whole.odds - _STRANGER_COST * (len(parts) - 1)
    spared = leaves[left[leaves] > 0]
    noise, effect = sieve.noise, min(abs(each.effect) for each in parts)
    if (
        len(spared)
        and _CRISP * noise.scale[leaves[rows[leaves] > 0]].max()
        < effect
        > _CRISP / 2 * np.abs(noise.residual[spared]).max()
    ):
        return parts, np.inf
    together = sieve.evidence.weigh(rows, [leaves[left[leaves] == 0]]).gain[0]
    odds = max(odds, together - sum(sieve.costs[each.place] for each in parts))
    return parts, odds - whole.odds - _SIBLING_COST * (len(parts) - 1)


def _unbroken(sieve: Sieve, places: Sequence[Place], rows: Ints) -> list[Finding]:
    """Choose among the candidates that are not patchy, and clear their leaves in `rows`."""
    parts: list[Finding] = []
    while places:
        ranked = [each for each in sieve.rank(places, rows) if each.odds > LEAST_ODDS]
        best = next((each for each in ranked if not each.patchy), None)
        if best is None:
            break
        parts.append(best)
        rows[sieve.lattice.members(best.place)] = 0
        places = [each.place for each in ranked if not covers(best.place, each.place)]
    return parts
