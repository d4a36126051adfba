"""PSqueeze: Squeeze with each leaf's deviation spread over its Poisson neighbours."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from rca_baselines.base import deviation, grouped
from rca_baselines.squeeze import (
    ClusterScorer,
    Locator,
    Squeeze,
    above_knee,
    bin_edges,
    score_weight,
    smoothed_histogram,
    text_ranks,
)
from rca_shapley.arrays import Floats, Ints, Mask
from rca_shapley.cube import Cube
from rca_shapley.cube.cuboid import Cuboid
from rca_shapley.scoring import SetScore, SetScorer
from rca_shapley.search import Alternative

_NEGLIGIBLE_FORECAST = 1e-4
_MIN_MIDDLE_FRACTION = 0.25


@dataclass(frozen=True)
class ShiftedPotentialScore(SetScore):
    """Squeeze's score, in which a set with no forecast is shifted instead of scaled."""

    def prepare(self, cube: Cube) -> SetScorer:
        return _ShiftedScorer(cube)


class _ShiftedScorer(ClusterScorer):
    def deduce(self, forecast: Floats, before: Floats, after: Floats) -> Floats:
        scaled = super().deduce(forecast, before, after)
        return np.where(before > _NEGLIGIBLE_FORECAST, scaled, forecast + np.nan_to_num(after))


@dataclass(frozen=True, kw_only=True)
class PSqueeze(Squeeze):
    """Squeeze with probabilistic clustering, which is steadier where the counts are small.

    Each leaf gives three *points*: its deviations at its actual value and at one less and one more,
    weighted by their Poisson probabilities. Negative values are outside its design. Li et al.,
    "Generic and Robust Root Cause Localization for Multi-Dimensional Data in Online Service
    Systems", Journal of Systems and Software, 2023.

    Args:
        complement: Whether to search 1 − rate when the measure is a rate below one half.
        max_normal_deviation: Clusters with a smaller mean absolute deviation are dropped.
        max_segments: The most segments in one cluster's answer.
        score_threshold: No deeper layer is searched once a score passes this.
        score_weight: The weight of the score against an answer's length; 0 works it out from the
            clusters.
        amplitude_filter: Whether to cluster only the leaves whose change is above the knee.
        smoothing: The bins in the histogram's trailing mean; 0 takes a tenth of those that are not
            empty.
        memory_gb: The search is refused if the cuboids that it keeps would take more.
        scoring: Scores a set of segments.

    Example:
        >>> import pandas as pd
        >>> import rca_shapley as rca
        >>> from rca_baselines import PSqueeze
        >>> leaves = pd.DataFrame({"cdn": list("aabbccdd"), "isp": list("xyxyxyxy")})
        >>> leaves = leaves.assign(predict=100, real=[101, 98, 30, 30, 103, 99, 100, 102])
        >>> rca.localize(leaves, search=PSqueeze()).causes[0].segment
        {'cdn': 'b'}
    """

    scoring: SetScore = field(default=ShiftedPotentialScore())

    def _search(self, cube: Cube) -> list[Alternative]:
        cube = cube.take((cube.reference[:, -1] > 0) | (cube.target[:, -1] > 0))
        if not len(cube):
            return []
        points, weights = _points(cube)
        amplitudes = np.log1p(np.abs(cube.actual - cube.forecast)) / 10
        kept = np.ones(len(cube), bool)
        if self.amplitude_filter and np.ptp(amplitudes) > 0:
            kept = above_knee(amplitudes)
        clusters = list(self._point_clusters(points, weights, kept))
        if not clusters:
            return []
        nearest = np.abs(points[np.logical_or.reduce(clusters)]).min()
        normal = (np.abs(points) < nearest).all(axis=0)
        clustered = np.clip(sum(map(np.sum, clusters)) / points.size, 1e-9, 1 - 1e-9)
        weight = self.score_weight or score_weight(cube, len(clusters), clustered)
        locator = _PointLocator(self, cube, normal, weight)
        memberships = [_membership(cluster, weights) for cluster in clusters]
        return grouped(filter(None, (locator.locate(each) for each in memberships if each.any())))

    def _point_clusters(self, points: Floats, weights: Floats, kept: Mask) -> Iterator[Mask]:
        """Yield a mask of all leaves' points for each peak among the kept leaves' points."""
        sample = points[:, kept]
        for low, high in _modes(sample, weights[:, kept], self.smoothing) if sample.size else []:
            members = sample[(sample >= low) & (sample <= high)]
            if members.size and np.abs(members).mean() >= self.max_normal_deviation:
                yield (points >= members.min()) & (points <= members.max())


class _PointLocator(Locator):
    """Charges for the square of the layer, and settles ties by the order of leaves."""

    layer_exponent = 2

    def __init__(self, search: Squeeze, cube: Cube, normal: Mask, weight: float) -> None:
        super().__init__(search, cube, normal, weight)
        ranks = text_ranks(cube)
        axes = np.argsort(cube.dimensions)[::-1]
        self._leaf_ranks = np.argsort(np.lexsort([ranks[a][cube.codes[a]] for a in axes]))

    def tie_breakers(self, cuboid: Cuboid, members: Ints, touched: Ints) -> list[Ints]:
        first = np.full(len(cuboid), len(self._leaf_ranks))
        np.minimum.at(first, cuboid.index[members], self._leaf_ranks[members])
        return [first[touched]]


def _points(cube: Cube) -> tuple[Floats, Floats]:
    """Return the deviations and the weights of each leaf's three points, both as (3, leaves).

    With k the rounded actual value, the Poisson probabilities of k − 1, k and k + 1 at a mean of k
    are as 1 : 1 : k / (k + 1). A ratio's three points are equal.
    """
    actual = cube.actual
    values, weights = np.tile(actual, (3, 1)), np.ones((3, len(cube)))
    if cube.kind == "linear":
        values[0], values[2] = np.maximum(actual - 1, np.minimum(actual, 0)), actual + 1
        count = np.maximum(np.floor(actual + 0.5), 1)
        weights[2] = count / (count + 1)
    return deviation(values, cube.forecast) / 2, weights / weights.sum(axis=0)


def _modes(points: Floats, weights: Floats, smoothing: int) -> list[tuple[float, float]]:
    """Return the nearest troughs on either side of each peak of the points' histogram."""
    edges, margin = bin_edges(points, points[1]), 0.1 * np.arange(1, 6)
    edges = np.concatenate([edges[0] - margin[::-1], edges, edges[-1] + margin])
    centres, heights = smoothed_histogram(points, edges, smoothing, weights)
    left, right = np.roll(heights, 1), np.roll(heights, -1)
    peaks = (heights >= left) & (heights >= right) & (heights > 0)
    lows = (heights <= left) & (heights <= right) & ~peaks
    troughs = np.concatenate([[-np.inf], centres[lows], [np.inf]])
    above = np.searchsorted(troughs, centres[peaks & ~np.append(False, peaks[:-1])])
    return list(zip(troughs[above - 1], troughs[above], strict=True))


def _membership(cluster: Mask, weights: Floats) -> Floats:
    """Return each leaf's weight in a cluster. One made mostly of side points loses those."""
    if cluster[1].sum() < _MIN_MIDDLE_FRACTION * cluster.sum():
        return weights[1] * cluster[1]
    return (weights * cluster).sum(axis=0)
