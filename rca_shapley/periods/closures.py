"""Closures: the positions in a seasonal cycle that never have rows, such as a shop's Saturdays."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rca_shapley.arrays import Ints, Mask, divide
from rca_shapley.periods.seasons import Cycle

_MAX_OPEN_SHARE = 1 / 8
_MAX_PERIODS_EXAMINED = 100_000
_WEEKEND = [5, 6]


@dataclass(frozen=True)
class Closures:
    """The periods that are regularly empty, such as a shop's Saturdays, and so are no outage."""

    present: Ints
    """These are the ordinals of the periods that have rows."""
    closed: Sequence[tuple[Cycle, Ints]]
    """These are the cycles that have closures, each with its closed positions."""

    @classmethod
    def find(
        cls, present: Ints, cycles: Sequence[Cycle], until: int, turns: int = _MAX_PERIODS_EXAMINED
    ) -> "Closures":
        """Find each cycle's closed positions, from all its turns up to `until`, or the last few."""
        found, until = cls(present, []), min(until, int(present[-1]))
        for cycle in cycles:
            reach = min(turns * cycle.length, _MAX_PERIODS_EXAMINED)
            ordinals = np.arange(max(present[0], until - reach + 1), until + 1)
            ordinals = ordinals[~found.hold(ordinals)]
            filled = np.isin(ordinals, present)
            if not filled.all() and len(places := _empty_places(cycle, ordinals, filled)):
                found = cls(present, [*found.closed, (cycle, places)])
        return found

    def hold(self, ordinals: Ints) -> Mask:
        """Return a mask of the periods that are at a closed position and have no rows."""
        held = np.zeros(len(ordinals), bool)
        for cycle, places in self.closed:
            held |= np.isin(cycle.places(ordinals), places)
        return held & ~np.isin(ordinals, self.present) if self.closed else held


def _empty_places(cycle: Cycle, ordinals: Ints, filled: Mask) -> Ints:
    """Return the positions of a cycle that are empty too regularly for chance.

    A position is closed if at most one in eight of its periods has rows, and (1 - p)^n < 0.01. Here
    p is the share of periods with rows at the other positions, and n the number of turns seen. It
    takes two turns, except for a whole weekend.
    """
    places = cycle.places(ordinals)
    # Many hours in a row make one Saturday.
    arrivals = np.diff(ordinals, prepend=-np.inf) >= cycle.length / 2
    arrivals |= np.diff(places, prepend=-1) != 0
    turns = np.bincount(places, arrivals, 7)
    share = divide(np.bincount(places, filled, 7), np.bincount(places, minlength=7), 1.0)
    empty = share <= _MAX_OPEN_SHARE
    elsewhere = filled[~empty[places]]
    # In sparse data, a place is empty a few times running by chance.
    closed = empty & ((1 - elsewhere.sum() / max(len(elsewhere), 1)) ** turns < 0.01)
    enough = turns >= 2
    if cycle.name == "weekday" and closed[_WEEKEND].all():
        enough[_WEEKEND] = True
    return np.flatnonzero(closed & enough)
