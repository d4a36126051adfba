"""Scanning rows that have a period column."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rca_shapley.arrays import Floats, divide
from rca_shapley.cube import Cube
from rca_shapley.engines.base import Dialect, Table, value_kind
from rca_shapley.errors import RcaError, listing
from rca_shapley.games.general import CellSummaries
from rca_shapley.measures.formula import Linear
from rca_shapley.measures.measure import Measure, build_measure
from rca_shapley.periods.clock import ClockTimeline
from rca_shapley.periods.request import choose_spans, open_timeline
from rca_shapley.periods.timelines import Span, Timeline
from rca_shapley.scan import partial
from rca_shapley.scan.advice import (
    empty_sum_warnings,
    order_warnings,
    period_notes,
    period_warnings,
)
from rca_shapley.scan.dimensions import choose_columns, chosen_note, find_columns
from rca_shapley.scan.rows import Totals, total_rows
from rca_shapley.scan.selection import Scanned, Selection
from rca_shapley.scan.source import Source
from rca_shapley.scan.summaries import Summariser

# A variance from raw sums loses twice as many digits as its mean has beyond its spread.
_WORST_VARIANCE_TO_SQUARE = 1e-5


def scan_period_table(
    table: Table, dialect: Dialect, selection: Selection, measure: Measure
) -> Scanned:
    notes = list(table.notes)
    period = _period_column(table, selection, notes)
    columns = _dimension_columns(table, selection, measure, period, notes)
    source = Source(table, dialect, period, *selection.slicing(table, dialect, columns))
    scanned, centres = _scan(source, selection, measure)
    if centres and not partial.is_partial(table) and selection.measure is not None:
        centred = build_measure(selection.measure, selection.submeasures, centres)
        scanned, _ = _scan(source, selection, centred)
    elif centres:
        imprecise = (
            f"The variance of {listing(centres)} is tiny beside its mean, so it has lost digits. "
            "Subtract a typical value inside the measure."
        )
        scanned = replace(scanned, warnings=(*scanned.warnings, imprecise))
    return replace(scanned, notes=tuple(dict.fromkeys([*notes, *table.notes, *scanned.notes])))


def _period_column(table: Table, selection: Selection, notes: list[str]) -> str:
    if table.pair_column is not None:
        request = selection.periods
        if selection.period or request.values or request.grain:
            raise RcaError(
                "Two tables are the reference and the target. Leave out the period options, or "
                "give one table."
            )
        return table.pair_column
    if selection.period is not None:
        return table.find(selection.period)
    times = [column for column in table.columns if value_kind(table.types[column]) == "time"]
    times = times or [column for column in table.columns if column.casefold() == "period"]
    if len(times) != 1:
        raise RcaError(
            "Name the column that tells the reference from the target with --period (period=). "
            f"The columns are: {listing(times or table.columns)}."
        )
    notes.append(f"Periods come from the column {times[0]}.")
    return times[0]


def _dimension_columns(
    table: Table, selection: Selection, measure: Measure, period: str, notes: list[str]
) -> list[str]:
    if selection.by is not None:
        columns = find_columns(table, selection.by)
        if period in columns:
            raise RcaError(f"The column {period!r} is the period, so it cannot be a dimension too.")
        return columns
    if partial.is_partial(table):
        return [c for c in table.columns if c != period and not partial.is_own_column(c)]
    binned = list(selection.binned_columns(table))
    columns = choose_columns(table, [period, *binned, *map(table.find, measure.columns)])
    notes.append(chosen_note(columns + binned))
    return columns


def _scan(
    whole: Source, selection: Selection, measure: Measure
) -> tuple[Scanned, dict[str, float]]:
    """The cube, and a centre for each variance that needs one."""
    request = selection.periods
    if whole.table.is_text:
        request = request.in_iso(whole.table, whole.period)
    with whole.shortened(measure, request) as source:
        request = request.in_iso(source.table, source.period)
        timeline = open_timeline(source.table, source.dialect, source.period, request)
        references, target = choose_spans(timeline, request)
        spans = list(dict.fromkeys([*references, target]))
        rows = source.rows(timeline, spans, measure)
        bucketed = isinstance(timeline, ClockTimeline) and timeline.has_buckets
        totals = total_rows(rows, measure, [f"max({timeline.sql}) AS latest"] * bucketed)
        _check_periods(timeline, spans, totals, selection)
        slots, last = [spans.index(span) for span in references], spans.index(target)
        solvable = selection.closed_form_suffices and _has_closed_form(measure)
        summariser = Summariser(rows, totals, slots, last, solvable)
        cube = _cube(summariser, measure)
        warnings = (
            *period_warnings(timeline, totals, spans, last),
            *order_warnings(timeline, request, references, target),
            *empty_sum_warnings(measure, totals, spans),
            *summariser.approximations,
        )
    scanned = Scanned(
        cube=cube,
        references=tuple(span.label for span in references),
        target=target.label,
        notes=tuple(period_notes(timeline, request, references[0], target, cube.kind)),
        warnings=warnings,
        exact=not summariser.approximations,
    )
    return scanned, _centres(measure, totals.values.sum(axis=1))


def _check_periods(
    timeline: Timeline, spans: Sequence[Span], totals: Totals, selection: Selection
) -> None:
    for span, rows in zip(spans, totals.rows.sum(axis=1), strict=True):
        if rows:
            continue
        if any(span.first <= point <= span.last for point in timeline.points):
            raise RcaError(f"No row of the period {span.label} matches where={selection.where!r}.")
        raise timeline.absent(span.label)


def _has_closed_form(measure: Measure) -> bool:
    sampled = any(part.operation in ("quantile", "python") for part in measure.submeasures)
    return isinstance(measure.formula, Linear) and not sampled


def _cube(summariser: Summariser, measure: Measure) -> Cube:
    totals, references, target = summariser.totals, list(summariser.references), summariser.target
    summaries = None
    if not measure.additive:
        by_part = [summariser.cells(n, part) for n, part in enumerate(measure.submeasures)]
        summaries = CellSummaries(list(zip(*by_part, strict=True)), measure.formula)
    history = totals.values[references]
    known = ~np.isnan(history)
    return Cube(
        dimensions=tuple(dimension.name for dimension in summariser.rows.dimensions),
        levels=totals.levels,
        codes=totals.codes,
        reference=divide(np.sum(history, axis=0, where=known), known.sum(axis=0), np.nan),
        target=totals.values[target],
        history=history if len(references) > 1 else None,
        formula=measure.formula,
        rows=totals.rows[[*references, target]],
        summaries=summaries,
    )


def _centres(measure: Measure, by_period: Floats) -> dict[str, float]:
    centres = {}
    for key, positions in measure.moments.items():
        count, total, squares = by_period[:, list(positions)].T
        mean, mean_square = divide(total, count), divide(squares, count)
        if np.any((count > 1) & (mean_square - mean**2 < _WORST_VARIANCE_TO_SQUARE * mean_square)):
            centres[key] = float(f"{mean[-1]:.12g}")
    return centres
