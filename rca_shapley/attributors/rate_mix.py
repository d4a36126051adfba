"""The method `rate-mix`: Aumann–Shapley values at the reference's volume."""

from dataclasses import dataclass, replace

import numpy as np

from rca_shapley.attributors.aumann import Aumann
from rca_shapley.attributors.base import Attribution, Attributor
from rca_shapley.attributors.effects import scaled_game, spread_remainder
from rca_shapley.errors import RcaError
from rca_shapley.games.additive import AdditiveGame
from rca_shapley.games.base import Game


@dataclass(frozen=True)
class RateMix(Attributor):
    """Aumann–Shapley values, after the target is scaled to the reference's total denominator.

    Traffic that grows alike everywhere then earns no credit and no blame. For a ratio, a
    segment's value is its rate effect plus its mix effect. A measure that depends on volume, such
    as a sum, is not scaled. A segment that stayed as it was may get a value, since its share of
    the traffic can still have moved.

    Example:
        >>> import rca_shapley as rca
        >>> before, after = [[120, 1000], [10, 1000]], [[200, 2000], [20, 2000]]
        >>> rca.attribute(before, after, "a / b", method="rate-mix").by_segment.round(4).tolist()
        [-0.01, 0.0]
    """

    fixed_volume = True

    def attribute(self, game: Game) -> Attribution:
        if not (isinstance(game, AdditiveGame) and game.formula.differentiable):
            raise RcaError(
                "The method 'rate-mix' needs a differentiable formula of sums and counts. Use "
                "'auto': the result's effects are scaled in the same way where that is possible."
            )
        scaled = scaled_game(game) or game
        result = Aumann().attribute(scaled)
        remainder = game.ends()[1] - scaled.ends()[1]
        values = spread_remainder(result.values, remainder, np.ones(game.n_players))
        return replace(result, values=values, method="rate-mix")
