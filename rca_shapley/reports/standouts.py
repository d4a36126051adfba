"""Which few segments, in which dimensions, hold most of a change."""

from dataclasses import dataclass

import numpy as np

from rca_shapley.arrays import Floats, Ints
from rca_shapley.reports.account import MOST_NAMED, MOSTLY, OVERSHOOT
from rca_shapley.reports.folding import Folding
from rca_shapley.reports.names import segments_at
from rca_shapley.reports.tables import effects_of
from rca_shapley.reports.units import Units
from rca_shapley.results.explanation import Explanation

# A few rows stand out if their share exceeds their part of the whole by this much.
_STANDS_OUT = 0.2


@dataclass(frozen=True)
class Standouts:
    source: Explanation
    """The explanation, or the roll-up of it that tells the change in the fewest words."""
    rows: Ints
    """Its leading rows; none if the change is spread out."""
    singles: list[Explanation]
    """The roll-up to each dimension."""

    @classmethod
    def of(cls, why: Explanation, units: Units) -> "Standouts":
        singles = [why.rollup(dimension) for dimension in why.by]
        best, rows = why, leading(effects_of(why), why.change, units)
        if len(why.by) == 1 or not units.moved(why.change):
            return cls(best, rows, singles)
        merit = _excess(why, rows) - _wordiness(why, rows)
        shared = _shared_dimensions(why)
        for coarse in [*singles, *([why.rollup(shared)] if len(shared) > 1 else [])]:
            found = leading(effects_of(coarse), why.change, units)
            excess = _excess(coarse, found)
            # A dimension that adds nothing to the story must not hide a large segment.
            telling = excess >= _STANDS_OUT or (found.size and excess >= _excess(why, rows) + 0.05)
            if telling and excess - _wordiness(coarse, found) > merit:
                best, rows, merit = coarse, found, excess - _wordiness(coarse, found)
        return cls(best, rows, singles)

    @property
    def levels(self) -> list[Explanation]:
        """Each dimension by itself, the most telling first."""
        return sorted(self.singles, key=lambda each: (each is not self.source, -_unevenness(each)))

    @property
    def follows_size(self) -> bool:
        """Whether each of the rows leads only because it is large."""
        why = self.source
        if why.kind not in ("linear", "ratio") or not Units.of(why).moved(why.change):
            return False
        sizes, shares = why.grouping.sizes[self.rows], effects_of(why)[self.rows] / why.change
        sizes, shares = np.append(sizes, sizes.sum()), np.append(shares, shares.sum())
        room = np.minimum(0.05, np.minimum(sizes, 1 - sizes) / 4)
        return bool(np.all(np.abs(shares - sizes) <= room))


def leading(effects: Floats, change: float, units: Units) -> Ints:
    """The rows that make most of the change, and the one that offsets them; none if spread out."""
    ranked = Folding.of(effects, 20).kept
    ranked = ranked[units.moved(effects[ranked])]
    if not ranked.size:
        return ranked
    along = effects * np.sign(change if units.moved(change) else effects[ranked[0]])
    forward, backward = ranked[along[ranked] > 0][:MOST_NAMED], ranked[along[ranked] < 0][:1]
    reached, gross = np.cumsum(along[forward]), along[along > 0].sum()
    evenly = np.arange(1, len(forward) + 1) / len(effects) + _STANDS_OUT
    enough = (reached >= np.maximum(MOSTLY, evenly) * abs(change)) & (reached >= gross / 3)
    if not enough.any():
        return ranked[:0]
    count = int(enough.argmax()) + 1
    # Naming one of two equals would suggest a difference that is not there.
    while count < len(forward) and along[forward[count]] >= 0.7 * along[forward[count - 1]]:
        count += 1
    if count == len(effects):
        return ranked[:0]
    overshoot = reached[count - 1] - abs(change)
    offsets = overshoot > (OVERSHOOT - 1) * abs(change)
    offsets &= -along[backward].sum() >= overshoot / 3
    return np.concatenate([forward[:count], backward[: int(offsets)]])


def _unevenness(why: Explanation) -> float:
    """How far the largest effect is from what its segment's size would give it."""
    return float(np.abs(effects_of(why) - why.change * why.grouping.sizes).max())


def _shared_dimensions(why: Explanation) -> list[str]:
    """The dimensions in which the largest few rows have the same value."""
    largest = Folding.of(effects_of(why), MOST_NAMED).kept
    sizes = np.abs(effects_of(why)[largest])
    segments = segments_at(why, largest[sizes >= sizes[0] / 10])
    return [name for name in why.by if len({segment[name] for segment in segments}) == 1]


def _excess(why: Explanation, rows: Ints) -> float:
    """How much more of the change the rows hold than their size would give them."""
    share = effects_of(why)[rows].sum() / why.change
    return float(min(share, 1) - why.grouping.sizes[rows].sum())


def _wordiness(why: Explanation, rows: Ints) -> float:
    """What naming the rows costs, as a share of the change that it must gain."""
    return len(rows) * (0.07 + 0.03 * len(why.by))
