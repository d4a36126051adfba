"""Build the SQL that selects the rows of some spans, and gives each row its span's number.

That number, the span's position in the list, is called the row's *slot*.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from rca_shapley.arrays import Ints
from rca_shapley.periods.column import PeriodColumn
from rca_shapley.periods.grain import DAY, SECOND

# Up to this many spans, testing each span in turn is as fast as arithmetic.
_MAX_TESTED_SPANS = 8
# The end of 9999-12-31, a usual stand-in for "never", which no literal can name.
_END_OF_DATES = 2_932_897 * DAY


class Slots(NamedTuple):
    """The SQL that assigns rows to spans."""

    slot: str
    """The number of a row's span, or NULL for a row in none of them."""
    condition: str
    """A filter that the engine can push down. It may let other rows pass."""
    by_value: bool
    """Whether to group by the column itself, so that the slot is worked out once for a group."""


def time_slots(
    column: PeriodColumn, starts: Ints, ends: Ints, raw: Callable[[int], Any], by_value: bool
) -> Slots:
    """Return the slots for disjoint time intervals [start, end).

    `raw` converts a time to the value that the column stores for it.
    """

    def before(time: int) -> str:
        if time >= _END_OF_DATES:
            return "TRUE"
        return f"{column.sql} < {column.dialect.literal(raw(time))}"

    def within(start: int, end: int) -> str:
        return f"({column.sql} >= {column.dialect.literal(raw(start))} AND {before(end)})"

    def branch(runs: Sequence[Ints]) -> str:
        """Return SQL that finds a row's run by binary search, and its slot by division."""
        if len(runs) > 1:
            middle = len(runs) // 2
            earlier, later = branch(runs[:middle]), branch(runs[middle:])
            return f"CASE WHEN {before(starts[runs[middle][0]])} THEN {earlier} ELSE {later} END"
        first, last = runs[0][[0, -1]]
        test, slot = within(starts[first], ends[last]), str(first)
        if last != first:
            stride, length = starts[first + 1] - starts[first], ends[first] - starts[first]
            since = f"({column.seconds} - ({starts[first] // SECOND}))"
            steps = column.dialect.floor.format(f"({since} / {stride // SECOND})")
            slot = f"{first} + CAST({steps} AS INT)"
            if length < stride:
                test += f" AND {since} - {stride // SECOND} * {steps} < {length // SECOND}"
        return f"CASE WHEN {test} THEN {slot} END"

    order = np.argsort(starts)
    apart = np.flatnonzero(starts[order[1:]] > ends[order[:-1]])
    stretches = zip(starts[order[np.r_[0, apart + 1]]], ends[order[np.r_[apart, -1]]], strict=True)
    condition = within(starts.min(), ends.max())
    if 0 < len(apart) < _MAX_TESTED_SPANS:
        condition += f" AND ({' OR '.join(within(*stretch) for stretch in stretches)})"
    if column.stored is not None and ends.max() < _END_OF_DATES:
        condition = f"{column.stored_between(raw(starts.min()), raw(ends.max()))} AND {condition}"
    if len(starts) <= _MAX_TESTED_SPANS:
        return Slots(_first_true(list(map(within, starts, ends))), condition, False)
    return Slots(branch(_regular_runs(order, starts, ends)), condition, by_value)


def value_slots(column: PeriodColumn, groups: Sequence[Sequence[Any]], *, ranged: bool) -> Slots:
    """Return the slots for spans that are given as lists of the column's values.

    If `ranged`, a span holds every value between its least and its greatest.
    """

    def among(values: Sequence[Any]) -> str:
        if not values:
            return "FALSE"
        if not ranged or min(values) == max(values):
            return column.dialect.one_of(column.sql, list(dict.fromkeys(values)))
        low, high = (column.dialect.literal(end(values)) for end in (min, max))
        return f"({column.sql} BETWEEN {low} AND {high})"

    tests, values = [among(group) for group in groups], [v for group in groups for v in group]
    if len(groups) <= _MAX_TESTED_SPANS:
        return Slots(_first_true(tests), f"({' OR '.join(tests)})", False)
    return Slots(_first_true(tests), among(values), all(len(set(group)) <= 1 for group in groups))


def value_ranks(column: PeriodColumn, groups: Sequence[Sequence[Any]]) -> str:
    """Return SQL for a value's position among the values of all groups."""
    return value_slots(column, [[v] for group in groups for v in group], ranged=False).slot


def _first_true(tests: Sequence[str]) -> str:
    """Return SQL for the position of the first test that is true."""
    return f"CASE {' '.join(f'WHEN {test} THEN {n}' for n, test in enumerate(tests))} END"


def _regular_runs(order: Ints, starts: Ints, ends: Ints) -> list[Ints]:
    """Split the spans, in time order, into runs of equal length and stride in whole seconds."""
    first, lengths = starts[order], (ends - starts)[order]
    strides, whole = np.diff(first), (first % SECOND == 0) & (lengths % SECOND == 0)
    follows = (np.diff(order) == 1) & (np.diff(lengths) == 0) & whole[1:] & whole[:-1]
    follows &= (strides == lengths[1:]) | (strides == np.quantile(strides, 0.5, method="lower"))
    follows[1:] &= (strides[1:] == strides[:-1]) | ~follows[:-1]
    return np.split(order, np.flatnonzero(~follows) + 1)
