"""Reading the long history, and building the cube that holds it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from rca_shapley.arrays import Mask, divide
from rca_shapley.cube import Cube, Past
from rca_shapley.forecast import choose_forecast
from rca_shapley.games.non_additive import CellSummaries
from rca_shapley.periods.plan import FEW_PERIODS, Plan
from rca_shapley.periods.timeline import Span
from rca_shapley.query.group_by import TooManyValues
from rca_shapley.query.like_for_like import scaled
from rca_shapley.query.panel import Panel, Reader

MAX_HISTORY_VALUES = 24_000_000
"""Periods × leaves × sub-measures. The history shortens rather than pass this."""

# Each of these cells costs a list of values, or a call of the user's function.
_MOST_VALUES = {"quantile": 200_000, "python": 10_000}
_MOST_RAW_ROWS = 2_000_000
_LEAST_ABSENCE = 8
_BY_CHANCE = 1e-3


@dataclass(frozen=True, kw_only=True)
class Built:
    cube: Cube
    plan: Plan
    """With the past that was read, and any references that were chosen from it."""
    panel: Panel
    """As read, before any scaling."""
    forecast: str | None
    notes: list[str]
    approximations: list[str]


def build_cube(reader: Reader, plan: Plan, *, evenly: bool, solvable: bool) -> Built:
    """`evenly` says to scale periods to one length."""
    measure, question = reader.measure, reader.source.request.question
    plan, history, notes = _read_history(reader, plan)
    summaries, forecast = None, None
    approximations: list[str] = []
    if not measure.additive and not plan.references:
        assert history is not None
        plan, forecast = _weightiest(reader, plan, history)
    compared = [*plan.references, plan.target]
    if not measure.additive:
        panel, summaries, approximations = reader.summarised(
            plan.references, plan.target, solvable=solvable
        )
    elif history is not None and set(compared) <= set(history.spans):
        panel = history
    else:
        panel = reader.panel(compared)
    if history is not None and panel is not history:
        counted = [p.additive or p.operation == "distinct" for p in measure.submeasures]
        panel = panel.joined(history, np.where(counted, 0, np.nan))
    current = panel.rows[panel.slots(compared)].sum(axis=0) > 0
    if not measure.additive:
        panel = panel.keep(current)
    elif plan.past and question != "incidents":
        panel = panel.keep(current | ~_retired(plan, panel))
    if not (current.any() if plan.references else panel.rows.size):
        raise reader.no_rows([*(plan.references or plan.past[-1:]), plan.target])
    per_unit = question == "explain" and bool(plan.references)
    even = scaled(panel, plan, measure, per_unit=per_unit) if evenly else panel
    cube = _cube(reader, plan, even, summaries)
    if not plan.references:
        cube, forecast = _foretold(cube, prune=question == "explain")
        if even is not panel:
            notes.append("Earlier periods of another length were scaled to the target's.")
    return Built(
        cube=cube,
        plan=plan,
        panel=panel,
        forecast=forecast,
        notes=notes,
        approximations=approximations,
    )


def _read_history(reader: Reader, plan: Plan) -> tuple[Plan, Panel | None, list[str]]:
    """As much of the past as fits, with the target, and with the references if they lie apart."""
    measure, compared = reader.measure, [*plan.references, plan.target]
    if set(plan.past) <= set(compared):
        return plan, None, []
    operations = [part.operation for part in measure.submeasures]
    limit = min(_MOST_VALUES.get(operation, MAX_HISTORY_VALUES) for operation in operations)
    least = 0 if plan.references else FEW_PERIODS
    count = len(plan.past)
    if "python" in operations:
        rows = plan.timeline.row_counts[-count:].mean() * plan.target.periods
        count = min(count, max(least, int(_MOST_RAW_ROWS / rows)))
    panel = None
    while count and panel is None:
        spans = [*plan.past[-count:], *compared]
        if not (measure.additive and _disjoint(spans)):
            spans = [*plan.past[-count:], plan.target]
        try:
            panel = reader.panel(spans, limit if count > least else None)
        except TooManyValues as error:
            if count <= least:
                raise
            size = (error.leaves or 0) * len(operations)
            fits = limit // size - len(compared) if size else count // 4
            count = max(least, min(fits, count - 1))
    past, notes = plan.past[len(plan.past) - count :], []
    if count < len(plan.past):
        notes.append(
            f"The history was shortened from {len(plan.past):,} to {count:,} periods, since there "
            "are so many leaves or rows."
        )
    if panel is not None:
        # The selected rows may begin later than the table's.
        filled = panel.filled(past)
        past = past[filled.argmax() :] if filled.any() else past[-FEW_PERIODS:]
        if not plan.references and len(past) <= FEW_PERIODS:
            plan = replace(plan, references=_with_values(reader, panel, past))
    return replace(plan, past=past), panel, notes


def _disjoint(spans: Sequence[Span]) -> bool:
    ordered = sorted(set(spans), key=lambda span: span.first)
    return all(one.last < other.first for one, other in pairwise(ordered))


def _with_values(reader: Reader, panel: Panel, spans: list[Span]) -> list[Span]:
    """Leave out periods with no rows, unless the measure's totals can be averaged over them."""
    filled = panel.filled(spans)
    if reader.measure.additive or not filled.any():
        return spans
    return [span for span, kept in zip(spans, filled, strict=True) if kept]


