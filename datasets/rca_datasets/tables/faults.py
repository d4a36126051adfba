"""Injecting faults into a cube's target: choosing their segments, and changing their values."""

from dataclasses import replace

import numpy as np

from rca_datasets.case import Loaded
from rca_shapley.arrays import Floats, Ints, Mask, divide
from rca_shapley.cube import Cube
from rca_shapley.cube.cuboid import Cuboid
from rca_shapley.cube.segment import Segment
from rca_shapley.errors import RcaError

_MAX_LAYER = 3
_SHARE = (0.02, 0.4)
_MIN_COUNT = 40
_MAX_SHARE_OF_PARENT = 0.7


def choose_segment(cube: Cube, volume: Floats, rng: np.random.Generator) -> Segment:
    """Draw a segment with 2 to 40% of the volume, or else the nearest in size.

    Each layer is equally likely, and segments that have a second name are avoided.
    """
    cuboids = [c for layer in range(1, _MAX_LAYER + 1) for c in cube.cuboids(layer=layer)]
    found = [np.flatnonzero(_distinct_from_parents(cube, cuboid, volume)) for cuboid in cuboids]
    if not any(map(len, found)):
        raise RcaError(
            "No segment is clearly smaller than the whole, so a fault has no place. Give --by "
            "a dimension with several values."
        )
    owner = np.repeat(np.arange(len(cuboids)), list(map(len, found)))
    number = np.concatenate(found)

    def totals(values: Floats) -> Floats:
        return np.concatenate([c.sum(values)[own] for c, own in zip(cuboids, found, strict=True)])

    # Segments with the same leaves have the same total of random marks, and no search could
    # tell which of their names is the label.
    marks = totals(rng.random(len(cube)) * (volume > 0))
    _, twin, twins = np.unique(marks, return_inverse=True, return_counts=True)
    distance = _distance(totals(volume), volume)
    distance[twins[twin] > 1] += distance.max() + 1
    fitting = np.flatnonzero(distance == distance.min())
    layers: Ints = np.array([cuboid.layer for cuboid in cuboids])[owner[fitting]]
    chosen = rng.choice(fitting[layers == rng.choice(np.unique(layers))])
    return cuboids[owner[chosen]].segment(number[chosen])


def _distinct_from_parents(cube: Cube, cuboid: Cuboid, volume: Floats) -> Mask:
    """Return a mask of the segments that have volume, and under 70% of each parent's."""
    sizes = cuboid.sum(volume)
    apart = sizes > 0
    for dropped in cuboid.axes:
        parent = cube.cuboid(axis for axis in cuboid.axes if axis != dropped)
        parent_sizes = np.empty(len(cuboid))
        parent_sizes[cuboid.index] = parent.sum(volume)[parent.index]
        apart &= sizes < _MAX_SHARE_OF_PARENT * parent_sizes
    return apart


def _distance(sizes: Floats, volume: Floats) -> Floats:
    """Return how far each size lies outside the wanted range, as a log ratio; 0 inside it."""
    least, most = volume.sum() * np.array(_SHARE)
    if np.array_equal(volume, volume.round()):
        least = max(least, min(_MIN_COUNT, most / 2))
    return np.abs(np.log(divide(sizes, np.clip(sizes, least, most))))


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
    """Draw the events that a rate gains or loses when some usual outcomes turn into the other."""
    events, trials = periods[-1][inside].astype(int).T
    chance = severity * rng.uniform(*_FLIPPED)
    if 2 * periods[..., 0].sum() > periods[..., 1].sum():
        return -rng.binomial(events, chance).astype(float)
    return rng.binomial(trials - events, chance).astype(float)


def _added(periods: Floats, inside: Mask, severity: float, rng: np.random.Generator) -> Floats:
    """Draw what an average's numerator gains when each unit gets an exponential amount more."""
    totals, units = periods[..., 0], periods[..., 1]
    values, weights = divide(totals, units), np.abs(units)
    mean = np.average(values, weights=weights)
    spread = np.sqrt(np.average((values - mean) ** 2, weights=weights)) or abs(mean) or 1.0
    size = severity * rng.uniform(*_SPREADS_ADDED) * spread
    return np.sign(units[-1, inside]) * rng.gamma(weights[-1, inside], size)
