"""Injecting faults into a cube's target: choosing their segments, and changing their values."""

from dataclasses import replace
from itertools import combinations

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
_MIN_OWN_SHARE = 0.5
_MAX_DRAWS = 20

_LOST = (0.6, 0.9)
_FLIPPED = (0.4, 0.7)
_SPREADS_ADDED = (1.5, 3.0)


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


def with_faults(cube: Cube, severity: float, causes: int, rng: np.random.Generator) -> Loaded:
    """Return the cube with faults in its target, and the faulty segments: up to `causes`."""
    cube = cube.simplified()
    assert cube.rows is not None
    if _sums_raw_rows(cube):
        volume = cube.rows[-1] * (cube.target[:, 0] != 0)
    else:
        volume = np.abs(cube.target[:, -1])
    segments = [choose_segment(cube, volume, rng)]
    for _ in range(_MAX_DRAWS):
        if len(segments) == causes:
            break
        more = [*segments, choose_segment(cube, volume, rng)]
        segments = more if _can_be_told_apart(cube, more, volume) else segments
    faulty = cube
    for segment in segments:
        faulty = _inject(faulty, cube, cube.mask(segment), severity, rng)
    return faulty, tuple(segments)


def _can_be_told_apart(cube: Cube, segments: list[Segment], volume: Floats) -> bool:
    """Return True if each segment is mostly its own, and together they fill no wider segment."""
    masks = np.array([cube.mask(segment) for segment in segments])
    covers = masks.sum(axis=0)
    if np.any((masks & (covers == 1)) @ volume <= _MIN_OWN_SHARE * (masks @ volume)):
        return False
    wider = [
        cube.mask(dict(conditions))
        for segment in segments
        for size in range(len(segment))
        for conditions in combinations(segment.items(), size)
    ]
    return all((w & (covers > 0)) @ volume < _MAX_SHARE_OF_PARENT * (w @ volume) for w in wider)


def _sums_raw_rows(cube: Cube) -> bool:
    assert cube.rows is not None
    return bool(cube.kind == "linear" and cube.rows[-1].max() > 1)


def _inject(
    cube: Cube, untouched: Cube, inside: Mask, severity: float, rng: np.random.Generator
) -> Cube:
    """Return the cube with one more fault, whose kind follows from the untouched cube's values."""
    assert cube.past is not None
    assert cube.rows is not None
    periods = np.concatenate([cube.past.values, untouched.target[None]])
    are_counts = np.all(periods >= 0) and np.array_equal(periods[-1], periods[-1].round())
    rows, target = cube.rows.copy(), cube.target.copy()
    if cube.kind == "ratio":
        if are_counts and np.all(periods[..., 0] <= periods[..., 1]):
            target[inside, 0] += _flipped(periods, target[inside], severity, rng)
        else:
            target[inside, 0] += _added(periods, inside, severity, rng)
        return replace(cube, target=target)
    kept = 1 - severity * rng.uniform(*_LOST)
    if _sums_raw_rows(untouched):
        left = rng.binomial(rows[-1, inside].astype(int), kept)
        target[inside, 0] = divide(target[inside, 0] * left, rows[-1, inside])
        target = target.round() if are_counts else target
        rows[-1, inside] = left
    elif are_counts:
        target[inside] = rng.binomial(target[inside].astype(int), kept)
    else:
        target[inside] *= kept
    return replace(cube, target=target, rows=rows)


def _flipped(periods: Floats, leaves: Floats, severity: float, rng: np.random.Generator) -> Floats:
    """Draw the events that a rate gains or loses when some usual outcomes turn into the other."""
    events, trials = leaves.astype(int).T
    chance = severity * rng.uniform(*_FLIPPED)
    if 2 * periods[..., 0].sum() > periods[..., 1].sum():
        return -np.asarray(rng.binomial(events, chance), float)
    return np.asarray(rng.binomial(trials - events, chance), float)


def _added(periods: Floats, inside: Mask, severity: float, rng: np.random.Generator) -> Floats:
    """Draw what an average's numerator gains when each unit gets an exponential amount more."""
    totals, units = periods[..., 0], periods[..., 1]
    values, weights = divide(totals, units), np.abs(units)
    mean = np.average(values, weights=weights)
    spread = np.sqrt(np.average((values - mean) ** 2, weights=weights)) or abs(mean) or 1.0
    size = severity * rng.uniform(*_SPREADS_ADDED) * spread
    return np.sign(units[-1, inside]) * rng.gamma(weights[-1, inside], size)
