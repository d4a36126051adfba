"""The bridge of quantity × price: volume, price, mix, and items that are new or gone."""

from collections.abc import Sequence

import numpy as np

from rca_shapley.arrays import Floats, divide
from rca_shapley.measures.formula import Linear, Ratio
from rca_shapley.results.grouping import Grouping

STEPS = ("volume", "price", "mix", "new", "gone")


def quantity_and_price(factors: Sequence[Grouping]) -> tuple[int, int] | None:
    """Return the positions of a sum and of a ratio over that sum, if those are the only factors."""
    kinds = [factor.cube.kind for factor in factors]
    if sorted(kinds) != ["linear", "ratio"]:
        return None
    first, second = kinds.index("linear"), kinds.index("ratio")
    quantity, price = factors[first], factors[second]
    if getattr(quantity.cube.formula, "constant", 0):
        return None
    # By value, since count(*) and the count inside avg(x) are different sub-measures.
    units, (_, per) = _quantities(quantity), _numerators_and_denominators(price)
    return (first, second) if np.allclose(units * per[-1].sum(), per * units[-1].sum()) else None


def bridge_steps(quantity: Grouping, price: Grouping) -> Floats:
    """Return each row's part of each of `STEPS`, averaged over the references.

    The result is (rows, steps), and a row adds up to its own change.
    """
    units, (amounts, per) = _quantities(quantity), _numerators_and_denominators(price)
    amounts = amounts * units[-1].sum() / per[-1].sum()
    earlier = zip(units[:-1], amounts[:-1], strict=True)
    return np.mean([_steps_between(*before, units[-1], amounts[-1]) for before in earlier], axis=0)


def _steps_between(q0: Floats, a0: Floats, q1: Floats, a1: Floats) -> Floats:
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
    """Return the quantity factor's values: (references + 1, rows)."""
    assert isinstance(rows.cube.formula, Linear)
    return _period_sums(rows) @ rows.cube.formula.weights


def _numerators_and_denominators(rows: Grouping) -> tuple[Floats, Floats]:
    """Return the two sides of the price factor, each (references + 1, rows)."""
    assert isinstance(rows.cube.formula, Ratio)
    return rows.cube.formula.parts(_period_sums(rows))


def _period_sums(rows: Grouping) -> Floats:
    """Return the rows' sums in each reference, then in the target."""
    return np.concatenate([rows.references, rows.target[None]])
