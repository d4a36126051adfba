"""AutoRoot: cluster the deviating leaves by density, and name one segment for each cluster."""

from dataclasses import dataclass, field

import numpy as np

from rca_baselines.base import DeviationSearch, deviation, parameter, without_refinements
from rca_baselines.curves import gaussian_density
from rca_baselines.scores import ResidualScorer
from rca_shapley.arrays import Floats, Ints, Mask, divide
from rca_shapley.cube import Cube
from rca_shapley.cube.cuboid import Cuboid
from rca_shapley.cube.segment import Segment
from rca_shapley.scoring import SetScore, SetScorer
from rca_shapley.search import Alternative

_GRID = np.linspace(-2, 2, 400)
_LOWEST_SCORE = -1.0


@dataclass(frozen=True)
class NewPotentialScore(SetScore):
    """AutoRoot's NPS: the generalised potential score, with residuals divided by actual values."""

    def prepare(self, cube: Cube) -> SetScorer:
        return ResidualScorer(cube, divide(1.0, np.abs(cube.actual)))


@dataclass(frozen=True, kw_only=True)
class AutoRoot(DeviationSearch):
    """Clusters the deviating leaves by density, and names one segment for each cluster.

    Jing et al., "AutoRoot: A Novel Fault Localization Schema of Multi-dimensional Root Causes",
    IEEE WCNC 2021.

    Args:
        complement: Whether to search 1 − rate when the measure is a rate below one half.
        deviation_threshold: Only leaves that deviate by more are clustered.
        overlap_threshold: A segment must hold more than this fraction of a cluster, and the cluster
            of the segment.
        scoring: Scores a segment.

    Example:
        >>> import pandas as pd
        >>> import rca_shapley as rca
        >>> from rca_baselines import AutoRoot
        >>> leaves = pd.DataFrame({"cdn": list("aabbccdd"), "isp": list("xyxyxyxy")})
        >>> leaves = leaves.assign(predict=100, real=[101, 98, 30, 30, 103, 99, 100, 102])
        >>> rca.localize(leaves, search=AutoRoot()).causes[0].segment
        {'cdn': 'b'}
    """

    deviation_threshold: float = parameter(0.2, 0, 2)
    overlap_threshold: float = parameter(0.25, 0, 1)
    scoring: SetScore = field(default=NewPotentialScore())

    def _search(self, cube: Cube) -> list[Alternative]:
        deviations = deviation(cube.actual, cube.forecast)
        leaves = np.flatnonzero(np.abs(deviations) > self.deviation_threshold)
        if not leaves.size:
            return []
        clusters = [leaves[members] for members in _clusters(deviations[leaves])]
        scorer = self.scoring.prepare(cube)
        best: dict[int, tuple[float, Segment]] = {}
        for cuboid in cube.cuboids():
            scores = None
            for position, cluster in enumerate(clusters):
                numbers, overlaps = self._overlapping(cuboid, cluster)
                if not numbers.size:
                    continue
                scores = scorer.each(cuboid) if scores is None else scores
                candidate = int(np.argmax(scores[numbers].round(12)))
                score = scores[numbers[candidate]]
                combined = round(score + overlaps[candidate], 12)
                if score > _LOWEST_SCORE and (position not in best or combined > best[position][0]):
                    best[position] = combined, cuboid.segment(numbers[candidate])
        return [Alternative(without_refinements(best[position][1] for position in sorted(best)))]

    def _overlapping(self, cuboid: Cuboid, cluster: Ints) -> tuple[Ints, Floats]:
        """Return the segments that overlap the cluster enough, and LF + CF for each.

        LF is the fraction of the segment's leaves that are in the cluster, and CF the reverse.
        """
        shared = np.bincount(cuboid.index[cluster])
        numbers = np.flatnonzero(shared > self.overlap_threshold * len(cluster))
        of_segment = shared[numbers] / cuboid.counts[numbers]
        kept = of_segment > self.overlap_threshold
        return numbers[kept], (of_segment + shared[numbers] / len(cluster))[kept]


def _clusters(deviations: Floats) -> list[Mask]:
    """Split the deviations at the strict minima of their Gaussian density (Silverman's rule)."""
    if np.ptp(deviations) < 1e-9:
        return [np.ones(len(deviations), bool)]
    density = gaussian_density(deviations, _GRID, (0.75 * len(deviations)) ** -0.2)
    minima = _GRID[1:-1][(density[1:-1] < density[:-2]) & (density[1:-1] < density[2:])]
    stretches = np.searchsorted(minima, deviations)
    return [stretches == stretch for stretch in np.unique(stretches)]
