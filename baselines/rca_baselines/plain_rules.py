"""Two plain rules that name one segment each. A new search should beat both.

Both start from each leaf's *excess*. For a sum, that is actual less expected. For a ratio, it is
the numerator less the denominator times the leaf's expected rate.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from rca_baselines.base import Baseline, parameter
from rca_shapley.arrays import Floats, divide
from rca_shapley.cube import Cube
from rca_shapley.search import Alternative

# Shares are floored here, so that an infinite risk ratio is still ordered by its other terms.
_MIN_SHARE = 1e-9


@dataclass(frozen=True, kw_only=True)
class ExcessShare(Baseline):
    """Names the segment whose share of the total excess is furthest above its share of the volume.

    Args:
        max_layer: The most dimensions that the segment fixes.

    Example:
        >>> import pandas as pd
        >>> import rca_shapley as rca
        >>> from rca_baselines import ExcessShare
        >>> leaves = pd.DataFrame({"cdn": list("aabbccdd"), "isp": list("xyxyxyxy")})
        >>> leaves = leaves.assign(predict=100, real=[101, 98, 30, 30, 103, 99, 100, 102])
        >>> rca.localize(leaves, search=ExcessShare()).causes[0].segment
        {'cdn': 'b'}
    """

    max_layer: int = parameter(3, 1)

    def _search(self, cube: Cube) -> list[Alternative]:
        return _best_segment(cube, _excess(cube), np.subtract, self.max_layer, _MIN_SHARE)


@dataclass(frozen=True, kw_only=True)
class RiskRatio(Baseline):
    """Names the segment of highest risk ratio, among those that hold most of the excess.

    Only excess in the direction of the change counts. The risk ratio is the excess for each unit of
    volume inside the segment, over that outside it. After Bailis et al., "MacroBase: Prioritizing
    Attention in Fast Data", SIGMOD 2017.

    Args:
        min_support: The share of the excess that the segment must hold.
        min_ratio: The least risk ratio of a cause.
        max_layer: The most dimensions that the segment fixes.

    Example:
        >>> import pandas as pd
        >>> import rca_shapley as rca
        >>> from rca_baselines import RiskRatio
        >>> leaves = pd.DataFrame({"cdn": list("aabbccdd"), "isp": list("xyxyxyxy")})
        >>> leaves = leaves.assign(predict=100, real=[101, 98, 30, 30, 103, 99, 100, 102])
        >>> rca.localize(leaves, search=RiskRatio()).causes[0].segment
        {'cdn': 'b'}
    """

    min_support: float = parameter(0.6, 0, 1)
    min_ratio: float = parameter(3.0, 0)
    max_layer: int = parameter(3, 1)

    def _search(self, cube: Cube) -> list[Alternative]:
        excess = np.maximum(_excess(cube), 0)
        return _best_segment(cube, excess, self._risk_ratios, self.max_layer, self.min_ratio)

    def _risk_ratios(self, excess: Floats, volume: Floats) -> Floats:
        """Return each segment's risk ratio from its two shares, or −1 if it lacks support."""
        inside = excess / np.maximum(volume, _MIN_SHARE)
        outside = np.maximum(1 - excess, _MIN_SHARE) / np.maximum(1 - volume, _MIN_SHARE)
        return np.where(excess >= self.min_support, inside / outside, -1.0)


def _excess(cube: Cube) -> Floats:
    """Return each leaf's excess, with a positive sign in the direction of the change.

    That is the direction asked for, or else that of the total excess. A leaf with no expected rate
    of its own is held against the whole cube's.
    """
    if cube.kind == "ratio":
        overall = float(divide(*cube.reference.sum(axis=0)))
        rates = np.where(cube.reference[:, 1] != 0, cube.forecast, overall)
        expected = cube.target[:, 1] * rates
    else:
        expected = cube.reference[:, 0]
    excess = cube.target[:, 0] - expected
    excess[np.abs(excess) <= 1e-12 * np.abs(expected)] = 0
    falls = excess.sum() < 0 if cube.direction == "any" else cube.direction == "down"
    return -excess if falls else excess


def _best_segment(
    cube: Cube,
    excess: Floats,
    score: Callable[[Floats, Floats], Floats],
    max_layer: int,
    min_score: float,
) -> list[Alternative]:
    """Return the segment of highest score(share of excess, share of volume), if that is enough.

    Of segments that tie, the one with fewer dimensions wins.
    """
    if excess.sum() <= 1e-12 * np.abs(excess).sum():
        excess = np.maximum(excess, 0)  # The rest cancels or outweighs it, and has no share.
    if not excess.any():
        return []
    shares = excess / excess.sum(), divide(cube.exposure, cube.exposure.sum())
    best, answer = -np.inf, []
    for layer in range(1, max_layer + 1):
        for cuboid in cube.cuboids(layer=layer):
            scores = score(*(cuboid.sum(share).round(12) for share in shares))
            if scores.max() > best:
                best, answer = scores.max(), [Alternative((cuboid.segment(scores.argmax()),))]
    return answer if best >= min_score else []
