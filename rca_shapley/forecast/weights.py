"""The forecasts that compete: each is a weighted mean of other periods."""

from dataclasses import dataclass
from itertools import product

import numpy as np

from rca_shapley.arrays import Floats, Ints
from rca_shapley.cube import Past

PLAIN_PERIODS = 4
"""The plain forecast is the mean of this many periods, and a shorter history gets no other."""
_HALF_LIVES = (0.3, 0.7, 1.5, 4.0, 12.0, 40.0)
_HALF_LIVES_IN_CYCLES = (0.5, 1.0, 2.5, 8.0)
_OFF_SEASON_WEIGHTS = (0.0, 0.05)
_MOST_WARM_UP = 24
_LAST_RESORT = 1e-9
"""The weight of other seasons, for a period whose own season has not come before."""


@dataclass(frozen=True)
class Weighting:
    half_life: float | None = None
    """In periods, or in cycles of the season. None is the plain mean of the nearest four."""
    season: str | None = None
    off_season: float = 0.0
    """How much a period of another season counts."""

    def matrix(self, past: Past, periods: Ints) -> Floats:
        """(periods, past): the weights that foretell some periods. The target is `len(past)`.

        The first periods have too little before them, and are foretold from those after them.
        """
        steps = periods[:, None] - np.arange(len(past))
        steps = np.where(periods[:, None] < self.warm_up(past), -steps, steps)
        alike = np.ones(steps.shape, bool)
        if self.season is not None:
            phases = past.seasons[self.season]
            alike = phases[periods, None] == phases[:-1]
        usable = steps > 0
        if self.half_life is None:
            own = usable & alike
            counted = np.cumsum(own, axis=1)
            rank = np.where(steps[:, :1] > 0, counted[:, -1:] - counted + 1, counted)
            weights = (own & (rank <= PLAIN_PERIODS)) + _LAST_RESORT * usable * (
                counted[:, -1:] == 0
            )
        else:
            fading = 0.5 ** (np.abs(steps) / (self.half_life * self.cycle(past)))
            weights = usable * fading * np.where(alike, 1, self.off_season + _LAST_RESORT)
        return weights / weights.sum(axis=1, keepdims=True)

    def places(self, past: Past) -> Ints:
        """Each past period's place in the season."""
        return np.zeros(len(past), int) if self.season is None else past.seasons[self.season][:-1]

    def cycle(self, past: Past) -> int:
        return 1 if self.season is None else len(np.unique(past.seasons[self.season]))

    def warm_up(self, past: Past) -> int:
        return min(len(past) // 2, max(2 * self.cycle(past), min(len(past) // 5, _MOST_WARM_UP)))

    def description(self, past: Past) -> str:
        unit = past.unit
        if self.season is None and self.half_life is None:
            count = min(len(past), PLAIN_PERIODS)
            return f"the mean of the last {count} {unit}s" if count > 1 else f"the {unit} before"
        if self.half_life is None:
            return f"the mean of the last {PLAIN_PERIODS} {unit}s of the same {self.season}"
        which = "" if self.season is None else f" of the same {self.season}"
        which = f", above all those{which}" if self.off_season else which
        halving = self.half_life * self.cycle(past)
        if halving < 1:
            return f"a mean of earlier {unit}s in which the last counts most"
        every = f"{halving:.3g} {'of them' if unit[0].isdigit() else f'{unit}s'}"
        return f"a mean of earlier {unit}s{which}, whose weight halves every {every}"


def weightings(past: Past) -> list[Weighting]:
    """The simplest first. A season takes part once the history holds it twice."""
    if len(past) <= PLAIN_PERIODS:
        return [Weighting()]
    found = [Weighting(), *map(Weighting, _HALF_LIVES)]
    for season, phases in past.seasons.items():
        if 1 < len(np.unique(phases)) <= (len(past) + 1) / 2:
            found.append(Weighting(season=season))
            pairs = product(_HALF_LIVES_IN_CYCLES, _OFF_SEASON_WEIGHTS)
            found += [Weighting(half_life, season, other) for half_life, other in pairs]
    return found
