"""Simulated incidents of a video service: the share of viewers whose stream stalls jumps."""

import numpy as np

from rca_datasets.case import Loaded
from rca_datasets.generators.counts import PERIODS, log_uniform, traffic, usual_odds
from rca_datasets.generators.grid import Grid, Place
from rca_shapley.arrays import Floats
from rca_shapley.measures.formula import Ratio

_GRID = Grid(
    ("cdn", "bitrate", "p2p", "device", "isp"),
    (
        ("1", "2", "3", "4", "5"),
        ("1200", "2000", "2500", "4000", "500"),
        ("0", "1"),
        ("desktop", "phone", "tablet", "tv"),
        ("east", "north", "other", "south", "west"),
    ),
)
_VIEWERS = (5e3, 2e5)
_UNUSED_LEAVES = 0.6
_USUAL_ODDS = (0.01, 0.04)
_MINUTE_SPREAD = 0.15
_LAYER_CHANCES = (0.55, 0.35, 0.1)
_FAULT_TRAFFIC = (0.03, 0.5)
_FAULT_RATE = (0.08, 0.5)
_FAULT_SPREAD = 0.4
_SECOND_CAUSE_CHANCE = 0.08
_EARLY_START_CHANCE = 0.3
_BLIP_CHANCE = 0.01


def incident(rng: np.random.Generator) -> Loaded:
    """Draw four quiet minutes and an anomaly. Leaves suffer unevenly; some faults start early."""
    shares = traffic(rng, _GRID) * (rng.random(_GRID.shape) > _UNUSED_LEAVES)
    shares /= shares.sum()
    shape = (PERIODS, *_GRID.shape)
    odds = usual_odds(rng, _GRID, log_uniform(rng, *_USUAL_ODDS))
    odds = odds * rng.lognormal(0, _MINUTE_SPREAD, shape)
    odds[rng.random(shape) < _BLIP_CHANCE] *= 3
    places = _places(rng, shares)
    for block in map(_GRID.block, places):
        extra = log_uniform(rng, *_FAULT_RATE) * rng.lognormal(
            0, _FAULT_SPREAD, shares[block].shape
        )
        odds[-1][block] += extra
        if rng.random() < _EARLY_START_CHANCE:
            odds[-2][block] += extra * rng.uniform(0.05, 0.5)
    trend = (1 + rng.normal(0, 0.02)) ** np.arange(PERIODS)
    viewers = rng.poisson(np.multiply.outer(trend, shares) * log_uniform(rng, *_VIEWERS))
    stalled = rng.binomial(viewers, odds / (1 + odds))
    periods = np.stack([stalled, viewers], axis=-1).astype(float)
    return _GRID.observed(periods, Ratio(["value", "cnt"])), _GRID.segments(places)


def _places(rng: np.random.Generator, shares: Floats) -> list[Place]:
    """Draw one faulty segment, or now and then two that differ in one value."""
    layer = rng.choice(len(_LAYER_CHANCES), p=_LAYER_CHANCES) + 1
    wanted = 2 if rng.random() < _SECOND_CAUSE_CHANCE else 1
    least, most = _FAULT_TRAFFIC
    while True:
        first, *others = rng.choice(len(_GRID.shape), layer, replace=False).tolist()
        common = {axis: int(rng.integers(_GRID.shape[axis])) for axis in others}
        codes = rng.choice(_GRID.shape[first], wanted, replace=False).tolist()
        places: list[Place] = [common | {first: code} for code in codes]
        sizes = [shares[_GRID.block(place)].sum() for place in places]
        # Every value of a dimension together would be the wider segment under another name.
        if min(sizes) >= least and sum(sizes) <= most and wanted < _GRID.shape[first]:
            return places
