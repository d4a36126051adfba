"""How surely some cells are the sums of others, and not equal to them by chance.

A sum that comes out at 210 in steps of 10 could have been any of some 21 values, so it is worth
log2(21) bits. Sums whose parts stand in the same proportions are one coincidence, not several.
"""

from dataclasses import dataclass
from enum import IntEnum
from typing import Literal

import numpy as np

from rca_shapley.arrays import Floats, Ints, divide
from rca_shapley.scan.subtotals.cells import sums_by

Hint = Literal["named", "likely", "none"]
"""What a label itself suggests: it says total; it is empty, or like "All sites"; or nothing."""

_BITS_TO_BE_SURE = {"named": 0, "likely": 5, "none": 15}
_BITS_TO_DOUBT = 4
_MOST_BITS = 10
"""For one sum. A label that suggests nothing is thus never taken for a total on one sum alone."""
_BITS_OF_A_LONE_SUM = 9
_MOST_ROUNDING, _FLOAT_NOISE = 1e-3, 2e-7
_MOSTLY = 0.75


class Verdict(IntEnum):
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
    parts: Floats
    """How many parts are not zero."""

    @classmethod
    def of(cls, stated: Floats, groups: Ints, parts: Floats, groups_of_parts: Ints) -> "Sums":
        count = 1 + max(groups.max(initial=0), groups_of_parts.max(initial=0))
        figures = (parts, np.abs(parts), parts**2, (parts != 0).astype(float))
        return cls(stated, *(sums_by(groups_of_parts, each, count)[groups] for each in figures))

    @classmethod
    def joined(cls, several: list["Sums"]) -> "Sums":
        return cls(*map(np.vstack, zip(*(vars(each).values() for each in several), strict=True)))


def judge(sums: Sums, units: Floats, hint: Hint, *, choices: float = 1) -> Verdict:
    """`choices` is how many ways there were to pick the parts, any of which might have fitted."""
    error = np.abs(sums.stated - sums.added)
    rounding = np.minimum(units, 1) * (0.5 + np.sqrt(sums.parts))
    fits = error <= np.minimum(rounding, _MOST_ROUNDING * sums.size) + _FLOAT_NOISE * sums.size
    tried = (sums.stated != 0) | (sums.added != 0)
    share = divide((fits & tried).sum(axis=0), tried.sum(axis=0), np.nan)
    # A column of prices or rates does not add up even in a true total.
    exact, mostly = share == 1, share >= _MOSTLY
    if hint == "named":
        return Verdict.TOTAL if exact.any() else Verdict(int(mostly.any()))

    bits = np.log2(np.maximum(sums.size / np.maximum(units, 2 * error), 1)).clip(max=_MOST_BITS)
    several = fits & tried & (sums.parts > 1)
    shapes = divide(np.sqrt(sums.squares), sums.size).round(3)
    cost = np.log2(choices)
    found, _ = _distinct(bits, shapes, several & exact)
    agreed = hint == "likely" or not (share < 1).any()
    if agreed and found - cost >= _BITS_TO_BE_SURE[hint]:
        return Verdict.TOTAL
    # A total of one part is just an equal segment, unless its label suggests more.
    counted = fits & tried if hint == "likely" else several
    shapes = np.where(sums.parts > 1, shapes, sums.stated)
    found, count = _distinct(bits, shapes, counted & mostly)
    needed = _BITS_TO_DOUBT if count > 1 or hint == "likely" else _BITS_OF_A_LONE_SUM
    if not (agreed or mostly.all()):
        needed = _BITS_TO_BE_SURE[hint]
    return Verdict(int(found - cost >= needed))


def _distinct(bits: Floats, shapes: Floats, counted: np.ndarray) -> tuple[float, int]:
    """The bits and the number of the counted sums, taking each shape once, at its weakest."""
    order = np.argsort(bits[counted])
    _, first = np.unique(shapes[counted][order], return_index=True)
    return float(bits[counted][order][first].sum()), len(first)
