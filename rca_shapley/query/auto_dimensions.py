"""Choosing the dimensions when the user names none."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from rca_shapley.errors import listing
from rca_shapley.query.dimensions import is_nested
from rca_shapley.sql.column_types import is_fractional, value_kind
from rca_shapley.sql.table import Table

PeriodSql = Callable[[], tuple[str, str]]
"""A function that returns a FROM item for the table, and the SQL of a row's period."""

FEW_VALUES = 100
"""A person can read a breakdown with up to this many values of a dimension."""
MANY_VALUES = 10_000
"""A search can take up to this many values of a dimension."""
_MAX_CHOSEN = 8
_MAX_LEAVES = 200_000
_SAMPLE_ROWS = 100_000
_NAMED_AS_A_CODE = re.compile(
    r"((^|[\W_])(?i:id|code|key|no|number|sku|zip)|[a-z](Id|ID|Code|No))$"
)

_ID = "hardly repeating, like an id"
_MEASUREMENT = "measured values"


@dataclass(frozen=True)
class _Profile:
    """Summary statistics of one column."""

    rows: int
    values: int
    """This is the number of distinct values, with NULL as one."""
    is_number: bool
    fractions: int
    """This is the number of rows whose value is not a whole number."""
    minimum: float
    maximum: float


def choose_columns(
    table: Table, taken: Sequence[str], period_sql: PeriodSql, max_values: int
) -> tuple[list[str], dict[str, str]]:
    """Return the columns to split by, and the reason why each other one was left out.

    The columns in `taken` already have another use, and are not considered.
    """
    candidates = [column for column in table.columns if column not in taken]
    left_out: dict[str, str] = {}

    def leave_out(reason: Callable[[str], str | None]) -> None:
        left_out.update({column: why for column in candidates if (why := reason(column))})
        candidates[:] = [column for column in candidates if column not in left_out]

    leave_out(lambda column: _reject_by_type(table.types[column]))
    # A sample rules out ids cheaply; the whole table then decides, so row order does not matter.
    sample = _profiles(table, f"(SELECT * FROM {table.sql} LIMIT {_SAMPLE_ROWS})", candidates)
    leave_out(lambda column: _reject_by_sample(sample[column], max_values))
    whole = _profiles(table, table.sql, candidates)
    leave_out(lambda column: _reject_by_sample(whole[column], max_values))
    leave_out(lambda column: _reject_by_profile(column, whole[column]))
    if not candidates:
        return [], left_out
    source, period = period_sql()
    periods, appearances = _count_appearances(table, source, period, candidates)
    leave_out(lambda column: _reject_by_periods(whole[column].values, appearances[column], periods))
    ranked = {c: whole[c] for c in sorted(candidates, key=lambda column: whole[column].values)}
    leave_out(_reject_over_limits(table, source, period, periods, ranked).get)
    return candidates, left_out


def chosen_note(columns: Sequence[str], left_out: dict[str, str]) -> str:
    """Return the note that tells the user which columns were chosen, and why others were not."""
    reasons = [
        f"{listing(column for column in left_out if left_out[column] == reason)} ({reason})"
        for reason in dict.fromkeys(left_out.values())
    ]
    others = f" Left out: {'; '.join(reasons)}." if reasons else ""
    if not columns:
        return f"No column is fit to split by.{others} Name some with --by (by=)."
    return f"Split by {listing(columns)}.{others} Choose others with --by (by=)."


def _reject_by_type(type_name: str) -> str | None:
    """Return the reason why a column of this type is no dimension, or None."""
    if value_kind(type_name) == "time":
        return "times"
    return "not single values" if is_nested(type_name) or type_name == "BLOB" else None


def _reject_by_sample(profile: _Profile, max_values: int) -> str | None:
    """Return a reason to leave a column out that further rows could not undo, or None."""
    if profile.fractions:
        return _MEASUREMENT
    return f"over {max_values:,} values" if profile.values > max_values else None


def _reject_by_profile(column: str, profile: _Profile) -> str | None:
    """Return the reason if the whole column is constant, an id or a measurement, or None."""
    if profile.values < 2:
        return "one value"
    if not profile.is_number or _is_a_code(column, profile):
        return _ID if profile.values == profile.rows else None
    return _MEASUREMENT if profile.values > min(FEW_VALUES, profile.rows / 2) else None


def _is_a_code(column: str, profile: _Profile) -> bool:
    """Return True if a column of whole numbers seems to name things, rather than measure them.

    Its name may say so. Otherwise it needs many values that leave no gaps or are of one length.
    """
    if _NAMED_AS_A_CODE.search(column):
        return True
    gapless = profile.values >= 0.98 * (profile.maximum - profile.minimum + 1)
    one_length = len(f"{profile.minimum:.0f}") == len(f"{profile.maximum:.0f}") >= 5
    return profile.values > FEW_VALUES and profile.minimum >= 0 and (gapless or one_length)


