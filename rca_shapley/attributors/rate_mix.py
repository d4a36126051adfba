"""Scaling a target to the reference's volume, so that growth alone is nobody's doing.

Aumann–Shapley values at a fixed volume: for a ratio, each segment's rate plus its mix.
"""

from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from rca_shapley.arrays import Floats, Mask
from rca_shapley.attributors.aumann import Aumann
from rca_shapley.attributors.base import Attribution, Attributor
from rca_shapley.errors import RcaError
from rca_shapley.games.additive import AdditiveGame
from rca_shapley.games.base import Game
from rca_shapley.measures.formula import Formula, Ratio

# At this multiple of any real volume, the 1 in a sample variance's n − 1 no longer counts.
_VAST = 2.0**40
# Groups that scale by themselves are looked for among all subsets of this many sums.
_MOST_GROUPED = 8


def volume_weights(formula: Formula, ends: Floats, sums: Mask) -> Floats | None:
    """What to multiply each of the target's totals by; None if the measure depends on volume.

    `ends` holds the reference's and the target's totals, and `sums` marks those that grow with
    traffic. In `a / b - c / d`, each ratio is brought to its own reference denominator.
    """
    weights = np.ones(len(sums))
    if not sums.any():
        return weights
    if not _ignores_scale(formula, ends, sums):
        return None
    for group in _groups(formula, ends, sums):
        before, after = _volume(formula, ends, group)
        weights[group] = before / after
    return weights


def scaled_game(game: AdditiveGame) -> AdditiveGame | None:
    """The game at the reference's volume; None if its measure depends on volume."""
    ends = np.stack([game.reference_totals, game.target_totals])
    weights = volume_weights(game.formula, ends, np.ones(ends.shape[1], bool))
    if weights is None:
        return None
    if (weights == 1).all():
        return game
    target = game.target * weights
    # A segment that only grew with the rest must be a dummy, not off by a rounding error.
    np.copyto(target, game.reference, where=np.isclose(target, game.reference, 1e-14, 0))
    scaled = AdditiveGame(game.reference, target, game.formula, players=game.players)
    return scaled if np.isfinite(scaled.ends()).all() else None


def with_leftover(values: Floats, leftover: float, sizes: Floats) -> Floats:
    """Share out what scaling took from the change, such as a sample variance's n / (n − 1).

    It goes to the players that moved the measure or, if it outweighs them, to all by size.
    """
    moves = np.abs(values)
    weights = moves if moves.sum() > abs(leftover) else sizes if sizes.any() else moves + 1
    return values + leftover * weights / weights.sum()


def _ignores_scale(formula: Formula, ends: Floats, group: Mask) -> bool:
    if isinstance(formula, Ratio) and group.all():
        return True
    # Without a divisor, a formula that is flat at a vast volume has merely reached a cap.
    scales = (_VAST, _VAST / 4) if formula.denominators(ends) else (_VAST, 1 / _VAST)
    first, second = (formula(ends * np.where(group, scale, 1.0)) for scale in scales)
    return bool(np.allclose(first, second, rtol=1e-9, atol=0))


def _groups(formula: Formula, ends: Floats, sums: Mask) -> list[Mask]:
    """The smallest sets of sums that can grow together and leave the measure as it is."""
    columns = np.flatnonzero(sums)
    if not isinstance(formula, Ratio) and len(columns) <= _MOST_GROUPED:
        for size in range(1, len(columns) - 2):
            for others in combinations(columns[1:], size):
                group = np.isin(np.arange(len(sums)), [columns[0], *others])
                if _ignores_scale(formula, ends, group):
                    return [group, *_groups(formula, ends, sums & ~group)]
    return [sums]


def _volume(formula: Formula, ends: Floats, group: Mask) -> Floats:
    """The first divisor that grows with the group, or else its last sum, in both periods."""
    grown = formula.denominators(ends * np.where(group, 2.0, 1.0))
    divisors = zip(formula.denominators(ends), grown, strict=True)
    candidates = [plain for plain, twice in divisors if np.allclose(twice, 2 * plain, atol=0)]
    candidates += list(ends.T[group][::-1])
    return next((each for each in candidates if each[0] * each[1] > 0), np.ones(2))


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
        leftover = game.ends()[1] - scaled.ends()[1]
        values = with_leftover(result.values, leftover, np.ones(game.n_players))
        return replace(result, values=values, method="rate-mix")
