"""The notes, warnings and comparison that tell a user how far to trust a long table's cube."""

from collections.abc import Iterator, Sequence

import numpy as np

from rca_shapley.arrays import is_negligible
from rca_shapley.cube import Cube
from rca_shapley.errors import listing
from rca_shapley.measures.measure import Measure
from rca_shapley.periods.grain import time_label
from rca_shapley.periods.plan import MAX_HISTORY, Plan, earlier_occasions
from rca_shapley.periods.request import EXPECTED, PeriodRequest
from rca_shapley.periods.timeline import ClockTimeline, Span
from rca_shapley.query.build_cube import CubeResult
from rca_shapley.query.like_for_like import like_for_like
from rca_shapley.query.long_format import LongQuery, PeriodScan
from rca_shapley.query.missing_segments import is_plain_sum, missing_segments
from rca_shapley.query.panel import Panel, PanelReader
from rca_shapley.query.partial_aggregates import is_partial
from rca_shapley.query.request import QueryResult
from rca_shapley.results.base import Combination, Comparison, SeasonalChange

_MIN_ROW_SHARE = 0.6
_COMPARED_PERIODS = 8
_MIN_SEASONAL_CHANGE = 0.02
_RELATIVE_TOLERANCE = 0.25


def add_diagnostics(query: LongQuery, scan: PeriodScan, built: CubeResult) -> QueryResult:
    """Return the cube with its period labels, notes, warnings and description of the comparison."""
    request, table = query.source.request, query.source.column.table
    used, panel = built.plan, built.panel
    pooled = scan.settings.pools_ratios and built.cube.kind in ("ratio", "differentiable")
    missing_notes, missing_warnings = missing_segments(scan.reader, built, pooled=pooled)
    warnings = [
        *period_warnings(scan.requested, request),
        *selection_warnings(used, panel, scan.reader.where),
        *empty_sum_warnings(used, panel, built.measure),
        *missing_warnings,
        *pooling_warnings(built.cube, pooled=pooled),
        *built.approximations,
    ]
    if is_partial(table) and (imprecise := built.variance_centres):
        warnings.append(
            f"The variance of {listing(imprecise)} is tiny beside its mean, so it has lost digits. "
            "Subtract a typical value inside the measure."
        )
    comparison = _comparison(scan, built, pooled=pooled)
    notes = [*query.notes, *table.notes, *period_notes(scan.requested, request)]
    return QueryResult(
        cube=built.cube,
        references=tuple(span.label for span in used.references) or (EXPECTED,),
        target=used.target.label,
        notes=tuple(dict.fromkeys([*notes, *history_notes(used), *built.notes, *missing_notes])),
        warnings=tuple(warnings),
        exact=not built.approximations,
        comparison=comparison,
    )


def _comparison(scan: PeriodScan, built: CubeResult, *, pooled: bool) -> Comparison:
    """Describe how the references were combined, and how the periods' lengths were treated."""
    plan, used, reader, applied = scan.requested, built.plan, scan.reader, scan.equal_lengths
    combination: Combination = "pooled" if pooled else "averaged"
    if built.forecast:
        combination = "expected"
    elif len(used.references) == 1:
        combination = "pooled" if used.references[0].periods > used.target.periods else "single"
    equalised = None
    if used.references:
        truncated = used if applied else scan.truncated
        equalised = like_for_like(plan, truncated, reader, built.panel, applied=applied)
    partial_spans = [
        span.label
        for span in dict.fromkeys([*plan.references, plan.target])
        if plan.coverage.begins_late(span) or plan.coverage.ends_early(span)
    ]
    return Comparison(
        column=plan.timeline.column.name,
        unit=plan.timeline.unit,
        combination=combination,
        forecast=built.forecast,
        partial=tuple(partial_spans),
        like_for_like=equalised,
        usual=None if applied else usual_change(plan, reader, built.panel),
    )


def period_notes(plan: Plan, request: PeriodRequest) -> Iterator[str]:
    """Yield notes on how the periods were read, and on any that were skipped or left out."""
    timeline, target = plan.timeline, plan.target
    yield from timeline.notes
    fiscal = target.label.startswith("FY") and request.fiscal_start is not None
    if fiscal and isinstance(timeline, ClockTimeline):
        days = timeline.grain.with_unit("day")
        starts, ends = timeline.bounds([target])
        first, last = days.labels(days.ordinals([starts[0], ends[0] - 1]))
        yield f"{target.label} runs from {first} to {last}."
    closed, others = _skipped_periods(plan, request)
    if len(closed):
        yield f"Passed over, as such periods never have rows: {listing(timeline.labels(closed))}."
    if len(others) and not timeline.counts_gaps and len(timeline.present) > 2:
        yield (
            f"The times in {timeline.column.name} are irregular, so only periods with rows count. "
            "Give a grain to count the empty ones too."
        )
    left_out = request.target is None and target.last < timeline.present[-1]
    if left_out and request.skip_partial_last:
        (last,) = timeline.labels(timeline.present[-1:])
        yield f"The last period, {last}, is partial and was left out."
    if len(plan.past) >= MAX_HISTORY - 1:
        yield f"Only the last {MAX_HISTORY:,} periods were read. A coarser grain reaches further."


def history_notes(plan: Plan) -> Iterator[str]:
    """Yield notes on the empty or truncated periods in a forecast's history."""
    if plan.references or not plan.past:
        return
    timeline = plan.timeline
    if empty := [span.label for span in plan.past if not timeline.has_rows(span)]:
        yield f"Periods of the history with no rows: {listing(empty)}."
    if any(span.until is not None for span in plan.past):
        yield "Each earlier period was read only as far as the target goes."


