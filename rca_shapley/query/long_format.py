"""Preparing the query of a long table: its period column, its dimensions and its periods."""

from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace

import numpy as np

from rca_shapley.errors import RcaError, listing
from rca_shapley.measures.formula import Linear
from rca_shapley.measures.measure import Measure, build_measure
from rca_shapley.periods.column import PeriodColumn
from rca_shapley.periods.infer import open_timeline
from rca_shapley.periods.plan import MAX_HISTORY, Plan, make_plan
from rca_shapley.periods.request import PeriodRequest
from rca_shapley.periods.timeline import Absent
from rca_shapley.query import partial_aggregates
from rca_shapley.query.dimensions import as_list, has_column
from rca_shapley.query.like_for_like import cut_to_match
from rca_shapley.query.panel import PanelReader
from rca_shapley.query.request import CubeSettings, Selection
from rca_shapley.query.source import RowSource
from rca_shapley.query.warehouse_result import open_result
from rca_shapley.sql.column_types import value_kind
from rca_shapley.sql.dialects import Dialect
from rca_shapley.sql.table import Table


@dataclass(frozen=True, kw_only=True)
class LongQuery:
    """A selection whose names have been resolved against a long table."""

    source: RowSource
    measure: Measure
    selection: Selection
    notes: tuple[str, ...]
    """These say how the table was read, and which columns were chosen for the user."""
    is_centred: bool = False
    """Whether the measure's variances have been centred on their means."""


@dataclass(frozen=True, kw_only=True)
class PeriodScan:
    """The periods to aggregate, and the reader that aggregates them."""

    reader: PanelReader
    settings: CubeSettings
    requested: Plan
    """These are the periods as the user chose them."""
    truncated: Plan
    """These are the same periods, cut to equal lengths where scaling would not do."""

    @property
    def equal_lengths(self) -> bool:
        """Whether the cube compares equal lengths of time, rather than the periods as they are."""
        asked = self.settings.match_target_length or self.reader.source.request.like_for_like
        return bool(asked or self.requested.past)

    @property
    def plan(self) -> Plan:
        """Return the periods that the cube is built from."""
        return self.truncated if self.equal_lengths else self.requested


def prepare_query(
    table: Table, dialect: Dialect, selection: Selection, measure: Measure
) -> LongQuery:
    """Find the period column and the dimensions, and write the SQL for them and for `where`."""
    notes = list(table.notes)
    names = _checked_period_columns(table, selection, notes)
    only = names[0] if len(names) == 1 else None
    table, request = open_result(table, dialect, only, selection.periods, measure)
    request = request.in_iso(table, only) if only else request
    column = _open_column(table, dialect, names, request)
    columns = selection.dimension_columns(
        table, measure, names, lambda: _period_sql(column, request), notes
    )
    source = RowSource(column, *selection.dimensions_and_filter(table, dialect, columns), request)
    return LongQuery(source=source, measure=measure, selection=selection, notes=tuple(notes))


@contextmanager
def plan_periods(query: LongQuery) -> Iterator[PeriodScan]:
    """List the table's periods, and choose the target, the references and the history.

    The scan may read from a temporary table of partial aggregates, which lasts until the context
    is left.
    """
    column = query.source.column
    nearby = column.around(query.source.request)
    with ExitStack() as stack:
        try:
            scan = _plan_scan(query, replace(query.source, column=nearby), stack)
        except Absent:
            if nearby is column:
                raise
            # Only the whole column shows whether the period is a gap, and which are present.
            stack.close()
            scan = _plan_scan(query, query.source, stack)
        yield scan


def centre_variances(query: LongQuery, centres: Mapping[str, float]) -> LongQuery | None:
    """Return the query with each variance's argument shifted by its centre, to keep its digits.

    Return None if no variance needs it, if it has been done, or if a warehouse has already summed
    the rows.
    """
    if not centres or query.is_centred or partial_aggregates.is_partial(query.source.column.table):
        return None
    assert query.selection.measure is not None
    measure = build_measure(query.selection.measure, query.selection.submeasures, centres)
    return replace(query, measure=measure, is_centred=True)


