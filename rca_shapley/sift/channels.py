"""The ways in which a leaf can move a measure: by its own value, or by its weight."""

from dataclasses import dataclass

import numpy as np

from rca_shapley.arrays import Floats, divide
from rca_shapley.cube import Cube
from rca_shapley.sift.churn import ChurnNoise, churns
from rca_shapley.sift.fitting import NEGLIGIBLE
from rca_shapley.sift.noise import LeafNoise, NoiseModel
from rca_shapley.sift.priors import FEW_LEAVES
from rca_shapley.sift.signals import Signal, amounts, rates

_STEADY_SHARE = 0.1


@dataclass(frozen=True, eq=False)
class Channels:
    """Tables of (periods, leaves), the target last. A sum has values and no weights."""

    values: Floats
    """A sum's amounts, or each leaf's own value of the measure times its weight."""
    weights: Floats | None = None
    volumes: Floats | None = None
    """What a shift of the mix moves."""

    @classmethod
    def of(cls, cube: Cube) -> "Channels":
        """`cube` is simplified: a sum has one column, and a ratio two."""
        periods = np.concatenate([_earlier(cube), cube.target[None]])
        if cube.kind == "linear":
            return cls(periods[..., 0])
        if cube.kind == "ratio":
            top, bottom = periods[..., 0], periods[..., 1]
            weights = np.abs(bottom)
            # A numerator with no denominator counts as the weight that would usually carry it.
            loose = np.abs(top) * divide(weights.sum(), np.abs(top).sum()) * ~weights.any(axis=0)
            return cls(top * np.sign(bottom), weights, weights + loose)
        with np.errstate(all="ignore"):
            own = cube.formula(periods)
        known = np.isfinite(own)
        if cube.summaries is not None:
            volumes = known.astype(float) if cube.rows is None else cube.rows
            weights = volumes * known
        else:
            sizes = np.abs(periods)
            volumes = sizes @ divide(1, sizes.sum(axis=(0, 1)))
            weights = volumes.mean(axis=0) * (known & (volumes > 0))
        return cls(np.where(known, own, 0) * weights, weights, volumes)

    def of_values(self) -> list[NoiseModel]:
        if self.weights is None:
            return _of_amounts(self.values)
        totals = self.weights.sum(axis=1, keepdims=True)
        if not (totals[-1] and totals[:-1].any()):
            return []
        signal = rates(self.values, self.weights)
        if not churns(self.weights):
            return _leafwise(signal)
        models = _leafwise(signal) if _worthwhile(signal, self.weights) else []
        # To first order these are the Shapley contributions of each period's leaves.
        excess = self.values - self.weights * self.values.sum() / totals.sum()
        if np.abs(excess).max() > 1e-9 * np.abs(self.values).max():
            models.append(ChurnNoise(divide(excess, totals), self.weights))
        return models

    def of_mix(self) -> list[NoiseModel]:
        return [] if self.volumes is None else _of_amounts(self.volumes)


def _earlier(cube: Cube) -> Floats:
    """The history, unless the reference is a forecast of its own and not the history's mean."""
    if cube.history is not None:
        close = 1e-9 * np.abs(cube.history).max(axis=0)
        if (
            cube.summaries is not None
            or (np.abs(cube.history.mean(axis=0) - cube.reference) <= close).all()
        ):
            return cube.history
    return cube.reference[None]


def _of_amounts(periods: Floats) -> list[NoiseModel]:
    if not churns(periods):
        return _leafwise(amounts(periods))
    steady = amounts(periods * periods.all(axis=0))
    models = _leafwise(steady) if _worthwhile(steady, periods) else []
    return [*models, ChurnNoise(periods, np.abs(periods))]


def _worthwhile(steady: Signal, volumes: Floats) -> bool:
    """Whether the leaves that stay in a sparse cube are more than a few coincidences."""
    sizes = np.abs(volumes[-1])
    many = steady.informative.sum() >= FEW_LEAVES
    return bool(many or sizes @ steady.informative > _STEADY_SHARE * sizes.sum())


def _leafwise(signal: Signal) -> list[NoiseModel]:
    moved = signal.eventful.any() and np.abs(signal.deviation).max() ** 2 > NEGLIGIBLE
    return [LeafNoise(signal)] if moved else []
