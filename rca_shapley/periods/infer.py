"""Infer a timeline from a column's survey: what its values stand for, and at which grain."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from rca_shapley.arrays import Ints
from rca_shapley.errors import RcaError
from rca_shapley.io.dates import NO_PERIOD
from rca_shapley.periods.column import PeriodColumn, Survey
from rca_shapley.periods.discrete_timelines import LabelTimeline, NumberTimeline
from rca_shapley.periods.grain import DAY, Grain, are_events, fitting_grain, native_grain
from rca_shapley.periods.label_forms import DecodedTimes, joined_labels, label_times
from rca_shapley.periods.label_order import (
    NO_ORDER,
    Order,
    doubt_in_numbers,
    order_labels,
    wraps_around,
)
from rca_shapley.periods.numeric_times import (
    LIKELY_UNIX_SECONDS,
    MIN_UNIX_TIME,
    as_number,
    digit_times,
    unix_times,
)
from rca_shapley.periods.parse import read_time
from rca_shapley.periods.request import EXPECTED, PeriodRequest, is_relative
from rca_shapley.periods.timeline import Absent, ClockTimeline, Timeline, Times, match_label
from rca_shapley.sql.column_types import unix_unit


def open_timeline(
    column: PeriodColumn, survey: Survey, request: PeriodRequest, *, split: bool
) -> Timeline:
    """Return the timeline of a period column. `split` says whether there are any dimensions."""
    if not len(survey.rows):
        raise Absent(f"The column {column.name!r} holds no periods: there are no rows.")
    if column.kind == "label":
        return _from_labels(column, survey, request, split)
    if column.kind in ("number", "unix"):
        return _from_numbers(column, survey, request, split)
    first, last = (_micros(side) for side in (survey.first, survey.last))
    return _from_times(column, survey, request, split, Times(first, last, None))


def _from_labels(
    column: PeriodColumn, survey: Survey, request: PeriodRequest, split: bool
) -> Timeline:
    """Return a clock timeline if the labels parse as times, and otherwise put them in order."""
    survey = _without_undated(survey)
    labels, calendar = survey.last.to_pylist(), request.calendar(zoned=False)
    given = None
    if len(column.names) > 1:
        labels = joined_labels(column.names, labels)
    else:
        column.table.restore_labels(column.name, labels)  # For its note on near duplicates.
        given = _category_order(column.table.label_order(column.name), labels)
    decoded = label_times(labels, calendar.fiscal_start)
    if decoded and (given is None or np.all(np.diff(decoded.times[given.positions]) > 0)):
        return _from_times(column, survey, request, split, _named_times(decoded, labels))
    if request.grain is not None:
        raise RcaError(
            f"A grain needs dates or times, and the column {column.name!r} holds labels."
        )
    order = given or order_labels(
        labels,
        week_start=None if request.week_start is None else calendar.week_start,
        fiscal_start=None if request.fiscal_start is None else calendar.fiscal_start,
    )
    return _label_timeline(column, survey, labels, order)


def _without_undated(survey: Survey) -> Survey:
    """Count labels such as NA or Total as rows with no period, if the others have an order."""
    kept = np.array([not NO_PERIOD.fullmatch(str(label)) for label in survey.last.to_pylist()])
    labels = survey.last.filter(kept)
    if kept.all() or len(labels) < 2 or order_labels(labels.to_pylist()).doubt == NO_ORDER:
        return survey
    undated = survey.undated + int(survey.rows[~kept].sum())
    return replace(survey, first=labels, last=labels, rows=survey.rows[kept], undated=undated)


def _category_order(categories: list[Any] | None, labels: list[Any]) -> Order | None:
    """Return the order of the labels among a type's categories, or None if any is not one."""
    ranks = {str(category): rank for rank, category in enumerate(categories or ())}
    if not all(str(label) in ranks for label in labels):
        return None
    return Order(sorted(range(len(labels)), key=lambda position: ranks[str(labels[position])]))


def _label_timeline(
    column: PeriodColumn, survey: Survey, labels: list[Any], order: Order
) -> Timeline:
    timeline = LabelTimeline(column, survey, labels, order.positions)
    timeline.doubt = order.doubt
    return timeline


