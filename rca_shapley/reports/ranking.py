"""Choosing the few segments, and the dimensions, by which to describe an explanation's change."""

from dataclasses import dataclass

import numpy as np

from rca_shapley.arrays import Floats, Ints
from rca_shapley.reports.breakdown import TopRows, effects_of
from rca_shapley.reports.formatting import Units, segments_at
from rca_shapley.results.explanation import Explanation

MAX_NAMED = 3
# Rows that hold this share of the change hold most of it.
MOSTLY = 0.6
# Past this multiple of the change, a share says less than what offsets it.
OVERSHOOT = 1.2
# A few rows stand out if their share exceeds their part of the whole by this much.
_MIN_EXCESS_SHARE = 0.2


@dataclass(frozen=True)
class LeadingSegments:
    """The segments that an explanation's summary names."""

    source: Explanation
    """The explanation, or the roll-up of it that tells the change in the fewest words."""
    rows: Ints
    """Its leading rows; none if the change is spread out."""
    singles: list[Explanation]
    """The roll-up to each dimension."""

    @classmethod
    def of(cls, why: Explanation, units: Units) -> "LeadingSegments":
        """Choose the explanation, or a roll-up of it, whose leading rows score highest.

        The score is the rows' excess share of the change, less a penalty for the length of their
        names.
        """
        singles = [why.rollup(dimension) for dimension in why.by]
        best, rows = why, leading_rows(effects_of(why), why.change, units)
        if len(why.by) == 1 or not units.moved(why.change):
            return cls(best, rows, singles)
        score = _excess_share(why, rows) - _length_penalty(why, rows)
        shared = _shared_dimensions(why)
        for coarse in [*singles, *([why.rollup(shared)] if len(shared) > 1 else [])]:
            found = leading_rows(effects_of(coarse), why.change, units)
            excess = _excess_share(coarse, found)
            # A dimension that adds nothing to the story must not hide a large segment.
            stands_out = excess >= _MIN_EXCESS_SHARE or (
                found.size and excess >= _excess_share(why, rows) + 0.05
            )
            if stands_out and excess - _length_penalty(coarse, found) > score:
                best, rows, score = coarse, found, excess - _length_penalty(coarse, found)
        return cls(best, rows, singles)

    @property
    def levels(self) -> list[Explanation]:
        """Return the roll-up to each dimension: the chosen one first, then the most uneven."""
        return sorted(self.singles, key=lambda each: (each is not self.source, -_unevenness(each)))

    @property
    def follows_size(self) -> bool:
        """Return True if each row's share of the change is about its share of the whole."""
        why = self.source
        if why.kind not in ("linear", "ratio") or not Units.of(why).moved(why.change):
            return False
        sizes, shares = why.grouping.sizes[self.rows], effects_of(why)[self.rows] / why.change
        sizes, shares = np.append(sizes, sizes.sum()), np.append(shares, shares.sum())
        room = np.minimum(0.05, np.minimum(sizes, 1 - sizes) / 4)
        return bool(np.all(np.abs(shares - sizes) <= room))


def leading_rows(effects: Floats, change: float, units: Units) -> Ints:
    """Return the few rows that make most of the change, or none if it is spread out.

    If they overshoot the change, the row that offsets them most comes last.
    """
    ranked = TopRows.of(effects, 20).kept
    ranked = ranked[units.moved(effects[ranked])]
    if not ranked.size:
        return ranked
    along = effects * np.sign(change if units.moved(change) else effects[ranked[0]])
    forward, backward = ranked[along[ranked] > 0][:MAX_NAMED], ranked[along[ranked] < 0][:1]
    reached, gross = np.cumsum(along[forward]), along[along > 0].sum()
    evenly = np.arange(1, len(forward) + 1) / len(effects) + _MIN_EXCESS_SHARE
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


def _excess_share(why: Explanation, rows: Ints) -> float:
    """Return the rows' share of the change, capped at 1, less their share of the whole."""
    share = effects_of(why)[rows].sum() / why.change
    return float(min(share, 1) - why.grouping.sizes[rows].sum())


def _length_penalty(why: Explanation, rows: Ints) -> float:
    """Return the share of the change that naming these rows must gain to be worth the words."""
    return len(rows) * (0.07 + 0.03 * len(why.by))


def _shared_dimensions(why: Explanation) -> list[str]:
    """Return the dimensions in which the largest few rows have the same value."""
    largest = TopRows.of(effects_of(why), MAX_NAMED).kept
    sizes = np.abs(effects_of(why)[largest])
    segments = segments_at(why, largest[sizes >= sizes[0] / 10])
    return [name for name in why.by if len({segment[name] for segment in segments}) == 1]


def _unevenness(why: Explanation) -> float:
    """Return the largest gap between a segment's effect and the change times its size."""
    return float(np.abs(effects_of(why) - why.change * why.grouping.sizes).max())
