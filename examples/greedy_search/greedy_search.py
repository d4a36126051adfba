"""A search that offers the best-scoring segment of each shallow cuboid."""

from dataclasses import dataclass, field

from rca_baselines import GeneralisedPotentialScore
from rca_shapley import Cube, Search, Segment
from rca_shapley.scoring import SetScore


@dataclass(frozen=True, kw_only=True)
class Greedy(Search):
    depth: int = 2
    alternatives: int = 3
    # Declaring a scoring module is all it takes to be run with every attributor.
    scoring: SetScore = field(default=GeneralisedPotentialScore())

    def search(self, cube: Cube) -> list[list[Segment]]:
        scorer = self.scoring.prepare(cube)
        offers = []
        for layer in range(1, self.depth + 1):
            for cuboid in cube.cuboids(layer=layer):
                scores = scorer.each(cuboid)
                if scores.max() > 0:
                    offers.append((scores.max(), cuboid.segment(scores.argmax())))
        offers.sort(key=lambda offer: -offer[0])
        return [[segment] for _, segment in offers[: self.alternatives]]