def _from_numbers(
    column: PeriodColumn, survey: Survey, request: PeriodRequest, split: bool
) -> Timeline:
    """Return the timeline of numbers: calendar digits, Unix times, or plain period numbers."""
    numbers = survey.last.to_pylist()
    typed = [str(value).strip() for value in request.named if as_number(value) is None]
    wanted = request.grain is not None or any(text[:4].isdigit() for text in typed)
    offsets = any(is_relative(value) and value != EXPECTED for value in request.references)
    if column.kind == "number" and not survey.ticked:
        if decoded := digit_times(numbers, column.name, years=wanted or offsets):
            names = [as_number(number) for number in numbers]
            return _from_times(column, survey, request, split, _named_times(decoded, names), wanted)
        if order := _category_order(column.table.label_order(column.name), numbers):
            return _label_timeline(column, survey, numbers, order)
    low, high = (float(number) / unix_unit(numbers[-1]) for number in (numbers[0], numbers[-1]))
    likely = LIKELY_UNIX_SECONDS[0] <= low and high < LIKELY_UNIX_SECONDS[1]
    if (
        column.kind == "unix"
        or likely
        or ((wanted or offsets) and abs(numbers[-1]) >= MIN_UNIX_TIME)
    ):
        first, last = (unix_times(s.to_numpy(False)) for s in (survey.first, survey.last))
        times = Times(first, last, None, None if survey.ticked else list(map(as_number, numbers)))
        unix = column if column.kind == "unix" else column.as_unix(numbers[-1])
        return _from_times(unix, survey, request, split, times, wanted)
    if wanted:
        raise RcaError(
            f"The column {column.name!r} holds numbers such as {numbers[-1]}, which are not Unix "
            "times, nor all dates such as 20240131. Give its periods as numbers, and leave out "
            "the grain."
        )
    if order := wraps_around(column.name, numbers):
        return _label_timeline(column, survey, numbers, order)
    timeline = NumberTimeline(column, survey)
    timeline.doubt = None if survey.ticked else doubt_in_numbers(list(map(as_number, numbers)))
    return timeline


def _named_times(decoded: DecodedTimes, names: list[Any]) -> Times:
    """Return decoded times that keep the column's own spelling of each."""
    return Times(decoded.times, decoded.times, None, names, decoded.unit)


def _from_times(
    column: PeriodColumn,
    survey: Survey,
    request: PeriodRequest,
    split: bool,
    times: Times,
    respell: bool = False,
) -> ClockTimeline:
    """Choose the grain, and return the clock timeline.

    Single events get a fitted grain unless the request implies one. Otherwise the grain is the
    coarser of the requested one and the column's own. `respell` says to show times in ISO 8601, and
    not as the column spells them.
    """
    calendar = request.calendar(zoned=column.kind in ("instant", "unix"))
    _check_timezone(column, request)
    own, asked, given = (
        _column_grain(times, calendar),
        _requested_grain(request, times, calendar),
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
        season_zone=_carried_zone(column) if request.timezone is None else None,
    )
    if timeline.blurred and column.earliest is None and not request.names_both:
        raise column.too_many_periods()
    timeline.notes = list(_grain_notes(timeline, request, fitted))
    return timeline


def _carried_zone(column: PeriodColumn) -> Any:
    """Return the time zone in a column's type, or None if it has none or the engine keeps none."""
    name = column.table.zones.get(column.name)
    try:
        return pd.Timestamp(0, tz=name).tz
    except (KeyError, ValueError):  # The writer knew a zone that this machine does not.
        return None


def _check_timezone(column: PeriodColumn, request: PeriodRequest) -> None:
    """Raise if a time zone was given that no column could use."""
    if request.timezone is None or column.kind not in ("date", "timestamp"):
        return
    # The zone also serves hour(x) and the like on other columns.
    if not any("TIME ZONE" in kind or "TZ" in kind for kind in column.table.types.values()):
        raise RcaError(
            f"The column {column.name!r} has no time zone, so timezone would change nothing. "
            "Leave it out."
        )


def _column_grain(times: Times, calendar: Grain) -> Grain | None:
    """Return the grain that the values have by their form or their spacing, or None."""
    if times.named_unit:
        return replace(calendar.with_unit(times.named_unit), week_start=0)
    if not times.exact:
        return None
    dated = not np.any(calendar.to_wall(times.last) % DAY)
    return native_grain(np.unique(times.last), calendar) or (calendar if dated else None)


def _grain_notes(timeline: ClockTimeline, request: PeriodRequest, fitted: bool) -> Iterator[str]:
    """Yield notes on the grain and the time zone, where the user did not choose them."""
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


def _requested_grain(request: PeriodRequest, times: Times, calendar: Grain) -> Grain | None:
    """Return the grain given, or else the finest unit that the user's times name, or None."""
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
