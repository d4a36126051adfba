"""RiskLoc: take out the riskiest segment of the shallowest layer, and look again."""

from dataclasses import dataclass, field

import numpy as np

from rca_baselines.base import DeviationSearch, deviation, parameter
from rca_baselines.scores import OneStepEffect, ripple, scaled_to_one
from rca_shapley.arrays import Floats, Mask, divide
from rca_shapley.cube import Cube
from rca_shapley.cube.cuboid import Cuboid
from rca_shapley.scoring import LeafPower
from rca_shapley.search import Alternative


@dataclass(frozen=True, kw_only=True)
class RiskLoc(DeviationSearch):
    """Takes out the riskiest segment of the shallowest layer, and looks again.

    Kalander, "RiskLoc: Localization of Multi-dimensional Root Causes by Weighted Risk",
    arXiv:2205.10004, 2022.

    Args:
        complement: Whether to search 1 − rate when the measure is a rate below one half.
        risk_threshold: The least risk of a cause.
        power_threshold: The fraction of the abnormal leaves' power that a cause must pass.
        outliers: The distinct deviations at each end that do not count in setting the cut.
        scoring: Gives each leaf's power.

    Example:
        >>> import pandas as pd
        >>> import rca_shapley as rca
        >>> from rca_baselines import RiskLoc
        >>> leaves = pd.DataFrame({"cdn": list("aabbccdd"), "isp": list("xyxyxyxy")})
        >>> leaves = leaves.assign(predict=100, real=[101, 98, 30, 30, 103, 99, 100, 102])
        >>> rca.localize(leaves, search=RiskLoc(outliers=0)).causes[0].segment
        {'cdn': 'b'}
    """

    risk_threshold: float = parameter(0.5, 0, 1)
    power_threshold: float = parameter(0.02, 0, 1)
    outliers: int = parameter(5, 0)
    scoring: LeafPower = field(default=OneStepEffect())

    def _search(self, cube: Cube) -> list[Alternative]:
        leaves = _Leaves(cube, scaled_to_one(self.scoring.effects(cube)), self.outliers)
        floor = self.power_threshold * leaves.abnormal_power()
        causes = []
        while leaves.abnormal_power() >= floor and (found := self._next(cube, leaves, floor)):
            cuboid, number = found
            causes.append(cuboid.segment(number))
            leaves.remove(cuboid.index == number)
        return [Alternative(tuple(causes))]

    def _next(self, cube: Cube, leaves: "_Leaves", floor: float) -> tuple[Cuboid, int] | None:
        """Return the risky segment of highest power in the shallowest layer that has one."""
        for layer in range(1, len(cube.dimensions) + 1):
            best, highest = None, floor
            for cuboid in cube.cuboids(layer=layer):
                powers = cuboid.sum(leaves.powers)
                risky = leaves.risky(cuboid, powers > highest, self.risk_threshold)
                if risky.any():
                    number = int(np.argmax(np.where(risky, powers, -np.inf)))
                    best, highest = (cuboid, number), powers[number]
            if best:
                return best
        return None


class _Leaves:
    """Holds each leaf's weight and explanatory power.

    A removed leaf is set to zero instead of dropped, so that cuboids are grouped only once.
    """

    def __init__(self, cube: Cube, powers: Floats, outliers: int) -> None:
        actual, forecast = cube.actual, cube.forecast
        deviations = deviation(actual, forecast)
        self._abnormal, cut = _partition(deviations, outliers)
        weights = np.minimum(np.abs(np.where(self._abnormal, deviations, cut - deviations)), 1)
        self._weights = weights * ((actual != 0) | (forecast != 0))
        self._abnormal_weights = self._weights * self._abnormal
        self.powers = powers * (-1 if powers[self._abnormal].sum() < 0 else 1)
        comparable = (actual != 0) & (forecast != 0)
        self._actual, self._forecast = actual * comparable, forecast * comparable
        self._sizes = np.abs(deviations) * comparable

    def abnormal_power(self) -> float:
        return float(self.powers @ self._abnormal)

    def risky(self, cuboid: Cuboid, wanted: Mask, threshold: float) -> Mask:
        """Return a mask of the wanted segments whose risk is at least `threshold`.

        The risk is abnormal weight / (all weight + 1), less the share of the segment's absolute
        deviation that remains after the ripple effect.
        """
        if not wanted.any():
            return wanted
        risks = cuboid.sum(self._abnormal_weights) / (cuboid.sum(self._weights) + 1)
        if (wanted & (risks >= threshold)).any():
            left = np.abs(deviation(self._actual, ripple(cuboid, self._actual, self._forecast)))
            # A lone leaf of weight 1 sits exactly on the default threshold.
            risks -= divide(cuboid.sum(left), cuboid.sum(self._sizes)).round(12)
        return wanted & (risks >= threshold)

    def remove(self, leaves: Mask) -> None:
        weights = self._weights, self._abnormal_weights
        for values in (*weights, self.powers, self._actual, self._forecast, self._sizes):
            values[leaves] = 0.0


def _partition(deviations: Floats, outliers: int) -> tuple[Mask, float]:
    """Return a mask of the abnormal leaves, and the deviation at which they are cut off.

    The extreme deviation nearer to zero shows how far noise reaches; the cut is its negative.
    """
    distinct = np.unique(deviations)
    skipped = min(outliers, (len(distinct) - 1) // 2)
    low, high = distinct[skipped], distinct[-1 - skipped]
    cut = -min(low, high, key=abs)
    # A cut of zero has no side, so the abnormal one is that which reaches further.
    side = np.sign(cut or low + high or distinct[0] + distinct[-1])
    return side * (deviations - cut) > 0, cut
