"""The straight path from reference to target totals: its poles, and the mean slope along it."""

import numpy as np

from rca_shapley.arrays import Floats
from rca_shapley.errors import RcaError
from rca_shapley.measures.formula import Formula

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(16)
_MOST_HALVINGS = 48
_MOST_INTERVALS = 2048
_POLE_GRID = np.linspace(0, 1, 257)[:, None]


_WAY_OUT = "Use the method 'exact' or 'permutation', which need no path."


class PoleError(RcaError):
    """A denominator passes through zero between reference and target."""


class NotSmoothError(RcaError):
    """The formula's slope cannot be integrated between reference and target."""


def check_path(formula: Formula, start: Floats, end: Floats) -> None:
    points = (1 - _POLE_GRID) * start + _POLE_GRID * end
    if any(values.min() <= 0 <= values.max() for values in formula.denominators(points)):
        raise PoleError(
            f"The measure {formula.text} has a pole on the path from reference to target: a "
            f"denominator passes through zero. {_WAY_OUT}"
        )


def finite_gradient(formula: Formula, points: Floats) -> Floats:
    slopes = formula.gradient(points)
    if not np.isfinite(slopes).all():
        raise _not_smooth(formula, "its slope is not finite there")
    return slopes


def _not_smooth(formula: Formula, reason: str) -> NotSmoothError:
    return NotSmoothError(
        f"The measure {formula.text} has a pole or a jump on the path from reference to target: "
        f"{reason}. {_WAY_OUT}"
    )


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
        raise _not_smooth(formula, "its slopes do not add up to its change")
    return slopes, spent + more


def _first_half(formula: Formula, start: Floats, end: Floats) -> tuple[Floats, int]:
    def panels(lows: Floats, width: float) -> Floats:
        roots = (lows[:, None] + width * (_NODES + 1) / 2)[..., None]
        # Stepping by squares makes a square root's infinite slope at the end integrable.
        slopes = finite_gradient(formula, start + roots**2 / 2 * (end - start)) * roots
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
        settled = np.abs(left + right - whole) @ reach <= formula.slope_tolerance * scale
        total += (left + right)[settled].sum(axis=0)
        if settled.all():
            return total, spent
        lows = np.concatenate([lows[~settled], lows[~settled] + width])
        whole = np.concatenate([left[~settled], right[~settled]])
        if len(lows) > _MOST_INTERVALS:
            break
    raise _not_smooth(formula, "the integral of its slope does not converge")
