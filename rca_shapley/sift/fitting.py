"""Robust estimates of drift, of how variance depends on size, and of the weight of tails."""

from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

from rca_shapley.arrays import Floats, divide

NEGLIGIBLE = 1e-22
"""A squared deviation below this is rounding error."""

_SHAPE_STEPS = 8
_ENOUGH_TO_PRUNE = 500
_SOURCE_COST = 2.0
_SHAPE_TAILS = 6.0
_SHAPE_CAUTION = 30
"""With this few leaves, each step towards the best shape is halved."""
_TAILS = np.array([1.5, 2, 3, 4, 6, 9, 14, 22, 35, 60])
_HEAVY_TAIL_COST = 20.0
"""A t distribution costs this many nats over its degrees of freedom."""
_SCALE_STEPS = 6
_MOST_UNBINNED = 500
_BIN = 0.02
_OUTLYING = 5.5
"""A residual this many times the median one takes no part in the drift."""


class Slope(NamedTuple):
    value: float
    error: float
    misfit: float


def middle(values: Floats) -> Floats:
    """The lower median along the last axis."""
    return np.sort(values)[..., (values.shape[-1] - 1) // 2]


def fit_slope(values: Floats, shape: Floats, grain: Floats) -> Slope:
    """The multiple of `shape` that is nearest to `values`, with outliers left out."""
    usable = shape != 0
    if not usable.any():
        return Slope(0.0, 0.0, np.inf)
    slope = float(middle(values[usable] / shape[usable]))
    limit = _OUTLYING * np.median(np.hypot(values - slope * shape, grain / 2)) + 1e-9 * abs(slope)
    for _ in range(2):
        near = np.abs(values - slope * shape) <= limit
        weight = (shape * near) @ shape + 1e-300
        slope = float((values * near) @ shape / weight)
    # Leaves that wobble up and down by one amount are two clusters, and neither is a drift.
    bound = limit + np.abs(slope * shape)
    if np.clip(values, -bound, bound) @ shape / (shape @ shape) * slope < slope**2 / 2:
        slope = 0.0
    left = np.abs(values - slope * shape)
    error = np.sqrt((left * near) @ left / max(near.sum() - 2, 1) / weight)
    return Slope(slope, float(error), float(np.median(left)))


def fit_variance(squares: Floats, sources: Floats) -> Floats:
    """Non-negative weights of (sources, leaves) whose sum follows the squared residuals."""
    weights = divide(1, middle(sources))
    typical = middle(squares / (weights @ sources))
    if typical <= NEGLIGIBLE:
        return np.eye(len(sources))[0]
    weights *= 2 * typical
    weights = _climb(weights, squares, sources)
    if len(squares) < _ENOUGH_TO_PRUNE:
        return weights
    # A source that the leaves do not need would still blind the search to the tiniest of them.
    for source in range(len(weights) - 1, 0, -1):
        fewer = _climb(weights * (np.arange(len(weights)) != source), squares, sources)
        if _misfit(fewer @ sources, squares) < _misfit(weights @ sources, squares) + _SOURCE_COST:
            weights = fewer
    return weights


def _climb(weights: Floats, squares: Floats, sources: Floats) -> Floats:
    step = 1.5 * len(squares) / (len(squares) + _SHAPE_CAUTION)
    for _ in range(_SHAPE_STEPS):
        precision = 1 / (weights @ sources)
        standard = squares * precision
        pull = (_SHAPE_TAILS + 1) * standard / (_SHAPE_TAILS + standard)
        weights = (
            weights * ((sources @ (pull * precision)) / (sources @ precision + 1e-300)) ** step
        )
        weights[0] = max(weights[0], NEGLIGIBLE)
    return weights


def _misfit(variance: Floats, squares: Floats) -> float:
    return float(np.sum(np.log(variance) / 2 - log_student(squares / variance, _SHAPE_TAILS)))


def log_student(squares: Floats, tails: Floats | float) -> Floats:
    """The log density of Student's t, from squared values."""
    peak = gammaln((tails + 1) / 2) - gammaln(tails / 2) - np.log(np.pi * tails) / 2
    return peak - (tails + 1) / 2 * np.log1p(squares / tails)


def fit_student(squares: Floats) -> tuple[float, float]:
    """The squared scale and the degrees of freedom of a t distribution, from squared values."""
    total = len(squares)
    typical = np.partition(squares, total // 2)[total // 2]
    if typical <= NEGLIGIBLE:
        return 0.0, float(_TAILS[-1])
    counts = np.ones(total)
    if total > _MOST_UNBINNED:
        bins = (np.log1p(squares / typical) / _BIN).astype(np.intp)
        counts, sums = np.bincount(bins).astype(float), np.bincount(bins, squares)
        squares, counts = sums[counts > 0] / counts[counts > 0], counts[counts > 0]
    tails, factors = _TAILS[:, None], np.full(len(_TAILS), 2 * typical)
    for _ in range(_SCALE_STEPS):
        weights = counts / (tails + squares / factors[:, None])
        factors = weights @ squares / weights.sum(axis=1)
    fit = log_student(squares / factors[:, None], tails) @ counts - total * np.log(factors) / 2
    fit -= _HEAVY_TAIL_COST / _TAILS
    chances = np.exp(fit - fit.max())
    chances /= chances.sum()
    return float(np.exp(chances @ np.log(factors))), float(1 / (chances @ (1 / _TAILS)))


def typical_square(past: Floats, variance: Floats) -> float:
    """The variance of (periods, items) over `variance`, from the median item."""
    median_of_chi_squared = (1 - 2 / (9 * (len(past) - 1))) ** 3
    return float(np.median(np.mean(past**2, axis=0) / variance)) / median_of_chi_squared
