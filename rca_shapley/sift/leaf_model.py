"""The model of single leaves: a drift that all of them share, and noise that grows with size.

    E[y] = forecast, shifted by the drift        Var[y] = φ(size) · V(size)

V is the family's variance function, and φ the dispersion. A leaf's weight is 1 / φ.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rca_shapley.arrays import Floats
from rca_shapley.sift import constants
from rca_shapley.sift.families import Binomial
from rca_shapley.sift.observations import Observations
from rca_shapley.sift.robust_fits import Dispersion, fit_dispersion, sample
from rca_shapley.sift.score_test import Totals

_DRIFT_STEPS = 3


class LeafModel(NamedTuple):
    """The fitted parameters."""

    dispersion: Dispersion
    drift: Floats
    """In each period, the effect that all leaves share."""
    degrees_of_freedom: int = constants.PRIOR_DEGREES_OF_FREEDOM
    """Those behind the dispersion, the prior's included."""


@dataclass(frozen=True, eq=False)
class Residuals:
    """Observations under a model, in tables of (leaves, periods)."""

    observations: Observations
    model: LeafModel
    mean: Floats
    """The expectation, after drift."""
    excess: Floats
    """The actual value less the mean."""
    size: Floats
    """The variance function, at the pooled mean of the period and its reference."""
    weight: Floats
    """The inverse of the dispersion."""

    @classmethod
    def of(cls, observations: Observations, model: LeafModel) -> "Residuals":
        """Return each leaf's residual and weight."""
        family, exposure, pooled = observations.family, observations.exposure, observations.pooled
        mean = family.shifted(observations.expected, exposure, model.drift)
        excess = observations.actual - mean
        size = (np.abs(observations.actual) + pooled * np.abs(mean)) / (1 + pooled)
        if observations.is_rate:
            excess -= observations.offset
            size = family.variance(size, exposure) + observations.offset_size
        # The pooled size bounds a leaf's influence, except in a burst that moves the total.
        largest = family.variance(mean, exposure) + constants.BURST_SHARE * observations.total
        dispersion = model.dispersion(np.minimum(size, largest)) * observations.inflation
        if observations.counted:
            dispersion = np.maximum(dispersion, constants.MIN_COUNT_VARIANCE / np.maximum(size, 1))
        return cls(observations, model, mean, excess, size, 1 / dispersion)

    def terms(self, power: float = 1.0) -> Totals:
        """Return each leaf's terms of a segment's totals, weighted by a power of its weight."""
        observations, weight = self.observations, self.weight
        variance = weight * self.size
        if power != 1:
            weight = weight**power / self.model.dispersion(observations.typical) ** (1 - power)
            variance *= (weight / self.weight) ** 2
        proportion = isinstance(observations.family, Binomial)
        return Totals(
            score=weight * self.excess,
            variance=variance,
            expected=weight * np.abs(self.mean),
            complement=weight * (observations.exposure - self.mean) if proportion else None,
            excess=self.excess,
            share=observations.share,
        )

    def effect(self, signs: Floats | float = 1.0) -> Floats:
        """Return, for each period, the one effect that fits all these leaves best."""
        tables = self.excess * signs, np.abs(self.mean), self.observations.exposure
        return self.observations.family.effect(*((self.weight * t).sum(axis=0) for t in tables))


def fit_leaf_model(observations: Observations) -> LeafModel:
    """Estimate the drift and the dispersion in turn.

    The dispersion is shrunk towards a prior, which decides where there are few leaves.
    """
    no_drift, least_slope = np.zeros(observations.periods), constants.MIN_RELATIVE_NOISE**2
    unchanged = np.allclose(
        observations.actual - observations.offset, observations.expected, 1e-9, 0
    )
    if len(observations.actual) and unchanged:
        return LeafModel(Dispersion(1e-100, least_slope), no_drift)
    slope = constants.PRIOR_RELATIVE_NOISE**2 / 2
    intercept = 1e-3 * slope * observations.typical + 1e-100
    prior = Dispersion(constants.MIN_COUNT_VARIANCE if observations.counted else intercept, slope)
    model = fit_drift(observations, LeafModel(prior, no_drift))
    residuals = Residuals.of(observations, model)
    cells = sample(residuals.size > 0)
    if not len(cells):
        return model
    inflation = np.broadcast_to(observations.inflation, observations.actual.shape)
    tables = residuals.size, residuals.excess, observations.actual, residuals.mean, inflation
    sizes, excess, actual, mean, inflation = (table.flat[cells] for table in tables)
    empty = np.count_nonzero((actual == 0) | (mean == 0))
    thin = float(np.partition(sizes, empty - 1)[empty - 1]) if empty else 0.0
    moved = (actual != 0) & (actual != observations.expected.flat[cells])
    eventful = moved if np.count_nonzero(moved) >= constants.MANY_MOVED else actual != 0
    squares = excess**2 / sizes / inflation
    fitted = fit_dispersion(squares, sizes, eventful, thin, observations.periods)
    # Each period's drift takes up one of its cells.
    freedom = round(len(cells) * max(1 - len(no_drift) / np.count_nonzero(residuals.size), 0))
    sums = len(cells) * np.array(fitted[:2]) + constants.PRIOR_CELLS * np.array(prior[:2])
    intercept, slope = sums / (freedom + constants.PRIOR_CELLS)
    dispersion = Dispersion(intercept, max(slope, least_slope), fitted.power)
    freedom += constants.PRIOR_DEGREES_OF_FREEDOM
    return fit_drift(observations, LeafModel(dispersion, model.drift, freedom))


def fit_drift(observations: Observations, model: LeafModel) -> LeafModel:
    """Return the model with each period's drift fitted by iteratively reweighted totals."""
    signs = np.where(observations.expected < 0, -1.0, 1.0)
    # Where less than one event is expected, no fall can show.
    rare = observations.counted & (np.abs(observations.expected).sum(axis=0) < 1)
    for _ in range(_DRIFT_STEPS):
        step = Residuals.of(observations, model).effect(signs)
        model = model._replace(drift=np.maximum(model.drift + step, np.where(rare, 0, -np.inf)))
        if np.abs(step).max() < 0.01:
            break
    return model