def _reject_by_periods(values: int, appearances: int, periods: int) -> str | None:
    """Return the reason if a column follows the period, or its values seldom recur, or None.

    `appearances` is the number of distinct pairs of a value and a period.
    """
    if appearances == periods:
        return "determined by the period"
    # An order's number repeats over its lines, but has no past to be compared with.
    return _ID if values > FEW_VALUES and periods > 1 and appearances < 1.1 * values else None


def _reject_over_limits(
    table: Table, source: str, period: str, periods: int, ranked: dict[str, _Profile]
) -> dict[str, str]:
    """Accept the columns in order, and return the reason for each that is not accepted.

    A column fails if there are enough already, if it is a measurement, or if it would make too many
    leaves.
    """
    labels = [column for column, profile in ranked.items() if not profile.is_number]
    kept: list[str] = []
    left_out = {}
    for column, profile in ranked.items():
        others = [*labels, *(each for each in kept if each not in labels)]
        if len(kept) == _MAX_CHOSEN:
            left_out[column] = f"beyond the {_MAX_CHOSEN} with the fewest values"
        elif profile.is_number and _is_measurement(table, source, period, periods, column, others):
            left_out[column] = _MEASUREMENT
        elif profile.values > FEW_VALUES and _count_leaves(table, [*kept, column]) > _MAX_LEAVES:
            left_out[column] = f"over {_MAX_LEAVES:,} combinations with the others"
        else:
            kept.append(column)
    return left_out


def _is_measurement(
    table: Table, source: str, period: str, periods: int, column: str, others: list[str]
) -> bool:
    """Return True if a numeric column is a value of the leaves of `others`, and no key.

    That is so if each of those leaves has one row in most periods and never two, and the column
    changes over time within some leaf.
    """
    if not others:
        return False
    keys = ", ".join(map(table.label, others))
    cells = f"SELECT count(*) AS n FROM {source} GROUP BY {period}, {keys}"
    most, rows = _select_row(table, ["max(n)", "count(*)"], f"({cells})")
    if most > 1:
        return False
    leaves = _count_leaves(table, others)
    return 2 * rows > periods * leaves and _count_leaves(table, [*others, column]) > leaves


def _count_leaves(table: Table, columns: list[str]) -> int:
    """Return the number of distinct combinations of the columns' values."""
    keys = ", ".join(f"{table.label(column)} AS d{n}" for n, column in enumerate(columns))
    return int(_select_row(table, ["count(*)"], f"(SELECT DISTINCT {keys} FROM {table.sql})")[0])


def _profiles(table: Table, source: str, columns: list[str]) -> dict[str, _Profile]:
    """Return the profile of each column over the FROM item `source`, in one query."""
    if not columns:
        return {}
    numbers = [column for column in columns if value_kind(table.types[column]) == "number"]
    figures = ["count(*)"]
    for column in columns:
        # Unlike `table.number`, this does not fail on a stray word in a column that is not used.
        number = f"try_cast({table.label(column)} AS DOUBLE)" if column in numbers else "0"
        fractions = "0"
        if is_fractional(table.types[column]):
            fractions = f"count(CASE WHEN {table.number(column)} % 1 <> 0 THEN 1 END)"
        figures += [
            _count_distinct_sql(table, column),
            fractions,
            f"min({number})",
            f"max({number})",
        ]
    rows, *found = _select_row(table, figures, source)
    return {
        column: _Profile(int(rows), int(values), column in numbers, int(fractions), *ends)
        for column, (values, fractions, *ends) in zip(
            columns, (found[n : n + 4] for n in range(0, len(found), 4)), strict=True
        )
    }


def _count_appearances(
    table: Table, source: str, period: str, columns: list[str]
) -> tuple[int, dict[str, int]]:
    """Return the number of periods, and each column's number of (value, period) pairs."""
    counts = ", ".join(
        f"{_count_distinct_sql(table, column)} AS c{n}" for n, column in enumerate(columns)
    )
    by_period = f"(SELECT {counts} FROM {source} WHERE {period} IS NOT NULL GROUP BY {period})"
    sums = [f"sum(c{n})" for n in range(len(columns))]
    periods, *pairs = map(int, _select_row(table, ["count(*)", *sums], by_period))
    return periods, dict(zip(columns, pairs, strict=True))


def _count_distinct_sql(table: Table, column: str) -> str:
    """Return the SQL that counts a column's distinct values, with NULL as one."""
    label = table.label(column)
    return f"count(DISTINCT {label}) + max(CAST({label} IS NULL AS INT))"


def _select_row(table: Table, figures: list[str], source: str) -> list[float]:
    """Run a query of some aggregates, and return its one row, with 0 for NULL."""
    selected = ", ".join(f"CAST({sql} AS DOUBLE) AS f{n}" for n, sql in enumerate(figures))
    return [column[0].as_py() or 0 for column in table.query(f"SELECT {selected} FROM {source}")]
