"""HotSpot: a Monte Carlo tree search over the sets of segments of each cuboid."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import chain
from math import inf, log, sqrt
from random import Random
from typing import Any

import numpy as np

from rca_baselines.base import MEMORY_GB, DeviationSearch, layers, parameter
from rca_baselines.scores import GeneralisedPotentialScore, ripple
from rca_shapley.arrays import Floats, Mask
from rca_shapley.cube import Cube
from rca_shapley.cube.cuboid import Cuboid
from rca_shapley.scoring import SetScore, SetScorer, SummedScorer
from rca_shapley.search import Alternative

_Members = tuple[int, ...]


@dataclass(frozen=True)
class PotentialScore(SetScore):
    """HotSpot's potential score, max(0, 1 − ‖v − d‖ / ‖v − f‖), with d deduced by ripple effect."""

    def prepare(self, cube: Cube) -> SetScorer:
        return _PotentialScorer(cube)


class _PotentialScorer(SummedScorer):
    def __init__(self, cube: Cube) -> None:
        self._cube = cube
        self._squares = (cube.actual - cube.forecast) ** 2
        self._total = float(self._squares.sum()) or 1.0

    def terms(self, cuboid: Cuboid) -> list[Floats]:
        actual, forecast = self._cube.actual, self._cube.forecast
        return [cuboid.sum(self._squares - (actual - ripple(cuboid, actual, forecast)) ** 2)]

    def combine(self, totals: Sequence[Any]) -> Any:
        score = 1 - abs(1 - totals[0] / self._total) ** 0.5
        return score * (score > 0)


@dataclass(frozen=True, kw_only=True)
class HotSpot(DeviationSearch):
    """Runs a Monte Carlo tree search over the sets of each cuboid's segments.

    Sun et al., "HotSpot: Anomaly Localization for Additive KPIs with Multi-Dimensional Attributes",
    IEEE Access, 2018.

    Args:
        complement: Whether to search 1 − rate when the measure is a rate below one half.
        iterations: The most steps of the tree search in one cuboid.
        score_threshold: The first set that scores this much is the answer.
        exploration: The constant of the upper confidence bound.
        potential_score: Use the first published score, and search only below what shallower cuboids
            chose.
        seed: Seeds the random choices.
        memory_gb: The search is refused if the cuboids that it keeps would take more.
        scoring: Scores a set of segments.

    Example:
        >>> import pandas as pd
        >>> import rca_shapley as rca
        >>> from rca_baselines import HotSpot
        >>> leaves = pd.DataFrame({"cdn": list("aabbccdd"), "isp": list("xyxyxyxy")})
        >>> leaves = leaves.assign(predict=100, real=[101, 98, 30, 30, 103, 99, 100, 102])
        >>> rca.localize(leaves, search=HotSpot()).causes[0].segment
        {'cdn': 'b'}
    """

    iterations: int = parameter(200, 1)
    score_threshold: float = parameter(0.8)
    exploration: float = parameter(sqrt(2), 0)
    potential_score: bool = parameter(False)
    seed: int = parameter(0, 0)
    memory_gb: float = parameter(MEMORY_GB, 0)
    scoring: SetScore = field(default=GeneralisedPotentialScore())

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.potential_score and self.scoring == GeneralisedPotentialScore():
            object.__setattr__(self, "scoring", PotentialScore())

    def _search(self, cube: Cube) -> list[Alternative]:
        scorer, random = self.scoring.prepare(cube), Random(int(self.seed)).random
        chosen: dict[tuple[int, ...], Mask] = {}
        found = []
        by_layer = (cube.cuboids(layer=layer) for layer in layers(cube, self, self.memory_gb))
        for cuboid in chain.from_iterable(by_layer):
            order = np.argsort(-scorer.each(cuboid), kind="stable")
            if self.potential_score and cuboid.layer > 1:
                order = order[_below_chosen(cuboid, chosen)[order]]
            # Each step adds one segment, so the search cannot reach further down the order.
            ranked = order[: self.iterations].tolist()
            score, members = self._best_set(partial(scorer.together, cuboid), ranked, random)
            if self.potential_score:
                chosen[cuboid.axes] = np.isin(cuboid.index, members)
            found.append(((-round(score, 12), cuboid.layer, len(members)), cuboid, members))
            if score >= self.score_threshold:
                break
        _, cuboid, members = min(found, key=lambda each: each[0])
        return [Alternative(tuple(map(cuboid.segment, members)))]

    def _best_set(
        self, score: Callable[[_Members], float], ranked: list[int], random: Callable[[], float]
    ) -> tuple[float, _Members]:
        """Run the tree search, and return the best score that it meets, with that set.

        `ranked` lists the cuboid's segments by their own scores, best first.
        """
        root = _Node((), len(ranked))
        best: tuple[float, _Members] = (-inf, ())
        for _ in range(self.iterations if ranked else 0):
            path = self._descend(root, random)
            value = path[-1].value
            if path[-1].unvisited:
                path.append(path[-1].expand(ranked))
                value = score(path[-1].members)
                if value > best[0] or (value == best[0] and len(path) - 1 < len(best[1])):
                    best = value, path[-1].members
                if value >= self.score_threshold or _record_finished(path):
                    break
            _record_visit(path, value)
        return best

    def _descend(self, node: "_Node", random: Callable[[], float]) -> list["_Node"]:
        """Follow the highest upper confidence bound to the node to expand, and return the path."""
        path = [node]
        while node.children and not (node.unvisited and random() >= node.best_child):
            reach, highest = self.exploration * sqrt(log(node.visits)), -inf
            for child in node.children:
                bound = child.value + reach * child.uncertainty
                if bound > highest:
                    highest, node = bound, child
            path.append(node)
        return path


class _Node:
    """A set of segments in the search tree.

    `value` is the best score at or below it, and `uncertainty` is 1/√visits.
    """

    __slots__ = (
        "best_child",
        "children",
        "members",
        "next",
        "uncertainty",
        "unfinished",
        "unvisited",
        "value",
        "visits",
    )  # fmt: skip

    def __init__(self, members: _Members, others: int) -> None:
        self.members = members
        self.children: list[_Node] = []
        self.unvisited = self.unfinished = others
        self.next = self.visits = 0
        self.value = self.best_child = -inf
        self.uncertainty = inf

    def expand(self, ranked: list[int]) -> "_Node":
        """Add the child whose extra segment is the best not tried here yet."""
        while ranked[self.next] in self.members:
            self.next += 1
        child = _Node((*self.members, ranked[self.next]), len(ranked) - len(self.members) - 1)
        self.children.append(child)
        self.next += 1
        self.unvisited -= 1
        return child


def _record_visit(path: list[_Node], value: float) -> None:
    """Back-propagate a score along the path from the root."""
    for node in path:
        node.visits += 1
        node.uncertainty = node.visits**-0.5
        if value > node.value:
            node.value = value
        if value > node.best_child and node is not path[-1]:
            node.best_child = value


def _record_finished(path: list[_Node]) -> bool:
    """Mark the path's exhausted nodes, and return True if the whole tree is now explored."""
    depth = len(path) - 1
    while depth and not path[depth].unfinished:
        depth -= 1
        path[depth].unfinished -= 1
    return not path[0].unfinished


def _below_chosen(cuboid: Cuboid, chosen: dict[tuple[int, ...], Mask]) -> Mask:
    """Return a mask of the segments that lie inside the chosen set of every parent cuboid."""
    parents = [chosen[tuple(a for a in cuboid.axes if a != dropped)] for dropped in cuboid.axes]
    return cuboid.sum(np.logical_and.reduce(parents)) > 0
