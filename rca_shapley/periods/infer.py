"""From a column's survey to its timeline: what its values are, and at which grain."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from rca_shapley.arrays import Ints
from rca_shapley.errors import RcaError
from rca_shapley.periods.column import (
    Decoded,
    PeriodColumn,
    Survey,
    digit_times,
    joined_labels,
    label_times,
    unix_times,
)
from rca_shapley.periods.grain import DAY, Grain, are_events, fitting_grain, own_grain
from rca_shapley.periods.label_order import Order, order_labels, wraps_around
from rca_shapley.periods.parse import as_number, read_time
from rca_shapley.periods.request import EXPECTED, PeriodRequest, is_relative
from rca_shapley.periods.timeline import (
    Absent,
    ClockTimeline,
    LabelTimeline,
    NumberTimeline,
    Timeline,
    Times,
    match_label,
)
from rca_shapley.sql.dialects import unix_unit

# From 2001 to 2039. Other large numbers are taken for Unix times only if the user says so.
_LIKELY_UNIX_SECONDS = (1e9, 2.2e9)


def open_timeline(
    column: PeriodColumn, survey: Survey, request: PeriodRequest, *, split: bool
) -> Timeline:
    """`split` says whether the rows are split by any dimension."""
    if not len(survey.rows):
        raise Absent(f"The column {column.name!r} holds no periods: there are no rows.")
    if column.kind == "label":
        return _of_labels(column, survey, request, split)
    if column.kind in ("number", "unix"):
        return _of_numbers(column, survey, request, split)
    first, last = (_micros(side) for side in (survey.first, survey.last))
    return _of_times(column, survey, request, split, Times(first, last, None))


def _of_labels(
    column: PeriodColumn, survey: Survey, request: PeriodRequest, split: bool
) -> Timeline:
    labels, calendar = survey.last.to_pylist(), request.calendar(zoned=False)
    given = None
    if len(column.names) > 1:
        labels = joined_labels(column.names, labels)
    else:
        column.table.restore_labels(column.name, labels)  # For its warning about a "Total" row.
        given = _given_order(column.table.label_order(column.name), labels)
    decoded = label_times(labels, calendar.fiscal_start)
    if decoded and (given is None or np.all(np.diff(decoded.times[given.positions]) > 0)):
        return _of_times(column, survey, request, split, _named(decoded, labels))
    if request.grain is not None:
        raise RcaError(
            f"A grain needs dates or times, and the column {column.name!r} holds labels."
        )
    order = given or order_labels(
        labels,
        week_start=None if request.week_start is None else calendar.week_start,
        fiscal_start=None if request.fiscal_start is None else calendar.fiscal_start,
    )
    return _labelled(column, survey, labels, order)


def _given_order(categories: list[Any] | None, labels: list[Any]) -> Order | None:
    ranks = {str(category): rank for rank, category in enumerate(categories or ())}
    if not all(str(label) in ranks for label in labels):
        return None
    return Order(sorted(range(len(labels)), key=lambda position: ranks[str(labels[position])]))


def _labelled(column: PeriodColumn, survey: Survey, labels: list[Any], order: Order) -> Timeline:
    timeline = LabelTimeline(column, survey, labels, order.positions)
    timeline.doubt = order.doubt
    return timeline


def _of_numbers(
    column: PeriodColumn, survey: Survey, request: PeriodRequest, split: bool
) -> Timeline:
    numbers = survey.last.to_pylist()
    typed = [str(value).strip() for value in request.named if as_number(value) is None]
    wanted = request.grain is not None or any(text[:4].isdigit() for text in typed)
    offsets = any(is_relative(value) and value != EXPECTED for value in request.references)
    if column.kind == "number" and not survey.ticked:
        if decoded := digit_times(numbers, column.name, years=wanted or offsets):
            names = [as_number(number) for number in numbers]
            return _of_times(column, survey, request, split, _named(decoded, names), wanted)
        if order := _given_order(column.table.label_order(column.name), numbers):
            return _labelled(column, survey, numbers, order)
    low, high = (float(number) / unix_unit(numbers[-1]) for number in (numbers[0], numbers[-1]))
    likely = _LIKELY_UNIX_SECONDS[0] <= low and high < _LIKELY_UNIX_SECONDS[1]
    if column.kind == "unix" or likely or ((wanted or offsets) and abs(numbers[-1]) >= 1e8):
        first, last = (unix_times(s.to_numpy(False)) for s in (survey.first, survey.last))
        times = Times(first, last, None, None if survey.ticked else list(map(as_number, numbers)))
        unix = column if column.kind == "unix" else column.as_unix(numbers[-1])
        return _of_times(unix, survey, request, split, times, wanted)
    if wanted:
        raise RcaError(
            f"The column {column.name!r} holds numbers such as {numbers[-1]}, which are not Unix "
            "times, nor all dates such as 20240131. Give its periods as numbers, and leave out "
            "the grain."
        )
    if order := wraps_around(column.name, numbers):
        return _labelled(column, survey, numbers, order)
    return NumberTimeline(column, survey)


def _named(decoded: Decoded, names: list[Any]) -> Times:
    return Times(decoded.times, decoded.times, None, names, decoded.unit)


def _of_times(
    column: PeriodColumn,
    survey: Survey,
    request: PeriodRequest,
    split: bool,
    times: Times,
    respell: bool = False,
) -> ClockTimeline:
    """`respell` says to show times in ISO 8601, and not as the column spells them."""
    calendar = request.calendar(zoned=column.kind in ("instant", "unix"))
    _check_timezone(column, request)
    own, asked, given = (
        _own_grain(times, calendar),
        _asked_grain(request, times, calendar),
        request.grain,
    )
    fitted = asked is None and (
        not times.exact or are_events(np.unique(times.last), survey.rows, own, split=split)
    )
    if fitted:
        grain = fitting_grain(times.first.min(), times.last.max(), survey.rows.sum(), calendar)
    elif own and (
        asked is None or asked.width < own.width or (asked.width == own.width and not given)
    ):
        grain = own
    else:
        grain = asked or calendar.with_unit("microsecond")
    bucketed = fitted or given is not None
    stamped = grain is own or (times.exact and grain.width < DAY and not bucketed)
    timeline = ClockTimeline(
        column,
        survey,
        replace(times, own=own),
        grain,
        stamped=stamped and not (respell and times.names),
        bucketed=bucketed,
    )
    if timeline.blurred and column.earliest is None and not request.names_both:
        raise column.too_many_periods()
    timeline.notes = list(_grain_notes(timeline, request, fitted))
    return timeline


def _check_timezone(column: PeriodColumn, request: PeriodRequest) -> None:
    if request.timezone is None or column.kind not in ("date", "timestamp"):
        return
    # The zone also serves hour(x) and the like on other columns.
    if not any("TIME ZONE" in kind or "TZ" in kind for kind in column.table.types.values()):
        raise RcaError(
            f"The column {column.name!r} has no time zone, so timezone would change nothing. "
            "Leave it out."
        )


def _own_grain(times: Times, calendar: Grain) -> Grain | None:
    if times.named_unit:
        return replace(calendar.with_unit(times.named_unit), week_start=0)
    if not times.exact:
        return None
    dated = not np.any(calendar.to_wall(times.last) % DAY)
    return own_grain(np.unique(times.last), calendar) or (calendar if dated else None)


def _grain_notes(timeline: ClockTimeline, request: PeriodRequest, fitted: bool) -> Iterator[str]:
    name, grain = timeline.column.name, timeline.grain
    if fitted:
        yield (
            f"The times in {name} were grouped by {grain.name}. Choose another grain with --grain "
            "(grain=)."
        )
    if request.grain is not None and Grain.parse(request.grain).width < grain.width:
        yield f"The column {name} has only a value for each {grain.name}, so that is the grain."
    in_days = grain.width >= DAY and grain is not timeline.times.own
    if in_days and grain.zone and request.timezone is None:
        yield "Days begin at midnight UTC. Choose another zone with --timezone (timezone=)."


def _asked_grain(request: PeriodRequest, times: Times, calendar: Grain) -> Grain | None:
    """The grain given, or else the finest unit that the user's times name."""
    if request.grain is not None:
        given = Grain.parse(request.grain)
        return calendar.with_unit(given.unit, given.count)
    units = [
        times.named_unit or "microsecond"
        if match_label(value, times.names or []) is not None
        else (read := read_time(value, calendar)) and read[1]
        for value in request.named
    ]
    grains = [calendar.with_unit(unit) for unit in units if unit]
    return min(grains, key=lambda grain: grain.width, default=None)


def _micros(values: pa.Array) -> Ints:
    return np.asarray(values.to_numpy(False).astype("M8[us]").astype(np.int64))
