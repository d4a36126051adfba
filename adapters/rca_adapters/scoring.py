"""Scoring modules built on an attributor, one for each kind in `rca_shapley.scoring`.

Each leaf or value is one player, who brings all its sub-measures along.
"""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from rca_baselines.base import check_number
from rca_baselines.scores import value_totals
from rca_shapley.arrays import Floats, divide, is_negligible
from rca_shapley.attributors.base import Attributor, run_attributor
from rca_shapley.cube import Cube
from rca_shapley.cube.cuboid import Cuboid
from rca_shapley.games.additive import AdditiveGame
from rca_shapley.games.base import Game
from rca_shapley.plugins import get_attributor
from rca_shapley.scoring import LeafPower, SegmentPower, SetScore, SetScorer, SummedScorer


def contributions(attributor: Attributor, game: Game) -> Floats:
    """Return each player's contribution, or zeros if the measure is undefined in either period."""
    if not np.isfinite(game.ends()).all():
        return np.zeros(game.n_players)
    return run_attributor(attributor, game).values


def change(game: Game) -> float:
    """Return the change in the measure, or 0 if it is undefined or only rounding error."""
    before, after = game.ends()
    moved = after - before
    undefined = not np.isfinite(moved)
    return 0.0 if undefined or is_negligible(moved, before, after, game.magnitude()) else moved


def shares(attributor: Attributor, game: Game) -> Floats:
    """Return each player's contribution over the whole change, or zeros if nothing changed."""
    whole = change(game)
    return run_attributor(attributor, game).values / whole if whole else np.zeros(game.n_players)


# With this weight a set scores what it explains beyond its size, and the whole cube scores 0.
EXPOSURE_WEIGHT = 1.0
SEGMENT_COST = 0.1


@dataclass(frozen=True)
class _Adapter:
    method: str | Attributor = "auto"

    def __post_init__(self) -> None:
        object.__setattr__(self, "method", self._attributor)

    @property
    def _attributor(self) -> Attributor:
        return get_attributor(self.method)


@dataclass(frozen=True)
class ShapleySetScore(_Adapter, SetScore):
    """share − exposure_weight · exposure − segment_cost · (segments − 1).

    The share alone would always favour the largest set; the other terms charge for its size.

    Args:
        method: An attributor's name, or an `Attributor`.
        exposure_weight: The charge for a set's fraction of the traffic.
        segment_cost: The charge for each segment after the first.

    Example:
        >>> import pandas as pd
        >>> from rca_adapters import ShapleySetScore
        >>> from rca_shapley import Cube
        >>> cube = Cube.from_leaves(pd.DataFrame({"cdn": ["a", "b"]}), [25, 75], [10, 70])
        >>> ShapleySetScore().prepare(cube).each(cube.cuboid(["cdn"])).round(6).tolist()
        [0.5, -0.5]
    """

    _: KW_ONLY
    exposure_weight: float = EXPOSURE_WEIGHT
    segment_cost: float = SEGMENT_COST

    def __post_init__(self) -> None:
        super().__post_init__()
        check_costs(self.exposure_weight, self.segment_cost)

    def prepare(self, cube: Cube) -> SetScorer:
        leaf_shares = shares(self._attributor, cube.game(players="segments"))
        exposure = divide(cube.exposure, cube.exposure.sum())
        return _ShareScorer(leaf_shares - self.exposure_weight * exposure, self.segment_cost)


def check_costs(exposure_weight: float, segment_cost: float) -> None:
    check_number("exposure_weight", exposure_weight, least=0)
    check_number("segment_cost", segment_cost, least=0)


class _ShareScorer(SummedScorer):
    """Adds up the leaves' scores over a set, and charges for each segment after the first."""

    def __init__(self, leaf_scores: Floats, segment_cost: float) -> None:
        self._leaf_scores, self._segment_cost = leaf_scores, segment_cost

    def terms(self, cuboid: Cuboid) -> list[Floats]:
        return [cuboid.sum(self._leaf_scores) - self._segment_cost]

    def combine(self, totals: Sequence[Any]) -> Any:
        return totals[0] + self._segment_cost


@dataclass(frozen=True)
class ShapleySegmentPower(_Adapter, SegmentPower):
    """Each value's share of the change, in the game between the values of its dimension.

    Args:
        method: An attributor's name, or an `Attributor`.

    Example:
        >>> import pandas as pd
        >>> from rca_adapters import ShapleySegmentPower
        >>> from rca_shapley import Cube
        >>> cube = Cube.from_leaves(pd.DataFrame({"cdn": ["a", "b"]}), [25, 75], [10, 70])
        >>> ShapleySegmentPower().powers(cube)[0].tolist()
        [0.75, 0.25]
    """

    def powers(self, cube: Cube, *, stacked: bool = False) -> list[Floats]:
        tables = value_totals(cube)
        games = [AdditiveGame(*sides, cube.formula, players="segments") for sides in tables]
        return [shares(self._attributor, game) / (len(games) if stacked else 1) for game in games]


@dataclass(frozen=True)
class ShapleyLeafPower(_Adapter, LeafPower):
    """Each leaf's contribution to the change.

    Args:
        method: An attributor's name, or an `Attributor`.

    Example:
        >>> import pandas as pd
        >>> from rca_adapters import ShapleyLeafPower
        >>> from rca_shapley import Cube
        >>> cube = Cube.from_leaves(pd.DataFrame({"cdn": ["a", "b"]}), [25, 75], [10, 70])
        >>> ShapleyLeafPower().effects(cube).tolist()
        [-15.0, -5.0]
    """

    def effects(self, cube: Cube) -> Floats:
        return contributions(self._attributor, cube.game(players="segments"))
