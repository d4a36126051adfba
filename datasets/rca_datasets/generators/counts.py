"""Poisson counts, binomial rates and mix shifts over long-tailed traffic, with history."""

from collections.abc import Callable

import numpy as np

from rca_datasets.case import Loaded
from rca_datasets.generators.grid import Grid, Place, unused_codes
from rca_shapley.arrays import Floats
from rca_shapley.measures.formula import Linear, Ratio

PERIODS = 5
_SIZES = (12, 8, 6, 4)
_MAX_FAULT_LAYER = 3
_ZIPF_EXPONENT = (0.7, 1.5)
_LEAF_SPREAD = 0.7
_EVENTS = (5e4, 2e6)
_TRIALS = (5e5, 1e7)
_BASE_RATE = (0.01, 0.1)
_FAULT_FACTOR = (1.5, 5.0)
_MIN_FAULT_SHARE = 0.005
"""The least share of traffic that a faulty segment holds."""
_SHIFTED_TRAFFIC = (0.02, 0.25)
_SHIFTED_RATE_FACTOR = (2.0, 5.0)


def poisson(rng: np.random.Generator, *, faults: tuple[int, int] = (1, 3)) -> Loaded:
    """Draw Poisson counts in which each fault multiplies or divides a segment's mean."""
    grid = Grid.lettered(_SIZES)
    shares = traffic(rng, grid)
    means = np.stack([shares * log_uniform(rng, *_EVENTS)] * PERIODS)
    places = fault_places(rng, grid, faults, lambda block: shares[block].sum() >= _MIN_FAULT_SHARE)
    for place in places:
        means[-1][grid.block(place)] *= either_way(rng, _FAULT_FACTOR)
    events = rng.poisson(means)[..., None].astype(float)
    return grid.observed(events, Linear(["events"])), grid.segments(places)


def binomial(rng: np.random.Generator, *, faults: tuple[int, int] = (1, 3)) -> Loaded:
    """Draw binomial rates in which each fault multiplies or divides a segment's odds."""
    grid = Grid.lettered(_SIZES)
    shares = traffic(rng, grid)
    odds = np.stack([usual_odds(rng, grid, log_uniform(rng, *_BASE_RATE))] * PERIODS)
    places = fault_places(rng, grid, faults, lambda block: shares[block].sum() >= _MIN_FAULT_SHARE)
    for place in places:
        odds[-1][grid.block(place)] *= either_way(rng, _FAULT_FACTOR)
    return _rates(rng, grid, np.stack([shares] * PERIODS), odds, places)


def mix_shift(rng: np.random.Generator) -> Loaded:
    """Draw rates that stay as they are, while a segment of unusual rate gains or loses traffic."""
    grid = Grid.lettered(_SIZES)
    shares = np.stack([traffic(rng, grid)] * PERIODS)
    odds = usual_odds(rng, grid, log_uniform(rng, *_BASE_RATE))
    least, most = _SHIFTED_TRAFFIC
    places = fault_places(rng, grid, (1, 1), lambda block: least <= shares[0][block].sum() <= most)
    block = grid.block(places[0])
    odds[block] *= either_way(rng, _SHIFTED_RATE_FACTOR)
    shares[-1][block] *= either_way(rng, _FAULT_FACTOR)
    return _rates(rng, grid, shares, odds, places)


def traffic(rng: np.random.Generator, grid: Grid) -> Floats:
    """Draw each leaf's share: a Zipf law along every dimension, times its own log-normal."""
    shares = rng.lognormal(0, _LEAF_SPREAD, grid.shape)
    for axis, size in enumerate(grid.shape):
        ranks = rng.permutation(size) + 1.0
        shares *= grid.along(axis, ranks ** -rng.uniform(*_ZIPF_EXPONENT))
    return shares / shares.sum()


def usual_odds(rng: np.random.Generator, grid: Grid, typical: float) -> Floats:
    """Draw odds with a log-normal factor for each dimension's value and for each leaf."""
    odds = typical * rng.lognormal(0, 0.2, grid.shape)
    for axis, size in enumerate(grid.shape):
        odds *= grid.along(axis, rng.lognormal(0, 0.25, size))
    return odds


def log_uniform(rng: np.random.Generator, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def either_way(rng: np.random.Generator, factors: tuple[float, float]) -> float:
    """Draw a log-uniform factor, and invert it half of the time."""
    return log_uniform(rng, *factors) ** rng.choice([-1, 1])


def fault_places(
    rng: np.random.Generator,
    grid: Grid,
    faults: tuple[int, int],
    fits: Callable[[tuple[slice, ...]], bool | np.bool_],
) -> list[Place]:
    """Draw segments that `fits` accepts and that share no value, from a random layer each."""
    places: list[Place] = []
    wanted = rng.integers(*faults, endpoint=True)
    while len(places) < wanted:
        layer = rng.integers(1, _MAX_FAULT_LAYER, endpoint=True)
        for _ in range(200):
            axes = rng.choice(len(grid.shape), layer, replace=False).tolist()
            place = {a: int(rng.choice(unused_codes(grid.shape[a], a, places))) for a in axes}
            if fits(grid.block(place)):
                places.append(place)
                break
    return places


def _rates(
    rng: np.random.Generator, grid: Grid, shares: Floats, odds: Floats, places: list[Place]
) -> Loaded:
    trials = rng.poisson(shares * log_uniform(rng, *_TRIALS))
    failures = rng.binomial(trials, odds / (1 + odds))
    periods = np.stack([failures, trials], axis=-1).astype(float)
    return grid.observed(periods, Ratio(["failures", "trials"])), grid.segments(places)
