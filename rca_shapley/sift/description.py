"""The shortest list of segments that accounts for what a given noise does not."""

from itertools import combinations

from rca_shapley.arrays import Ints
from rca_shapley.sift.lattice import covers, may_overlap
from rca_shapley.sift.pieces import best_split, worth
from rca_shapley.sift.sieve import Finding, Sieve

_HOPELESS = -6.0
"""A candidate below these log odds is not weighed again as causes are taken."""
_RIVAL_ODDS = 1 / 3
"""A rival description needs this part of the best one's log odds."""
_FEW_LEAVES = 6
"""A segment this small can spare a leaf without looking patchy."""


def describe(sieve: Sieve, most: int) -> list[Finding]:
    """Choose among the sieve's candidates greedily, then review each choice beside the others."""
    found = _greedy(sieve, most)
    for each in list(found):
        position = found.index(each)
        others = found[:position] + found[position + 1 :]
        found[position : position + 1] = _reviewed(sieve, each, others)
    return _merged(sieve, found)[:most]


def _greedy(sieve: Sieve, most: int) -> list[Finding]:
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
    return found


def _best_description(sieve: Sieve, ranked: list[Finding], rows: Ints) -> Finding:
    first = ranked[0]
    strong = (each for each in ranked if each.odds > _RIVAL_ODDS * first.odds)
    rivals = [each for each in strong if may_overlap(each.place, first.place)]
    return first if len(rivals) == 1 else sieve.merits(rivals, rows)[0][1]


def _reviewed(sieve: Sieve, finding: Finding, others: list[Finding]) -> list[Finding]:
    """A segment may owe its place to leaves that others explain, or hold several faults."""
    place = finding.place
    beside = [each for each in others if not covers(each.place, place)]
    rows = sieve.rows_without(beside)
    if len(beside) == len(others) and any(may_overlap(each.place, place) for each in others):
        wider = (wide for wide in sieve.costs if wide != place and covers(wide, place))
        kin = [wide for wide in wider if not any(covers(wide, each.place) for each in others)]
        ranked = sieve.rank(kin + [narrow for narrow in sieve.costs if covers(place, narrow)], rows)
        if ranked[0].odds <= 0:
            return []
        finding = _best_description(sieve, ranked, rows)
    if finding.patchy or 2 < len(sieve.lattice.members(finding.place)) <= _FEW_LEAVES:
        parts, margin = best_split(sieve, finding, rows)
        if margin > 0:
            return parts
    return [finding]


def _merged(sieve: Sieve, found: list[Finding]) -> list[Finding]:
    """Findings that a segment would not have been split into give way to that segment."""
    for one, other in combinations(found, 2):
        common = tuple(term for term in one.place if term in other.place)
        if common not in sieve.costs or any(each.place == common for each in found):
            continue
        parts = [each for each in found if covers(common, each.place)]
        if len({each.effect > 0 for each in parts}) > 1:
            continue
        others = [each for each in found if each not in parts]
        rows = sieve.rows_within(common, sieve.rows_without(others))
        whole = sieve.rank([common], rows)[0]
        if whole.odds > max(0, worth(sieve, whole, parts, rows)):
            return _merged(sieve, [whole, *others])
    return found
