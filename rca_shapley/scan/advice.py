"""What a user should know about the values that were compared."""

from collections.abc import Iterator

import numpy as np
from sqlglot import exp

from rca_shapley.arrays import is_negligible
from rca_shapley.cube import Cube
from rca_shapley.errors import listing
from rca_shapley.measures.measure import Measure
from rca_shapley.periods.occasions import earlier_occasions
from rca_shapley.periods.plan import Plan
from rca_shapley.results.comparison import Usual
from rca_shapley.scan.panel import Panel, Reader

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
