"""Putting a fault into a cube's target, as it would strike the rows behind it."""

from dataclasses import replace

import numpy as np

from rca_datasets.case import Loaded
from rca_datasets.tables.places import choose_segment
from rca_shapley.arrays import Floats, Mask, divide
from rca_shapley.cube import Cube

_LOST = (0.6, 0.9)
_FLIPPED = (0.4, 0.7)
_SPREADS_ADDED = (1.5, 3.0)


def with_fault(cube: Cube, severity: float, rng: np.random.Generator) -> Loaded:
    """The cube with a fault in one segment, and that segment. Only the target changes."""
    cube = cube.simplified()
    assert cube.past is not None
    assert cube.rows is not None
    periods = np.concatenate([cube.past.values, cube.target[None]])
    are_counts = np.all(periods >= 0) and np.array_equal(cube.target, cube.target.round())
    rows = cube.rows.copy()
    target = cube.target.copy()
    of_raw_rows = cube.kind == "linear" and rows[-1].max() > 1
    volume = rows[-1] * (target[:, 0] != 0) if of_raw_rows else np.abs(target[:, -1])
    segment = choose_segment(cube, volume, rng)
    inside = cube.mask(segment)
    if cube.kind == "ratio":
        is_rate = are_counts and np.all(periods[..., 0] <= periods[..., 1])
        target[inside, 0] += (_flipped if is_rate else _added)(periods, inside, severity, rng)
        return replace(cube, target=target), (segment,)
    kept = 1 - severity * rng.uniform(*_LOST)
    if of_raw_rows:
        left = rng.binomial(rows[-1, inside].astype(int), kept)
        target[inside, 0] = divide(target[inside, 0] * left, rows[-1, inside])
        target = target.round() if are_counts else target
        rows[-1, inside] = left
    elif are_counts:
        target[inside] = rng.binomial(target[inside].astype(int), kept)
    else:
        target[inside] *= kept
    return replace(cube, target=target, rows=rows), (segment,)


def _flipped(periods: Floats, inside: Mask, severity: float, rng: np.random.Generator) -> Floats:
    """The events that a rate gains or loses when some of its usual outcomes turn into the other."""
    events, trials = periods[-1][inside].astype(int).T
    chance = severity * rng.uniform(*_FLIPPED)
    if 2 * periods[..., 0].sum() > periods[..., 1].sum():
        return -rng.binomial(events, chance).astype(float)
    return rng.binomial(trials - events, chance).astype(float)


def _added(periods: Floats, inside: Mask, severity: float, rng: np.random.Generator) -> Floats:
    """What an average's numerator gains when each unit gets an exponential amount more."""
    totals, units = periods[..., 0], periods[..., 1]
    values, weights = divide(totals, units), np.abs(units)
    mean = np.average(values, weights=weights)
    spread = np.sqrt(np.average((values - mean) ** 2, weights=weights)) or abs(mean) or 1.0
    size = severity * rng.uniform(*_SPREADS_ADDED) * spread
    return np.sign(units[-1, inside]) * rng.gamma(weights[-1, inside], size)
