"""Forecasting a series at three levels, and making the levels agree.

The whole is smoothed first. The largest segments of each dimension come next, and then the leaves;
each may borrow the whole's seasons and trend. Last, the leaves are scaled to add up to their
segments' forecasts (raking; Deming and Stephan, 1940). So a thin leaf gets the seasons and trends
of the segments that it lies in, and keeps only its share.
"""

import math

import numpy as np
from scipy.sparse import csr_array

from rca_shapley.anomalies.detect import Detection
from rca_shapley.anomalies.seasonality import Seasons
from rca_shapley.arrays import Ints, Reals, divide
from rca_shapley.forecast.seasons import borrow_seasons, seasonal_indices
from rca_shapley.forecast.smoothing import Common, Parameters, parameter_grid, smooth

_MAX_SEGMENTS = 120
_MAX_SEASONAL_CELLS = 150_000
"""The largest leaves get seasons of their own, up to this many leaves × periods."""
_JUDGED_PERIODS = 400
_HALF_LIFE = 100
"""In choosing parameters, an error this many periods old counts half."""
_COMBINED = 4
"""A series gets the mean forecast of this many of its best candidates."""
_POOLING = 0.5
"""How much the errors of all segments count beside a segment's own."""
_SIZE_CLASSES = 4
_JUDGED_LEAVES = 12
"""The most leaves of each size class on which parameters are tried."""
_INTERMITTENT_FLOOR = 0.3
"""As a part of the series' mean."""
_MAX_OVER_RECORD = 1.5
_RAKING_ROUNDS = 3
_SMOOTHED_CELLS = 4_000_000


