"""Weigh the evidence that some cells are the sums of others, and not equal to them by chance.

A sum that comes out at 210 in steps of 10 could have been any of about 21 values, so its match is
worth log2(21) bits. Sums whose parts stand in the same proportions are one coincidence, not
several. The fewer hints a label gives, the more bits it needs.
"""

from dataclasses import dataclass
from enum import IntEnum
from typing import Literal

import numpy as np

from rca_shapley.arrays import Floats, Ints, Mask, divide, total_by

Hint = Literal["subtotal", "named", "likely", "none"]
"""What a label suggests. Examples, in order: "EU Total", "Total", "All sites" or a blank, "EU"."""

_MIN_BITS_FOR_TOTAL = {"subtotal": 0, "named": 0, "likely": 5, "none": 15}
_MIN_BITS_IF_A_COLUMN_DISAGREES = 25
_MIN_BITS_FOR_DOUBT = 4
_MAX_BITS_PER_SUM = 10
"""Below `_MIN_BITS_FOR_TOTAL["none"]`, so one matching sum never makes a plain label a total."""
_MIN_BITS_OF_ONE_SUM = 9
"""What a single matching sum needs to raise a doubt."""
_MAX_ROUNDING, _FLOAT_NOISE = 1e-3, 2e-7
_MIN_MATCHING_SHARE = 0.75


def sums_by(index: Ints, values: Floats, size: int) -> Floats:
    """Sum the rows of a matrix into `size` groups."""
    return np.stack([total_by(index, column, size) for column in values.T], axis=1)


class Verdict(IntEnum):
    """Whether some rows are ordinary segments, possible totals or certain totals."""

    SEGMENT = 0
    DOUBTFUL = 1
    TOTAL = 2


@dataclass(frozen=True)
class Sums:
    """Supposed totals and what their parts come to. Each array is (totals, value columns)."""

    stated: Floats
    added: Floats
    size: Floats
    """The sum of the parts' magnitudes."""
    squares: Floats
    """The sum of the parts' squares."""
    parts: Floats
    """How many parts are not zero."""
    least: Floats
    greatest: Floats

    @classmethod
    def of(cls, stated: Floats, groups: Ints, parts: Floats, groups_of_parts: Ints) -> "Sums":
        """Match each stated total with the parts that have its group number."""
        count = 1 + max(groups.max(initial=0), groups_of_parts.max(initial=0))
        figures = (parts, np.abs(parts), parts**2, (parts != 0).astype(float))
        sums = [sums_by(groups_of_parts, each, count) for each in figures]
        least, greatest = np.full((2, count, parts.shape[1]), np.nan)
        np.fmin.at(least, groups_of_parts, parts)
        np.fmax.at(greatest, groups_of_parts, parts)
        return cls(stated, *(each[groups] for each in (*sums, least, greatest)))

    @classmethod
    def joined(cls, several: list["Sums"]) -> "Sums":
        """Concatenate several sets of totals."""
        return cls(*map(np.vstack, zip(*(vars(each).values() for each in several), strict=True)))


def weigh_sums(
    sums: Sums, units: Floats, measured: int, hint: Hint, *, choices: float = 1
) -> Verdict:
    """Return TOTAL if the sums are proven, DOUBTFUL on weaker evidence, and otherwise SEGMENT.

    A sum matches if its error is within rounding. Each match of several parts is worth

        bits = log2(sum of |parts| / max(unit, 2 * error))

    up to a cap, where `units` has each value column's step. The bits of independent matches are
    added, less log2(`choices`), the number of ways in which the parts could have been picked. The
    result is compared with the threshold for the `hint`. The first `measured` columns are those
    that the measure sums, and each of them must match throughout.
    """
    error = np.abs(sums.stated - sums.added)
    rounding = np.minimum(units, 1) * (0.5 + np.sqrt(sums.parts))
    fits = error <= np.minimum(rounding, _MAX_ROUNDING * sums.size) + _FLOAT_NOISE * sums.size
    tried, is_named = (sums.stated != 0) | (sums.added != 0), hint in ("subtotal", "named")
    several = fits & tried & ((sums.parts > 1) | (hint == "subtotal"))

    def share_of(sums_that_pass: Mask) -> Floats:
        return divide((sums_that_pass & tried).sum(axis=0), tried.sum(axis=0), np.nan)

    share = share_of(fits)
    exact, mostly = share == 1, share >= _MIN_MATCHING_SHARE
    bits = np.log2(np.clip(sums.size / np.maximum(units, 2 * error), 1, 2**_MAX_BITS_PER_SUM))
    shapes, cost = divide(np.sqrt(sums.squares), sums.size).round(3), np.log2(choices)
    found, count = _independent_bits(bits, shapes, several & exact)
    disputed = (share < 1) & _may_be_additive(sums, units, is_named)
    needed = _MIN_BITS_IF_A_COLUMN_DISAGREES if disputed.any() else _MIN_BITS_FOR_TOTAL[hint]
    if count and found - cost >= needed and not (share[:measured] < 1).any():
        return Verdict.TOTAL
    if is_named:
        # An export may list only the largest parts, and distinct counts overlap.
        large = fits | ((sums.parts > 1) & (sums.stated > sums.greatest))
        looks_like = share_of(large)[: measured or None] >= _MIN_MATCHING_SHARE
        return Verdict(int(mostly.any() or looks_like.any()))
    # A total of one part is just an equal segment, unless its label suggests more.
    counted = fits & tried if hint == "likely" else several
    shapes = np.where(sums.parts > 1, shapes, sums.stated)
    found, count = _independent_bits(bits, shapes, counted & mostly)
    needed = _MIN_BITS_FOR_DOUBT if count > 1 or hint == "likely" else _MIN_BITS_OF_ONE_SUM
    if (share[:measured] < _MIN_MATCHING_SHARE).any():
        needed = _MIN_BITS_FOR_TOTAL["none"]
    return Verdict(int(found - cost >= needed))


def _may_be_additive(sums: Sums, units: Floats, is_named: bool) -> Mask:
    """Return a mask of the columns that should add up in a true total, as far as their values show.

    A total's price, rate or distinct count is blank, or lies between the least part and the sum.
    Unless the label says "total", whole numbers in that range are still taken to be additive.
    """
    low, high = np.fmin(sums.least, sums.added), np.fmax(sums.greatest, sums.added)
    outside = (sums.stated < low) | (sums.stated > high)
    return np.any((sums.stated != 0) & (outside | ((units >= 1) & (not is_named))), axis=0)


def _independent_bits(bits: Floats, shapes: Floats, counted: np.ndarray) -> tuple[float, int]:
    """Return the total bits and the number of the independent sums among those `counted`.

    Sums with the same shape, the ratio of their parts' L2 and L1 norms, count once, with the fewest
    bits among them.
    """
    order = np.argsort(bits[counted])
    _, first = np.unique(shapes[counted][order], return_index=True)
    return float(bits[counted][order][first].sum()), len(first)
