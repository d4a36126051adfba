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
from rca_shapley.query.panel import Panel, PanelReader
from rca_shapley.results.base import LikeForLike

_MAX_PIECES = 28


def grows_with_time(measure: Measure) -> bool:
    """Return True if the measure depends on a period's length, as a sum does and a mean does not.

    The test doubles every sub-measure that accumulates over time, and sees if the value moves by
    1%.
    """
    growing = _sums_over_time(measure) | [
        part.operation == "distinct" for part in measure.submeasures
    ]
    values = np.sqrt(np.arange(2, len(growing) + 2))
    with np.errstate(all="ignore"):
        short, long = measure.formula(np.where(growing, [[1e4], [2e4]] * values, values))
    return bool(abs(long - short) > 0.01 * abs(short))


def cut_to_match(plan: Plan, reader: PanelReader, *, match_target_length: bool) -> Plan:
    """Return the plan with its spans cut short wherever scaling would not make them comparable.

    With `match_target_length`, a long reference is first split into spans as long as the target,
    and whole periods such as months are not cut to the shortest. The plan is returned unchanged if
    the source cannot be read in the cut spans.
    """
    coverage, target, references = plan.coverage, plan.target, plan.references
    unfinished = coverage.ends_early(target)
    unscalable = not reader.measure.additive and grows_with_time(reader.measure)
    if match_target_length and (unfinished or unscalable) and len(references) == 1:
        references = _split_reference(plan, references[0]) or references

    def cut(spans: list[Span], like: Span) -> list[Span]:
        return coverage.cut(spans, like) if spans else []

    truncated = replace(plan, references=references)
    alike = all(s.periods < 2 * target.periods and not coverage.begins_late(s) for s in references)
    if unfinished and alike:
        truncated = replace(
            truncated, references=cut(references, target), past=cut(plan.past, target)
        )
    spans = [*truncated.references, target]
    # Cutting whole periods to the shortest would lose the last days of a long month.
    whole = match_target_length and all(s.periods == target.periods for s in spans) and alike
    if unscalable and not whole and np.ptp(lengths := coverage.lengths(spans)[0]) and lengths.min():
        shortest = spans[lengths.argmin()]
        *references, target = cut(spans, shortest)
        truncated = replace(
            truncated, references=references, target=target, past=cut(plan.past, shortest)
        )
    return (
        truncated
        if reader.can_read([*truncated.past, *truncated.references, truncated.target])
        else plan
    )


def scale_panel(panel: Panel, plan: Plan, measure: Measure, *, per_unit: bool) -> Panel:
    """Scale each span's sums to the target's length, or with `per_unit` to one unit, such as a day.

    Return the same panel if the lengths are equal, or the measure cannot or need not be scaled.
    """
    if not measure.additive:
        return panel
    if not grows_with_time(measure) and (per_unit or not isinstance(measure.formula, Ratio)):
        return panel
    lengths, _ = plan.coverage.lengths(panel.spans)
    if _all_equal(lengths) or not (own := lengths[panel.slots([plan.target])[0]]):
        return panel
    factors = divide(1 if per_unit else own, lengths, 1.0)
    values = panel.values * np.where(_sums_over_time(measure), factors[:, None, None], 1)
    return replace(panel, values=values, rows=panel.rows * divide(own, lengths, 1.0)[:, None])


def like_for_like(
    plan: Plan, truncated: Plan, reader: PanelReader, panel: Panel, *, applied: bool
) -> LikeForLike | None:
    """Return the measure's reference and target values over equal lengths of time.

    `plan` has the periods as requested, `truncated` has them after `cut_to_match`, and `panel` is
    not scaled. Return None if the lengths do not matter, or the values cannot be computed.
    """
    measure, spans = reader.measure, [*truncated.references, truncated.target]
    was_cut = spans != [*plan.references, plan.target]
    (lengths, unit), grows = plan.coverage.lengths(spans), grows_with_time(measure)
    equal, scalable = _all_equal(lengths), grows and measure.additive and lengths.min() > 0
    if not (was_cut and (grows or applied) if equal else scalable):
        return None
    if measure.additive and set(spans) <= set(panel.spans):
        totals = panel.values[panel.slots(spans)].sum(axis=1)
    elif (totals := reader.overall(spans)) is None:
        return None
    words = []
    if scalable and (not equal or lengths[-1] > 1):
        totals = totals / np.where(_sums_over_time(measure), lengths[:, None], 1)
        words.append(f"per {unit}")
    if equal:
        basis = "to date" if plan.coverage.ends_early(plan.target) else "over equal lengths"
        words.append(f"{basis} ({_length_phrase(lengths[-1], unit)})")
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


def _length_phrase(length: float, unit: str) -> str:
    """Return a phrase such as "8 hours of each"."""
    if length < 1 and unit in ("day", "hour"):
        length, unit = (length * 24, "hour") if unit == "day" else (length * 60, "minute")
    return f"{round(length, 1):,g} {unit}{'s' * int(round(length, 1) != 1)} of each"


def _split_reference(plan: Plan, reference: Span) -> list[Span]:
    """Split a long range into complete spans as long as the target. Return [] if under two fit."""
    length = plan.target.periods
    if reference.periods < 2 * length:
        return []
    count = min(reference.periods // length, _MAX_PIECES)
    lasts = reference.last - length * np.arange(count)[::-1]
    spans = plan.timeline.spans(lasts - length + 1, lasts)
    return [s for s in spans if plan.timeline.has_rows(s) and not plan.coverage.begins_late(s)]


def _sums_over_time(measure: Measure) -> Mask:
    """Return a mask of the sub-measures that add up over time."""
    return np.array([part.additive and not part.semi_additive for part in measure.submeasures])


def _all_equal(lengths: Floats | Sequence[float]) -> bool:
    """Return True if the lengths are equal, up to rounding error."""
    return bool(np.ptp(lengths) <= 1e-9 * np.max(lengths))
