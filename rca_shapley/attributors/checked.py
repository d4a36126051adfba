"""Running an attributor, with its result checked."""

from dataclasses import replace

import numpy as np

from rca_shapley.attributors.base import Attribution, Attributor
from rca_shapley.errors import RcaError
from rca_shapley.games.base import Game
from rca_shapley.games.rounding import ROUNDING

RELATIVE_TOLERANCE = 1e-9


def run_attributor(attributor: Attributor, game: Game) -> Attribution:
    """Attribute a game whose two ends are defined, and check that contributions add up."""
    before, after = game.ends()
    for period, value in (("reference", before), ("target", after)):
        if not np.isfinite(value):
            raise RcaError(
                f"The measure is undefined in the {period} period, as with a zero total "
                "denominator. Choose another period or a wider selection."
            )
    result = attributor.attribute(game)
    name = type(attributor).__name__
    if not isinstance(result, Attribution) or np.shape(result.values) != (game.n_players,):
        raise RcaError(f"{name} must return an Attribution with one value for each player.")
    result = replace(result, values=np.asarray(result.values, float), method=result.method or name)
    total, change = float(result.values.sum()), after - before
    if not np.isfinite(total):
        raise RcaError(f"The method {result.method!r} gave contributions that are not finite.")
    excess = abs(total - change) - RELATIVE_TOLERANCE * abs(change)
    if getattr(attributor, "complete", True) and excess > 0:
        # A change near zero is the difference of larger numbers, and no more precise than they.
        size = abs(before) + abs(after) + np.abs(result.values).sum()
        if excess > ROUNDING * (size + game.magnitude()):
            raise RcaError(
                f"The contributions from {result.method!r} add up to {total!r}, but the change "
                f"is {change!r}."
            )
    return result
