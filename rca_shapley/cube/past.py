"""The long history of a cube's leaves, and the forecast that is made from it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

from rca_shapley.arrays import Floats, Ints

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, kw_only=True)
class Component:
    """One series of a forecast: a weighted sum of sub-measures, perhaps per unit of another."""

    columns: Floats
    per: Floats | None = None
    is_volume: bool = False
    """Whether it is the denominator of a ratio."""
    anomalies: Sequence[Any]
    """Each is an `anomalies.anomaly.Anomaly`."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Forecast:
    """What a history leads one to expect of the target, and of each of its own periods."""

    values: Floats
    """(leaves, sub-measures). For a non-additive measure, use `weights` to pick references."""
    fitted: Floats
    """(periods, leaves, sub-measures): the one-step forecast of each past period."""
    rows: Floats | None
    """(leaves,): the source rows to expect."""
    weights: Floats
    """(periods,): how like the target each past period is. They add up to 1."""
    description: str
    """Such as "the mean of the last 4 days"."""
    components: tuple[Component, ...] = ()
    """The series that were forecast, each with the anomalies that were taken out of it."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Past:
    """Periods before the target, oldest first, each as long as the target.

    A period that is always empty, such as a shop's Saturday, is left out. One that happens to be
    empty is here, with no rows.
    """

    values: Floats
    """(periods, leaves, sub-measures), as in the cube's `target`."""
    rows: Floats | None = None
    """(periods, leaves): source rows."""
    ages: Ints
    """(periods,): how many periods of the calendar each lies before the target."""
    labels: tuple[str, ...] = ()
    unit: str = "period"
    """What one period is called, such as "day"."""
    seasons: Mapping[str, Ints] = field(default_factory=dict)
    """For each cycle that the calendar allows, such as "weekday": each period's place in it, then
    the target's. Whether the data follows the cycle is for the forecast to find."""
    settling: int = 7
    """After this many periods, a change is the new level."""
    horizon: int = 120
    """How many periods a forecast reads, and for how many a lasting change is followed."""
    starts: "pd.DatetimeIndex | None" = None
    """When each period begins on the wall clock, then the target; None if periods are no times."""
    earlier_years: "Past | None" = None
    """The weeks around the target's date in earlier years, where `values` does not reach them."""
    forecast: Forecast | None = field(default=None, init=False)
    """Set by `with_forecast`. A copy by `dataclasses.replace` has none, so none is ever stale."""

    def __len__(self) -> int:
        return len(self.values)

    def with_forecast(self, forecast: Forecast | None) -> "Past":
        """Return the same history, holding its forecast."""
        past = replace(self)
        object.__setattr__(past, "forecast", forecast)
        return past

    def regrouped(self, regroup: Callable[[Floats], Floats]) -> "Past":
        """Return the same periods, with a function applied to each table of leaves."""

        def each_period(table: Floats) -> Floats:
            by_leaf = table.swapaxes(0, 1)
            grouped = regroup(by_leaf.reshape(len(by_leaf), -1))
            return grouped.reshape(len(grouped), *by_leaf.shape[1:]).swapaxes(0, 1)

        rows = None if self.rows is None else each_period(self.rows)
        past = replace(self, values=each_period(self.values), rows=rows, earlier_years=None)
        if (old := self.forecast) is None:
            return past
        rows = None if old.rows is None else regroup(old.rows)
        values, fitted = regroup(old.values), each_period(old.fitted)
        return past.with_forecast(
            replace(old, values=values, fitted=fitted, rows=rows, components=())
        )

    def combined(self, weights: Floats) -> "Past":
        """Return the same periods, with the sub-measures multiplied by a matrix."""
        past = replace(self, values=self.values @ weights, earlier_years=None)
        if (old := self.forecast) is None:
            return past
        values, fitted = old.values @ weights, old.fitted @ weights
        return past.with_forecast(replace(old, values=values, fitted=fitted, components=()))
