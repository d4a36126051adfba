"""Like for like: making periods of unequal length comparable.

An unfinished target is compared with the same first part of its references. What still differs in
length is scaled, or, if the measure does not add up over time, cut to the shortest.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rca_shapley.arrays import Floats, Mask, divide
from rca_shapley.measures.formula import Ratio
from rca_shapley.measures.measure import Measure
from rca_shapley.periods.plan import Plan
from rca_shapley.periods.timeline import Span
from rca_shapley.query.panel import Panel, Reader
from rca_shapley.results.base import LikeForLike

_MOST_PIECES = 28


def grows_with_time(measure: Measure) -> bool:
    """Whether the value depends on a period's length, as a sum does and a mean does not."""
    growing = _flows(measure) | [part.operation == "distinct" for part in measure.submeasures]
    values = np.sqrt(np.arange(2, len(growing) + 2))
    with np.errstate(all="ignore"):
        short, long = measure.formula(np.where(growing, [[1e4], [2e4]] * values, values))
    return bool(abs(long - short) > 0.01 * abs(short))


def cut_to_match(plan: Plan, reader: Reader, *, searching: bool) -> Plan:
    """The plan with its spans cut short where scaling would not do."""
    coverage, target, references = plan.coverage, plan.target, plan.references
    unfinished = coverage.ends_early(target)
    rigid = not reader.measure.additive and grows_with_time(reader.measure)
    if searching and (unfinished or rigid) and len(references) == 1:
        references = _pieces(plan, references[0]) or references

    def cut(spans: list[Span], like: Span) -> list[Span]:
        return coverage.cut(spans, like) if spans else []

    even = replace(plan, references=references)
    alike = all(s.periods < 2 * target.periods and not coverage.begins_late(s) for s in references)
    if unfinished and alike:
        even = replace(even, references=cut(references, target), past=cut(plan.past, target))
    spans = [*even.references, target]
    # A search would lose the last days of a long month.
    whole = searching and all(s.periods == target.periods for s in spans) and alike
    if rigid and not whole and np.ptp(lengths := coverage.lengths(spans)[0]) and lengths.min():
        shortest = spans[lengths.argmin()]
        *references, target = cut(spans, shortest)
        even = replace(even, references=references, target=target, past=cut(plan.past, shortest))
    return even if reader.can_read([*even.past, *even.references, even.target]) else plan


def scaled(panel: Panel, plan: Plan, measure: Measure, *, per_unit: bool) -> Panel:
    """The panel as if each span were as long as the target, or as one day."""
    if not measure.additive:
        return panel
    if not grows_with_time(measure) and (per_unit or not isinstance(measure.formula, Ratio)):
        return panel
    lengths, _ = plan.coverage.lengths(panel.spans)
    if _equal(lengths) or not (own := lengths[panel.slots([plan.target])[0]]):
        return panel
    factors = divide(1 if per_unit else own, lengths, 1.0)
    values = panel.values * np.where(_flows(measure), factors[:, None, None], 1)
    return replace(panel, values=values, rows=panel.rows * divide(own, lengths, 1.0)[:, None])


def like_for_like(
    plan: Plan, even: Plan, reader: Reader, panel: Panel, *, applied: bool
) -> LikeForLike | None:
    """The measure over equal lengths, if the plan's are not. `panel` is not scaled."""
    measure, spans = reader.measure, [*even.references, even.target]
    was_cut = spans != [*plan.references, plan.target]
    (lengths, unit), grows = plan.coverage.lengths(spans), grows_with_time(measure)
    equal, scalable = _equal(lengths), grows and measure.additive and lengths.min() > 0
    if not (was_cut and (grows or applied) if equal else scalable):
        return None
    if measure.additive and set(spans) <= set(panel.spans):
        totals = panel.values[panel.slots(spans)].sum(axis=1)
    elif (totals := reader.overall(spans)) is None:
        return None
    words = []
    if scalable and (not equal or lengths[-1] > 1):
        totals = totals / np.where(_flows(measure), lengths[:, None], 1)
        words.append(f"per {unit}")
    if equal:
        to_date = plan.coverage.ends_early(plan.target)
        words.append(
            f"{'to date' if to_date else 'over equal lengths'} ({_of_each(lengths[-1], unit)})"
        )
    with np.errstate(all="ignore"):
        values = measure.formula(totals)
    if not np.isfinite(values).all():
        return None
    return LikeForLike(
        basis=" ".join(words),
        reference_value=float(values[:-1].mean()),
        target_value=float(values[-1]),
        applied=applied,
    )


def _of_each(length: float, unit: str) -> str:
    if length < 1 and unit in ("day", "hour"):
        length, unit = (length * 24, "hour") if unit == "day" else (length * 60, "minute")
    return f"{round(length, 1):,g} {unit}{'s' * int(round(length, 1) != 1)} of each"


def _pieces(plan: Plan, reference: Span) -> list[Span]:
    """A long range as references that are each as long as the target."""
    length = plan.target.periods
    if reference.periods < 2 * length:
        return []
    count = min(reference.periods // length, _MOST_PIECES)
    lasts = reference.last - length * np.arange(count)[::-1]
    spans = plan.timeline.spans(lasts - length + 1, lasts)
    return [s for s in spans if plan.timeline.has_rows(s) and not plan.coverage.begins_late(s)]


def _flows(measure: Measure) -> Mask:
    """Which sub-measures add up over time."""
    return np.array([part.additive and not part.timed for part in measure.submeasures])


def _equal(lengths: Floats | Sequence[float]) -> bool:
    return bool(np.ptp(lengths) <= 1e-9 * np.max(lengths))
