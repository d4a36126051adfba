"""Choosing the target period and its references."""

import re
from bisect import bisect_left, bisect_right
from dataclasses import dataclass, replace
from datetime import date
from itertools import combinations
from typing import Any, Literal
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np
import pandas as pd

from rca_shapley.engines.base import Dialect, Table
from rca_shapley.errors import RcaError, check_whole, listing
from rca_shapley.periods.clock import ClockTimeline, named_grain
from rca_shapley.periods.grain import Grain
from rca_shapley.periods.timelines import (
    LabelTimeline,
    NumberTimeline,
    Span,
    Timeline,
    as_number,
)

MAX_REFERENCES = 2_000


@dataclass(frozen=True)
class PeriodRequest:
    """What the user said about periods."""

    reference: Any = None
    target: Any = None
    previous: int | None = None
    grain: str | None = None
    timezone: str | None = None
    week_start: str | None = None
    fiscal_start: str | int | None = None
    like_for_like: bool = False
    question: Literal["explain", "localize", "incidents"] = "explain"
    """Decides the default reference, and how much of the past is read."""
    usual_previous: int = 1
    """The most earlier periods to take when neither `reference` nor `previous` is given."""

    def __post_init__(self) -> None:
        if self.previous is not None:
            check_whole("previous", self.previous, least=1)
            if self.reference is not None:
                raise RcaError("Give either reference or previous, not both.")
        if _is_list(self.target):
            raise RcaError(f"The target is one period or a range 'a..b'; got {self.target!r}.")
        if _is_list(self.reference) and not len(self.reference):
            raise RcaError("The list of references is empty. Name a period, or leave it out.")

    @property
    def references(self) -> list[Any]:
        if self.reference is None:
            return []
        return list(self.reference) if _is_list(self.reference) else [self.reference]

    @property
    def values(self) -> list[Any]:
        """Every period named, the target first and ranges by their ends."""
        given = [self.target] * (self.target is not None) + self.references
        return [end for v in given for end in (v.split("..") if isinstance(v, str) else [v])]

    def in_iso(self, table: Table, column: str) -> "PeriodRequest":
        """The same request, with times spelt as the column spells them turned into ISO 8601."""

        def respelt(value: Any) -> Any:
            if not isinstance(value, str) or re.match(r"\s*\d{4}(\d*$|-)", value):
                return value
            if ".." in value:
                return "..".join(respelt(end.strip()) for end in value.split("..", 1))
            time = table.read_period(column, value)
            return time.isoformat() if isinstance(time, date) else value

        references = [respelt(value) for value in self.references]
        return replace(self, reference=references or None, target=respelt(self.target))

    def needs_points(self, timeline: Timeline) -> bool:
        if self.target is None or self.reference is None:
            return True
        return any(timeline.needs_points(value) for value in self.values)


def _is_list(value: Any) -> bool:
    return isinstance(value, list | tuple | range | np.ndarray | pd.Index | pd.Series)


def open_timeline(table: Table, dialect: Dialect, column: str, request: PeriodRequest) -> Timeline:
    kind = table.period(column)[1]
    grain = None if request.grain is None else Grain.parse(request.grain)
    if kind == "label":
        if grain:
            raise RcaError(f"A grain needs dates or times, and the column {column!r} holds labels.")
        return LabelTimeline(table, dialect, column)
    dated = [value for value in request.values if as_number(value) is None]
    if kind == "number" and not grain and not any(_looks_like_time(value) for value in dated):
        return NumberTimeline(table, dialect, column)
    if request.timezone is not None and kind in ("date", "timestamp"):
        raise RcaError(
            f"The column {column!r} has no time zone, so timezone would change nothing. "
            "Leave it out."
        )
    grain = grain or _implied_grain(request.values)
    return ClockTimeline(table, dialect, column, grain, _zone(request.timezone))


def _implied_grain(values: list[Any]) -> Grain | None:
    """Naming whole days, or months, makes days, or months, the periods."""
    named = [named_grain(value) for value in values]
    finest_first = [None, *map(Grain, ("day", "month", "quarter", "year"))]
    return min(named, key=finest_first.index, default=None)


def _looks_like_time(value: Any) -> bool:
    return str(value).strip()[:4].isdigit()


def _zone(name: str | None) -> ZoneInfo:
    try:
        return ZoneInfo(name or "UTC")
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise RcaError(f"Unknown timezone {name!r}. Use a name such as Europe/Berlin.") from None


def choose_spans(timeline: Timeline, request: PeriodRequest) -> tuple[list[Span], Span]:
    """The references, and the target."""
    references = [timeline.span(value) for value in request.references]
    if request.target is not None:
        target = timeline.span(request.target)
    else:
        target = _last(timeline, references)
    references = references or _before(timeline, target, request)
    if len(references) > MAX_REFERENCES:
        raise RcaError(
            f"There are {len(references):,} references, and the limit is {MAX_REFERENCES:,}. "
            "Pool them as a range 'a..b', or use a coarser grain."
        )
    for one, other in combinations(dict.fromkeys([*references, target]), 2):
        if one.first <= other.last and other.first <= one.last:
            raise RcaError(f"The periods {one.label} and {other.label} overlap. Keep them apart.")
    return references, target


def _last(timeline: Timeline, references: list[Span]) -> Span:
    if not timeline.points:
        raise RcaError(f"The column {timeline.column!r} holds no periods: there are no rows.")
    spans = [timeline.between(point, point) for point in timeline.points[-2:]]
    if spans[-1] not in references:
        return spans[-1]
    if len(timeline.points) == 2 and len(references) == 1:
        return spans[0]
    raise RcaError(
        f"The target defaults to the last period, {spans[-1].label}, which is also a reference. "
        "Name the target."
    )


def _before(timeline: Timeline, target: Span, request: PeriodRequest) -> list[Span]:
    """The spans before the target, each as many periods long as it is."""
    points = timeline.points
    start = bisect_left(points, target.first)
    length = bisect_right(points, target.last) - start
    if not length:
        raise timeline.absent(target.label)
    if not timeline.ordered and len(points) == 2 and length == 1 and request.previous in (None, 1):
        return [timeline.between(points[1 - start], points[1 - start])]
    available = start // length
    if available < (request.previous or 1):
        raise RcaError(
            f"The target {target.label} has {available} earlier period(s) in the column "
            f"{timeline.column!r}, and {request.previous or 1} are needed. Periods present: "
            f"{listing(timeline.label(point) for point in points)}."
        )
    count = request.previous or min(available, request.usual_previous)
    firsts = range(start - count * length, start, length)
    return [timeline.between(points[first], points[first + length - 1]) for first in firsts]
