"""A decision tree on the leaves' deviations, whose outlying branches are read as segments."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from importlib import import_module
from typing import Any

import numpy as np

from rca_baselines.base import Baseline, deviation, parameter, without_refinements
from rca_baselines.scores import OneStepEffect
from rca_shapley.arrays import Floats, divide, weighted_quantile
from rca_shapley.cube import Cube
from rca_shapley.cube.segment import Segment
from rca_shapley.errors import RcaError
from rca_shapley.scoring import LeafPower
from rca_shapley.search import Alternative


@dataclass(frozen=True, kw_only=True)
class Tree(Baseline):
    """Fits a regression tree to the leaves' deviations, and names its outlying branches.

    A plain baseline of this project, on scikit-learn's `DecisionTreeRegressor`.

    Args:
        max_branches: The most end nodes of the tree.
        min_gain: The fraction of the deviations' variance that a split must remove.
        deviation_threshold: How far a branch's mean deviation must lie from the median leaf's.
        min_effect: A cause's effect on the measure, as a fraction of the strongest cause's.
        seed: Seeds the random choices.
        scoring: Gives each leaf's effect, by which causes are ranked.

    Example:
        >>> import pandas as pd
        >>> import rca_shapley as rca
        >>> from rca_baselines import Tree
        >>> leaves = pd.DataFrame({"cdn": list("aabbccdd"), "isp": list("xyxyxyxy")})
        >>> leaves = leaves.assign(predict=100, real=[101, 98, 30, 30, 103, 99, 100, 102])
        >>> rca.localize(leaves, search=Tree()).causes[0].segment
        {'cdn': 'b'}
    """

    max_branches: int = parameter(24, 2)
    min_gain: float = parameter(0.01, 0, 1)
    deviation_threshold: float = parameter(0.2, 0, 2)
    min_effect: float = parameter(0.2, 0, 1)
    seed: int = parameter(0, 0)
    scoring: LeafPower = field(default=OneStepEffect())

    def __post_init__(self) -> None:
        super().__post_init__()
        # The import takes seconds: neither the other searches nor this one's first case should pay.
        try:
            import_module("sklearn.tree")
        except ModuleNotFoundError as error:
            raise RcaError(
                "The search tree needs scikit-learn: pip install scikit-learn"
            ) from error

    def _search(self, cube: Cube) -> list[Alternative]:
        deviations = deviation(cube.actual, cube.forecast)
        weights = _weights(cube)
        if not weights.any():
            return []
        deviations -= weighted_quantile(deviations, 0.5, weights)
        tree = self._fit(cube, deviations, weights)
        tests = [
            (name, value)
            for name, levels in zip(cube.dimensions, cube.levels, strict=True)
            for value in levels
        ]
        segments = without_refinements(
            segment
            for segment, mean in _branches(tree, tests, 0, Segment())
            if segment and abs(mean) > self.deviation_threshold
        )
        if not segments:
            return []
        effects = self.scoring.effects(cube)
        sizes = np.abs([effects[cube.mask(segment)].sum() for segment in segments])
        order = np.argsort(-sizes, kind="stable")
        strong = order[sizes[order] >= self.min_effect * sizes.max()]
        return [Alternative(tuple(segments[position] for position in strong))]

    def _fit(self, cube: Cube, deviations: Floats, weights: Floats) -> Any:
        from scipy import sparse
        from sklearn.tree import DecisionTreeRegressor

        rows, ones = np.arange(len(cube), dtype=np.int32), np.ones(len(cube), np.float32)
        indicators = [
            sparse.csc_array((ones, (rows, codes.astype(np.int32))), (len(cube), len(levels)))
            for codes, levels in zip(cube.codes, cube.levels, strict=True)
        ]
        mean = np.average(deviations, weights=weights)
        variance = np.average((deviations - mean) ** 2, weights=weights)
        model = DecisionTreeRegressor(
            max_leaf_nodes=self.max_branches,
            min_impurity_decrease=self.min_gain * variance,
            random_state=self.seed % 2**32,
        )
        return model.fit(sparse.hstack(indicators, "csc"), deviations, weights).tree_


def _weights(cube: Cube) -> Floats:
    """Return each leaf's weight in the fit: its size, or 0 if its ratio is undefined."""
    before, after = np.abs(cube.reference[:, -1]), np.abs(cube.target[:, -1])
    if cube.kind == "ratio":
        return divide(before * after, before + after)
    return np.sqrt(before + after)


def _branches(
    tree: Any, tests: list[tuple[str, Any]], node: int, segment: Segment
) -> Iterator[tuple[Segment, float]]:
    """Yield, for each end node, the equalities on the way to it and its mean deviation."""
    if tree.children_left[node] < 0:
        yield segment, float(tree.value[node, 0, 0])
        return
    name, value = tests[tree.feature[node]]
    yield from _branches(tree, tests, tree.children_left[node], segment)
    yield from _branches(tree, tests, tree.children_right[node], Segment(segment | {name: value}))
