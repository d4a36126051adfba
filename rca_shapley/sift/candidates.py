"""A cheap test of every segment, which picks the few that deserve a full weighing."""

from itertools import islice, repeat

import numpy as np

from rca_shapley.arrays import Floats, Ints
from rca_shapley.sift.lattice import Lattice, Node, Place, axes_of, narrowed

_PER_CUBOID = 6
_SHORTLIST = 32
_BEAM = 8
"""Below the scanned layers, this many segments of each layer are narrowed further."""
_FAR_BEHIND = 1 / 16


def shortlist(lattice: Lattice, pull: Floats, weight: Floats) -> list[Place]:
    """The segments whose leaves lean one way the most, for the length of their description."""
    found: list[tuple[float, Node, int]] = []
    for node, totals in lattice.totals(pull, weight):
        scores = _lean(*totals)
        best = _best(scores, _PER_CUBOID)
        net = scores[best] - lattice.cost(node.axes)
        found += zip(net.tolist(), repeat(node), best.tolist())
    found.sort(key=lambda each: -each[0])
    places = [node.place(number) for _, node, number in found[:_SHORTLIST]]
    deepest = (node.place(n) for _, node, n in found if len(node.axes) == lattice.scanned_depth)
    beam = list(islice(deepest, _BEAM)) if lattice.depth > lattice.scanned_depth else []
    while beam := children(lattice, beam, pull, weight, _BEAM):
        places += beam
    return places


def children(
    lattice: Lattice, places: list[Place], pull: Floats, weight: Floats, most: int
) -> list[Place]:
    """The most promising segments one layer below some others."""
    scored = {}
    for place in places:
        for axis in lattice.open_axes(place):
            scores = _lean(lattice.split(place, axis, pull), lattice.split(place, axis, weight))
            for code in _best(scores, 2):
                child = narrowed(place, axis, code)
                scored[child] = scores[code] - lattice.cost(axes_of(child))
    return sorted(scored, key=lambda child: -scored[child])[:most]


def parents(place: Place) -> list[Place]:
    return [place[:i] + place[i + 1 :] for i in range(len(place))] if len(place) > 1 else []


def _lean(pull: Floats, weight: Floats) -> Floats:
    return pull * pull / (2 * weight + 1e-300)


def _best(scores: Floats, most: int) -> Ints:
    """The positions of the highest positive scores, in no order."""
    among = np.flatnonzero(scores > _FAR_BEHIND * scores.max())
    return among if len(among) <= most else among[np.argpartition(-scores[among], most)[:most]]
