"""The control: replace one player, hold the rest. These are not Shapley values."""

from dataclasses import dataclass

from rca_shapley.attributors.base import Attribution, Attributor, ReducedGame
from rca_shapley.games.base import Game


@dataclass(frozen=True)
class OneStep(Attributor):
    """What each player does alone, with all others at their reference values.

    A control, not a Shapley value: the parts need not add up, and `residual` holds the rest.

    Example:
        >>> import rca_shapley as rca
        >>> before, after = [[10, 100], [30, 100]], [[40, 150], [20, 50]]
        >>> why = rca.attribute(before, after, "a / b", method=rca.OneStep())
        >>> round(why.change, 4), round(why.residual, 4)
        (0.1, -0.0267)
    """

    complete = False

    def attribute(self, game: Game) -> Attribution:
        reduced = ReducedGame(game)
        return reduced.result("one-step", reduced.alone())