def period_warnings(plan: Plan, request: PeriodRequest) -> Iterator[str]:
    """Yield warnings of undated rows, and of periods that are empty, partial or unordered."""
    timeline = plan.timeline
    if timeline.survey.undated:
        yield f"Rows with no {timeline.column.name} were left out: {timeline.survey.undated:,}."
    compared = sorted({*plan.references, plan.target}, key=lambda span: span.first)
    if holes := [label for span in compared for label in plan.coverage.holes(span)]:
        yield f"{_no_rows_phrase(holes, plan.coverage.units.unit)}, so the sums there are 0."
    elif empty := [span.label for span in compared if not timeline.has_rows(span)]:
        yield f"{_no_rows_phrase(empty, timeline.unit)}, so the sums there are 0."
    if timeline.counts_gaps and len(others := _skipped_periods(plan, request)[1]):
        skipped = timeline.labels(others)
        yield f"{_no_rows_phrase(skipped, timeline.unit)}, so an earlier one stands in."
    yield from _partial_warnings(plan, compared)
    yield from _order_warnings(plan, request)


def _no_rows_phrase(labels: Sequence[str], unit: str) -> str:
    """Return the start of a sentence that says that these periods have no rows."""
    if len(labels) == 1:
        return f"The {unit} {labels[0]} has no rows"
    return f"{len(labels):,} {unit}s have no rows ({listing(labels)})"


def _skipped_periods(plan: Plan, request: PeriodRequest) -> tuple[np.ndarray, np.ndarray]:
    """Return the ordinals of the empty periods that default references skipped.

    The first array has the regular closures, and the second has the others.
    """
    none, timeline = np.zeros(0, int), plan.timeline
    if request.references or not plan.references or plan.target.periods > 1:
        return none, none
    chosen = np.array([span.first for span in plan.references])
    between = np.arange(max(chosen[0], plan.target.first - MAX_HISTORY), plan.target.first)
    between = between[~np.isin(between, np.r_[chosen, timeline.present])]
    closed = plan.closures.hold(between) & timeline.counts_gaps
    return between[closed], between[~closed]


def _partial_warnings(plan: Plan, compared: Sequence[Span]) -> Iterator[str]:
    """Yield a warning for each compared period that looks incomplete, by times or row count."""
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
    if len(earlier) and rows < _MIN_ROW_SHARE * earlier.min():
        yield (
            f"The last period, {target.label}, looks incomplete: its row count is {rows:,.0f}, "
            f"against {earlier.mean():,.0f} before."
        )


def _order_warnings(plan: Plan, request: PeriodRequest) -> Iterator[str]:
    """Yield a warning if the choice of periods rested on an order that the labels do not show."""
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


def selection_warnings(plan: Plan, panel: Panel, where: str | None) -> Iterator[str]:
    """Yield a warning if `where` leaves no rows in a compared period that has some."""
    spans = list(dict.fromkeys([*plan.references, plan.target]))
    pairs = zip(spans, panel.filled(spans), strict=True)
    if empty := [span.label for span, kept in pairs if not kept and plan.timeline.has_rows(span)]:
        yield f"No row of {listing(empty)} matches {where}, so the sums there are 0."


def empty_sum_warnings(plan: Plan, panel: Panel, measure: Measure) -> Iterator[str]:
    """Yield a warning for each sum whose argument is NULL on every row of a compared period.

    A sum with its own condition is exempt, since it is expected to match nothing at times.
    """
    slots = sorted(set(panel.slots([*plan.references, plan.target])))
    for position, part in enumerate(measure.submeasures):
        blank = [s for s in slots if panel.rows[s].any() and not panel.has_values[s, position]]
        if blank and is_plain_sum(part):
            names = listing(panel.spans[slot].label for slot in blank)
            yield f"{part.name} has no value on any row of {names}, and was taken as 0."


def pooling_warnings(cube: Cube, *, pooled: bool) -> Iterator[str]:
    """Yield a warning if averaging and pooling the references give changes of opposite sign."""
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


def usual_change(plan: Plan, reader: PanelReader, panel: Panel) -> SeasonalChange | None:
    """Return the usual seasonal change, such as from Friday to Saturday, if this one matches it.

    The usual change is the median over earlier occasions, each rescaled to this reference's level.
    Return None unless the occasions agree, the change is over 2% of the reference, and the observed
    change is within 25% of it.
    """
    occasions = earlier_occasions(plan)
    if occasions is None:
        return None
    pair = [*plan.references, plan.target]
    spans = [span for each in occasions.pairs for span in each]
    if reader.measure.additive:
        before, after = reader.measure.formula(panel.values[panel.slots(pair)].sum(axis=1))
        if not abs(after - before) > _MIN_SEASONAL_CHANGE * abs(before):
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
    steady = np.all(np.abs(changes - typical) < 2 * _RELATIVE_TOLERANCE * abs(typical))
    # Steady growth also repeats its step, but does not come back to where it was.
    returns = abs(after - values[0, 1]) < abs(change) * occasions.cycle / 2
    large = abs(typical) > _MIN_SEASONAL_CHANGE * abs(before)
    if steady and returns and large and abs(change - typical) <= _RELATIVE_TOLERANCE * abs(typical):
        return SeasonalChange(occasion=occasions.name, change=typical)
    return None
