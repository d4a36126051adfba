"""The shortest list of segments that accounts for what noise does not."""

from collections.abc import Sequence

import numpy as np

from rca_shapley.arrays import Ints, Mask
from rca_shapley.sift.fitting import log_student
from rca_shapley.sift.lattice import Place, axes_of, covers, may_overlap
from rca_shapley.sift.sieve import Finding, Sieve

_FEW = 6
_MOST_PIECES = 10
_STILL = 0.15
_STILL_SHARE = 0.25
_BORDERLINE = 10.0
_MOST_PASSES = 6
_LEAST_QUIET = 0.2
"""If the causes leave a smaller part of the leaves than this, the change is drift or noise."""
_HOPELESS = -6.0
_RIVAL_ODDS = 1 / 3
_SIBLING_COST = 4.0
_STRANGER_COST = 40.0
"""The nats that each further piece of a split must gain, in the same cuboid or in another."""
_CRISP = 8.0
"""A fault this many times the noise of every leaf leaves no doubt which leaves it spared."""


def select(sieve: Sieve, most: int) -> list[Finding]:
    """Choose causes and estimate the noise beside them in turn, until the causes stay."""
    informative = sieve.signal.informative
    sieve.widen([])
    found = _choose(sieve, most)
    if _too_much(sieve, found, most):
        sieve.use(sieve.model.fit(informative))
        sieve.widen([])
        found = []
    # A lone fault may hide in the noise that it inflates, so the best segment is held out.
    found = _settle(sieve, found or sieve.rank(list(sieve.costs), sieve.evidence.rows)[:1], most)
    still = _still_leaves(sieve)
    if still is None:
        return found
    noise, score = sieve.noise, _score(sieve, [each for each in found if sieve.moved(each)])
    sieve.use(sieve.model.fit(still))
    sieve.widen([])
    bolder = _settle(sieve, _choose(sieve, most), most)
    if not _too_much(sieve, bolder, most) and _score(sieve, bolder) > score:
        return bolder
    sieve.use(noise)
    return found


def _settle(sieve: Sieve, found: list[Finding], most: int) -> list[Finding]:
    seen = []
    while (places := {each.place for each in found}) not in seen and len(seen) < _MOST_PASSES:
        seen.append(places)
        quiet = sieve.rows_without(each for each in found if not _borderline(sieve, each)) > 0
        sieve.use(sieve.model.fit(quiet if quiet.any() else sieve.signal.informative))
        sieve.widen(found)
        found = _choose(sieve, most)
        if not found:
            break
    return found


def _too_much(sieve: Sieve, found: list[Finding], most: int) -> bool:
    left = np.count_nonzero(sieve.rows_without(found))
    return len(found) >= most or left < _LEAST_QUIET * sieve.signal.informative.sum()


def _still_leaves(sieve: Sieve) -> Mask | None:
    """Leaves far stiller than the noise allows, if many are: the rest may all be at fault."""
    if sieve.doubt < 0.5:
        return None
    eventful, deviation, noise = sieve.signal.eventful, sieve.signal.deviation, sieve.noise
    usual = np.maximum(noise.scale, np.abs(deviation - noise.residual))
    still = eventful & (np.abs(deviation) < _STILL * usual)
    return still if _STILL_SHARE * eventful.sum() <= still.sum() else None


def _score(sieve: Sieve, found: list[Finding]) -> float:
    """The log probability of the causes and of all the leaves."""
    noise, leaves = sieve.noise, sieve.signal.informative
    standard = noise.residual[leaves] / noise.scale[leaves]
    by_chance = log_student(standard**2, noise.tails) - np.log(noise.scale[leaves])
    odds = 0.0
    for position, each in enumerate(found):
        odds += sieve.rank([each.place], sieve.rows_without(found[:position]))[0].odds
    return float(by_chance.sum() + odds)


def _borderline(sieve: Sieve, finding: Finding) -> bool:
    """A lone outlier among many leaves may be the tail of the noise, so it stays in the fit."""
    lone = len(sieve.lattice.members(finding.place)) == 1
    return lone and sieve.doubt < 0.8 and finding.odds < _BORDERLINE


