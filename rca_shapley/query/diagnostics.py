"""What a user should know about the periods that were compared.

What a user should know about the values that were compared.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from sqlglot import exp

from rca_shapley.arrays import is_negligible
from rca_shapley.cube import Cube
from rca_shapley.errors import listing
from rca_shapley.measures.measure import Measure
from rca_shapley.periods.grain import time_label
from rca_shapley.periods.plan import MAX_HISTORY, Plan, earlier_occasions
from rca_shapley.periods.request import PeriodRequest
from rca_shapley.periods.timeline import ClockTimeline, Span
from rca_shapley.query.panel import Panel, Reader
from rca_shapley.results.base import Usual

_FEW_ROWS = 0.6
_COMPARED_PERIODS = 8


def period_notes(plan: Plan, request: PeriodRequest) -> Iterator[str]:
    timeline, target = plan.timeline, plan.target
    yield from timeline.notes
    fiscal = target.label.startswith("FY") and request.fiscal_start is not None
    if fiscal and isinstance(timeline, ClockTimeline):
        days = timeline.grain.with_unit("day")
        starts, ends = timeline.bounds([target])
        first, last = days.labels(days.ordinals([starts[0], ends[0] - 1]))
        yield f"{target.label} runs from {first} to {last}."
    closed, others = _passed_over(plan, request)
    if len(closed):
        yield f"Passed over, as such periods never have rows: {listing(timeline.labels(closed))}."
    if len(others) and not timeline.counts_gaps and len(timeline.present) > 2:
        yield (
            f"The times in {timeline.column.name} are irregular, so only periods with rows count. "
            "Give a grain to count the empty ones too."
        )
    left_out = request.target is None and target.last < timeline.present[-1]
    if left_out and request.question == "incidents":
        (last,) = timeline.labels(timeline.present[-1:])
        yield f"The last period, {last}, is partial and was left out."
    if len(plan.past) >= MAX_HISTORY - 1:
        yield f"Only the last {MAX_HISTORY:,} periods were read. A coarser grain reaches further."


def history_notes(plan: Plan) -> Iterator[str]:
    """What a forecast's history was made of."""
    if plan.references or not plan.past:
        return
    timeline = plan.timeline
    if empty := [span.label for span in plan.past if not timeline.has_rows(span)]:
        yield f"Periods of the history with no rows: {listing(empty)}."
    if any(span.until is not None for span in plan.past):
        yield "Each earlier period was read only as far as the target goes."


def period_warnings(plan: Plan, request: PeriodRequest) -> Iterator[str]:
    timeline = plan.timeline
    if timeline.survey.undated:
        yield f"Rows with no {timeline.column.name} were left out: {timeline.survey.undated:,}."
    compared = sorted({*plan.references, plan.target}, key=lambda span: span.first)
    if holes := [label for span in compared for label in plan.coverage.holes(span)]:
        yield f"{_lack_rows(holes, plan.coverage.units.unit)}, so the sums there are 0."
    elif empty := [span.label for span in compared if not timeline.has_rows(span)]:
        yield f"{_lack_rows(empty, timeline.unit)}, so the sums there are 0."
    if timeline.counts_gaps and len(others := _passed_over(plan, request)[1]):
        yield f"{_lack_rows(timeline.labels(others), timeline.unit)}, so an earlier one stands in."
    yield from _partial_warnings(plan, compared)
    yield from _order_warnings(plan, request)


def _lack_rows(labels: Sequence[str], unit: str) -> str:
    if len(labels) == 1:
        return f"The {unit} {labels[0]} has no rows"
    return f"{len(labels):,} {unit}s have no rows ({listing(labels)})"


def _passed_over(plan: Plan, request: PeriodRequest) -> tuple[np.ndarray, np.ndarray]:
    """The periods among references chosen for the user: those always empty, and the others."""
    none, timeline = np.zeros(0, int), plan.timeline
    if request.references or not plan.references or plan.target.periods > 1:
        return none, none
    chosen = np.array([span.first for span in plan.references])
    between = np.arange(max(chosen[0], plan.target.first - MAX_HISTORY), plan.target.first)
    between = between[~np.isin(between, np.r_[chosen, timeline.present])]
    closed = plan.closures.hold(between) & timeline.counts_gaps
    return between[closed], between[~closed]


def _partial_warnings(plan: Plan, compared: Sequence[Span]) -> Iterator[str]:
    timeline, target, coverage = plan.timeline, plan.target, plan.coverage
    if isinstance(timeline, ClockTimeline):
        ends = timeline.grain.index([timeline.times.first.min(), timeline.times.last.max()])
        begin, end = (time_label(time, timeline.grain) for time in ends)
        for span in compared:
            if coverage.begins_late(span):
                yield f"The period {span.label} looks incomplete: its rows begin at {begin}."
            if coverage.ends_early(span):
                yield f"The last period, {span.label}, looks incomplete: its rows end at {end}."
    if target.first != timeline.present[-1] or timeline.doubt or coverage.ends_early(target):
        return
    # A Sunday is short of rows only if it has fewer than the last Sunday.
    reach = max([_COMPARED_PERIODS, *(cycle.length for cycle in timeline.cycles()[:1])])
    rows, earlier = timeline.row_counts[-1], timeline.row_counts[-reach - 1 : -1]
    if len(earlier) and rows < _FEW_ROWS * earlier.min():
        yield (
            f"The last period, {target.label}, looks incomplete: its row count is {rows:,.0f}, "
            f"against {earlier.mean():,.0f} before."
        )


