"""The long history of a cube's leaves, in calendar time."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace

from rca_shapley.arrays import Floats, Ints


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

    def __len__(self) -> int:
        return len(self.values)

    def regrouped(self, regroup: Callable[[Floats], Floats]) -> "Past":
        """The same periods, with a function applied to each table whose first axis is leaves."""

        def each_period(table: Floats) -> Floats:
            by_leaf = table.swapaxes(0, 1)
            grouped = regroup(by_leaf.reshape(len(by_leaf), -1))
            return grouped.reshape(len(grouped), *by_leaf.shape[1:]).swapaxes(0, 1)

        rows = None if self.rows is None else each_period(self.rows)
        return replace(self, values=each_period(self.values), rows=rows)
