"""A linear measure: each player contributes its own weighted change."""

from dataclasses import dataclass

from rca_shapley.attributors.base import Attribution, Attributor
from rca_shapley.errors import RcaError
from rca_shapley.games.additive import AdditiveGame
from rca_shapley.games.base import Game
from rca_shapley.measures.formula import Linear


@dataclass(frozen=True)
class LinearSplit(Attributor):
    """For a weighted sum of sums and counts: each player's own weighted change.

    On such a measure these are both the Shapley and the Aumann–Shapley values.

    Example:
        >>> import rca_shapley as rca
        >>> before, after = [[10, 100], [30, 100]], [[40, 150], [20, 50]]
        >>> why = rca.attribute(before, after, "2 * a - b", method=rca.LinearSplit())
        >>> why.by_segment.round(4).tolist()
        [10.0, 30.0]
    """

    def attribute(self, game: Game) -> Attribution:
        if not (isinstance(game, AdditiveGame) and isinstance(game.formula, Linear)):
            raise RcaError(
                "The method 'linear' needs a weighted sum of sums and counts, and this measure "
                "is not one. Use 'auto'."
            )
        return Attribution(game.weighted_changes(game.formula.weights), method="linear", exact=True)
