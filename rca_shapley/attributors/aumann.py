"""Aumann–Shapley values: each change times its slope, averaged along the straight path."""

from dataclasses import dataclass

import numpy as np

from rca_shapley.arrays import Floats
from rca_shapley.attributors.base import Attribution, Attributor
from rca_shapley.attributors.path import check_path, finite_gradient, mean_gradient
from rca_shapley.errors import RcaError, check_whole
from rca_shapley.games.additive import AdditiveGame
from rca_shapley.games.base import Game
from rca_shapley.measures.formula import Linear, Ratio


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
        game = _smooth(game, "aumann")
        formula, start, end = game.formula, game.reference_totals, game.target_totals
        check_path(formula, start, end)
        evaluations = 0
        if isinstance(formula, Linear):
            slopes = formula.weights
        elif isinstance(formula, Ratio):
            slopes = _ratio_slopes(formula, start, end)
        else:
            slopes, evaluations = mean_gradient(formula, start, end)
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
        game = _smooth(game, "riemann")
        start, end = game.reference_totals, game.target_totals
        check_path(game.formula, start, end)
        steps = np.arange(1, self.budget + 1)[:, None] / self.budget
        slopes = finite_gradient(game.formula, start + steps * (end - start)).mean(axis=0)
        return Attribution(game.weighted_changes(slopes), evaluations=self.budget, method="riemann")


def _smooth(game: Game, method: str) -> AdditiveGame:
    if isinstance(game, AdditiveGame) and game.formula.differentiable:
        return game
    cause = "has steps" if isinstance(game, AdditiveGame) else "is non-additive"
    raise RcaError(
        f"The method {method!r} needs a differentiable formula of sums and counts, and this "
        f"measure {cause}. Use 'auto', 'exact', 'permutation' or 'kernel'."
    )


def _ratio_slopes(formula: Ratio, start: Floats, end: Floats) -> Floats:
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
