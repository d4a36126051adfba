"""Aumann–Shapley values: each change times its slope, averaged along the straight path.

For a formula f of the totals x, a player that changes them by Δx_i gets

    φ_i = Δx_i · ∫₀¹ ∇f(x_reference + t · Δx) dt
"""

from dataclasses import dataclass

import numpy as np

from rca_shapley.arrays import Floats
from rca_shapley.attributors.base import Attribution, Attributor
from rca_shapley.errors import RcaError, check_whole
from rca_shapley.games.additive import AdditiveGame
from rca_shapley.games.base import Game
from rca_shapley.measures.formula import Formula, Linear, Ratio

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(16)
_MAX_HALVINGS = 48
_MAX_INTERVALS = 2048
_POLE_GRID = np.linspace(0, 1, 257)[:, None]
_ADVICE = "Use the method 'exact' or 'permutation', which need no path."


class PoleError(RcaError):
    """A denominator passes through zero between reference and target."""


class NotSmoothError(RcaError):
    """The formula's slope cannot be integrated between reference and target."""


@dataclass(frozen=True)
class Aumann(Attributor):
    """Aumann–Shapley values, for a differentiable formula of sums and counts.

    Each player gets its change times the formula's mean slope on the straight path from reference
    to target: in closed form for a ratio, else by adaptive quadrature. Splitting a segment splits
    its contribution. From Aumann and Shapley, *Values of Non-Atomic Games* (1974), as applied to
    measures by Zhou et al., *Explaining the "Why"*.

    Example:
        >>> import rca_shapley as rca
        >>> before, after = [[10, 100], [30, 100]], [[40, 150], [20, 50]]
        >>> why = rca.attribute(before, after, "a / b", method=rca.Aumann())
        >>> why.by_segment.round(4).tolist()
        [0.0875, 0.0125]
    """

    def attribute(self, game: Game) -> Attribution:
        game = _differentiable_game(game, "aumann")
        formula, start, end = game.formula, game.reference_totals, game.target_totals
        _check_no_pole(formula, start, end)
        evaluations = 0
        if isinstance(formula, Linear):
            slopes = formula.weights
        elif isinstance(formula, Ratio):
            slopes = _ratio_slopes(formula, start, end)
        else:
            slopes, evaluations = _mean_gradient(formula, start, end)
        values = game.weighted_changes(slopes)
        return Attribution(values, evaluations=evaluations, method="aumann", exact=True)


@dataclass(frozen=True, kw_only=True)
class Riemann(Attributor):
    """Aumann–Shapley values by a Riemann sum, as Zhou et al., *Explaining the "Why"*, give them.

    The sum is over right end points, so it misses the change by O(1 / budget).

    Args:
        budget: The number of steps.

    Example:
        >>> import rca_shapley as rca
        >>> before, after = [[10, 100], [30, 100]], [[40, 150], [20, 50]]
        >>> why = rca.attribute(before, after, "a / b", method=rca.Riemann(budget=1))
        >>> why.by_segment.round(4).tolist()
        [0.075, 0.025]
    """

    complete = False
    budget: int = 1000

    def __post_init__(self) -> None:
        check_whole("budget", self.budget, least=1)

    def attribute(self, game: Game) -> Attribution:
        game = _differentiable_game(game, "riemann")
        start, end = game.reference_totals, game.target_totals
        _check_no_pole(game.formula, start, end)
        steps = np.arange(1, self.budget + 1)[:, None] / self.budget
        slopes = _finite_gradient(game.formula, start + steps * (end - start)).mean(axis=0)
        return Attribution(game.weighted_changes(slopes), evaluations=self.budget, method="riemann")


def _differentiable_game(game: Game, method: str) -> AdditiveGame:
    """Return the game if it is a differentiable formula of sums, and refuse it otherwise."""
    if isinstance(game, AdditiveGame) and game.formula.differentiable:
        return game
    cause = "has steps" if isinstance(game, AdditiveGame) else "is non-additive"
    raise RcaError(
        f"The method {method!r} needs a differentiable formula of sums and counts, and this "
        f"measure {cause}. Use 'auto', 'exact', 'permutation' or 'kernel'."
    )


def _check_no_pole(formula: Formula, start: Floats, end: Floats) -> None:
    """Raise `PoleError` if a denominator reaches zero between `start` and `end`."""
    points = (1 - _POLE_GRID) * start + _POLE_GRID * end
    if any(values.min() <= 0 <= values.max() for values in formula.denominators(points)):
        raise PoleError(
            f"The measure {formula.text} has a pole on the path from reference to target: a "
            f"denominator passes through zero. {_ADVICE}"
        )


