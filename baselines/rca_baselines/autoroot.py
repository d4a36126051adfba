"""AutoRoot: cluster the deviating leaves by density, and name one segment for each cluster."""

from dataclasses import dataclass

import numpy as np

from rca_baselines.base import Baseline, deviation, parameter, unrefined
from rca_baselines.curves import gaussian_density
from rca_baselines.scores import ResidualScorer
from rca_shapley.arrays import Floats, Ints, divide
from rca_shapley.cube import Cube
from rca_shapley.scoring import SetScore, SetScorer
from rca_shapley.search import Alternative
from rca_shapley.segments import Segment

_GRID = np.linspace(-2, 2, 400)
_LOWEST_SCORE = -1.0


@dataclass(frozen=True)
class NewPotentialScore(SetScore):
    """The generalised potential score of residuals relative to the actual values."""

    def prepare(self, cube: Cube) -> SetScorer:
        return ResidualScorer(cube, divide(1.0, np.abs(cube.actual)))


@dataclass(frozen=True, kw_only=True)
class AutoRoot(Baseline):
    deviation_threshold: float = parameter(0.2, 0, 2)
    """Only leaves that deviate by more are clustered."""
    overlap_threshold: float = parameter(0.25, 0, 1)
    """A segment must hold more than this fraction of a cluster, and the cluster of the segment."""
    scoring: SetScore = NewPotentialScore()

    def _search(self, cube: Cube) -> list[Alternative]:
        deviations = deviation(cube.actual, cube.forecast)
        leaves = np.flatnonzero(np.abs(deviations) > self.deviation_threshold)
        if not leaves.size:
            return []
        clusters = _clusters(deviations[leaves])
        sizes = np.bincount(clusters)[:, None]
        scorer = self.scoring.prepare(cube)
        best = np.full(len(sizes), -np.inf)
        answers: dict[int, Segment] = {}
        for cuboid in cube.cuboids():
            cells = clusters * len(cuboid) + cuboid.index[leaves]
            shared = np.bincount(cells, minlength=len(sizes) * len(cuboid)).reshape(len(sizes), -1)
            of_cluster, of_segment = shared / sizes, shared / cuboid.counts
            eligible = np.minimum(of_cluster, of_segment) > self.overlap_threshold
            if not eligible.any():
                continue
            scores = np.where(eligible, scorer.each(cuboid), -np.inf).round(12)
            for cluster, number in enumerate(scores.argmax(axis=1)):
                offer = cluster, number
                merit = scores[offer] + of_cluster[offer] + of_segment[offer]
                if scores[offer] > _LOWEST_SCORE and merit > best[cluster]:
                    best[cluster], answers[cluster] = merit, cuboid.segment(number)
        return [Alternative(unrefined(answers[cluster] for cluster in sorted(answers)))]


def _clusters(deviations: Floats) -> Ints:
    """Number the stretches between the density's strict minima that hold any leaf."""
    if np.ptp(deviations) == 0:
        return np.zeros(len(deviations), int)
    density = gaussian_density(deviations, _GRID, (0.75 * len(deviations)) ** -0.2)
    minima = _GRID[1:-1][(density[1:-1] < density[:-2]) & (density[1:-1] < density[2:])]
    return np.unique(np.searchsorted(minima, deviations), return_inverse=True)[1]
