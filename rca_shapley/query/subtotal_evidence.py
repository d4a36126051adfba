"""Weigh the evidence that some cells are the sums of others, and not equal to them by chance.

A sum that comes out at 210 in steps of 10 could have been any of about 21 values, so its match is
worth log2(21) bits. Sums whose parts stand in the same proportions are one coincidence, not
several. The fewer hints a label gives, the more bits it needs.
"""

from dataclasses import dataclass
from enum import IntEnum
from typing import Literal

import numpy as np

from rca_shapley.arrays import Floats, Ints, divide, total_by

Hint = Literal["named", "likely", "none"]
"""What a label suggests: "named" if it says total, "likely" if empty or like "All sites"."""

_MIN_BITS_FOR_TOTAL = {"named": 0, "likely": 5, "none": 15}
_MIN_BITS_FOR_DOUBT = 4
_MAX_BITS_PER_SUM = 10
"""A label that suggests nothing needs more, so it is never taken for a total on one sum alone."""
_MIN_BITS_OF_ONE_SUM = 9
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

    @classmethod
    def of(cls, stated: Floats, groups: Ints, parts: Floats, groups_of_parts: Ints) -> "Sums":
        """Match each stated total with the parts that have its group number."""
        count = 1 + max(groups.max(initial=0), groups_of_parts.max(initial=0))
        figures = (parts, np.abs(parts), parts**2, (parts != 0).astype(float))
        return cls(stated, *(sums_by(groups_of_parts, each, count)[groups] for each in figures))

    @classmethod
    def joined(cls, several: list["Sums"]) -> "Sums":
        """Concatenate several sets of totals."""
        return cls(*map(np.vstack, zip(*(vars(each).values() for each in several), strict=True)))


def weigh_sums(sums: Sums, units: Floats, hint: Hint, *, choices: float = 1) -> Verdict:
    """Return whether the stated totals are the sums of their parts.

    A sum matches if its error is within rounding. A "named" label needs only one value column in
    which every sum matches. For other labels, each match is worth

        bits = log2(sum of |parts| / max(unit, 2 * error))

    up to a cap, where `units` has each value column's step. The bits of independent matches are
    added, less log2(`choices`), the number of ways in which the parts could have been picked. The
    result is compared with the threshold for the `hint`.
    """
    error = np.abs(sums.stated - sums.added)
    rounding = np.minimum(units, 1) * (0.5 + np.sqrt(sums.parts))
    fits = error <= np.minimum(rounding, _MAX_ROUNDING * sums.size) + _FLOAT_NOISE * sums.size
    tried = (sums.stated != 0) | (sums.added != 0)
    share = divide((fits & tried).sum(axis=0), tried.sum(axis=0), np.nan)
    # A column of prices or rates does not add up even in a true total.
    exact, mostly = share == 1, share >= _MIN_MATCHING_SHARE
    if hint == "named":
        return Verdict.TOTAL if exact.any() else Verdict(int(mostly.any()))

    bits = np.log2(np.maximum(sums.size / np.maximum(units, 2 * error), 1)).clip(
        max=_MAX_BITS_PER_SUM
    )
    several = fits & tried & (sums.parts > 1)
    shapes = divide(np.sqrt(sums.squares), sums.size).round(3)
    cost = np.log2(choices)
    found, _ = _independent_bits(bits, shapes, several & exact)
    agreed = hint == "likely" or not (share < 1).any()
    if agreed and found - cost >= _MIN_BITS_FOR_TOTAL[hint]:
        return Verdict.TOTAL
    # A total of one part is just an equal segment, unless its label suggests more.
    counted = fits & tried if hint == "likely" else several
    shapes = np.where(sums.parts > 1, shapes, sums.stated)
    found, count = _independent_bits(bits, shapes, counted & mostly)
    needed = _MIN_BITS_FOR_DOUBT if count > 1 or hint == "likely" else _MIN_BITS_OF_ONE_SUM
    if not (agreed or mostly.all()):
        needed = _MIN_BITS_FOR_TOTAL[hint]
    return Verdict(int(found - cost >= needed))


def _independent_bits(bits: Floats, shapes: Floats, counted: np.ndarray) -> tuple[float, int]:
    """Return the total bits and the number of the independent sums among those `counted`.

    Sums with the same shape, the ratio of their parts' L2 and L1 norms, count once, with the fewest
    bits among them.
    """
    order = np.argsort(bits[counted])
    _, first = np.unique(shapes[counted][order], return_index=True)
    return float(bits[counted][order][first].sum()), len(first)
