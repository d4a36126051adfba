"""Did segments get worse, or did traffic move? The split of a ratio's change.

The bridge of quantity × price: volume, price, mix, and items that are new or gone.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rca_shapley.arrays import Floats, Mask, divide
from rca_shapley.cube import Cube
from rca_shapley.measures.formula import Linear, Ratio
from rca_shapley.results.grouping import Grouping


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


STEPS = ("volume", "price", "mix", "new", "gone")


def quantity_and_price(factors: Sequence[Grouping]) -> tuple[int, int] | None:
    """The positions of a sum and of a ratio over that sum, if those are the only two factors."""
    kinds = [factor.cube.kind for factor in factors]
    if sorted(kinds) != ["linear", "ratio"]:
        return None
    first, second = kinds.index("linear"), kinds.index("ratio")
    quantity, price = factors[first], factors[second]
    if getattr(quantity.cube.formula, "constant", 0):
        return None
    # By value, since count(*) and the count inside avg(x) are different sub-measures.
    units, (_, per) = _quantities(quantity), _parts(price)
    return (first, second) if np.allclose(units * per[-1].sum(), per * units[-1].sum()) else None


def bridge_steps(quantity: Grouping, price: Grouping) -> Floats:
    """(rows, steps), averaged over the references. A row adds up to its own change."""
    units, (amounts, per) = _quantities(quantity), _parts(price)
    amounts = amounts * units[-1].sum() / per[-1].sum()
    earlier = zip(units[:-1], amounts[:-1], strict=True)
    return np.mean([_steps(*before, units[-1], amounts[-1]) for before in earlier], axis=0)


def _steps(q0: Floats, a0: Floats, q1: Floats, a1: Floats) -> Floats:
    """New and gone items bring their whole amounts. The rest are compared among themselves."""
    change, kept = a1 - a0, (q0 != 0) & (q1 != 0)
    total0, total1 = q0[kept].sum(), q1[kept].sum()
    mean_price = (divide(a0[kept].sum(), total0) + divide(a1[kept].sum(), total1)) / 2
    w0, w1, p0, p1 = divide(q0, total0), divide(q1, total1), divide(a0, q0), divide(a1, q1)
    mean_total = kept * (total0 + total1) / 2
    price = mean_total * (p1 - p0) * (w0 + w1) / 2
    mix = mean_total * (w1 - w0) * ((p0 + p1) / 2 - mean_price)
    volume = kept * (change - price - mix)
    new, gone = change * (~kept & (q1 != 0)), change * (~kept & (q0 != 0))
    unsold = change * ((q0 == 0) & (q1 == 0))  # An amount with no quantity, such as a rebate.
    return np.stack([volume, price + unsold, mix, new, gone], axis=1) + 0.0


def _quantities(rows: Grouping) -> Floats:
    assert isinstance(rows.cube.formula, Linear)
    return _periods(rows) @ rows.cube.formula.weights


def _parts(rows: Grouping) -> tuple[Floats, Floats]:
    assert isinstance(rows.cube.formula, Ratio)
    return rows.cube.formula.parts(_periods(rows))


def _periods(rows: Grouping) -> Floats:
    return np.concatenate([rows.references, rows.target[None]])