def _choose(sieve: Sieve, most: int) -> list[Finding]:
    """Take the best candidate, set its leaves aside, and repeat; then review each choice."""
    found: list[Finding] = []
    rows, places = sieve.evidence.rows.copy(), list(sieve.costs)
    while places and len(found) < most:
        ranked = sieve.rank(places, rows)
        if ranked[0].odds <= 0:
            break
        best = _best_description(sieve, ranked, rows)
        found.append(best)
        rows[sieve.lattice.members(best.place)] = 0
        places = [each.place for each in ranked if each.odds > _HOPELESS and each is not best]
    for each in list(found):
        position = found.index(each)
        found[position : position + 1] = _reviewed(
            sieve, each, found[:position] + found[position + 1 :]
        )
    return found[:most]


def _best_description(sieve: Sieve, ranked: list[Finding], rows: Ints) -> Finding:
    first = ranked[0]
    strong = (each for each in ranked if each.odds > _RIVAL_ODDS * first.odds)
    return sieve.merits([each for each in strong if may_overlap(each.place, first.place)], rows)[0][
        1
    ]


def _reviewed(sieve: Sieve, finding: Finding, others: list[Finding]) -> list[Finding]:
    """A segment may owe its place to leaves that others explain, or hold several faults."""
    near = [each.place for each in others if may_overlap(each.place, finding.place)]
    rows = sieve.rows_without(each for each in others if not covers(each.place, finding.place))
    if near and not any(covers(place, finding.place) for place in near):
        kin = [
            place
            for place in sieve.costs
            if covers(finding.place, place)
            or (
                covers(place, finding.place)
                and not any(covers(place, each.place) for each in others)
            )
        ]
        ranked = sieve.rank(kin, rows)
        if ranked[0].odds <= 0:
            return []
        finding = _best_description(sieve, ranked, rows)
    parts, margin = pieces(sieve, finding, rows)
    return parts if margin > 0 else [finding]


def pieces(sieve: Sieve, whole: Finding, rows: Ints) -> tuple[list[Finding], float]:
    """The best way to see a segment as several faults inside it, and the nats that this gains."""
    leaves = sieve.lattice.members(whole.place)
    if not (sieve.lattice.open_axes(whole.place) and (whole.patchy or 2 < len(leaves) <= _FEW)):
        return [], -np.inf
    inside = np.zeros_like(rows)
    inside[leaves] = rows[leaves]
    places = sieve.within(whole.place, inside)
    ways = [_gather(sieve, places, inside.copy(), patchy=False)]
    if whole.odds > 4 * _STRANGER_COST:
        ways.append(_gather(sieve, places, inside.copy(), patchy=True))
    scored = [
        (parts, _worth(sieve, whole, parts, inside) - whole.odds)
        for parts in ways
        if len(parts) > 1
    ]
    return max(scored, key=lambda pair: pair[1], default=([], -np.inf))


def _worth(sieve: Sieve, whole: Finding, parts: list[Finding], rows: Ints) -> float:
    """The odds of the parts, less what it costs to give several answers for one."""
    odds, further = sum(each.odds for each in parts), len(parts) - 1
    leaves = np.flatnonzero(rows)
    hit = np.concatenate([sieve.lattice.members(each.place) for each in parts])
    spared = np.setdiff1d(leaves, hit)
    if not len(spared):
        return -np.inf
    if any(each.patchy for each in parts):
        return odds - _STRANGER_COST * further
    noise, effect = sieve.noise, min(abs(each.effect) for each in parts)
    blur = max(noise.scale[leaves].max(), np.abs(noise.residual[spared]).max() / 2)
    if effect > _CRISP * blur:
        return np.inf
    (axes, *other_axes) = {axes_of(each.place) for each in parts}
    if other_axes or len(axes) > len(whole.place) + 1:
        return odds - _STRANGER_COST * further
    together = sieve.evidence.weigh(rows, [hit]).gain[0] - sum(
        sieve.costs[each.place] for each in parts
    )
    return max(odds, together) - _SIBLING_COST * further


def _gather(sieve: Sieve, places: Sequence[Place], rows: Ints, *, patchy: bool) -> list[Finding]:
    parts: list[Finding] = []
    while places and len(parts) < _MOST_PIECES:
        ranked = [each for each in sieve.rank(places, rows) if each.odds > 0]
        best = next((each for each in ranked if patchy or not each.patchy), None)
        if best is None:
            break
        parts.append(best)
        rows[sieve.lattice.members(best.place)] = 0
        places = [each.place for each in ranked if not covers(best.place, each.place)]
    return parts
