"""The price-volume-mix bridge: the change in quantity × price, item by item.

An item with a quantity in one period only brings its whole amount, as `new` or `gone`. For the
others, with quantity q, price p, a bar for the mean of the two periods, and P = Σ q̄·p̄ / Σ q̄:

    price = Δp · q̄        volume = Δq · P        mix = Δq · (p̄ − P)

Δp · q̄ and Δq · p̄ are the Shapley values of the item's own price and quantity, so the three add up
to its change.
"""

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
    """Return (items, steps), from each item's quantity q and amount a in two periods."""
    change, kept = a1 - a0, (q0 != 0) & (q1 != 0)
    p0, p1 = divide(a0, q0), divide(a1, q1)
    mean_quantity, mean_price, growth = kept * (q0 + q1) / 2, (p0 + p1) / 2, kept * (q1 - q0)
    overall_price = divide(mean_quantity @ mean_price, mean_quantity.sum())
    price = (p1 - p0) * mean_quantity
    volume = growth * overall_price
    mix = growth * (mean_price - overall_price)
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
