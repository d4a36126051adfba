"""Squeeze: cluster the leaves by deviation, then find each cluster's segments."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import combinations
from math import ceil, log, log2
from typing import ClassVar

import numpy as np

from rca_baselines.base import (
    MEMORY_GB,
    DeviationSearch,
    deviation,
    grouped,
    layers,
    parameter,
)
from rca_baselines.curves import gaussian_density, knee
from rca_baselines.scores import potential
from rca_shapley.arrays import Floats, Ints, Mask, divide
from rca_shapley.cube import Cube
from rca_shapley.cube.cuboid import Cuboid
from rca_shapley.cube.segment import Segment
from rca_shapley.scoring import SetScore, SetScorer
from rca_shapley.search import Alternative

_DENSITY_POINTS = 1000
# Near-equal quartiles would otherwise ask for more bins than memory holds.
_MAX_BINS = 1 << 20


@dataclass(frozen=True)
class ClusterPotentialScore(SetScore):
    """The generalised potential score with one ripple factor for the whole set."""

    def prepare(self, cube: Cube) -> SetScorer:
        return ClusterScorer(cube)


class ClusterScorer(SetScorer):
    """Computes `ClusterPotentialScore` on one cube."""

    def __init__(self, cube: Cube) -> None:
        self._cube = cube
        self._residuals = np.abs(cube.actual - cube.forecast)

    def together(self, cuboid: Cuboid, numbers: Sequence[int]) -> float:
        return float(self.prefixes(cuboid, np.asarray(numbers))[-1])

    def prefixes(self, cuboid: Cuboid, order: Ints, *, among: Mask | None = None) -> Floats:
        cube = self._cube
        counted = np.arange(len(cube)) if among is None else np.flatnonzero(among)
        places = np.full(len(cuboid), len(order))
        places[order] = np.arange(len(order))
        place = places[cuboid.index[counted]]
        leaves = counted[place < len(order)]
        inside = (place[place < len(order)] <= np.arange(len(order))[:, None]).astype(float)
        before, after = (cube.formula(inside @ t[leaves]) for t in (cube.reference, cube.target))
        deduced = self.deduce(cube.forecast[leaves], before[:, None], after[:, None])
        left = (np.abs(cube.actual[leaves] - deduced) * inside).sum(axis=1)
        total = self._residuals[counted].sum()
        return potential(
            inside.sum(axis=1), inside @ self._residuals[leaves], left, len(counted), total
        )

    def deduce(self, forecast: Floats, before: Floats, after: Floats) -> Floats:
        """Return the leaves' values if each had changed as its set did, from before to after."""
        return divide(after, before) * forecast


@dataclass(frozen=True, kw_only=True)
class Squeeze(DeviationSearch):
    """Clusters the leaves by deviation, then finds each cluster's segments.

    Li et al., "Generic and Robust Localization of Multi-Dimensional Root Causes", ISSRE 2019.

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
        >>> from rca_baselines import Squeeze
        >>> leaves = pd.DataFrame({"cdn": list("aabbccdd"), "isp": list("xyxyxyxy")})
        >>> leaves = leaves.assign(predict=100, real=[101, 98, 30, 30, 103, 99, 100, 102])
        >>> rca.localize(leaves, search=Squeeze()).causes[0].segment
        {'cdn': 'b'}
    """

    max_normal_deviation: float = parameter(0.2, 0)
    max_segments: int = parameter(12, 1)
    score_threshold: float = parameter(0.9)
    score_weight: float = parameter(0.0, 0)
    amplitude_filter: bool = parameter(True)
    smoothing: int = parameter(0, 0)
    memory_gb: float = parameter(MEMORY_GB, 0)
    scoring: SetScore = field(default=ClusterPotentialScore())

    conformance_exceptions: ClassVar[dict[str, str]] = {
        "renamed-dimensions": "Squeeze settles a tie between cuboids by their dimensions' names.",
        "renamed-values": "Squeeze orders segments that tie by their values as text.",
    }

    def _search(self, cube: Cube) -> list[Alternative]:
        cube = cube.take(cube.reference.min(axis=1) > 0)
        deviations = deviation(cube.actual, cube.forecast) / 2
        clusters = list(self._clusters(deviations, np.abs(cube.actual - cube.forecast)))
        if not clusters:
            return []
        clustered = deviations[np.logical_or.reduce(clusters)]
        normal = np.abs(deviations) < clustered[np.argmin(np.abs(clustered))]
        weight = self.score_weight or score_weight(cube, len(clusters), len(clustered) / len(cube))
        locator = Locator(self, cube, normal, weight)
        return grouped(filter(None, map(locator.locate, clusters)))

    def _clusters(self, deviations: Floats, amplitudes: Floats) -> Iterator[Mask]:
        """Yield a mask of the leaves for each peak of the deviations that is far enough from 0."""
        sample = deviations[above_knee(amplitudes)] if self.amplitude_filter else deviations
        for low, high in _modes(sample, self.smoothing) if sample.size else []:
            members = sample[(sample >= low) & (sample <= high)]
            if members.size and np.abs(members).mean() >= self.max_normal_deviation:
                yield (deviations >= members.min()) & (deviations <= members.max())