def _order_warnings(plan: Plan, request: PeriodRequest) -> Iterator[str]:
    """Says so if the choice of periods rested on an order that the labels do not show."""
    timeline, references = plan.timeline, plan.references or plan.past
    if timeline.doubt is None:
        return
    named = (request.target is not None) + (request.reference is not None and bool(plan.references))
    settled = named == 2 or (named == 1 and len(timeline.present) == 2)
    if not settled or any(span.periods > 1 for span in [*references, plan.target]):
        yield (
            f"The labels in {timeline.column.name} {timeline.doubt}: {plan.target.label} is "
            f"compared with {listing(span.label for span in references)}. Name both target and "
            "reference."
        )


_LEAST_SEASONAL_CHANGE = 0.02
_NEAR = 0.25


def selection_warnings(plan: Plan, panel: Panel, where: str | None) -> Iterator[str]:
    spans = list(dict.fromkeys([*plan.references, plan.target]))
    pairs = zip(spans, panel.filled(spans), strict=True)
    if empty := [span.label for span, kept in pairs if not kept and plan.timeline.has_rows(span)]:
        yield f"No row of {listing(empty)} matches {where}, so the sums there are 0."


def empty_sum_warnings(plan: Plan, panel: Panel, measure: Measure) -> Iterator[str]:
    """A sum of nothing is 0, which is expected only of one that picks its rows."""
    slots = sorted(set(panel.slots([*plan.references, plan.target])))
    for position, part in enumerate(measure.submeasures):
        summed = part.operation == "sum" or part.timed
        if not summed or part.condition or part.arguments[0].find(exp.Case, exp.If):
            continue
        blank = [s for s in slots if panel.rows[s].any() and not panel.valued[s, position]]
        if blank:
            names = listing(panel.spans[slot].label for slot in blank)
            yield f"{part.name} has no value on any row of {names}, and was taken as 0."


def pooling_warnings(cube: Cube, *, pooled: bool) -> Iterator[str]:
    """Says so if the sign of the change depends on whether references are averaged or pooled."""
    if cube.history is None or cube.summaries is not None:
        return
    everything = np.ones(len(cube), bool)
    with np.errstate(all="ignore"):
        each, (together, target) = cube.series(everything)[:-1], cube.values(everything)
    mean = float(each.mean())
    flips = (target - mean) * (target - together) < 0
    if flips and not any(is_negligible(target - each, target, each) for each in (mean, together)):
        ways = [f"averaged ({mean:.4g})", f"pooled ({together:.4g})"]
        used, other = ways[::-1] if pooled else ways
        way = "risen" if target > (mean if pooled else together) else "fallen"
        yield (
            f"The references were {used}. Had they been {other}, the measure would have {way} "
            f"instead, to {target:.4g}: their sizes and values differ that much."
        )


def usual_change(plan: Plan, reader: Reader, panel: Panel) -> Usual | None:
    """The typical change on such an occasion, if this change is about the same."""
    occasions = earlier_occasions(plan)
    if occasions is None:
        return None
    pair = [*plan.references, plan.target]
    spans = [span for each in occasions.pairs for span in each]
    if reader.measure.additive:
        before, after = reader.measure.formula(panel.values[panel.slots(pair)].sum(axis=1))
        if not abs(after - before) > _LEAST_SEASONAL_CHANGE * abs(before):
            return None
    else:
        spans = pair + spans
    if not reader.can_read(spans) or (totals := reader.overall(spans)) is None:
        return None
    with np.errstate(all="ignore"):
        values = reader.measure.formula(totals).reshape(-1, 2)
    if not reader.measure.additive:
        (before, after), values = values[0], values[1:]
    changes = values[:, 1] - values[:, 0]
    if before > 0 and (values[:, 0] > 0).all():
        changes *= before / values[:, 0]
    change, typical = after - before, float(np.median(changes))
    steady = np.all(np.abs(changes - typical) < 2 * _NEAR * abs(typical))
    # Steady growth also repeats its step, but does not come back to where it was.
    returns = abs(after - values[0, 1]) < abs(change) * occasions.cycle / 2
    large = abs(typical) > _LEAST_SEASONAL_CHANGE * abs(before)
    if steady and returns and large and abs(change - typical) <= _NEAR * abs(typical):
        return Usual(occasion=occasions.name, change=typical)
    return None
