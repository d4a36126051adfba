"""Choosing the periods to read: the target, its references, and the history before it."""

from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from rca_shapley.arrays import Ints
from rca_shapley.errors import RcaError
from rca_shapley.io.calendar_names import MONTHS, WEEKDAYS
from rca_shapley.periods.closures import Closures
from rca_shapley.periods.completeness import Coverage
from rca_shapley.periods.grain import DAY, WEEK
from rca_shapley.periods.label_order import NO_ORDER
from rca_shapley.periods.parse import Offset
from rca_shapley.periods.request import EXPECTED, PeriodRequest, is_relative
from rca_shapley.periods.timeline import ClockTimeline, Span, Timeline

MAX_REFERENCES = 2_000
MAX_HISTORY = 100_000
FEW_PERIODS = 4
"""With a history of up to this many periods, the forecast is simply their mean."""

_MIN_WINDOWS = 12
_MIN_OCCASIONS = 2
_MAX_OCCASIONS = 3


@dataclass(frozen=True, kw_only=True)
class Plan:
    """The periods to read, and the timeline that they lie on."""

    timeline: Timeline
    coverage: Coverage
    closures: Closures
    target: Span
    references: list[Span]
    """This is empty if the reference is to be forecast from the history."""
    past: list[Span]
    """This is the history, oldest first. Each span has as many periods as the target."""


def make_plan(timeline: Timeline, request: PeriodRequest, *, zero_if_empty: bool) -> Plan:
    """Resolve a request into the spans of its target, its references and its history.

    `zero_if_empty` says that the measure is 0, rather than undefined, in a period with no rows.
    Only then does such a period count among the `previous` ones. A default always has rows.
    """
    relative = [v for v in request.references if is_relative(v) and not timeline.has_label(v)]
    expected = any(value.strip().lower() == EXPECTED for value in relative)
    if expected and len(request.references) > 1:
        raise RcaError(f"The reference {EXPECTED!r} stands alone, not in a list.")
    offsets = {value: offset for value in relative if (offset := Offset.parse(value))}
    given = [] if expected else request.references
    named = [None if str(value) in offsets else timeline.span(value) for value in given]
    target = _choose_target(timeline, request, [span for span in named if span])
    references = [
        span or timeline.shifted(target, offsets[value])
        for span, value in zip(named, given, strict=True)
    ]
    _check_spans(timeline, references, target)
    coverage = Coverage.of(timeline, target)
    # Only what was always empty is left out of the history. Any other empty period is an outage.
    cycles = timeline.cycles() if isinstance(timeline, ClockTimeline) else []
    closures = Closures.find(timeline.present, cycles, target.last)
    earlier = _EarlierSpans(timeline, closures, target)
    if not references and request.previous is None:
        expected |= request.default_reference == EXPECTED
    past = earlier.history(request, coverage) if expected or request.history != "if_needed" else []
    if not references and (not expected or len(past) <= FEW_PERIODS):
        count = len(past) if expected else request.previous or 1
        gaps = zero_if_empty and request.previous is not None
        references = earlier.references(count, allow_fewer=expected, gaps=gaps)
    return Plan(
        timeline=timeline,
        coverage=coverage,
        closures=closures,
        target=target,
        references=references,
        past=past,
    )


def _choose_target(timeline: Timeline, request: PeriodRequest, references: list[Span]) -> Span:
    """Return the target that was named, or else the default, which is usually the last period."""
    if request.target is not None:
        if is_relative(request.target) and not timeline.has_label(request.target):
            raise RcaError(f"Only a reference can be {request.target!r}. Name the target's period.")
        return timeline.span(request.target)
    spans = timeline.spans(*[timeline.present[-2:]] * 2)
    if request.skip_partial_last and len(spans) > 1:
        # Cutting every period to match an unfinished one would hide most of the history.
        return spans[0] if Coverage.of(timeline, spans[1]).ends_early(spans[1]) else spans[1]
    if not any((each.first, each.last) == (spans[-1].first,) * 2 for each in references):
        return spans[-1]
    if len(timeline.present) == 2 and len(references) == 1:
        return spans[0]
    raise RcaError(
        f"The target defaults to the last period, {spans[-1].label}, which is also a reference. "
        "Name the target."
    )


def _check_spans(timeline: Timeline, references: list[Span], target: Span) -> None:
    """Raise an RcaError if the spans are too many, overlap, or have no rows and are no gap."""
    _check_count(len(references))
    distinct = {(span.first, span.last): span for span in [*references, target]}
    for one, other in pairwise(distinct[key] for key in sorted(distinct)):
        if other.first <= one.last:
            raise RcaError(f"The periods {one.label} and {other.label} overlap. Keep them apart.")
    for span in distinct.values():
        inside = timeline.present[0] < span.first and span.last < timeline.present[-1]
        if not timeline.has_rows(span) and not (inside and timeline.counts_gaps):
            raise timeline.absent(span.label)


def _check_count(references: int) -> None:
    if references > MAX_REFERENCES:
        raise RcaError(
            f"There are {references:,} references, and the limit is {MAX_REFERENCES:,}. "
            "Pool them as a range 'a..b', or use a coarser grain."
        )