class Locator:
    """Finds the best prefix of the best cuboid for each cluster of one cube."""

    layer_exponent = 1

    def __init__(self, search: Squeeze, cube: Cube, normal: Mask, weight: float) -> None:
        self._search, self._cube, self._normal, self._weight = search, cube, normal, weight
        self._scorer = search.scoring.prepare(cube)
        self._text_ranks = text_ranks(cube)

    def locate(self, cluster: Mask | Floats) -> list[Segment]:
        """Return the segments that maximise score · weight − segments · layer for a cluster.

        `cluster` gives each leaf's membership, from 0 to 1.
        """
        cube, members, among = self._cube, np.flatnonzero(cluster), (cluster > 0) | self._normal
        candidates = []
        for layer in layers(cube, self._search, self._search.memory_gb):
            for cuboid in map(cube.cuboid, combinations(sorted(cube.dimensions), layer)):
                order = self._order(cuboid, members, cluster[members])
                if order.size:
                    scores = self._scorer.prefixes(cuboid, order, among=among).round(12)
                    length = len(order) - int(np.argmax(scores[::-1]))
                    candidates.append((scores[length - 1], cuboid, order[:length]))
            if any(score > self._search.score_threshold for score, _, _ in candidates):
                break
        if not candidates:
            return []
        ranks = [
            score * self._weight - len(best) * cuboid.layer**self.layer_exponent
            for score, cuboid, best in candidates
        ]
        _, cuboid, best = candidates[int(np.argmax(ranks))]
        return [cuboid.segment(number) for number in best]

    def _order(self, cuboid: Cuboid, members: Ints, weights: Mask | Floats) -> Ints:
        """Return the segments that touch the cluster, by falling fraction of their leaves in it."""
        hits = np.bincount(cuboid.index[members], weights, len(cuboid))
        touched = np.flatnonzero(hits)
        fractions = (hits[touched] / cuboid.counts[touched]).round(12)
        rising = np.lexsort([*self.tie_breakers(cuboid, members, touched), fractions])
        return touched[rising[::-1][: min(self._search.max_segments, len(cuboid) - 1)]]

    def tie_breakers(self, cuboid: Cuboid, members: Ints, touched: Ints) -> list[Ints]:
        """Return keys for `np.lexsort` that order the touched segments by their values as text."""
        columns = zip(cuboid.axes, cuboid.codes[touched].T, strict=True)
        return [self._text_ranks[axis][codes] for axis, codes in columns][::-1]


def text_ranks(cube: Cube) -> list[Ints]:
    """Return, for each dimension, the rank of each of its values when they are sorted as text."""
    return [np.argsort(np.argsort([str(value) for value in levels])) for levels in cube.levels]


def above_knee(amplitudes: Floats) -> Mask:
    """Return a mask of the amplitudes above the knee of their smoothed distribution."""
    if not amplitudes.size or np.ptp(amplitudes) == 0:
        return np.zeros(len(amplitudes), bool)
    grid = np.linspace(amplitudes.min(), amplitudes.max(), _DENSITY_POINTS)
    density = gaussian_density(amplitudes, grid, len(amplitudes) ** -0.2)
    found = knee(grid, np.cumsum(density), sensitivity=1.0)
    return amplitudes > (grid[0] if found is None else found)


def _modes(sample: Floats, smoothing: int) -> list[tuple[float, float]]:
    """Return the nearest troughs on either side of each peak of the smoothed histogram."""
    edges = bin_edges(sample, sample)
    edges = np.append(edges, edges[-1] + 0.1 * np.arange(1, 6))
    centres, heights = smoothed_histogram(sample, edges, smoothing)
    left, right = np.roll(heights, 1), np.roll(heights, -1)
    troughs = np.concatenate([[-np.inf], centres[(heights <= left) & (heights <= right)], [np.inf]])
    above = np.searchsorted(troughs, centres[(heights > left) & (heights > right)])
    return list(zip(troughs[above - 1], troughs[above], strict=True))


def smoothed_histogram(
    sample: Floats, edges: Floats, smoothing: int, weights: Floats | None = None
) -> tuple[Floats, Floats]:
    """Return the bins' centres, and their densities after a trailing mean."""
    heights = np.histogram(sample, edges, density=True, weights=weights)[0]
    window = min(smoothing or max(int(np.count_nonzero(heights)) // 10, 1), len(heights))
    heights[window - 1 :] = np.convolve(heights, np.ones(window), "valid") / window
    return (edges[:-1] + edges[1:]) / 2, heights


def bin_edges(covered: Floats, sample: Floats) -> Floats:
    """Return equal bins across `covered`, whose width suits `sample`.

    The width is the narrower of those by Sturges' and the Freedman–Diaconis rules.
    """
    low, span = covered.min(), np.ptp(covered)
    # Deviations lie within ±1, so a span this small is rounding error.
    if span < 1e-9:
        return np.array([low - 0.5, low + 0.5])
    width = np.ptp(sample) / (log2(len(sample)) + 1) if np.ptp(sample) >= 1e-9 else span
    quartiles = np.percentile(sample, [25, 75])
    if quartiles[1] - quartiles[0] > 1e-12:
        width = min(width, 2 * (quartiles[1] - quartiles[0]) * len(sample) ** (-1 / 3))
    return np.linspace(low, covered.max(), min(ceil(span / width), _MAX_BINS) + 1)


def score_weight(cube: Cube, clusters: int, clustered: float) -> float:
    """Return C = ln(k + 1) / k · n / ln(n + 1) · (−ln p), the weight of the score.

    There are k `clusters` and n dimension values in all, and p is the `clustered` fraction.
    """
    values = sum(len(cuboid) for cuboid in cube.cuboids(layer=1))
    return log(clusters + 1) / clusters * values / log(values + 1) * -log(clustered)
