"""Where a fault goes: a segment that matters, and that has one right name."""

import numpy as np

from rca_shapley.arrays import Floats, Ints, Mask, divide
from rca_shapley.cube import Cube
from rca_shapley.cube.cuboid import Cuboid
from rca_shapley.cube.segment import Segment
from rca_shapley.errors import RcaError

_DEEPEST = 3
_SHARE = (0.02, 0.4)
_LEAST_COUNT = 40
_MOST_OF_PARENT = 0.7


def choose_segment(cube: Cube, volume: Floats, rng: np.random.Generator) -> Segment:
    """A segment with 2 to 40% of the volume, or else the nearest. Each layer is as likely."""
    cuboids = [c for layer in range(1, _DEEPEST + 1) for c in cube.cuboids(layer=layer)]
    found = [np.flatnonzero(_stands_apart(cube, cuboid, volume)) for cuboid in cuboids]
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


def _stands_apart(cube: Cube, cuboid: Cuboid, volume: Floats) -> Mask:
    """Which segments have volume, and are not nearly the same as a wider one."""
    sizes = cuboid.sum(volume)
    apart = sizes > 0
    for dropped in cuboid.axes:
        parent = cube.cuboid(axis for axis in cuboid.axes if axis != dropped)
        parent_sizes = np.empty(len(cuboid))
        parent_sizes[cuboid.index] = parent.sum(volume)[parent.index]
        apart &= sizes < _MOST_OF_PARENT * parent_sizes
    return apart


def _distance(sizes: Floats, volume: Floats) -> Floats:
    """How far each size lies outside the wanted range, as a logarithm; 0 inside it."""
    least, most = volume.sum() * np.array(_SHARE)
    if np.array_equal(volume, volume.round()):
        least = max(least, min(_LEAST_COUNT, most / 2))
    return np.abs(np.log(divide(sizes, np.clip(sizes, least, most))))
