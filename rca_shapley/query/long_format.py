"""Scanning rows that have a period column."""

from dataclasses import replace

import numpy as np

from rca_shapley.arrays import Floats, divide
from rca_shapley.errors import RcaError, listing
from rca_shapley.measures.formula import Linear
from rca_shapley.measures.measure import Measure, build_measure
from rca_shapley.periods.column import PeriodColumn
from rca_shapley.periods.infer import open_timeline
from rca_shapley.periods.plan import MAX_HISTORY, Plan, make_plan
from rca_shapley.periods.request import EXPECTED, PeriodRequest
from rca_shapley.periods.timeline import Absent
from rca_shapley.query import partial_aggregates
from rca_shapley.query.build_cube import Built, build_cube
from rca_shapley.query.diagnostics import (
    empty_sum_warnings,
    history_notes,
    period_notes,
    period_warnings,
    pooling_warnings,
    selection_warnings,
    usual_change,
)
from rca_shapley.query.dimensions import as_list, has_column
from rca_shapley.query.like_for_like import cut_to_match, like_for_like
from rca_shapley.query.panel import Reader
from rca_shapley.query.request import Scanned, Selection
from rca_shapley.query.source import Source
from rca_shapley.query.warehouse_result import open_result
from rca_shapley.results.base import Combination, Comparison
from rca_shapley.sql.dialects import Dialect, Table, value_kind

# A variance from raw sums loses twice as many digits as its mean has beyond its spread.
_WORST_VARIANCE_TO_SQUARE = 1e-5


def scan_period_table(
    table: Table, dialect: Dialect, selection: Selection, measure: Measure
) -> Scanned:
    notes = list(table.notes)
    names = _period_columns(table, selection, notes)
    only = names[0] if len(names) == 1 else None
    table, request = open_result(table, dialect, only, selection.periods, measure)
    request = request.in_iso(table, only) if only else request
    column = _open_column(table, dialect, names, request)
    columns = selection.columns(table, measure, names, lambda: _ticks(column, request), notes)
    source = Source(column.around(request), *selection.slicing(table, dialect, columns), request)
    try:
        scanned, centres = _scan(source, selection, measure)
    except Absent:
        if source.column is column:
            raise
        # Only the whole column shows whether the period is a gap, and which are present.
        source = replace(source, column=column)
        scanned, centres = _scan(source, selection, measure)
    if centres and not partial_aggregates.is_partial(table) and selection.measure is not None:
        centred = build_measure(selection.measure, selection.submeasures, centres)
        scanned, _ = _scan(source, selection, centred)
    elif centres:
        imprecise = (
            f"The variance of {listing(centres)} is tiny beside its mean, so it has lost digits. "
            "Subtract a typical value inside the measure."
        )
        scanned = replace(scanned, warnings=(*scanned.warnings, imprecise))
    return replace(scanned, notes=tuple(dict.fromkeys([*notes, *table.notes, *scanned.notes])))


def _period_columns(table: Table, selection: Selection, notes: list[str]) -> list[str]:
    period, request = selection.period, selection.periods
    if table.pair_column is not None:
        if period or request.values or request.grain:
            raise RcaError(
                "Two tables are the reference and the target. Leave out the period options, or "
                "give one table."
            )
        return [table.pair_column]
    if period is not None:
        listed = isinstance(period, str) and not has_column(table, period)
        given = period.split(",") if isinstance(period, str) and listed else as_list(period)
        if not given:
            raise RcaError("The list of period columns is empty. Name one, or leave it out.")
        return list(dict.fromkeys(map(table.find, given)))
    columns = [column for column in table.columns if not partial_aggregates.is_own_column(column)]
    times = [column for column in columns if value_kind(table.types[column]) == "time"]
    times = times or [column for column in columns if column.casefold() == "period"]
    if len(times) != 1:
        raise RcaError(
            "Name the column that tells the reference from the target with --period (period=). "
            f"The columns are: {listing(times or columns)}."
        )
    notes.append(f"Periods come from the column {times[0]}.")
    return times


def _open_column(
    table: Table, dialect: Dialect, names: list[str], request: PeriodRequest
) -> PeriodColumn:
    column = PeriodColumn.open(table, dialect, names, request)
    earliest = partial_aggregates.own_column(table, partial_aggregates.EARLIEST)
    if earliest and column.kind not in ("label", "number"):
        column = replace(column, earliest=table.period(earliest)[0])
    return replace(column, weight=partial_aggregates.weight(table))