def _ratio_slopes(formula: Ratio, start: Floats, end: Floats) -> Floats:
    """Return the mean gradient of a ratio a / b along the path, in closed form.

    With g = Δb / b₀:

        mean ∂/∂a = ln(1 + g) / (g · b₀)
        mean ∂/∂b = −a₀ / (b₀ · b₁) − Δa · (ln(1 + g) − g / (1 + g)) / (g · b₀)²
    """
    (a0, b0), (a1, b1) = formula.parts(start), formula.parts(end)
    growth = float((b1 - b0) / b0)
    if abs(growth) < 1e-2:
        # The closed forms cancel badly near equal denominators; their series do not.
        k = np.arange(10)
        powers = (-growth) ** k
        mean_inverse = float(np.sum(powers / (k + 1)))
        mean_ramp = float(np.sum(powers * (k + 1) / (k + 2)))
    else:
        log = float(np.log(b1 / b0))
        mean_inverse = log / growth
        mean_ramp = (log - float((b1 - b0) / b1)) / growth**2
    per_numerator = mean_inverse / b0
    per_denominator = -a0 / b0 / b1 - (a1 - a0) / b0 * mean_ramp / b0
    return per_numerator * formula.numerator + per_denominator * formula.denominator


def _mean_gradient(formula: Formula, start: Floats, end: Floats) -> tuple[Floats, int]:
    """Return the mean gradient along the path, and the number of points evaluated for it."""
    # Halves are measured from their own end, where floating point can resolve a steep slope.
    first, spent = _integrate_half(formula, start, end)
    second, more = _integrate_half(formula, end, start)
    slopes = first + second
    before, after = formula(np.stack([start, end]))
    terms = slopes * (end - start)
    allowed = 1e-9 * abs(after - before) + 1e-12 * (abs(before) + abs(after) + np.abs(terms).sum())
    if not abs(terms.sum() - (after - before)) <= allowed:
        raise _not_smooth_error(formula, "its slopes do not add up to its change")
    return slopes, spent + more


def _integrate_half(formula: Formula, start: Floats, end: Floats) -> tuple[Floats, int]:
    """Integrate the gradient from `start` to the midpoint, and count the points evaluated.

    This is adaptive Gauss–Legendre quadrature: an interval is halved until its halves agree with
    it.
    """

    def panels(lows: Floats, width: float) -> Floats:
        roots = (lows[:, None] + width * (_NODES + 1) / 2)[..., None]
        # Stepping by squares makes a square root's infinite slope at the end integrable.
        slopes = _finite_gradient(formula, start + roots**2 / 2 * (end - start)) * roots
        return _WEIGHTS @ slopes * width / 2

    # A slope whose total barely moves still matters, since its segments may move a lot.
    reach = np.abs(start) + np.abs(end)
    reach = np.where(reach > 0, reach, 1.0)
    total, spent = np.zeros(len(start)), len(_NODES)
    lows, width = np.zeros(1), 1.0
    whole = panels(lows, width)
    for _ in range(_MAX_HALVINGS):
        width /= 2
        left, right = panels(lows, width), panels(lows + width, width)
        spent += 2 * len(lows) * len(_NODES)
        scale = (np.abs(total) + np.abs(left + right).sum(axis=0)) @ reach
        converged = np.abs(left + right - whole) @ reach <= formula.slope_tolerance * scale
        total += (left + right)[converged].sum(axis=0)
        if converged.all():
            return total, spent
        lows = np.concatenate([lows[~converged], lows[~converged] + width])
        whole = np.concatenate([left[~converged], right[~converged]])
        if len(lows) > _MAX_INTERVALS:
            break
    raise _not_smooth_error(formula, "the integral of its slope does not converge")


def _finite_gradient(formula: Formula, points: Floats) -> Floats:
    """Return the gradient at some points, or raise `NotSmoothError` if it is not finite."""
    slopes = formula.gradient(points)
    if not np.isfinite(slopes).all():
        raise _not_smooth_error(formula, "its slope is not finite there")
    return slopes


def _not_smooth_error(formula: Formula, reason: str) -> NotSmoothError:
    return NotSmoothError(
        f"The measure {formula.text} has a pole or a jump on the path from reference to target: "
        f"{reason}. {_ADVICE}"
    )
