"""Adtributor: the most surprising values of single dimensions that explain enough."""

from dataclasses import dataclass, field

import numpy as np

from rca_baselines.base import Baseline, grouped, parameter
from rca_baselines.scores import ExplanatoryPower, value_totals
from rca_shapley.arrays import Floats, divide
from rca_shapley.cube import Cube
from rca_shapley.scoring import SegmentPower
from rca_shapley.search import Alternative


@dataclass(frozen=True, kw_only=True)
class Adtributor(Baseline):
    """Names the most surprising values of single dimensions that explain enough.

    Bhagwan et al., "Adtributor: Revenue Debugging in Advertising Systems", NSDI 2014.

    Args:
        value_threshold: The power that a value must pass to be named.
        total_threshold: The power that a dimension's named values must pass together.
        candidates: The most dimensions to name.
        stacked: Whether powers add up to 1 over all dimensions together, or within each.
        scoring: Gives each value's power.

    Example:
        >>> import pandas as pd
        >>> import rca_shapley as rca
        >>> from rca_baselines import Adtributor
        >>> leaves = pd.DataFrame({"cdn": list("aabbccdd"), "isp": list("xyxyxyxy")})
        >>> leaves = leaves.assign(predict=100, real=[101, 98, 30, 30, 103, 99, 100, 102])
        >>> rca.localize(leaves, search=Adtributor()).causes[0].segment
        {'cdn': 'b'}
    """

    value_threshold: float = parameter(0.1, 0)
    total_threshold: float = parameter(0.1, 0)
    candidates: int = parameter(3, 1)
    stacked: bool = parameter(True)
    scoring: SegmentPower = field(default=ExplanatoryPower())

    def _search(self, cube: Cube) -> list[Alternative]:
        powers = self.scoring.powers(cube, stacked=self.stacked)
        found = []
        for cuboid, power, surprise in zip(
            cube.cuboids(layer=1), powers, surprises(cube), strict=True
        ):
            order = np.argsort(-surprise, kind="stable")
            named = power[order] > self.value_threshold
            enough = np.flatnonzero(np.cumsum(power[order] * named) > self.total_threshold)
            if enough.size:
                seen = order[: enough[0] + 1]
                segments = [cuboid.segment(number) for number in seen[named[: len(seen)]]]
                found.append((surprise[seen].sum(), segments))
        found.sort(key=lambda candidate: -candidate[0])
        return grouped(segments for _, segments in found[: self.candidates])


def surprises(cube: Cube) -> list[Floats]:
    """Return, for each dimension, the surprise of each of its values.

    With p and q a value's forecast and actual shares, and m their mean, the surprise is the
    Jensen–Shannon term (p ln(p/m) + q ln(q/m)) / 2, added over the sub-measures.
    """
    references, targets = zip(*value_totals(cube), strict=True)
    sides = np.abs([np.concatenate(references), np.concatenate(targets)])
    shares = divide(sides, sides.sum(axis=1, keepdims=True))
    ratios = np.where(shares > 0, divide(shares, shares.mean(axis=0)), 1.0)
    terms = (shares * np.log(ratios)).sum(axis=(0, 2)) / 2
    return np.split(terms, np.cumsum([len(table) for table in targets[:-1]]))
