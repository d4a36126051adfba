"""The control: replace one player, hold the rest. These are not Shapley values."""

from dataclasses import dataclass

from rca_shapley.attributors.base import Attribution, Attributor, Worth
from rca_shapley.games.base import Game


@dataclass(frozen=True)
class OneStep(Attributor):
    complete = False

    def attribute(self, game: Game) -> Attribution:
        worth = Worth(game)
        return worth.result("one-step", worth.alone())
