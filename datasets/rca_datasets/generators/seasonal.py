"""Ten weeks of daily counts or rates, with seasons, growth, bursts and noise shared in segments."""

from dataclasses import replace
from itertools import combinations

import numpy as np

from rca_datasets.case import Loaded
from rca_datasets.generators.counts import (
    either_way,
    fault_places,
    log_uniform,
    traffic,
    usual_odds,
)
from rca_datasets.generators.grid import Grid, Place
from rca_shapley.arrays import Floats, Ints
from rca_shapley.cube import Cube
from rca_shapley.cube.cube import Past
from rca_shapley.forecast import choose_forecast
from rca_shapley.measures.formula import Linear, Ratio

PAST_DAYS = 70
_GRID = Grid.lettered((10, 6, 5, 4))
_DAYS = PAST_DAYS + 1
_EVENTS = (5e3, 5e5)
_TRIALS = (1e5, 3e6)
_BASE_RATE = (0.01, 0.1)
_FAULT_FACTOR = (2.0, 5.0)
_FAULT_TRAFFIC = (0.02, 0.4)
_EARLIER_INCIDENTS = (0, 3)
_BURST_CHANCE = 0.01
_BURST_FACTOR = (2.0, 6.0)
_BURSTING_TRAFFIC = 0.002
"""Only leaves below this share burst: a large leaf's burst would be a fault with no label."""

# Standard deviations of the logarithm. A range is drawn once for a case.
_GROWTH = 0.25
_VALUE_GROWTH = 0.15
_WEEKEND = 0.4
_VALUE_WEEKEND = 0.25
_WEEKDAY = 0.05
_COMMON_NOISE = (0.02, 0.1)
_SEGMENT_NOISE = (0.02, 0.08)
_LEAF_NOISE = (0.05, 0.2)


def day(rng: np.random.Generator, *, faults: tuple[int, int] = (1, 3)) -> Loaded:
    """A count or, as often, a rate. Each fault multiplies or divides a segment's count or odds."""
    weekdays = (np.arange(_DAYS) + rng.integers(7)) % 7
    shares = traffic(rng, _GRID)
    volume = shares * _course(rng, weekdays, shares)
    faulty = _course(rng, weekdays, shares, strength=0.5) if rng.random() < 0.5 else volume
    today = volume[-1] / volume[-1].sum()
    for _ in range(rng.integers(*_EARLIER_INCIDENTS, endpoint=True)):
        _strike(rng, faulty[rng.integers(PAST_DAYS)], shares, (1, 1))
    places = _strike(rng, faulty[-1], today, faults)
    if faulty is volume:
        events = rng.poisson(volume * log_uniform(rng, *_EVENTS))
        return _expected([events], Linear(["events"]), weekdays), _GRID.segments(places)
    odds = faulty * usual_odds(rng, _GRID, log_uniform(rng, *_BASE_RATE))
    trials = rng.poisson(volume * log_uniform(rng, *_TRIALS))
    failures = rng.binomial(trials, odds / (1 + odds))
    cube = _expected([failures, trials], Ratio(["failures", "trials"]), weekdays)
    return cube, _GRID.segments(places)


def _course(
    rng: np.random.Generator, weekdays: Ints, shares: Floats, *, strength: float = 1.0
) -> Floats:
    """(days, *shape): the factor by which each leaf stands above its usual level."""
    growth = np.multiply.outer(np.linspace(-1, 0, _DAYS), _by_value(rng, _GROWTH, _VALUE_GROWTH))
    week = np.stack([_by_value(rng, _WEEKDAY, _WEEKDAY / 2) for _ in range(7)])
    week[5:] += _by_value(rng, _WEEKEND, _VALUE_WEEKEND)
    course = np.exp(strength * (growth + week[weekdays]) + _noise(rng))
    bursts = (rng.random(course.shape) < _BURST_CHANCE) & (shares < _BURSTING_TRAFFIC)
    course[bursts] *= rng.uniform(*_BURST_FACTOR, bursts.sum())
    return course


def _by_value(rng: np.random.Generator, common: float, own: float) -> Floats:
    """An effect on every leaf, plus one for each value of each dimension."""
    effect = np.full(_GRID.shape, rng.normal(0, common))
    for axis, size in enumerate(_GRID.shape):
        effect += _GRID.along(axis, rng.normal(0, own, size))
    return effect


def _noise(rng: np.random.Generator) -> Floats:
    """Each day's draws: for the whole, each segment of one or two dimensions, and each leaf."""
    axes = range(len(_GRID.shape))
    spreads = {(): _COMMON_NOISE, tuple(axes): _LEAF_NOISE}
    spreads |= {cuboid: _SEGMENT_NOISE for layer in (1, 2) for cuboid in combinations(axes, layer)}
    noise = np.zeros((_DAYS, *_GRID.shape))
    for cuboid, spread in spreads.items():
        shape = [size if axis in cuboid else 1 for axis, size in enumerate(_GRID.shape)]
        noise += rng.normal(0, log_uniform(rng, *spread), (_DAYS, *shape))
    return noise


def _strike(
    rng: np.random.Generator, values: Floats, shares: Floats, faults: tuple[int, int]
) -> list[Place]:
    least, most = _FAULT_TRAFFIC
    places = fault_places(rng, _GRID, faults, lambda block: least <= shares[block].sum() <= most)
    for place in places:
        values[_GRID.block(place)] *= either_way(rng, _FAULT_FACTOR)
    return places


def _expected(submeasures: list[Ints], formula: Linear | Ratio, weekdays: Ints) -> Cube:
    """The last day's cube, with the forecast from all the others as its reference."""
    cube = _GRID.observed(np.stack(submeasures, axis=-1).astype(float), formula)
    assert cube.history is not None
    ages = np.arange(PAST_DAYS, 0, -1)
    past = Past(values=cube.history, ages=ages, unit="day", seasons={"weekday": weekdays})
    cube = replace(cube, history=None, past=past)
    return replace(cube, reference=choose_forecast(cube).values)