def _ticks(column: PeriodColumn, request: PeriodRequest) -> tuple[str, str]:
    """A FROM item, and SQL that tells each row's period from the others."""
    if column.kind in ("label", "date") and request.bucket(zoned=False) is None:
        return column.rows, column.sql
    survey = column.survey(request)
    timeline = open_timeline(column, survey, request, split=True)
    if not survey.ticked and len(timeline.present) == len(survey.rows):
        return column.rows, column.sql
    last = timeline.present[-1]
    ordinals = np.arange(max(timeline.present[0], last - MAX_HISTORY), last + 1)
    return column.rows, timeline.slots(column, timeline.spans(ordinals, ordinals)).slot


def _scan(
    whole: Source, selection: Selection, measure: Measure
) -> tuple[Scanned, dict[str, float]]:
    """The cube, and a centre for each variance that needs one."""
    request, linear = whole.request, isinstance(measure.formula, Linear)
    searching = request.question != "explain"
    with whole.shortened(measure) as source:
        survey = source.column.survey(request)
        timeline = open_timeline(whole.column, survey, request, split=bool(whole.dimensions))
        counted = all(p.additive or p.operation == "distinct" for p in measure.submeasures)
        plan = make_plan(timeline, request, zero_if_empty=linear and counted and not measure.timed)
        reader = Reader(source, whole, timeline, measure, selection.where_text)
        evenly = searching or request.like_for_like or bool(plan.past)
        even = cut_to_match(plan, reader, searching=searching)
        sampled = any(part.operation in ("quantile", "python") for part in measure.submeasures)
        solvable = selection.closed_form_suffices and linear and not sampled
        built = build_cube(reader, even if evenly else plan, evenly=evenly, solvable=solvable)
        used, panel = built.plan, built.panel
        pooled = searching and built.cube.kind in ("ratio", "differentiable")
        warnings = (
            *period_warnings(plan, request),
            *selection_warnings(used, panel, selection.where_text),
            *empty_sum_warnings(used, panel, measure),
            *pooling_warnings(built.cube, pooled=pooled),
            *built.approximations,
        )
        comparison = _comparison(plan, even, built, reader, pooled)
    scanned = Scanned(
        cube=built.cube,
        references=tuple(span.label for span in used.references) or (EXPECTED,),
        target=used.target.label,
        notes=(*period_notes(plan, request), *history_notes(used), *built.notes),
        warnings=warnings,
        exact=not built.approximations,
        comparison=comparison,
    )
    compared = panel.slots([*used.references, used.target])
    return scanned, _centres(measure, panel.values[compared].sum(axis=1))


def _comparison(plan: Plan, even: Plan, built: Built, reader: Reader, pooled: bool) -> Comparison:
    request, coverage, used = reader.source.request, plan.coverage, built.plan
    explaining = request.question == "explain" and not plan.past
    applied = request.like_for_like or not explaining
    combination: Combination = "pooled" if pooled else "averaged"
    if built.forecast:
        combination = "expected"
    elif len(used.references) == 1:
        combination = "pooled" if used.references[0].periods > used.target.periods else "single"
    alike = None
    if used.references:
        alike = like_for_like(plan, used if applied else even, reader, built.panel, applied=applied)
    partial_spans = [
        span.label
        for span in dict.fromkeys([*plan.references, plan.target])
        if coverage.begins_late(span) or coverage.ends_early(span)
    ]
    return Comparison(
        column=plan.timeline.column.name,
        unit=plan.timeline.unit,
        combination=combination,
        forecast=built.forecast,
        partial=tuple(partial_spans),
        like_for_like=alike,
        usual=usual_change(plan, reader, built.panel) if not applied else None,
    )


def _centres(measure: Measure, by_period: Floats) -> dict[str, float]:
    centres = {}
    for key, positions in measure.moments.items():
        count, total, squares = by_period[:, list(positions)].T
        mean, mean_square = divide(total, count), divide(squares, count)
        if np.any((count > 1) & (mean_square - mean**2 < _WORST_VARIANCE_TO_SQUARE * mean_square)):
            centres[key] = float(f"{mean[-1]:.12g}")
    return centres
