"""The published scoring modules that several searches share, one of each kind."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from rca_shapley.arrays import Floats, divide
from rca_shapley.cube import Cube
from rca_shapley.cube.cuboid import Cuboid
from rca_shapley.scoring import LeafPower, SegmentPower, SetScore, SetScorer, SummedScorer


@dataclass(frozen=True)
class GeneralisedPotentialScore(SetScore):
    """How much of the mean residual goes once each chosen segment is scaled to its actual total.

    The score of Li et al., "Generic and Robust Localization of Multi-Dimensional Root Causes",
    ISSRE 2019.

    Example:
        >>> import pandas as pd
        >>> from rca_baselines import GeneralisedPotentialScore
        >>> from rca_shapley import Cube
        >>> cube = Cube.from_leaves(pd.DataFrame({"cdn": ["a", "b"]}), [10, 10], [10, 4])
        >>> GeneralisedPotentialScore().prepare(cube).each(cube.cuboid(["cdn"])).tolist()
        [0.0, 1.0]
    """

    def prepare(self, cube: Cube) -> SetScorer:
        return ResidualScorer(cube, 1.0)


class ResidualScorer(SummedScorer):
    """Computes the generalised potential score, with a weight on each leaf's residuals."""

    def __init__(self, cube: Cube, weights: Floats | float) -> None:
        self._cube = cube
        self._weights = weights
        self._residuals = np.abs(cube.actual - cube.forecast) * weights
        self._total, self._leaves = float(self._residuals.sum()), len(cube)

    def terms(self, cuboid: Cuboid) -> list[Floats]:
        actual, forecast = self._cube.actual, self._cube.forecast
        left = np.abs(actual - ripple(cuboid, actual, forecast)) * self._weights
        return [cuboid.counts.astype(float), cuboid.sum(self._residuals), cuboid.sum(left)]

    def combine(self, totals: Sequence[Any]) -> Any:
        inside, before, after = totals
        return potential(inside, before, after, self._leaves, self._total)


def potential(inside: Any, before: Any, after: Any, leaves: int, total: float) -> Any:
    """Return the generalised potential score, 1 − (mean |v − d| + c) / (mean |v − f| + c).

    The means are over the set's `inside` leaves, whose residuals total `before` the ripple effect
    and `after` it. c is the mean residual of the others, out of `leaves` whose residuals add up to
    `total`.
    """
    # Adding a comparison guards a division, for floats and arrays alike.
    outside = leaves - inside
    whole = before + inside * (total - before) / (outside + (outside == 0))
    return (before - after) / (whole + (whole == 0))


def ripple(cuboid: Cuboid, actual: Floats, forecast: Floats) -> Floats:
    """Return d = f · Σv / Σf: each leaf's value if its segment had changed in proportion."""
    return forecast * divide(cuboid.sum(actual), cuboid.sum(forecast))[cuboid.index]


@dataclass(frozen=True)
class ExplanatoryPower(SegmentPower):
    """Adtributor's power: the effect of changing one value alone, scaled to add up to 1.

    Bhagwan et al., "Adtributor: Revenue Debugging in Advertising Systems", NSDI 2014.

    Example:
        >>> import pandas as pd
        >>> from rca_baselines import ExplanatoryPower
        >>> from rca_shapley import Cube
        >>> cube = Cube.from_leaves(pd.DataFrame({"cdn": ["a", "b"]}), [10, 10], [8, 4])
        >>> ExplanatoryPower().powers(cube)[0].tolist()
        [0.25, 0.75]
    """

    def powers(self, cube: Cube, *, stacked: bool = False) -> list[Floats]:
        tables = value_totals(cube)
        if not stacked:
            return [scaled_to_one(_one_step(*sides)) for sides in tables]
        references, targets = zip(*tables, strict=True)
        powers = scaled_to_one(_one_step(np.concatenate(references), np.concatenate(targets)))
        return np.split(powers, np.cumsum([len(table) for table in targets[:-1]]))


@dataclass(frozen=True)
class OneStepEffect(LeafPower):
    """How far the measure moves when one leaf alone takes its actual values.

    RobustSpot's contribution ability (Sun et al., 2023) and RiskLoc's explanatory power
    (Kalander, 2022) are this effect, each on its own scale.

    Example:
        >>> import pandas as pd
        >>> from rca_baselines import OneStepEffect
        >>> from rca_shapley import Cube
        >>> cube = Cube.from_leaves(pd.DataFrame({"cdn": ["a", "b"]}), [10, 10], [8, 4])
        >>> OneStepEffect().effects(cube).tolist()
        [-2.0, -6.0]
    """

    def effects(self, cube: Cube) -> Floats:
        return _one_step(cube.reference, cube.target)


def value_totals(cube: Cube) -> list[tuple[Floats, Floats]]:
    """Return, for each dimension, the reference and target totals of each of its values."""
    return [(each.sum(cube.reference), each.sum(cube.target)) for each in cube.cuboids(layer=1)]


def scaled_to_one(effects: Floats) -> Floats:
    """Divide the effects by their total, or return zeros if they cancel to rounding error."""
    total = effects.sum()
    return effects / total if abs(total) > 1e-12 * np.abs(effects).sum() else np.zeros(len(effects))


def _one_step(reference: Floats, target: Floats) -> Floats:
    """Return the change in a sum or ratio when each row alone takes its target values."""
    changes = (target - reference).T
    if len(changes) == 1:
        return changes[0]
    (a, b), (da, db) = reference.sum(axis=0), changes
    return divide(da * b - db * a, b * (b + db))