@dataclass(frozen=True)
class _EarlierSpans:
    """Finds the spans before a target that are as long as it is."""

    timeline: Timeline
    closures: Closures
    target: Span

    def references(self, count: int, *, allow_fewer: bool, gaps: bool) -> list[Span]:
        """Return the `count` spans before the target, or with `allow_fewer` at least one.

        Of two periods whose order is in doubt, the reference is the one that is not the target.
        """
        timeline, target = self.timeline, self.target
        pair = len(timeline.present) == 2 and target.periods == 1 and count <= 1
        if pair and timeline.doubt is not None:
            return [timeline.between(1 - target.first, 1 - target.first)]
        spans = self._spans(max(count, 1), gaps=gaps)
        if len(spans) < (1 if allow_fewer else count):
            raise RcaError(
                f"The target {target.label} has {len(spans)} earlier period(s) in the column "
                f"{timeline.column.name!r}, and {max(count, 1)} are needed. Periods present: "
                f"{timeline.listing()}."
            )
        _check_count(len(spans))
        return spans

    def history(self, request: PeriodRequest, coverage: Coverage) -> list[Span]:
        """Return the spans of the history, without empty ones or a partial one at its start."""
        count = max(self.timeline.horizon // self.target.periods, _MIN_WINDOWS)
        if request.history == "all":
            count = MAX_HISTORY
        if self.timeline.doubt == NO_ORDER:
            count = 0 if request.references else FEW_PERIODS
        spans = self._spans(count, gaps=True) if count else []
        filled = next((n for n, span in enumerate(spans) if self.timeline.has_rows(span)), 0)
        spans = spans[filled:]
        return spans[1:] if len(spans) > 1 and coverage.begins_late(spans[0]) else spans

    def _spans(self, count: int, *, gaps: bool) -> list[Span]:
        """Return up to `count` spans, oldest first. With `gaps`, empty periods count too."""
        timeline, first, length = self.timeline, self.target.first, self.target.periods
        if length == 1:
            ordinals = timeline.present[timeline.present < first][-count:]
            if gaps and timeline.counts_gaps:
                ordinals = self._open_before(count)
            return timeline.spans(ordinals, ordinals)
        earlier = timeline.present[timeline.present < first]
        if not len(earlier):
            return []
        if not (gaps and timeline.counts_gaps) and earlier[-1] < first - length:
            first = earlier[-1] + 1
        # In calendar time, the oldest window may be partial.
        partly = (length - 1) * isinstance(timeline, ClockTimeline)
        count = min(count, (first - earlier[0] + partly) // length)
        firsts = first - length * np.arange(count, 0, -1)
        if count and self.closures.closed and (working := self._working_windows(firsts)):
            return working
        return timeline.spans(firsts, firsts + length - 1)

    def _working_windows(self, firsts: Ints) -> list[Span]:
        """Return windows with as many open periods as the target, or [] if calendar ones have.

        Monday to Friday is thus compared with five open days, where five calendar days have fewer.
        """
        target = self.target
        ordinals = np.r_[firsts, target.first][:, None] + np.arange(target.periods)
        opened = np.sum(~self.closures.hold(ordinals.ravel()).reshape(ordinals.shape), axis=1)
        if not np.ptp(opened) or not (size := opened[-1]):
            return []
        before = self._open_before(len(firsts) * size)
        windows = before[len(before) % size :].reshape(-1, size)
        return self.timeline.spans(windows[:, 0], windows[:, -1])

    def _open_before(self, count: int) -> Ints:
        """Return the ordinals of the last `count` periods before the target that are not closed."""
        reach = count * 8 + 20_000 if self.closures.closed else count
        start = max(self.timeline.present[0], self.target.first - reach)
        ordinals = np.arange(start, self.target.first)
        return ordinals[~self.closures.hold(ordinals)][-count:]


class Occasions(NamedTuple):
    """Earlier pairs of periods in the same seasons as the reference and the target."""

    name: str
    """This names the target's season, such as "a Saturday"."""
    cycle: float
    """This is the length of the seasonal cycle, in steps from the reference to the target."""
    pairs: list[tuple[Span, Span]]
    """These are the earlier references, each with its target, the latest first."""


def earlier_occasions(plan: Plan) -> Occasions | None:
    """Return the same comparison in earlier cycles, such as earlier Fridays and Saturdays.

    Return None unless one whole period is compared with one in another season, and at least two
    earlier pairs have rows.
    """
    timeline, target, coverage = plan.timeline, plan.target, plan.coverage
    if not isinstance(timeline, ClockTimeline) or len(plan.references) != 1:
        return None
    reference, grain = plan.references[0], timeline.grain
    if max(reference.periods, target.periods) > 1 or coverage.ends_early(target):
        return None
    if len(timeline.present) <= _MIN_OCCASIONS and not timeline.blurred:
        return None  # Too few periods have rows to make the earlier pairs.
    for count, unit, name in _seasonal_offsets(timeline, target):
        offsets = [
            Offset("", grain.with_unit(unit, count * n)) for n in range(1, _MAX_OCCASIONS + 1)
        ]
        cycle = offsets[0].length.width / grain.width / ((target.first - reference.first) or 1)
        pairs = [(timeline.shifted(reference, o), timeline.shifted(target, o)) for o in offsets]
        pairs = [
            pair
            for pair in pairs
            if all(map(timeline.has_rows, pair)) and not coverage.begins_late(pair[0])
        ]
        if cycle >= 2 and len(pairs) >= _MIN_OCCASIONS:
            return Occasions(name, cycle, pairs)
    return None


def _seasonal_offsets(timeline: ClockTimeline, target: Span) -> list[tuple[int, str, str]]:
    """Return (count, unit, name of the target's season) for each cycle, the longest first."""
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
