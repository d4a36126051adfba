"""Seasonal cycles of the calendar."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from rca_shapley.arrays import Ints
from rca_shapley.periods.grain import DAY, WEEK, Grain

_CYCLE_LENGTHS = {"hour": 24, "week": 52, "month": 12, "quarter": 4}
_MONTH_END_DAYS = 3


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
        """Return the day from the month's start, except that the last few count from its end."""
        days, first, following = _month_of(wall(ordinals))
        left = (following - days).astype(np.int64)
        return np.where(left <= _MONTH_END_DAYS, 31 - left, (days - first).astype(np.int64))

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


def forecast_cycles(cycles: list[Cycle], grain: Grain) -> list[Cycle]:
    """Return the cycles that a forecast may follow: those whose places come once a turn.

    Two are added, which tell working days from weekends.
    """

    def wall(ordinals: Ints) -> Ints:
        return grain.to_wall(grain.edges(ordinals))

    def time_and_kind_of_day(ordinals: Ints) -> Ints:
        weekend = (wall(ordinals) + 3 * DAY) % WEEK >= 5 * DAY
        return (wall(ordinals) % DAY + weekend * DAY) // grain.width

    def working_day_of_month(ordinals: Ints) -> Ints:
        """Return the place among a month's first and last few working days, or else -1."""
        days, first, following = _month_of(wall(ordinals))
        since, left = np.busday_count(first, days), np.busday_count(days, following)
        places = np.where(left <= _MONTH_END_DAYS, _MONTH_END_DAYS + left, since)
        near = (since < _MONTH_END_DAYS) | (left <= _MONTH_END_DAYS)
        return np.where(near & np.is_busday(days), places, -1)

    if not cycles or grain.width > DAY:
        return cycles
    if grain.width == DAY:
        return [*cycles, Cycle("working day of month", 31, working_day_of_month)]
    of_day, _, of_week = cycles
    name = "time of day on working days or weekends"
    return [of_day, Cycle(name, of_week.length, time_and_kind_of_day), of_week]


def _month_of(wall: Ints) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return each time's day, the first day of its month, and that of the next."""
    days = wall.astype("M8[us]").astype("M8[D]")
    months = days.astype("M8[M]")
    return days, months.astype("M8[D]"), (months + 1).astype("M8[D]")


def numbered_cycles(column: str) -> list[Cycle]:
    """Return the cycle of numbered periods: the one that the column's name suggests, or 7."""
    if "year" in column.casefold():
        return []
    length = next((n for word, n in _CYCLE_LENGTHS.items() if word in column.casefold()), 7)
    return [Cycle(f"place in a cycle of {length}", length, lambda ordinals: ordinals % length)]