def _plan_scan(query: LongQuery, raw: RowSource, stack: ExitStack) -> PeriodScan:
    """Plan the periods among the rows of `raw`. Any temporary table is left open on `stack`."""
    request, measure, settings = raw.request, query.measure, query.selection.settings
    source = stack.enter_context(raw.preaggregated(measure))
    survey = source.column.survey(request)
    timeline = open_timeline(raw.column, survey, request, split=bool(raw.dimensions))
    counted = all(part.additive or part.operation == "distinct" for part in measure.submeasures)
    zero_if_empty = isinstance(measure.formula, Linear) and counted and not measure.semi_additive
    plan = make_plan(timeline, request, zero_if_empty=zero_if_empty)
    reader = PanelReader(source, raw, timeline, measure, query.selection.where_text)
    truncated = cut_to_match(plan, reader, match_target_length=settings.match_target_length)
    return PeriodScan(reader=reader, settings=settings, requested=plan, truncated=truncated)


def period_columns(table: Table, selection: Selection) -> list[str]:
    """Return the names that the user gave for the period columns, or else the candidates for one.

    The candidates are the time columns; without any, a column called period; and without that, the
    text columns that read as dates.
    """
    period = table.pair_column or selection.period
    if isinstance(period, str) and not has_column(table, period):
        return period.split(",")
    if period is not None:
        return as_list(period)
    columns = [c for c in table.columns if not partial_aggregates.is_format_column(c)]
    return (
        [column for column in columns if value_kind(table.types[column]) == "time"]
        or [column for column in columns if column.casefold() == "period"]
        or [column for column in table.text_dates if column in columns]
    )


def _checked_period_columns(table: Table, selection: Selection, notes: list[str]) -> list[str]:
    """Return the period columns: those named, which must exist, or else the only candidate.

    A column that was chosen for the user is named in a note appended to `notes`.
    """
    names, request = period_columns(table, selection), selection.periods
    if table.pair_column is not None:
        if selection.period or request.values or request.grain:
            raise RcaError(
                "Two tables are the reference and the target. Leave out the period options, or "
                "give one table."
            )
        return names
    if selection.period is not None:
        if not names:
            raise RcaError("The list of period columns is empty. Name one, or leave it out.")
        return list(dict.fromkeys(map(table.find, names)))
    if len(names) != 1:
        columns = [c for c in table.columns if not partial_aggregates.is_format_column(c)]
        raise RcaError(
            "Name the column that tells the reference from the target with --period (period=). "
            f"The columns are: {listing(names or columns)}."
        )
    notes.append(f"Periods come from the column {names[0]}.")
    return names


def _open_column(
    table: Table, dialect: Dialect, names: list[str], request: PeriodRequest
) -> PeriodColumn:
    """Open the period column, with the row weights and earliest times of partial aggregates."""
    column = PeriodColumn.open(table, dialect, names, request)
    earliest = partial_aggregates.format_column(table, partial_aggregates.EARLIEST)
    if earliest and column.kind not in ("label", "number"):
        column = replace(column, earliest=table.period(earliest)[0])
    return replace(column, weight=partial_aggregates.weight(table))


def _period_sql(column: PeriodColumn, request: PeriodRequest) -> tuple[str, str]:
    """Return a FROM item, and SQL that has one value for each period at the grain in use."""
    if column.kind in ("label", "date") and request.bucket(zoned=False) is None:
        return column.rows, column.sql
    survey = column.survey(request)
    timeline = open_timeline(column, survey, request, split=True)
    if not survey.ticked and len(timeline.present) == len(survey.rows):
        return column.rows, column.sql
    last = timeline.present[-1]
    ordinals = np.arange(max(timeline.present[0], last - MAX_HISTORY), last + 1)
    return column.rows, timeline.slots(column, timeline.spans(ordinals, ordinals)).slot
