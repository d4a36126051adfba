"""The grain that a column's times have by themselves, or that suits them."""

from dataclasses import replace

import numpy as np

from rca_shapley.arrays import Floats, Ints
from rca_shapley.periods.grain import DAY, HOUR, SECOND, Grain

_LADDER = ("second", "minute", "hour", "day", "week", "month")
_FEW_ROWS = 5


def own_grain(times: Ints, calendar: Grain) -> Grain | None:
    """The step of distinct, sorted times that come regularly, one in each bucket."""
    if len(times) < 2:
        return None
    gap = int(np.quantile(np.diff(times), 0.5, method="lower"))
    if (grain := _near(gap, calendar)) is None:
        return None
    if grain.unit == "week":
        # Each week then begins with its date.
        days = calendar.ordinals(times)
        grain = replace(grain, week_start=int(np.bincount((days + 3) % 7).argmax()))
    steps = np.diff(grain.ordinals(times))
    regular = np.mean(steps == 1) > (0.5 if grain.width >= DAY else 0.7)
    return grain if regular and steps.min() > 0 else None


def is_regular(ordinals: Ints) -> bool:
    """Whether periods mostly follow each other, so that one without rows is a gap."""
    steps = np.diff(ordinals)
    return len(steps) > 1 and np.mean(steps == 1) > 0.5 and steps.max() - 1 <= len(ordinals)


def are_events(times: Ints, rows: Floats, own: Grain | None, *, split: bool) -> bool:
    """Whether times mark single events, rather than the periods of a report.

    `split` says whether there are dimensions, each of whose values a report would have a row for.
    """
    # Midnights of another zone drift across UTC's when the clocks change.
    daily = np.abs(np.diff(times) / DAY - 1) < 0.1
    if len(times) <= 2 or (own and own.width >= DAY) or daily.mean() > 0.7:
        return False
    few, typical = np.quantile(rows, [0.1, 0.5])
    if own is None:
        return bool(typical < 2 or few < 0.6 * typical)
    return bool((split and typical < 2) or (own.width == SECOND and np.ptp(times) > HOUR))


def fitting_grain(first: int, last: int, rows: float, calendar: Grain) -> Grain:
    """Days; or less if the events span about a day at most; or more if a day has few."""
    ladder = [calendar.with_unit(unit) for unit in _LADDER]
    counts = [(last - first) / grain.width for grain in ladder]
    step = _LADDER.index("day")
    while step and counts[step] < 1.2:
        step -= 1
    while step + 1 < len(ladder) and rows < _FEW_ROWS * counts[step] and counts[step + 1] >= 3:
        step += 1
    return ladder[step]


def _near(gap: int, calendar: Grain) -> Grain | None:
    for unit in ("day", "week", "month", "quarter", "year"):
        if abs(gap / Grain(unit).width - 1) < 0.1:
            return calendar.with_unit(unit)
    for step in (HOUR, 60 * SECOND, SECOND):
        width = round(gap / step) * step
        if width and DAY % width == 0 and abs(gap / width - 1) < 0.02:
            found = Grain.of_width(width)
            return calendar.with_unit(found.unit, found.count)
    return None
