"""One patchy fault in a segment, or several faults inside it?

Real faults spare some of their leaves, so an answer in pieces must be clearly the better one.
"""

from collections.abc import Sequence

import numpy as np

from rca_shapley.arrays import Ints
from rca_shapley.sift.lattice import Place, axes_of, covers
from rca_shapley.sift.sieve import Finding, Sieve

_MOST_PIECES = 10
_SIBLING_SHARE = 0.1
_SIBLING_COST = (4.0, 20.0)
"""Each further child along one dimension must gain that share of the odds, within these nats."""
_STRANGER_COST = 40.0
"""The nats that each further piece of any other kind must gain."""
_CRISP_SIBLINGS = 8.0
_CRISP_STRANGERS = 24.0
"""A fault this many times the noise of every leaf leaves no doubt about which it spared."""


def best_split(sieve: Sieve, whole: Finding, rows: Ints) -> tuple[list[Finding], float]:
    """The best pieces of a segment, and the nats that they gain on it: −∞ if there are none."""
    if not sieve.lattice.open_axes(whole.place):
        return [], -np.inf
    rows = sieve.rows_within(whole.place, rows)
    places = sieve.narrower(whole.place, rows)
    ways = [_gather(sieve, places, rows, patchy=False)]
    if whole.odds > 4 * _STRANGER_COST:
        ways.append(_gather(sieve, places, rows, patchy=True))
    splits = [(parts, worth(sieve, whole, parts, rows)) for parts in ways if len(parts) > 1]
    parts, value = max(splits, key=lambda split: split[1], default=([], -np.inf))
    return parts, value - whole.odds


def worth(sieve: Sieve, whole: Finding, parts: list[Finding], rows: Ints) -> float:
    """The log odds of the parts, less the cost of splitting. `rows` has only the whole's leaves."""
    hit = np.concatenate([sieve.lattice.members(each.place) for each in parts])
    spared = rows > 0
    spared[hit] = False
    if not spared.any():
        return -np.inf
    odds, further = sum(each.odds for each in parts), len(parts) - 1
    if any(each.patchy for each in parts):
        return odds - further * _STRANGER_COST
    axes, *other_axes = {axes_of(each.place) for each in parts}
    siblings = not other_axes and len(axes) == len(whole.place) + 1
    noise = sieve.noise
    blur = max(noise.scale[rows > 0].max(), np.abs(noise.residual[spared]).max() / 2)
    crisp = _CRISP_SIBLINGS if siblings else _CRISP_STRANGERS
    if min(abs(each.effect) for each in parts) > crisp * blur:
        return np.inf
    if not siblings:
        return odds - further * _STRANGER_COST
    names = sum(sieve.costs[each.place] for each in parts)
    as_one_fault = float(sieve.evidence.weigh(rows, [hit]).gain[0]) - names
    cost = float(np.clip(_SIBLING_SHARE * whole.odds, *_SIBLING_COST))
    return max(odds, as_one_fault) - further * cost


def _gather(sieve: Sieve, places: Sequence[Place], rows: Ints, *, patchy: bool) -> list[Finding]:
    parts: list[Finding] = []
    rows = rows.copy()
    while places and len(parts) < _MOST_PIECES:
        ranked = [each for each in sieve.rank(places, rows) if each.odds > 0]
        best = next((each for each in ranked if patchy or not each.patchy), None)
        if best is None:
            break
        parts.append(best)
        rows[sieve.lattice.members(best.place)] = 0
        places = [each.place for each in ranked if not covers(best.place, each.place)]
    return parts
