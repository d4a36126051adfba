"""The sets S, L and H of the RiskLoc paper (Kalander, 2022): full cubes with one forecast."""

from dataclasses import dataclass, replace

import numpy as np

from rca_datasets.case import Loaded
from rca_datasets.generators.grid import Grid, Place, unused_codes
from rca_shapley.arrays import Floats
from rca_shapley.cube import Cube
from rca_shapley.measures.formula import Linear

_WEIBULL_SHAPE = (0.5, 1.0)
_ZERO_FRACTION = (0.0, 0.25)


@dataclass(frozen=True, kw_only=True)
class Recipe:
    """The settings of one synthetic set. Each pair is the range of a uniform draw."""

    sizes: tuple[int, ...]
    noise: tuple[float, float] = (0.0, 0.25)
    faults: tuple[int, int] = (1, 3)
    segments: tuple[int, int] = (1, 3)
    severity: tuple[float, float] = (0.2, 1.0)
    spread: tuple[float, float] = (0.0, 0.1)
    leaves_only: bool = False

    def draw(self, rng: np.random.Generator) -> Loaded:
        grid = Grid.lettered(self.sizes)
        noise = rng.uniform(*self.noise)
        actual, forecast = _noisy_pair(rng, self.sizes, noise)
        low, high = (forecast, actual) if actual.sum() > forecast.sum() else (actual, forecast)
        places: list[Place] = []
        for _ in range(rng.integers(*self.faults, endpoint=True)):
            fault = self._fault(rng, places, high)
            severity, spread = rng.uniform(*self.severity) + noise, rng.uniform(*self.spread)
            for block in map(grid.block, fault):
                loss = rng.normal(severity, spread, high[block].shape)
                low[block] = high[block] * np.maximum(0, 1 - loss)
            places += fault
        cube = Cube(
            dimensions=grid.dimensions,
            levels=grid.levels,
            codes=grid.codes(),
            reference=forecast.reshape(-1, 1),
            target=actual.reshape(-1, 1),
            formula=Linear(["value"]),
        )
        return cube, grid.segments(places)

    def _fault(self, rng: np.random.Generator, earlier: list[Place], values: Floats) -> list[Place]:
        """Draw distinct segments of one cuboid that share no value with an earlier fault."""
        count = len(self.sizes)
        free = [unused_codes(size, axis, earlier) for axis, size in enumerate(self.sizes)]
        open_axes = [axis for axis in range(count) if len(free[axis])]
        layer = count if self.leaves_only else rng.integers(1, len(open_axes), endpoint=True)
        axes = sorted(rng.choice(open_axes, layer, replace=False).tolist())
        # A segment that is zero throughout cannot fail: its label would leave no trace.
        able = np.asarray(values.any(axis=tuple(a for a in range(count) if a not in axes)))
        able = able[np.ix_(*(free[axis] for axis in axes))]
        choices = np.flatnonzero(able)
        wanted = min(len(choices), int(rng.integers(*self.segments, endpoint=True)))
        picks = np.transpose(
            np.unravel_index(rng.choice(choices, wanted, replace=False), able.shape)
        )
        return [{a: int(free[a][i]) for a, i in zip(axes, pick, strict=True)} for pick in picks]


S = Recipe(sizes=(10, 12, 10, 8, 5))
L = Recipe(
    sizes=(10, 24, 10, 15),
    noise=(0.0, 0.1),
    faults=(1, 5),
    segments=(1, 1),
    severity=(0.5, 1.0),
    spread=(0.0, 0.0),
    leaves_only=True,
)
H = replace(S, sizes=(10, 5, 250, 20, 8, 12))


def _noisy_pair(
    rng: np.random.Generator, sizes: tuple[int, ...], noise: float
) -> tuple[Floats, Floats]:
    values = 100 * rng.weibull(rng.uniform(*_WEIBULL_SHAPE), sizes)
    values[rng.random(sizes) < rng.uniform(*_ZERO_FRACTION)] = 0
    other = values * np.maximum(0, rng.normal(1, noise, sizes))
    swapped = rng.random(sizes) < 0.5
    return np.where(swapped, other, values), np.where(swapped, values, other)
