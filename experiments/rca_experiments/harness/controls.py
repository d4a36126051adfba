"""A scorer that exists only to be compared with: the bench knows it, and the product does not."""

from dataclasses import dataclass, replace

from rca_shapley import Attribution, Attributor
from rca_shapley.attributors.one_step import OneStep
from rca_shapley.games.base import Game


@dataclass(frozen=True)
class Rescaled(Attributor):
    """One-step values, scaled to add up to the change as Shapley values do."""

    complete = False

    def attribute(self, game: Game) -> Attribution:
        steps = OneStep().attribute(game)
        before, after = game.ends()
        scale = (after - before) / (steps.values.sum() or 1)
        return replace(steps, values=steps.values * scale, method="rescaled")


OWN_SCORERS = {"rescaled": Rescaled}
