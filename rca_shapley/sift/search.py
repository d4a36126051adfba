"""Ranking segments by their share of the Shapley contributions beyond their share of traffic."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from rca_shapley.arrays import divide
from rca_shapley.attributors.auto import Auto
from rca_shapley.cube import Cube
from rca_shapley.search import Alternative, Search


@dataclass(frozen=True, kw_only=True)
class Sift(Search):
    any_measure: ClassVar[bool] = True
    max_depth: int = 3

    def search(self, cube: Cube) -> list[Alternative]:
        values = Auto().attribute(cube.game(players="segments")).values
        sign = {"up": 1, "down": -1, "any": np.sign(values.sum())}[cube.direction]
        excess = divide(sign * values, np.abs(values).sum())
        excess -= divide(cube.exposure, 2 * cube.exposure.sum())
        found = []
        for layer in range(1, min(self.max_depth, len(cube.dimensions)) + 1):
            for cuboid in cube.cuboids(layer=layer):
                scores = cuboid.sum(excess) - 0.02 * layer
                found.append((float(scores.max()), cuboid.segment(scores.argmax())))
        found.sort(key=lambda each: -each[0])
        return [Alternative((segment,), (score,)) for score, segment in found[:5] if score > 0]
