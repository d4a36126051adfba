"""The cheapest exact method, or sampling when there is none."""

from contextlib import suppress
from dataclasses import dataclass

from rca_shapley.attributors.aumann import Aumann, NotSmoothError
from rca_shapley.attributors.base import Attribution, Sampler
from rca_shapley.attributors.exact import MAX_PLAYERS, Exact
from rca_shapley.attributors.linear import LinearSplit
from rca_shapley.attributors.permutation import Permutation
from rca_shapley.games.additive import AdditiveGame
from rca_shapley.games.base import Game
from rca_shapley.measures.formula import Linear

_AFFORDABLE_COALITIONS = 1 << 16
_AFFORDABLE_COSTLY_COALITIONS = 1 << 13


@dataclass(frozen=True, kw_only=True)
class Auto(Sampler):
    """The cheapest exact method, or sampling when there is none.

    In turn: `LinearSplit`, `Aumann`, `Exact`, `Permutation`.

    Args:
        budget: The most coalitions to evaluate. By default it enumerates up to 16 changed players,
            or 13 where a coalition is costly.
        seed: Seeds the sampling.

    Example:
        >>> import rca_shapley as rca
        >>> before, after = [[10, 100], [30, 100]], [[40, 150], [20, 50]]
        >>> why = rca.attribute(before, after, "a / b", method=rca.Auto())
        >>> why.method, why.exact
        ('aumann', True)
    """

    def attribute(self, game: Game) -> Attribution:
        if isinstance(game, AdditiveGame):
            if isinstance(game.formula, Linear):
                return LinearSplit().attribute(game)
            if game.formula.differentiable:
                with suppress(NotSmoothError):
                    return Aumann().attribute(game)
        affordable = _AFFORDABLE_COSTLY_COALITIONS if game.costly else _AFFORDABLE_COALITIONS
        if game.closed_form() is not None:
            return Exact().attribute(game)
        players = len(game.active())
        if players <= MAX_PLAYERS and 2**players <= (self.budget or affordable):
            return Exact().attribute(game)
        return Permutation(budget=self.budget, seed=self.seed).attribute(game)
