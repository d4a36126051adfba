"""Any set of leaves against the other leaves, from a few totals."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from rca_shapley.arrays import Floats, divide
from rca_shapley.sift import constants


class Totals(NamedTuple):
    """Weighted sums over leaves, or each leaf's terms of them."""

    score: Any
    """The excess over the expectation, after drift."""
    variance: Any
    """Of the score, were the leaves independent."""
    expected: Any
    room: Any
    """For a proportion, the expectation of the other outcome. Otherwise None."""
    drift: Any
    """What drift added to the expectation."""
    share: Any
    """Of the volume."""
    impact: Any
    """The plain excess, over that of all leaves taken without its sign."""

    def map(self, function: Callable[..., Any], *others: "Totals") -> "Totals":
        fields = zip(self, *others, strict=True)
        return Totals(*(None if each[0] is None else function(*each) for each in fields))

    @property
    def move(self) -> Floats:
        """How far the leaves are off their forecast, drift included. On a square-root scale, a
        calm day among rare events is no great move, and a storm is."""
        return 2 * np.expm1(_log_factor(self.score + self.drift, self.expected - self.drift) / 2)

    @property
    def effect(self) -> Floats:
        """The log factor, or for a proportion the change in log odds."""
        effect = _log_factor(self.score, self.expected)
        return effect if self.room is None else effect - _log_factor(-self.score, self.room)


class Contrast(NamedTuple):
    z: Floats
    """Standard normal, were the leaves independent."""
    precision: Floats
    """Of the difference in effects, were the leaves independent."""
    moved: Floats
    """How far the set made the contrast itself. One that stood still while the others drifted, or
    that was hit least, differs from them but caused nothing."""
    uneven: Floats
    """The variance of effects that a large drift brings with it."""
    impact: Floats

    @classmethod
    def of(cls, inside: Totals, whole: Totals, drift: Any) -> "Contrast":
        """`whole` includes `inside`."""
        rest, part = whole.map(np.subtract, inside), divide(inside.expected, whole.expected)
        excess = (inside.score - part * whole.score) * (part < 1 - 1e-9)
        variance = inside.variance * (1 - part) ** 2 + np.abs(rest.variance) * part**2
        z, elsewhere = divide(excess, np.sqrt(variance)), rest.effect
        effect = inside.effect - elsewhere
        common = np.abs(drift + elsewhere)
        least = 0 if inside.room is None else constants.UNEVEN_ODDS * common
        uneven = np.maximum(constants.UNEVEN_SHOCK * (common - constants.SHOCK), least)
        return cls(
            z=z,
            precision=np.where(np.abs(effect) > 1e-6, divide(z, effect) ** 2, inside.expected),
            moved=np.clip(divide(inside.score + inside.drift, constants.OWN_MOVE * excess), 0, 1),
            uneven=uneven**2,
            impact=np.abs(inside.impact),
        )


def _log_factor(score: Floats, expected: Floats) -> Floats:
    prior = constants.PRIOR_EVENTS
    return np.log((np.maximum(expected + score, 0) + prior) / (np.abs(expected) + prior))
