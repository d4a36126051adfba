"""What any set of leaves did to the measure."""

from functools import cached_property

import numpy as np

from rca_shapley.arrays import Floats, Ints, divide
from rca_shapley.cube import Cube
from rca_shapley.games.base import Game
from rca_shapley.measures.formula import Ratio
from rca_shapley.results.decomposition import ratio_effects


class Effects:
    """`cube` is simplified: a sum has one column, and a ratio two."""

    def __init__(self, cube: Cube) -> None:
        self._cube = cube
        self.before, self.after = cube.values(np.ones(len(cube), bool))
        self.change = self.after - self.before

    def of(self, leaves: Ints) -> float:
        """The sum of the leaves' effects; where those are costly, their value as one player."""
        cube = self._cube
        if cube.kind == "linear":
            return float(cube.target[leaves].sum() - cube.reference[leaves].sum())
        if cube.kind == "ratio":
            return float(self._of_ratio[leaves].sum())
        inside = np.zeros(self._game.n_players, bool)
        inside[leaves] = True
        alone, others = self._game(np.stack([inside, ~inside]))
        before, after = self._game.ends()
        steps = np.array([alone - before, after - others])
        return float(steps[np.isfinite(steps)].mean()) if np.isfinite(steps).any() else 0.0

    def of_mix(self, leaves: Ints) -> float:
        cube = self._cube
        if cube.kind != "ratio":
            return self.of(leaves)
        return float(self.mixes(cube.reference[leaves].sum(0), cube.target[leaves].sum(0)))

    def mixes(self, reference: Floats, target: Floats) -> Floats:
        """What a ratio gains from the change in some segments' shares, each at its pooled rate."""
        cube, both = self._cube, reference + target
        shift = (
            target[..., 1] / cube.target[:, 1].sum()
            - reference[..., 1] / cube.reference[:, 1].sum()
        )
        overall = (self.before + self.after) / 2
        return shift * (divide(both[..., 0], both[..., 1], overall) - overall)

    @cached_property
    def _of_ratio(self) -> Floats:
        assert isinstance(self._cube.formula, Ratio)
        return ratio_effects(self._cube.formula, self._cube.reference, self._cube.target)

    @cached_property
    def _game(self) -> Game:
        return self._cube.game(players="segments")
