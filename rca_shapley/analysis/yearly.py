"""Holidays, and moves that come every year.

A move is compared with the same occasion in earlier years: the same date, the same weekday of its
month (as for Thanksgiving), or the holiday of the same name. Each is measured against the same
weekday in the three weeks on either side.
"""

import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from datetime import date
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rca_shapley.arrays import Floats, Ints
from rca_shapley.cube import Past
from rca_shapley.errors import RcaError
from rca_shapley.periods.grain import Grain
from rca_shapley.periods.parse import read_time

Holidays = Callable[[range], Mapping[date, str]]
"""From some years to the names of their holidays, by date."""

_MAX_YEARS = 10
_MAX_DAYS = 21
_MAX_DRIFT_DAYS = 120
"""A holiday of a lunar calendar moves by up to this many days in ten years."""
_NEIGHBOURS = np.array([-21, -14, -7, 7, 14, 21], "m8[D]")
_SAME_MOVE = 0.5
"""An earlier year had the same move if it had this part of its relative size."""
_BRIDGE_DAYS = 3
"""A move belongs to a holiday if it stays within this many days of one, as a long weekend does."""


class Occasion(NamedTuple):
    """What explains a move."""

    holiday: str | None = None
    """A holiday that it fell on, unless earlier years show that the holiday brings no such move."""
    years: int = 0
    """In how many earlier years it came too, if that is most of them."""


def parse_holidays(given: Any) -> Holidays | None:
    """Read a country code such as "US" or "DE-BY", some dates, or a mapping from dates to names."""
    if given is None:
        return None
    if isinstance(given, str) and re.fullmatch(r"[A-Za-z]{2,}([-_ ]\w+)?", given.strip()):
        return _country_holidays(*re.split("[-_ ]", given.strip().upper()))
    if hasattr(given, "country") and hasattr(given, "get"):
        # A calendar of the `holidays` package fills in each year when it is first asked.
        return lambda years: {
            day: name for day in _days_of(years) if (name := given.get(day)) is not None
        }
    if isinstance(given, Mapping | pd.Series) and not isinstance(
        getattr(given, "index", None), pd.RangeIndex
    ):
        pairs = list(given.items())
    else:
        days = given if isinstance(given, Iterable) and not isinstance(given, str) else [given]
        pairs = [each if isinstance(each, tuple) else (each, None) for each in days]
    named = {_as_date(day): name for day, name in pairs}
    return lambda _: {day: str(name or f"{day.day} {day:%B}") for day, name in named.items()}


