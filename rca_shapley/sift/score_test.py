"""The test of any set of leaves against the other leaves, from a few weighted totals.

`Contrast` is the score test of a quasi-likelihood model with one more effect on the set.
`SegmentNoise` widens it for noise that the set's leaves share, and turns it into log odds.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.special import chdtri

from rca_shapley.arrays import Floats, divide
from rca_shapley.sift import constants
from rca_shapley.sift.robust_fits import sample


class Totals(NamedTuple):
    """Sums over leaves of actual y, mean μ and weight w; or each leaf's terms of those sums."""

    score: Any
    """Σ w (y − μ)."""
    variance: Any
    """The variance of the score, were the leaves independent."""
    expected: Any
    """Σ w μ."""
    complement: Any
    """For a proportion of n trials, Σ w (n − μ). Otherwise None."""
    excess: Any
    """Σ (y − μ), with no weights."""
    share: Any
    """The part of the period's volume."""

    def map(self, function: Callable[..., Any], *others: "Totals") -> "Totals":
        """Return the result of a function for each field, and the same field of the others."""
        fields = zip(self, *others, strict=True)
        return Totals(*(None if each[0] is None else function(*each) for each in fields))

    def log_factor(self) -> Floats:
        """Return the log of actual over expected."""
        return _log_factor(self.score, self.expected)

    def complement_log_factor(self) -> Floats | float:
        """Return the same for a proportion's other outcome, or 0."""
        return 0.0 if self.complement is None else _log_factor(-self.score, self.complement)

    def gained_by(self, drift: Any) -> Floats:
        """Return the part of `expected` that is due to a drift."""
        if self.complement is None:
            return -self.expected * np.expm1(-drift)
        before = self.expected * np.exp(-drift)
        return divide((self.expected - before) * self.complement, before + self.complement)


class Contrast(NamedTuple):
    """How far some sets of leaves differ from the rest."""

    z: Floats
    """The signed root deviance. It is standard normal if the leaves are independent."""
    precision: Floats
    """The inverse variance of the set's estimated effect, if the leaves are independent."""
    own_move: Floats
    """From 0 to 1: how far the set itself left its forecast. One that stood still while the rest
    drifted differs from them, but caused nothing."""
    drift_variance: Floats
    """The variance of effects that comes with a drift, which never hits all segments alike."""
    excess: Floats
    share: Floats

    @classmethod
    def of(cls, inside: Totals, whole: Totals, drift: Any, *, gamma: bool = True) -> "Contrast":
        """Compare the totals of some sets with those of a whole that includes each of them.

        Without `gamma`, an amount's fall takes the Poisson deviance, which is bounded.
        """
        rest, part = whole.map(np.subtract, inside), divide(inside.expected, whole.expected)
        score = (inside.score - part * whole.score) * (part < 1 - 1e-9)
        variance = inside.variance * (1 - part) ** 2 + np.abs(rest.variance) * part**2
        rest_factor, rest_other = rest.log_factor(), rest.complement_log_factor()
        factor = inside.log_factor() - rest_factor
        effect = factor - (inside.complement_log_factor() - rest_other)
        z = divide(score, np.sqrt(variance)) * _deviance_scale(
            factor, gamma and inside.complement is None
        )
        # The score is the set's excess over the rest's level, times the rest's part of the whole.
        moved = (inside.score + inside.gained_by(drift)) * (1 - part)
        own_move = divide(moved, constants.OWN_MOVE * score)
        common = drift + rest_factor - rest_other
        common = np.maximum(common, 0) + np.expm1(np.minimum(common, 0))  # A fall, as a part lost.
        return cls(
            z=z,
            precision=np.where(np.abs(effect) > 1e-6, divide(z, effect) ** 2, inside.expected),
            own_move=np.clip(own_move, 0, 1),
            drift_variance=(constants.UNEVEN_DRIFT * common) ** 2,
            excess=inside.excess,
            share=inside.share,
        )


