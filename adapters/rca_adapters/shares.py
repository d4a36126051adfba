"""Contributions and shares of the change, from any attributor."""

import numpy as np

from rca_shapley.arrays import Floats
from rca_shapley.attributors.base import Attributor
from rca_shapley.attributors.checked import run_attributor
from rca_shapley.games.base import Game

# A change this small beside the terms that make up the measure is rounding error.
_ROUNDING = 1e-14


def contributions(attributor: Attributor, game: Game) -> Floats:
    """Each player's contribution; all 0 if the measure is undefined in either period."""
    if not np.isfinite(game.ends()).all():
        return np.zeros(game.n_players)
    return run_attributor(attributor, game).values


def change(game: Game) -> float:
    """The change in the measure; 0 if it is undefined or only rounding error."""
    before, after = game.ends()
    size = abs(before) + abs(after) + game.magnitude()
    return after - before if abs(after - before) > _ROUNDING * size else 0.0


def shares(attributor: Attributor, game: Game) -> Floats:
    """Each player's contribution over the whole change; all 0 if there is no change."""
    whole = change(game)
    return run_attributor(attributor, game).values / whole if whole else np.zeros(game.n_players)
