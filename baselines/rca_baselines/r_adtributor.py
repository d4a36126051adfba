"""R-Adtributor: Adtributor's powers and surprise, applied again inside each value it names."""

from dataclasses import dataclass, field

import numpy as np

from rca_baselines.adtributor import surprises
from rca_baselines.base import Baseline, grouped, parameter
from rca_baselines.scores import ExplanatoryPower
from rca_shapley.arrays import Ints
from rca_shapley.cube import Cube
from rca_shapley.cube.cuboid import Cuboid
from rca_shapley.cube.segment import Segment
from rca_shapley.scoring import SegmentPower
from rca_shapley.search import Alternative

_Candidates = list[list[Segment]]


@dataclass(frozen=True, kw_only=True)
class RAdtributor(Baseline):
    """Applies Adtributor again inside each value that it names.

    Persson and Rudenius, master's thesis, 2018.

    Args:
        value_threshold: The power that a value must pass to be named.
        candidates: The most dimensions to follow at each step.
        stacked: Whether powers add up to 1 over all dimensions together, or within each.
        scoring: Gives each value's power.

    Example:
        >>> import pandas as pd
        >>> import rca_shapley as rca
        >>> from rca_baselines import RAdtributor
        >>> leaves = pd.DataFrame({"cdn": list("aabbccdd"), "isp": list("xyxyxyxy")})
        >>> leaves = leaves.assign(predict=100, real=[101, 98, 30, 30, 103, 99, 100, 102])
        >>> rca.localize(leaves, search=RAdtributor()).causes[0].segment
        {'cdn': 'b'}
    """

    value_threshold: float = parameter(0.2, 0)
    candidates: int = parameter(3, 1)
    stacked: bool = parameter(True)
    scoring: SegmentPower = field(default=ExplanatoryPower())

    def _search(self, cube: Cube) -> list[Alternative]:
        return grouped(self._refine(cube, Segment(), {}))

    def _refine(self, cube: Cube, within: Segment, done: dict[Segment, _Candidates]) -> _Candidates:
        """Return the deepest candidates in `cube`, which holds the leaves of `within`.

        `done` caches the results for segments that were already refined.
        """
        found: _Candidates = []
        for cuboid, numbers in self._candidates(cube):
            segments = [Segment(within | cuboid.segment(number)) for number in numbers]
            deeper: _Candidates = []
            for number, segment in zip(numbers, segments, strict=True):
                # Conditions met in another order lead to the same leaves.
                if segment not in done:
                    inside = cube.take(np.flatnonzero(cuboid.index == number))
                    done[segment] = self._refine(inside, segment, done)
                if not done[segment]:
                    deeper = [segments]
                    break
                deeper += done[segment]
            found += deeper
        return list({frozenset(candidate): candidate for candidate in found}.values())

    def _candidates(self, cube: Cube) -> list[tuple[Cuboid, Ints]]:
        """Return the most surprising dimensions, each with its values above the threshold."""
        if len(cube) < 2:
            return []
        powers = self.scoring.powers(cube, stacked=self.stacked)
        named = [np.flatnonzero(power > self.value_threshold) for power in powers]
        axes = [axis for axis, power in enumerate(powers) if 0 < len(named[axis]) < len(power)]
        if len(axes) > 1:
            surprise = surprises(cube)
            axes.sort(key=lambda axis: -surprise[axis][named[axis]].sum())
        return [(cube.cuboid([axis]), named[axis]) for axis in axes[: self.candidates]]
