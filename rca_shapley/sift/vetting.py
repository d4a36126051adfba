"""Telling causes from findings that are real but beside the point."""

import numpy as np

from rca_shapley.arrays import Floats
from rca_shapley.sift.lattice import Place, axes_of, covers
from rca_shapley.sift.noise import typical_square
from rca_shapley.sift.sieve import Finding, Sieve

_SPILL_EFFECT = 0.4
_SPILL_ODDS = 0.5
"""Beside a patchy fault, a finding weaker than these parts of it is its spill-over."""
_MINOR_SHARE = 0.1
_MINOR_ODDS = 8.0
_MANY_LEAVES = 500
"""A minor finding needs higher odds, until there are enough leaves to know the noise well."""
_RESTLESS = 2.0
"""A segment is restless if its past moves are this many times what its leaves' noise gives."""
_UNUSUAL = 3.0
_SHARED_ERRORS = 3.0
_LEAST_SIBLINGS = 7
_SHARED_MARGIN = 4.0


def vetted(sieve: Sieve, found: list[Finding]) -> list[Finding]:
    found = [each for each in found if sieve.moved(each)]
    found = _unusual(sieve, found)
    if not found:
        return []
    lead = max(found, key=lambda each: each.odds)
    found = [each for each in found if each is lead or not _beside(sieve, each, lead)]
    return [
        a
        for a in found
        if not any(
            b is not a
            and covers(b.place, a.place)
            and a.effect * b.effect > 0
            and abs(a.effect) < 2 * abs(b.effect)
            for b in found
        )
    ]


def _beside(sieve: Sieve, finding: Finding, lead: Finding) -> bool:
    weak = abs(finding.effect) < _SPILL_EFFECT * abs(lead.effect)
    if lead.patchy and weak and finding.odds < _SPILL_ODDS * lead.odds:
        return True
    minor = abs(sieve.excess(finding)) < _MINOR_SHARE * abs(sieve.excess(lead))
    return minor and finding.odds < _MINOR_ODDS * sieve.doubt - 3


def _unusual(sieve: Sieve, found: list[Finding]) -> list[Finding]:
    """Drop what a segment, or the rest of its cuboid, did in the history as well."""
    past = sieve.model.past
    if past is None or not found:
        return found
    precision = sieve.signal.informative / sieve.noise.scale**2
    moves = np.vstack([past, sieve.noise.residual]) * precision
    kept, clear, lead = [], [], max(found, key=lambda each: each.odds)
    for each in found:
        leaves = sieve.lattice.members(each.place)
        series = (
            moves[:, leaves].sum(axis=1) * np.sign(each.effect) / np.sqrt(precision[leaves].sum())
        )
        earlier, now = series[:-1], series[-1]
        usual = np.sqrt(np.mean(earlier**2))
        common = (
            1 + _shared_variance(sieve, each.place, moves[:-1], precision) * precision[leaves].sum()
        )
        bar = 2 * (sieve.costs[each.place] + _SHARED_MARGIN * (each is not lead))
        if common > 1 and now**2 < bar * common:
            continue
        if usual < _RESTLESS or now > _UNUSUAL * usual:
            clear.append(axes_of(each.place))
        elif now < earlier.max() * np.sqrt((len(past) - 1) / (len(past) + 1)):
            continue
        kept.append(each)
    return [each for each in kept if not clear or axes_of(each.place) in clear]


def _shared_variance(sieve: Sieve, place: Place, moves: Floats, precision: Floats) -> float:
    """The variance that the leaves of a segment usually share, judged on its whole cuboid."""
    cuboid = sieve.lattice.cube.cuboid(axes_of(place))
    weights = cuboid.sum(precision)
    sums, weights = cuboid.sum(moves.T).T[:, weights > 0], weights[weights > 0]
    # Small segments hide a shared variance in their leaves' noise.
    large = np.argsort(-weights)[: max(_LEAST_SIBLINGS, len(weights) // 2)]
    sums, weights = sums[:, large], weights[large]
    freedom = (len(moves) - 1) * (len(weights) - 1)
    excess = typical_square(sums, weights) - 1
    if len(weights) < 3 or excess < _SHARED_ERRORS / np.sqrt(freedom):
        return 0.0
    return float(excess / np.median(weights))