def forecast_rates(detection: Detection, exposure: Reals) -> Reals:
    """Return each leaf's one-step forecasts per unit of exposure, as (leaves, periods + 1).

    `exposure` has the same shape, and is 1 for a sum.
    """
    values, segments, seasons = detection.repaired, detection.segments, detection.seasons
    periods = values.shape[1]

    whole = _Level(values.sum(axis=0, keepdims=True), exposure.sum(axis=0, keepdims=True))
    season = whole.fit_seasons(seasons, [], 1)
    flat = Common(np.ones(periods, np.float32), np.ones(periods + 1, np.float32))
    path = whole.smooth_each(parameter_grid(borrowing=False), flat)
    if len(values) == 1:
        return whole.rates(path) * detection.levels
    # Where the whole has next to no weight, its forecast stands in for its actual level.
    actual = (whole.values[0] + 0.01 * path[0, :-1]) / (whole.weights[0, :-1] + 0.01)
    common, grid = Common(np.maximum(actual, 0), path[0]), parameter_grid(borrowing=True)

    rows, sizes = np.concatenate(segments.margins), segments.members @ np.abs(values).sum(axis=1)
    members = segments.members[rows[np.argsort(-sizes[rows], kind="stable")[:_MAX_SEGMENTS]]]
    margins = _Level(members @ values, members @ exposure)
    margins.fit_seasons(seasons, season, _MAX_SEGMENTS)
    targets = margins.rates(margins.smooth_each(grid, common))
    if members.shape[0] == members.nnz == len(values):  # With one dimension, they are the leaves.
        return (members.T @ targets) * detection.levels

    leaves = _Level(values, exposure)
    leaves.fit_seasons(seasons, season, _MAX_SEASONAL_CELLS // periods)
    rates = leaves.rates(leaves.smooth_by_size(grid, common))
    rates = _rake(rates, exposure, members, targets * (members @ exposure))
    if (exposure == 1).all():
        # A thin leaf's seasons and corrections can multiply to far more than it ever had.
        np.minimum(rates, _MAX_OVER_RECORD * values.max(axis=1, keepdims=True).clip(0), out=rates)
    return rates * detection.levels


class _Level:
    """Some series of one level of the hierarchy, scaled to a mean of 1 in single precision."""

    def __init__(self, values: Reals, exposure: Reals) -> None:
        self.sizes = np.abs(values).mean(axis=1, keepdims=True)
        self.mean_exposure = exposure[:, :-1].mean(axis=1, keepdims=True)
        self.values = (values * divide(1, self.sizes)).astype(np.float32)
        self.weights = (exposure * divide(1, self.mean_exposure)).astype(np.float32)
        self.season: Reals = np.ones(1, np.float32)

    def fit_seasons(self, seasons: Seasons, offered: list[Reals], count: int) -> list[Reals]:
        """Give every series the offered seasons, and return those of the `count` largest.

        These may refuse a season that is not theirs, and get their own on top of the others.
        """
        self.season = math.prod(offered, start=np.ones(self.weights.shape, np.float32))
        rows = np.argsort(-self.sizes[:, 0], kind="stable")[:count]
        values, exposure = self.values[rows], self.weights[rows]
        borrowed = borrow_seasons(values, exposure, offered)
        own = seasonal_indices(values, exposure * borrowed, seasons)
        self.season[rows] = math.prod(own, start=borrowed)
        self.weights *= self.season
        return own

    def smooth_each(self, grid: Parameters, common: Common) -> Reals:
        """Smooth each series with its best candidates, by its own errors and by those of all."""
        forecasts, losses = self._try_grid(np.arange(len(self.values)), grid, common)
        weights = np.sqrt(self.sizes[:, 0]) + 1e-100
        losses += _POOLING * np.average(losses, axis=1, weights=weights)[:, None]
        best = np.argsort(losses.round(5), axis=0, kind="stable")[:_COMBINED]
        if len(forecasts) == self.weights.shape[1]:  # The trial covered the whole history.
            return np.take_along_axis(forecasts, best[None], 1).mean(axis=1).T
        return self._smooth(Parameters(*(each[best, 0] for each in grid)), common)

    def smooth_by_size(self, grid: Parameters, common: Common) -> Reals:
        """Smooth each series with the candidate that is best on a sample of others of its size."""
        order = np.argsort(-self.sizes[:, 0], kind="stable")
        edges = np.unique(
            np.geomspace(1, len(order) + 1, _SIZE_CLASSES + 1).round().astype(int) - 1
        )
        classes = np.split(order, edges[1:-1])
        samples = [each[:: -(-len(each) // _JUDGED_LEAVES)] for each in classes]
        _, losses = self._try_grid(np.concatenate(samples), grid, common)
        starts = np.cumsum([0, *map(len, samples)])[:-1]
        winners = np.add.reduceat(losses, starts, axis=1).round(5).argmin(axis=0)
        best = np.empty(len(order), int)
        best[order] = np.repeat(winners, [len(each) for each in classes])
        return self._smooth(Parameters(*(each[best[None], 0] for each in grid)), common)

    def _smooth(self, parameters: Parameters, common: Common) -> Reals:
        """Return the mean of the candidates' forecasts per unit of weight."""
        paths = np.empty(self.weights.shape, np.float32)
        step = max(_SMOOTHED_CELLS // self.weights.shape[1], 1)
        for first in range(0, len(paths), step):
            rows = slice(first, first + step)
            some = Parameters(*(each[:, rows] for each in parameters))
            forecasts = smooth(self.values[rows], self.weights[rows, :-1], some, common)
            paths[rows] = forecasts.mean(axis=1).T
        return paths

    def rates(self, paths: Reals) -> Reals:
        """Return forecasts per unit of weight as forecasts per unit of the original exposure."""
        # A series that comes and goes is never expected to stay silent.
        arrivals = np.mean(np.diff(self.values != 0), axis=1, keepdims=True)
        least = _INTERMITTENT_FLOOR * np.minimum(4 * arrivals, 1)
        return np.maximum(paths, least) * self.season * divide(self.sizes, self.mean_exposure)

    def _try_grid(self, rows: Ints, grid: Parameters, common: Common) -> tuple[Reals, Reals]:
        """Return every candidate's forecasts of some rows in recent periods, and its losses.

        A loss is the discounted absolute error divided by the best candidate's: (candidates, rows).
        """
        first = max(self.values.shape[1] - _JUDGED_PERIODS, 0)
        values, weights = self.values[rows, first:], self.weights[rows, first:-1]
        recent = Common(common.actual[first:], common.forecast[first:])
        forecasts = smooth(values, weights, grid, recent)
        errors = forecasts[:-1] * weights.T[:, None] - values.T[:, None]
        ages = np.arange(len(errors), dtype=np.float32)[::-1]
        losses = np.tensordot(0.5 ** (ages / _HALF_LIFE), np.abs(errors), 1) + 1e-5
        return forecasts, losses / losses.min(axis=0)


def _rake(rates: Reals, exposure: Reals, members: csr_array, targets: Reals) -> Reals:
    """Scale the leaves' rates towards their segments' targets.

    Each round gives a leaf the geometric mean of its segments' corrections, so that no dimension
    comes first.
    """
    to_leaves = members.T.tocsr()
    shares = divide(1, to_leaves @ np.ones(members.shape[0]))[:, None]
    slack = 1e-3 * targets.mean(axis=1, keepdims=True) + 1e-100
    for _ in range(_RAKING_ROUNDS if shares.min() < 1 else 1):
        corrections = np.log((targets + slack) / (members @ (rates * exposure) + slack))
        rates *= np.exp((shares * (to_leaves @ corrections)).astype(np.float32))
    return rates
