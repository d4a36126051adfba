"""The classic Shapley value, in closed form or by enumeration."""

from dataclasses import dataclass
from math import comb

import numpy as np

from rca_shapley.arrays import count_bits
from rca_shapley.attributors.base import Attribution, Attributor, ReducedGame
from rca_shapley.errors import RcaError
from rca_shapley.games.base import Game

MAX_PLAYERS = 22


@dataclass(frozen=True)
class Exact(Attributor):
    """Classic Shapley values, from Shapley, "A Value for n-Person Games" (1953).

    Weighted sums of sums, distinct counts, minima and maxima have a closed form. Any other game is
    enumerated, up to 22 changed players.

    Example:
        >>> import rca_shapley as rca
        >>> before, after = [[10, 100], [30, 100]], [[40, 150], [20, 50]]
        >>> why = rca.attribute(before, after, "a / b", method=rca.Exact())
        >>> why.by_segment.round(4).tolist()
        [0.0856, 0.0144]
    """

    def attribute(self, game: Game) -> Attribution:
        values = game.closed_form()
        if values is not None:
            return Attribution(values, method="exact", exact=True, undefined=game.fallback_used())
        return enumerate_coalitions(ReducedGame(game), "exact")


def enumerate_coalitions(reduced: ReducedGame, method: str) -> Attribution:
    """Return exact Shapley values, by evaluating all 2ⁿ coalitions.

        φ_i = Σ_{S ∌ i} (v(S ∪ {i}) − v(S)) / (n · C(n − 1, |S|))

    Coalition number k holds the players whose bits are set in k.
    """
    n = reduced.n
    if n > MAX_PLAYERS:
        raise RcaError(
            f"The method 'exact' enumerates every coalition and stops at {MAX_PLAYERS} changed "
            f"players; this game has {n:,}. Use 'auto', 'permutation' or 'kernel', or fewer "
            "dimensions."
        )
    numbers = np.arange(1 << n, dtype=np.uint32)
    bits = np.uint32(1) << np.arange(n, dtype=np.uint32)
    worths = np.concatenate(
        [reduced.values(numbers[batch, None] & bits != 0) for batch in reduced.batches(1 << n)]
    )
    by_size = np.array([1 / (n * comb(n - 1, size)) for size in range(n)] + [0.0])
    weights = by_size[count_bits(numbers)]
    values = np.empty(n)
    for player in range(n):
        pairs = worths.reshape(-1, 2, 1 << player)
        gains = pairs[:, 1] - pairs[:, 0]
        values[player] = np.sum(gains * weights.reshape(pairs.shape)[:, 0])
    return reduced.result(method, values, exact=True)
