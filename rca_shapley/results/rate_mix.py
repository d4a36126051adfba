"""Did segments get worse, or did traffic move? The split of a ratio's change."""

from typing import NamedTuple

import numpy as np

from rca_shapley.arrays import Floats, Mask, divide
from rca_shapley.cube import Cube
from rca_shapley.measures.formula import Ratio


class RateMix(NamedTuple):
    rate: Floats
    mix: Floats


def split_rate_mix(formula: Ratio, reference: Floats, target: Floats) -> RateMix:
    """Each segment's rate and mix effects, which together add up to the change."""
    (a0, b0), (a1, b1) = formula.parts(reference), formula.parts(target)
    w0, w1 = b0 / b0.sum(), b1 / b1.sum()
    r0, r1 = divide(a0, b0), divide(a1, b1)
    # A segment present in one period only keeps its one rate, so it is all mix.
    r0, r1 = np.where(b0 == 0, r1, r0), np.where(b1 == 0, r0, r1)
    overall = (a0.sum() / b0.sum() + a1.sum() / b1.sum()) / 2
    # A numerator with no denominator has no rate, yet it moves the total without moving traffic.
    unweighted = np.where(b1 == 0, a1, 0) / b1.sum() - np.where(b0 == 0, a0, 0) / b0.sum()
    return RateMix((r1 - r0) * (w0 + w1) / 2 + unweighted, (w1 - w0) * ((r0 + r1) / 2 - overall))


def ratio_effects(formula: Ratio, reference: Floats, target: Floats) -> Floats:
    """Rate plus mix, in a form that no tiny denominator can spoil. It adds up over segments."""
    (a0, b0), (a1, b1) = formula.parts(reference), formula.parts(target)
    overall = (a0.sum() / b0.sum() + a1.sum() / b1.sum()) / 2
    return a1 / b1.sum() - a0 / b0.sum() - (b1 / b1.sum() - b0 / b0.sum()) * overall


def pooled_rate_mix(cube: Cube, leaves: Mask) -> tuple[float, float] | tuple[None, None]:
    """The rate and mix of some leaves as one segment; None unless the measure is a ratio.

    Summing the leaves' own would call it mix whenever thin leaves come and go inside the segment.
    """
    if cube.kind != "ratio" or not isinstance(cube.formula, Ratio):
        return None, None
    sides = np.stack([leaves, ~leaves]).astype(float)
    rate, mix = split_rate_mix(cube.formula, sides @ cube.reference, sides @ cube.target)
    return float(rate[0]), float(mix[0])
