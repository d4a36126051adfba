"""Exponential smoothing with a damped trend, for many series and many parameters at once.

With the weight w = exposure × season, each period does:

    forecast = w · (level + φ · trend + ρ · last error)
    error    = y − w · (level + φ · trend), clipped to a few times its running scale
    memory   = (1 − α) · memory + w
    level    = level + φ · trend + error / memory
    trend    = φ · trend + β · error / memory

At a constant weight this is Holt's method with a damped trend (Gardner and McKenzie, 1985). The
term in ρ is that of Taylor (2003), and the clipping that of Gelper, Fried and Croux (2010). Through
the memory, a period counts in proportion to its weight, so a quiet night hardly moves the level.
"""

from itertools import product
from typing import NamedTuple

import numpy as np

from rca_shapley.arrays import Reals

_ALPHAS = (0.02, 0.06, 0.15, 0.3, 0.55, 0.9)
_TRENDS = ((0.0, 0.0), (0.08, 0.995), (0.3, 0.9))
"""Pairs of β and φ."""
_RHO = 0.4
_CLIP = 3.0
"""An error is clipped at this many mean absolute errors."""
_SCALE_RATE = 0.1
_FIRST_PERIODS = 6
_TINY = 1e-12


class Parameters(NamedTuple):
    """Arrays that broadcast to (candidates, series)."""

    alpha: Reals
    beta: Reals
    phi: Reals
    rho: Reals
    borrows: Reals
    """1 to smooth a series' share of the whole, and so take on the whole's trend; otherwise 0."""


class Common(NamedTuple):
    """The level of the whole, relative to its mean."""

    actual: Reals
    """(periods,)."""
    forecast: Reals
    """(periods + 1,)."""


def parameter_grid(*, borrowing: bool) -> Parameters:
    """Return the candidates, each as a row. The steadiest come first."""
    plain = [(alpha, *trend, 0, 0) for trend, alpha in product(_TRENDS, _ALPHAS)]
    carried = [(alpha, *trend, _RHO, 0) for trend, alpha in product(_TRENDS[:2], _ALPHAS[:3])]
    shares = [(alpha, 0, 0, 0, 1) for alpha in _ALPHAS] + [(_ALPHAS[1], 0, 0, _RHO, 1)]
    table = np.array(plain + carried + shares * borrowing, np.float32)
    return Parameters(*table.T[..., None])


def smooth(values: Reals, weights: Reals, parameters: Parameters, common: Common) -> Reals:
    """Return the one-step forecasts per unit of weight, as (periods + 1, candidates, series).

    `values` and `weights` are (series, periods), each scaled to a mean of about 1.
    """
    alpha, beta, phi, rho, borrows = parameters
    values, weights = np.ascontiguousarray(values.T), np.ascontiguousarray(weights.T)
    keep, periods = 1 - alpha, len(values)
    shape = np.broadcast_shapes(alpha.shape, values.shape[1:])

    first = slice(_FIRST_PERIODS)
    opening = weights[first, None] * (1 + borrows * (common.actual[first, None, None] - 1))
    level = (values[first].sum(axis=0) + 1e-6) / (opening.sum(axis=0) + 1e-6)
    memory = opening.mean(axis=0) * np.minimum(1 / alpha, _FIRST_PERIODS / 2) + 1e-6
    roots = np.sqrt(weights) + 1e-3
    steps = np.abs(np.diff(values - weights, axis=0)) / roots[1:]
    # In a sparse series, the running scale would shrink until every event is an outlier.
    least = np.maximum(
        0.2 * steps.mean(axis=0), 0.5 * np.mean(values == 0, axis=0) * steps.max(axis=0) / _CLIP
    )
    scale = np.broadcast_to(steps[: 3 * _FIRST_PERIODS].mean(axis=0), shape)
    carries = 1 / np.maximum(weights, 0.5)

    forecasts = np.empty((periods + 1, *shape), np.float32)
    trend, last = np.zeros((2, *shape), np.float32)
    for period in range(periods):
        trend *= phi
        level = np.maximum(level + trend, 0)
        forecasts[period] = level + rho * last
        factor = 1 + borrows * (common.actual[period] - 1)
        weight = weights[period] * factor
        reach = np.maximum(scale, least) * (_CLIP * roots[period])
        error = np.minimum(np.maximum(values[period] - weight * level, -reach), reach)
        scale = (1 - _SCALE_RATE) * scale + np.abs(error) * (_SCALE_RATE / roots[period])
        memory = keep * memory + weight + 1e-6
        step = error / memory
        level += step
        trend += beta * step
        last = (error - weight * step) * carries[period] / (factor + 0.05)
    forecasts[-1] = level + phi * trend + rho * last
    forecasts *= 1 + borrows * (common.forecast[:, None, None] - 1)
    return np.maximum(forecasts, 0, out=forecasts)
