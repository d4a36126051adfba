"""The leaves' level of the model: their common drift, their noise, and so their weights."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rca_shapley.arrays import Floats, Ints, divide
from rca_shapley.sift import constants
from rca_shapley.sift.contrast import Totals
from rca_shapley.sift.families import Binomial
from rca_shapley.sift.fitting import Dispersion, fit_dispersion, sample
from rca_shapley.sift.signals import Signal

_DRIFT_STEPS = 3


class LeafModel(NamedTuple):
    dispersion: Dispersion
    drift: Floats
    """In each period, the effect that all leaves share."""
    freedom: int = 0
    """The degrees of freedom behind the dispersion."""


@dataclass(frozen=True, eq=False)
class Residuals:
    """Tables of (leaves, periods)."""

    signal: Signal
    model: LeafModel
    mean: Floats
    """The expectation, after drift."""
    excess: Floats
    size: Floats
    """The variance function, between the actual value and the mean."""
    weight: Floats
    """The inverse of the dispersion."""

    @classmethod
    def of(cls, signal: Signal, model: LeafModel) -> "Residuals":
        family, exposure, pooled = signal.family, signal.exposure, signal.pooled
        mean = family.shifted(signal.expected, exposure, model.drift)
        between = (np.abs(signal.actual) + pooled * np.abs(mean)) / (1 + pooled)
        excess, size = signal.actual - mean, between
        if signal.is_rate:
            excess -= signal.offset
            size = family.variance(between, exposure) + signal.offset_size
        # Sizing a leaf up between the two bounds its pull, except in a burst that moves the total.
        largest = family.variance(mean, exposure) + constants.BURST_SHARE * signal.total
        dispersion = model.dispersion(np.minimum(size, largest)) * signal.inflation
        if signal.counted:
            dispersion = np.maximum(dispersion, constants.LEAST_COUNTING / np.maximum(size, 1))
        return cls(signal, model, mean, excess, size, 1 / dispersion)

    def terms(self, power: float = 1.0, movement: float | None = None) -> Totals:
        """Each leaf's terms of a segment's totals, weighted by some power of its precision."""
        signal, weight = self.signal, self.weight
        variance = weight * self.size
        if power != 1:
            weight = weight**power / self.model.dispersion(signal.typical) ** (1 - power)
            variance *= (weight / self.weight) ** 2
        proportion = isinstance(signal.family, Binomial)
        return Totals(
            score=weight * self.excess,
            variance=variance,
            expected=weight * np.abs(self.mean),
            room=weight * (signal.exposure - self.mean) if proportion else None,
            drift=weight * (self.mean - signal.expected),
            share=signal.share,
            impact=self.excess * divide(1, movement or self.movement),
        )

    @property
    def movement(self) -> float:
        """The leaves' excesses added up without their signs, in a typical period."""
        each = np.abs(self.excess).sum(axis=0)
        return float(max(np.median(each), each.mean() / 10))

    def effect(self, leaves: Ints | slice, signs: Floats | float = 1.0) -> Floats:
        """In each period, the effect that fits some leaves best."""
        signal, weight = self.signal, self.weight[leaves]
        exposure = signal.exposure[leaves] if signal.is_rate else 1.0
        tables = self.excess[leaves] * signs, np.abs(self.mean[leaves]), exposure
        return signal.family.effect(*((weight * table).sum(axis=0) for table in tables))


def fit_leaves(signal: Signal) -> LeafModel:
    """Drift and dispersion, estimated in turn. Few leaves leave the dispersion as it is assumed."""
    slope = constants.USUAL_WOBBLE**2 / 2
    assumed = Dispersion(1.0 if signal.counted else 1e-3 * slope * signal.typical + 1e-100, slope)
    if len(signal.actual) and np.allclose(signal.actual - signal.offset, signal.expected, 1e-9, 0):
        return LeafModel(Dispersion(1e-100, constants.LEAST_WOBBLE**2), np.zeros(signal.periods))
    model = fit_drift(signal, LeafModel(assumed, np.zeros(signal.periods)))
    residuals = Residuals.of(signal, model)
    cells = sample(residuals.size > 0)
    if not len(cells):
        return model
    inflation = np.broadcast_to(signal.inflation, signal.actual.shape)
    sizes, excess, actual, mean, inflation = (
        table.flat[cells]
        for table in (residuals.size, residuals.excess, signal.actual, residuals.mean, inflation)
    )
    empty = np.count_nonzero((actual == 0) | (mean == 0))
    thin = float(np.partition(sizes, empty - 1)[empty - 1]) if empty else 0.0
    moved = (actual != 0) & (actual != signal.expected.flat[cells])
    eventful = moved if np.count_nonzero(moved) >= constants.MANY_MOVED else actual != 0
    found = fit_dispersion(excess**2 / sizes / inflation, sizes, eventful, thin, signal.periods)
    # Each period's drift takes up one of its cells.
    freedom = round(len(cells) * max(1 - signal.periods / np.count_nonzero(residuals.size), 0))
    prior = constants.PRIOR_CELLS
    intercept, slope = (len(cells) * np.array(found) + prior * np.array(assumed))[:2] / (
        freedom + prior
    )
    dispersion = Dispersion(intercept, max(slope, constants.LEAST_WOBBLE**2), found.power)
    return fit_drift(signal, LeafModel(dispersion, model.drift, freedom))


def fit_drift(signal: Signal, model: LeafModel) -> LeafModel:
    """The model with the drift that fits a signal's leaves best."""
    signs = np.where(signal.expected < 0, -1.0, 1.0)
    # Where less than one event is expected, no fall can show.
    least = np.where(signal.counted & (np.abs(signal.expected).sum(axis=0) < 1), 0, -np.inf)
    for _ in range(_DRIFT_STEPS):
        step = Residuals.of(signal, model).effect(slice(None), signs)
        model = model._replace(drift=np.maximum(model.drift + step, least))
        if np.abs(step).max() < 0.01:
            break
    return model
