"""Seasonal cycles of the calendar, and the positions in them that never have rows."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from rca_shapley.arrays import Ints, Mask, divide
from rca_shapley.periods.grain import DAY, WEEK, Grain

_CYCLE_LENGTHS = {"hour": 24, "week": 52, "month": 12, "quarter": 4}
_CYCLES_EXAMINED = 8
_MAX_PERIODS_EXAMINED = 100_000
_WEEKEND = [5, 6]


class Cycle(NamedTuple):
    """A seasonal cycle, such as the days of the week."""

    name: str
    length: int
    """This is the approximate number of periods in one turn of the cycle."""
    places: Callable[[Ints], Ints]
    """This maps ordinals to their positions in the cycle, which count from 0."""


def calendar_cycles(grain: Grain) -> list[Cycle]:
    """Return the cycles that periods of a grain can follow, the shortest first."""

    def wall(ordinals: Ints) -> Ints:
        """Return the local clock time at which each period starts, in microseconds from 1970."""
        return grain.to_wall(grain.edges(ordinals))

    def within(cycle: int, step: int, ordinals: Ints) -> Ints:
        """Return each period's position, in steps, within a cycle that starts on a Monday."""
        # 1970 began on a Thursday.
        return (wall(ordinals) + 3 * DAY) % cycle // step

    def day_of_month(ordinals: Ints) -> Ints:
        days = wall(ordinals).astype("M8[us]").astype("M8[D]")
        return (days - days.astype("M8[M]")).astype(np.int64)

    def week_of_year(ordinals: Ints) -> Ints:
        middles = (wall(ordinals) + 3 * DAY).astype("M8[us]").astype("M8[D]")
        # Week 53 comes once in five or six years, and is most like week 52.
        return np.minimum((middles - middles.astype("M8[Y]")).astype(np.int64) // 7, 51)

    width = grain.width
    if grain.unit in ("microsecond", "year"):
        return []
    if grain.months:
        length = 12 // grain.months
        return [Cycle(grain.unit, length, lambda ordinals: ordinals % length)]
    if grain.unit == "week":
        return [Cycle("week of year", 52, week_of_year)]
    weekday = Cycle("weekday", WEEK // width, partial(within, WEEK, DAY))
    if grain.unit == "day":
        return [weekday, Cycle("day of month", 31, day_of_month)]
    return [
        Cycle("time of day", DAY // width, partial(within, DAY, width)),
        weekday,
        Cycle("time of week", WEEK // width, partial(within, WEEK, width)),
    ]


def numbered_cycles(column: str) -> list[Cycle]:
    """Return the cycle of numbered periods: the one that the column's name suggests, or 7."""
    if "year" in column.casefold():
        return []
    length = next((n for word, n in _CYCLE_LENGTHS.items() if word in column.casefold()), 7)
    return [Cycle(f"place in a cycle of {length}", length, lambda ordinals: ordinals % length)]


@dataclass(frozen=True)
class Closures:
    """The periods that are regularly empty, such as a shop's Saturdays, and so are no outage."""

    present: Ints
    """These are the ordinals of the periods that have rows."""
    closed: Sequence[tuple[Cycle, Ints]]
    """These are the cycles that have closures, each with its closed positions."""

    @classmethod
    def find(cls, present: Ints, cycles: Sequence[Cycle], until: int) -> "Closures":
        """Find the closed positions of each cycle, from its last turns up to the period `until`."""
        found, until = cls(present, []), min(until, int(present[-1]))
        for cycle in cycles:
            reach = min(_CYCLES_EXAMINED * cycle.length, _MAX_PERIODS_EXAMINED)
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
    empty = share <= 1 / _CYCLES_EXAMINED
    elsewhere = filled[~empty[places]]
    # In sparse data, a place is empty a few times running by chance.
    closed = empty & ((1 - elsewhere.sum() / max(len(elsewhere), 1)) ** turns < 0.01)
    enough = turns >= 2
    if cycle.name == "weekday" and closed[_WEEKEND].all():
        enough[_WEEKEND] = True
    return np.flatnonzero(closed & enough)
