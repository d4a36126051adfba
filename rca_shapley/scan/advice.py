"""What a user should know about the periods that were compared."""

from collections.abc import Iterator, Sequence

import numpy as np
from sqlglot import exp

from rca_shapley.errors import listing
from rca_shapley.measures.measure import Measure
from rca_shapley.periods.clock import ClockTimeline
from rca_shapley.periods.request import PeriodRequest
from rca_shapley.periods.timelines import Span, Timeline
from rca_shapley.scan.rows import Totals

_FEW_ROWS = 0.6
_SHORT_COVERAGE = 0.8


def period_notes(
    timeline: Timeline, request: PeriodRequest, reference: Span, target: Span, kind: str
) -> Iterator[str]:
    if reference.pooled and not target.pooled and kind == "linear":
        yield "The reference adds up a range of periods; a list would average them."
    in_days = isinstance(timeline, ClockTimeline) and timeline.in_zoned_days
    if in_days and request.timezone is None:
        yield "Days begin at midnight UTC. Choose another zone with --timezone (timezone=)."


def period_warnings(
    timeline: Timeline, totals: Totals, spans: Sequence[Span], target: int
) -> Iterator[str]:
    if totals.without_period:
        yield f"Rows with no {timeline.column} were left out: {totals.without_period:,}."
    shortfall = _shortfall(timeline, totals, spans, target)
    if shortfall and timeline.ordered and spans[target].last >= timeline.points[-1]:
        yield f"The last period, {spans[target].label}, looks incomplete: {shortfall}."


def order_warnings(
    timeline: Timeline, request: PeriodRequest, references: Sequence[Span], target: Span
) -> Iterator[str]:
    """Says so if the choice of periods rested on an order that the labels do not show."""
    if timeline.ordered:
        return
    named = (request.target is not None) + (request.reference is not None)
    settled = named == 2 or (named == 1 and len(timeline.points) == 2)
    if not settled or any(span.pooled for span in [*references, target]):
        yield (
            f"The labels in {timeline.column} show no time order, so alphabetical order was "
            f"assumed: {target.label} is compared with {listing(s.label for s in references)}. "
            "Name both target and reference."
        )


def empty_sum_warnings(measure: Measure, totals: Totals, spans: Sequence[Span]) -> Iterator[str]:
    """A sum of nothing is 0, which is expected only of one that picks its rows."""
    for position, part in enumerate(measure.submeasures):
        if part.operation != "sum" or part.condition or part.arguments[0].find(exp.Case, exp.If):
            continue
        valued = totals.slots[np.asarray(totals.result[f"v{position}"].is_valid())]
        if empty := [spans[slot].label for slot in np.setdiff1d(totals.slots, valued).tolist()]:
            yield f"{part.name} has no value on any row of {listing(empty)}, and was taken as 0."


def _shortfall(timeline: Timeline, totals: Totals, spans: Sequence[Span], target: int) -> str:
    alike = [
        n for n, span in enumerate(spans) if n != target and span.pooled == spans[target].pooled
    ]
    if not alike:
        return ""
    if isinstance(timeline, ClockTimeline) and "latest" in totals.result.column_names:
        times = timeline.times(totals.result["latest"])
        latest = [times[totals.slots == slot].max() for slot in range(len(spans))]
        covered = np.array(
            [
                (t - s.first) / (timeline.end(s) - s.first)
                for t, s in zip(latest, spans, strict=True)
            ]
        )
        if covered[target] < _SHORT_COVERAGE * covered[alike].min():
            return f"its rows end at {str(latest[target]).removesuffix(' 00:00:00')}"
    rows = totals.rows.sum(axis=1)
    if rows[target] < _FEW_ROWS * rows[alike].min() and not spans[target].pooled:
        return f"its row count is {rows[target]:,.0f}, against {rows[alike].mean():,.0f} before"
    return ""
