"""The straight path from reference to target totals: its poles, and the mean slope along it."""

import numpy as np

from rca_shapley.arrays import Floats
from rca_shapley.errors import RcaError
from rca_shapley.measures.formula import Formula

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(16)
_TOLERANCE = 1e-12
_MOST_HALVINGS = 48
_MOST_INTERVALS = 2048
_POLE_GRID = np.linspace(0, 1, 257)[:, None]


class PathError(RcaError):
    """The formula cannot be integrated between reference and target."""

    def __init__(self, formula: Formula | str, reason: str = "") -> None:
        if isinstance(formula, Formula):
            formula = (
                f"The measure {formula.text} has a pole or a break on the path from reference to "
                f"target: {reason}. Use the method 'exact' or 'permutation', which need no path."
            )
        super().__init__(formula)


def check_path(formula: Formula, start: Floats, end: Floats) -> None:
    points = (1 - _POLE_GRID) * start + _POLE_GRID * end
    for text, values in formula.denominators(points).items():
        if values.min() <= 0 <= values.max():
            raise PathError(formula, f"its denominator {text} passes through zero")


def mean_gradient(formula: Formula, start: Floats, end: Floats) -> tuple[Floats, int]:
    """Adaptive Gauss–Legendre quadrature. Gives the mean gradient and the points it took."""
    # Halves are measured from their own end, where floating point can resolve a steep slope.
    first, spent = _first_half(formula, start, end)
    second, more = _first_half(formula, end, start)
    slopes = first + second
    before, after = formula(np.stack([start, end]))
    terms = slopes * (end - start)
    allowed = 1e-9 * abs(after - before) + 1e-12 * (abs(before) + abs(after) + np.abs(terms).sum())
    if not abs(terms.sum() - (after - before)) <= allowed:
        raise PathError(formula, "its slopes do not add up to its change")
    return slopes, spent + more


def _first_half(formula: Formula, start: Floats, end: Floats) -> tuple[Floats, int]:
    def panels(lows: Floats, width: float) -> Floats:
        roots = (lows[:, None] + width * (_NODES + 1) / 2)[..., None]
        # Stepping by squares makes a square root's infinite slope at the end integrable.
        slopes = formula.gradient(start + roots**2 / 2 * (end - start)) * roots
        if not np.isfinite(slopes).all():
            raise PathError(formula, "its slope is not finite there")
        return _WEIGHTS @ slopes * width / 2

    # A slope whose total barely moves still matters, since its segments may move a lot.
    reach = np.abs(start) + np.abs(end)
    reach = np.where(reach > 0, reach, 1.0)
    total, spent = np.zeros(len(start)), len(_NODES)
    lows, width = np.zeros(1), 1.0
    whole = panels(lows, width)
    for _ in range(_MOST_HALVINGS):
        width /= 2
        left, right = panels(lows, width), panels(lows + width, width)
        spent += 2 * len(lows) * len(_NODES)
        scale = (np.abs(total) + np.abs(left + right).sum(axis=0)) @ reach
        settled = np.abs(left + right - whole) @ reach <= _TOLERANCE * scale
        total += (left + right)[settled].sum(axis=0)
        if settled.all():
            return total, spent
        lows = np.concatenate([lows[~settled], lows[~settled] + width])
        whole = np.concatenate([left[~settled], right[~settled]])
        if len(lows) > _MOST_INTERVALS:
            break
    raise PathError(formula, "the integral of its slope does not converge")
