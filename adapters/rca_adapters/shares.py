"""Contributions and shares of the change, from any attributor."""

import numpy as np

from rca_shapley.arrays import Floats, is_negligible
from rca_shapley.attributors.base import Attributor, run_attributor
from rca_shapley.games.base import Game


def contributions(attributor: Attributor, game: Game) -> Floats:
    """Each player's contribution; all 0 if the measure is undefined in either period."""
    if not np.isfinite(game.ends()).all():
        return np.zeros(game.n_players)
    return run_attributor(attributor, game).values


def change(game: Game) -> float:
    """The change in the measure; 0 if it is undefined or only rounding error."""
    before, after = game.ends()
    moved = after - before
    undefined = not np.isfinite(moved)
    return 0.0 if undefined or is_negligible(moved, before, after, game.magnitude()) else moved


def shares(attributor: Attributor, game: Game) -> Floats:
    """Each player's contribution over the whole change; all 0 if there is no change."""
    whole = change(game)
    return run_attributor(attributor, game).values / whole if whole else np.zeros(game.n_players)
