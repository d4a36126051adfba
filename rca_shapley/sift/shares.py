"""The Shapley contribution of any set of leaves to the change."""

from contextlib import suppress

import numpy as np

from rca_shapley.arrays import Floats, Ints
from rca_shapley.attributors.aumann import Aumann
from rca_shapley.cube import Cube
from rca_shapley.errors import RcaError
from rca_shapley.measures.formula import Ratio
from rca_shapley.results.rate_mix import split_rate_mix


class Shares:
    def __init__(self, cube: Cube) -> None:
        self._game = cube.game(players="segments")
        self._before, self._after = self._game.ends()
        self.change = self._after - self._before
        self.rounding = 1e-12 * (abs(self._before) + abs(self._after))
        self._each: Floats | None = None
        self.mix: Floats | None = None
        """For a ratio, what each leaf contributes other than by a change in its own rate."""
        if cube.kind != "non-additive" and np.isfinite(self.change):
            with suppress(RcaError):
                self._each = Aumann().attribute(self._game).values
        if self._each is not None and isinstance(cube.formula, Ratio):
            rate, mix = split_rate_mix(cube.formula, cube.reference, cube.target)
            rated = (cube.reference[:, 1] != 0) & (cube.target[:, 1] != 0)
            self.mix = np.where(rated, mix, mix + rate)

    def of(self, leaves: Ints) -> float:
        """The sum of the leaves' own values; where those are costly, their value as one player."""
        if self._each is not None:
            return float(self._each[leaves].sum())
        inside = np.zeros(self._game.n_players, bool)
        inside[leaves] = True
        alone, others = self._game(np.stack([inside, ~inside]))
        steps = np.array([alone - self._before, self._after - others])
        return float(steps[np.isfinite(steps)].mean()) if np.isfinite(steps).any() else 0.0

    def of_mix(self, leaves: Ints) -> float:
        return self.of(leaves) if self.mix is None else float(self.mix[leaves].sum())