def _retired(plan: Plan, panel: Panel) -> Mask:
    """The leaves that used to come regularly, and have been gone for longer than any cycle."""
    seen = panel.rows[panel.slots(plan.past)] > 0
    periods, times = len(seen), seen.sum(axis=0)
    absence = seen[::-1].argmax(axis=0)
    cycles = [c.length for c in plan.timeline.cycles() if 3 * c.length <= periods]
    long_gone = absence >= max([_LEAST_ABSENCE, periods // 4, *cycles])
    # Rare leaves stay: without them, the past of a sparse table would seem smaller than it was.
    unlikely = (1 - times / (periods - absence)) ** absence < _BY_CHANCE
    return (times == 0) | (long_gone & unlikely & (times >= 3))


def _weightiest(reader: Reader, plan: Plan, history: Panel) -> tuple[Plan, str]:
    """A non-additive measure has no forecast totals, so a few real periods stand for them."""
    stand_in = CellSummaries([], reader.measure.formula)
    weights = choose_forecast(_cube(reader, plan, history, stand_in)).weights
    weights = np.where(history.filled(plan.past), weights, -1)
    ranked = np.argsort(weights, kind="stable")[-FEW_PERIODS:]
    chosen = np.sort(ranked[weights[ranked] >= weights.max() / 4])
    references = [plan.past[position] for position in chosen]
    names = ", ".join(span.label for span in references)
    return replace(plan, references=references), f"the mean of {names}" if len(
        chosen
    ) > 1 else names


def _foretold(cube: Cube, *, prune: bool) -> tuple[Cube, str]:
    forecast = choose_forecast(cube)
    assert cube.rows is not None and forecast.rows is not None
    rows = np.stack([forecast.rows, cube.rows[-1]])
    cube = replace(cube, reference=forecast.values, rows=rows)
    if prune:
        cube = cube.take(cube.reference.any(axis=1) | (rows[-1] > 0))
    return cube, forecast.description


def _cube(reader: Reader, plan: Plan, panel: Panel, summaries: CellSummaries | None) -> Cube:
    """Without references, the cube's reference is a placeholder."""
    *references, target = panel.slots([*(plan.references or [plan.target]), plan.target])
    history = panel.values[references]
    known = ~np.isnan(history)
    return Cube(
        dimensions=tuple(dimension.name for dimension in reader.source.dimensions),
        levels=panel.levels,
        codes=tuple(map(np.ascontiguousarray, panel.codes)),
        reference=divide(np.sum(history, axis=0, where=known), known.sum(axis=0), np.nan),
        target=panel.values[target].copy(),
        history=history if len(references) > 1 else None,
        formula=reader.measure.formula,
        rows=panel.rows[[*references, target]],
        summaries=summaries,
        past=_past(plan, panel) if plan.past else None,
    )


def _past(plan: Plan, panel: Panel) -> Past:
    timeline, target, slots = plan.timeline, plan.target, panel.slots(plan.past)
    firsts = np.array([span.first for span in [*plan.past, target]])
    ages = np.ceil((target.first - firsts[:-1]) / target.periods).astype(int)
    if not timeline.counts_gaps and target.periods == 1:
        ages = np.arange(len(slots), 0, -1)
    seasons = {cycle.name: cycle.places(firsts) for cycle in timeline.cycles()}
    return Past(
        values=panel.values[slots],
        rows=panel.rows[slots],
        ages=ages,
        labels=tuple(
            span.label.partition(" (to ")[0] if span.until else span.label for span in plan.past
        ),
        unit=timeline.unit if target.periods == 1 else f"{target.periods}-{timeline.unit} window",
        seasons={name: places for name, places in seasons.items() if np.ptp(places)},
    )