@dataclass(frozen=True)
class Calendar:
    """When each period of a history begins, and which days are holidays."""

    starts: pd.DatetimeIndex | None
    """None if periods are no times, or are longer than a week."""
    holidays: Mapping[date, str]
    notes: tuple[str, ...] = ()
    is_weekly: bool = False

    @classmethod
    def of(cls, past: Past | None, holidays: Holidays | None) -> "Calendar":
        """Return the calendar of a history and its target."""
        starts = None if past is None else past.starts
        days = np.inf if starts is None else pd.Series(starts).diff().min() / pd.Timedelta(days=1)
        if starts is None or days > 1:
            unused = ("Holidays apply only to a history of days or shorter periods.",)
            return cls(starts if days <= 7 else None, {}, unused if holidays else (), days > 1)
        years = range(starts[0].year - _MAX_YEARS, starts[-1].year + 1)
        return cls(starts, holidays(years) if holidays else {})

    @property
    def has_occasions(self) -> bool:
        """Whether there are holidays, or the history reaches back a year."""
        starts = self.starts
        return starts is not None and bool(self.holidays or (starts[-1] - starts[0]).days > 350)

    def series(self, values: Floats, starts: pd.DatetimeIndex | None = None) -> pd.Series:
        """Return values by their periods' times. An hour that the clock repeats counts once."""
        series = pd.Series(values, self.starts if starts is None else starts)
        return series[~series.index.duplicated()]

    def occasion(
        self, known: pd.Series, periods: Ints, actual: Floats, expected: Floats
    ) -> Occasion:
        """Return what explains a move. `known` has the same figure in every period at hand."""
        assert self.starts is not None
        times = self.starts[periods]
        if (times[-1] - times[0]).days > _MAX_DAYS:
            return Occasion()
        holiday = self._holiday(times)
        size, moves = _relative_move(actual, expected), []
        for year in range(1, min(_MAX_YEARS, times[0].year - known.index.min().year) + 1):
            sizes = [_earlier_move(known, times - lag) for lag in self._lags(times, year, holiday)]
            if np.isfinite(sizes).any():
                moves.append(bool(size) and np.nanmax(np.divide(sizes, size or 1)) >= _SAME_MOVE)
        years = sum(moves) if 2 * sum(moves) >= len(moves) else 0
        name = self.holidays[holiday] if holiday and (years or not moves) else None
        return Occasion(name, int(years))

    def _holiday(self, times: pd.DatetimeIndex) -> date | None:
        """Return the first holiday among some times, if none of them is far from a holiday."""
        days = np.unique(times.date)
        inside = [day for day in days if day in self.holidays]
        near = all(any(abs((day - each).days) <= _BRIDGE_DAYS for each in inside) for day in days)
        return inside[0] if near else None

    def _lags(self, times: pd.DatetimeIndex, years: int, holiday: date | None) -> list[Any]:
        """Return how far back the same occasion may lie, so many years earlier."""
        day = times[0]
        lag = (day - (day - pd.DateOffset(years=years))).days
        days = {lag, round(lag / 7) * 7} if self.is_weekly else {lag}
        for weeks in (lag // 7, lag // 7 + 1):
            earlier = day - pd.Timedelta(weeks=weeks)
            if earlier.month == day.month and _weeks_of_month(earlier) & _weeks_of_month(day):
                days.add(7 * weeks)
        if holiday:
            # "Christmas Day (observed)" is Christmas Day.
            name = self.holidays[holiday].split(" (")[0]
            alike = [each for each, known in self.holidays.items() if known.split(" (")[0] == name]
            lags = ((holiday - each).days for each in alike)
            days = {each for each in lags if abs(each - lag) < _MAX_DRIFT_DAYS} or days
        return [pd.Timedelta(days=each) for each in sorted(days)]


def _weeks_of_month(day: pd.Timestamp) -> set[int]:
    """Return which of its month's Mondays, say, a Monday is: from 0, and also -1 for the last."""
    return {(day.day - 1) // 7} | ({-1} if day.days_in_month - day.day < 7 else set())


def _earlier_move(known: pd.Series, times: pd.DatetimeIndex) -> float:
    """Return how far some periods lay from the same times in nearby weeks; NaN if unknown."""
    around = (times.to_numpy()[:, None] + _NEIGHBOURS).ravel()
    nearby = pd.DataFrame(known.reindex(around).to_numpy().reshape(len(times), -1))
    return _relative_move(known.reindex(times).to_numpy(), nearby.median(axis=1).to_numpy())


def _relative_move(actual: Floats, expected: Floats) -> float:
    """Return the deviation over the mean size of the two sides, which is finite even from zero."""
    known = np.isfinite(actual) & np.isfinite(expected)
    if not known.any():
        return np.nan
    scale = (np.abs(actual) + np.abs(expected))[known].sum() / 2
    return float((actual - expected)[known].sum() / scale) if scale else 0.0


def _country_holidays(country: str, subdivision: str | None = None) -> Holidays:
    import holidays

    try:
        holidays.country_holidays(country, subdiv=subdivision)
    except NotImplementedError as error:
        raise RcaError(
            f"holidays: {error}. Give a code such as 'US' or 'DE-BY', or the dates themselves."
        ) from None
    return lambda years: dict(holidays.country_holidays(country, subdiv=subdivision, years=years))


def _as_date(value: Any) -> date:
    read = read_time(value, Grain("day"))
    if read is None or read[1] in ("week", "month", "quarter", "year"):
        raise RcaError(f"A holiday is a date such as '2025-12-25'; got {value!r}.")
    return read[0].date()


def _days_of(years: range) -> Iterable[date]:
    return pd.date_range(date(years[0], 1, 1), date(years[-1], 12, 31)).date