@dataclass(frozen=True, kw_only=True)
class SegmentNoise:
    """The null distribution of a contrast: Student's t, with a random effect for the segment."""

    leaf_degrees_of_freedom: float
    """Those of the t distribution that fits single leaves."""
    max_degrees_of_freedom: float = np.inf
    """Those behind the estimate of the dispersion, where they are few."""
    shared_variance: float = 0.0
    """τ², the variance of an effect that all of a segment's leaves share."""
    counted: bool
    """Whether the amounts are whole events."""
    movement: Any
    """The leaves' residuals, added up without their signs."""
    separate_falls: bool = False
    """Whether falls have their own threshold. Bursts are rises, so a fall then needs no impact."""

    @property
    def heavy_tail_weight(self) -> float:
        """From 0, where leaves are normal, to 1, where bursts are common."""
        return min(1.0, (constants.HEAVY_TAILS / self.leaf_degrees_of_freedom) ** 2)

    def squares(self, contrast: Contrast) -> Floats:
        """Return z² / (1 + (τ² + drift variance) × precision)."""
        shared = self.shared_variance + contrast.drift_variance
        return contrast.z**2 / (1 + shared * contrast.precision)

    def log_odds(self, contrast: Contrast, variance: Any = 1.0) -> Floats:
        """Return the log odds of a fault against noise, before the cost of naming the set.

        `variance` is the set's own, relative to the model's. With t² = squares / variance,

            (ν + 1) / 2 × ln(1 + t² / ν) − ln(1 + t²) / 2

        compares a fault of unknown size with Student's t. A small set has the tails of a leaf, and
        a large one lighter tails. Where tails are heavy, the prior odds grow with the excess.
        """
        squares = self.squares(contrast) * contrast.own_move**2 / variance
        if self.counted:
            # A continuity correction: the normal approximation fails for an event or two.
            squares = squares * (1 - 1 / np.maximum(np.abs(contrast.excess), 1))
        large = constants.DEGREES_OF_FREEDOM
        small = min(2 * self.leaf_degrees_of_freedom, large / 2)
        halfway = np.where(contrast.z > 0, constants.SMALL_SHARE, constants.SMALL_FALLING_SHARE)
        size = (contrast.share / halfway) ** 2
        freedom = small + (large - small) * size / (1 + size)
        freedom = np.minimum(freedom, self.max_degrees_of_freedom)
        odds = (freedom + 1) / 2 * np.log1p(squares / freedom) - np.log1p(squares) / 2
        impact = divide(np.abs(contrast.excess), constants.IMPACT_UNIT * self.movement)
        weighed = (contrast.z > 0) | (not self.separate_falls)
        weight = constants.IMPACT_WEIGHT * self.heavy_tail_weight * weighed
        odds += weight * np.log(impact + 1e-12)
        return np.where(squares > 0, odds, -np.inf)


def fit_shared_variance(contrast: Contrast) -> float:
    """Return the τ² that brings a quantile of some contrasts down to the normal one."""
    cells = sample((contrast.precision > 0) * contrast.share)
    if not len(cells):
        return 0.0
    tables = contrast.z, contrast.precision, contrast.drift_variance
    z, precision, drift_variance = (table.flat[cells] for table in tables)
    level = constants.SHARED_QUANTILE
    needed = (z**2 / chdtri(1, 1 - level) - 1) / (precision + 1e-12) - drift_variance
    return max(float(np.quantile(needed, level)), 0.0)


def whole_move(whole: Totals, drift: Any) -> Floats:
    """Return 2 (√r − 1), for the ratio r of some leaves' total to its forecast before drift.

    On this scale a calm day among rare events is no great move, and a storm is.
    """
    gained = whole.gained_by(drift)
    return 2 * np.expm1(_log_factor(whole.score + gained, whole.expected - gained) / 2)


def whole_log_odds(whole: Totals, drift: Any, usual_variance: float) -> float:
    """Return the log odds that a total moved beyond its usual range: 0 at the edge of it."""
    size = np.maximum(whole.expected, whole.expected - whole.gained_by(drift))
    variance = usual_variance + divide(whole.variance, size**2, np.inf) + 1e-12
    square, freedom = whole_move(whole, drift) ** 2 / variance, constants.DEGREES_OF_FREEDOM
    return float(freedom / 2 * np.log((freedom + square) / (freedom + constants.UNUSUAL_WHOLE**2)))


def _deviance_scale(log_factor: Floats, gamma: bool) -> Floats:
    """Return what turns a fall's z into its signed root deviance; for a rise, 1.

    The score is linear in the shortfall, so losing everything would be only as far out as doubling.
    With the ratio r to the expectation, the gamma deviance is 2 (r − 1 − ln r), and the Poisson
    deviance 2 (1 − r + r ln r). A proportion takes the latter, for its rarer outcome.
    """
    fall = np.minimum(log_factor, -1e-4)
    lost = -np.expm1(fall)
    return np.sqrt(2 * (-fall - lost if gamma else lost + fall * (1 - lost))) / lost


def _log_factor(score: Floats, expected: Floats) -> Floats:
    prior = constants.PRIOR_EVENTS
    return np.log((np.maximum(expected + score, 0) + prior) / (np.abs(expected) + prior))
