"""What a user should know about the periods that were compared."""

from collections.abc import Iterator, Sequence

import numpy as np

from rca_shapley.scan.rows import Totals
from rca_shapley.scan.timelines import ClockTimeline, LabelTimeline, Span, Timeline

_FEW_ROWS = 0.6
_SHORT_COVERAGE = 0.8


def period_warnings(
    timeline: Timeline, totals: Totals, spans: Sequence[Span], target: int
) -> Iterator[str]:
    if totals.without_period:
        yield f"{totals.without_period:,} rows have no {timeline.column} and were left out."
    shortfall = _shortfall(timeline, totals, spans, target)
    if shortfall and timeline.ordered and spans[target].last >= timeline.points[-1]:
        yield f"The last period, {spans[target].label}, looks incomplete: {shortfall}."


def order_notes(timeline: Timeline, spans: Sequence[Span], target: int, named: bool) -> list[str]:
    """Says so if the choice of periods rested on an order that the labels do not show."""
    if not isinstance(timeline, LabelTimeline) or timeline.ordered:
        return []
    if named and not any(span.pooled for span in spans):
        return []
    references = ", ".join(span.label for span in spans if span is not spans[target])
    return [
        f"The labels in {timeline.column} show no time order, so alphabetical order was assumed: "
        f"{spans[target].label} is compared with {references}. Name both target and reference."
    ]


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
        return f"it has {rows[target]:,.0f} rows, against {rows[alike].mean():,.0f} before"
    return ""
