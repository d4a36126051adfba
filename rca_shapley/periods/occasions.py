"""Earlier occasions like the target: the Saturdays before a Saturday, each with its Friday."""

from typing import NamedTuple

from rca_shapley.periods.clock import ClockTimeline
from rca_shapley.periods.grain import DAY, WEEK
from rca_shapley.periods.plan import Plan
from rca_shapley.periods.spelling import MONTHS, WEEKDAYS, Offset
from rca_shapley.periods.timelines import Span

_MOST = 3
_LEAST = 2


class Occasions(NamedTuple):
    name: str
    cycle: float
    """How many times the step from the reference to the target fits in the season's cycle."""
    pairs: list[tuple[Span, Span]]
    """References and their targets, the latest first."""


def earlier_occasions(plan: Plan) -> Occasions | None:
    """None unless one whole period is compared with another in a different season."""
    timeline, target, coverage = plan.timeline, plan.target, plan.coverage
    if not isinstance(timeline, ClockTimeline) or len(plan.references) != 1:
        return None
    reference, grain = plan.references[0], timeline.grain
    if max(reference.periods, target.periods) > 1 or coverage.ends_early(target):
        return None
    for count, unit, name in _seasons(timeline, target):
        offsets = [Offset("", grain.with_unit(unit, count * n)) for n in range(1, _MOST + 1)]
        cycle = offsets[0].length.width / grain.width / ((target.first - reference.first) or 1)
        pairs = [(timeline.shifted(reference, o), timeline.shifted(target, o)) for o in offsets]
        pairs = [
            pair
            for pair in pairs
            if all(map(timeline.has_rows, pair)) and not coverage.begins_late(pair[0])
        ]
        if cycle >= 2 and len(pairs) >= _LEAST:
            return Occasions(name, cycle, pairs)
    return None


def _seasons(timeline: ClockTimeline, target: Span) -> list[tuple[int, str, str]]:
    """Each cycle's length, and the target's place in it; the most telling first."""
    grain = timeline.grain
    start = grain.index(grain.edges([target.first]))[0]
    weekday = f"a {WEEKDAYS.split()[start.weekday()].title()}"
    if grain.unit in ("microsecond", "year"):
        return []
    if grain.width < DAY:
        return [(7, "day", f"{start:%H:%M} on {weekday}"), (1, "day", f"{start:%H:%M}")]
    if grain.width <= WEEK:
        return [
            (7, "day", weekday) if grain.width == DAY else (52, "week", "this week of the year")
        ]
    month = MONTHS.split()[start.month - 1].title()
    return [(1, "year", month if grain.unit == "month" else f"Q{target.first % 4 + 1}")]
