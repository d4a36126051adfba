"""Multiplicative seasonal indices, exponentially smoothed over the turns of their cycles.

For a period t, with the baseline B = exposure × level × the other seasons:

    index(t) = 1 + credibility × (Σ λ^d · y / Σ λ^d · B − 1)

The sums run over the other turns of t's place, d turns away. That is the seasonal equation of
Winters (1960), as a ratio of sums so that empty periods do no harm. The credibility is the slope of
each period's deviation on what its other turns predict, so a series with no season of its own keeps
the one that it borrowed.
"""

import math

import numpy as np
from scipy.ndimage import uniform_filter1d

from rca_shapley.anomalies.seasonality import Seasons, cycle_length, decompose, turns_by_place
from rca_shapley.arrays import Ints, Reals

_DISCOUNTS = np.array([0.5, 0.75, 0.95], np.float32)
"""The values of λ. Each series gets a mean of them, weighted by how well they predict."""
_LATER_TURNS = 0.1
"""How much a later turn counts. The first turns of a history have no others."""
_CLIP = 3.0
"""In the second pass, values are held within this many mean errors of their fit."""
_LEVEL_WIDTH = 7
_REFUSAL = 0.8
"""A series refuses a borrowed season if this part of its squared error is left without it."""
_MIN_INDEX = 0.02
_TINY = 1e-12


def seasonal_indices(values: Reals, exposure: Reals, seasons: Seasons) -> list[Reals]:
    """Return each row's indices in each season, for each period and for the next.

    `values` is (rows, periods). `exposure` is (rows, periods + 1), with any borrowed season.
    The seasons are fitted in turn, twice over (backfitting).
    """
    periods = values.shape[1]
    indices: dict[str, Reals] = {name: np.ones(exposure.shape, np.float32) for name in seasons}
    if not seasons:
        return []
    width = max(2 * (cycle_length(next(iter(seasons.values()))) // 2) + 1, 7)
    if len(seasons) > 1:
        # Means would take one season's peaks into the other's indices, so medians go first.
        logs = np.log((np.maximum(values, 0) + _MIN_INDEX) / (exposure[:, :periods] + _MIN_INDEX))
        for name, part in decompose(logs, seasons).items():
            indices[name][:, :periods] = np.exp(part)
    for first_pass in (True, False):
        for name, places in seasons.items():
            weights = (exposure * np.prod([*indices.values()], axis=0))[:, :periods]
            fitted = weights * _moving_ratio(values, weights, width)
            if not first_pass:
                values = _winsorised(values, fitted)
            baseline = fitted / indices[name][:, :periods]
            indices[name] = _indices(values, baseline, places[: periods + 1])
    return list(indices.values())


def borrow_seasons(values: Reals, exposure: Reals, offered: list[Reals]) -> Reals:
    """Return the product of the offered seasons, less any that a row fits better without."""

    def error(season: Reals) -> Reals:
        weights = (exposure * season)[:, :-1]
        fitted = weights * _moving_ratio(values, weights, _LEVEL_WIDTH)
        return np.square(values - fitted).sum(axis=1, keepdims=True)

    product = math.prod(offered, start=np.ones(exposure.shape, np.float32))
    for season in offered:
        is_foreign = error(product / season) < _REFUSAL * error(product)
        product = np.where(is_foreign, product / season, product)
    return product


def _moving_ratio(values: Reals, weights: Reals, width: int) -> Reals:
    """Return the level: the sum of the neighbouring values over that of their weights."""
    top, bottom = (
        uniform_filter1d(each, width, mode="constant") - each / width for each in (values, weights)
    )
    return np.maximum(top, 0) / (np.abs(bottom) + 1e-6)


def _winsorised(values: Reals, fitted: Reals) -> Reals:
    """Return the values held near their fit. Errors grow with the square root of the level."""
    root = np.sqrt(fitted + 0.1 * fitted.mean(axis=1, keepdims=True) + _TINY)
    reach = _CLIP * root * np.mean(np.abs(values - fitted) / root, axis=1, keepdims=True)
    return np.clip(values, fitted - reach, fitted + reach)


def _indices(values: Reals, baseline: Reals, places: Ints) -> Reals:
    """Return one season's index for each period and for the next."""
    # The next period takes part with no weight, so that it gets an index like any other.
    tables = np.pad(np.stack([values, baseline]), ((0, 0), (0, 0), (0, 1)))
    moves = np.zeros((len(_DISCOUNTS), *tables.shape[1:]), np.float32)
    for periods in turns_by_place(places):
        top, bottom = _other_turns(np.moveaxis(tables[..., periods], -1, 0))
        moves[..., periods] = np.moveaxis((top + _TINY) / (bottom + _TINY) - 1, 0, -1)
    moves = np.clip(moves, -1, 1 / _MIN_INDEX)
    predicted, errors = moves[..., :-1] * baseline, values - baseline
    precision = 1 / (baseline + baseline.mean(axis=1, keepdims=True) + _TINY)
    slopes = (predicted * errors * precision).sum(-1) / ((predicted**2 * precision).sum(-1) + _TINY)
    credibility = np.clip(slopes * 1.1, 0, 1)[..., None]
    losses = np.abs(errors - credibility * predicted).sum(axis=-1) + _TINY
    shares = (losses.min(axis=0) / losses)[..., None] ** 30
    return np.maximum(1 + (shares * credibility * moves).sum(0) / shares.sum(0), _MIN_INDEX)


def _other_turns(tables: Reals) -> tuple[Reals, Reals]:
    """Return the discounted sums of the other turns, of the values and of the baseline.

    `tables` is (turns, 2, rows, places), and each result is (turns, discounts, rows, places).
    """
    discounts = _DISCOUNTS[:, None, None]
    earlier, later = np.zeros((2, len(tables), 2, len(_DISCOUNTS), *tables.shape[2:]), np.float32)
    for turn in range(1, len(tables)):
        earlier[turn] = discounts * earlier[turn - 1] + tables[turn - 1, :, None]
        later[-turn - 1] = discounts * later[-turn] + tables[-turn, :, None]
    earlier += _LATER_TURNS * later
    return earlier[:, 0], earlier[:, 1]
