"""Choosing the dimensions when the user names none."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from rca_shapley.errors import listing
from rca_shapley.query.dimensions import is_nested
from rca_shapley.sql.dialects import Table, is_fractional, value_kind

Ticks = Callable[[], tuple[str, str]]
"""Gives a FROM item for the table, and the SQL of a row's period at the grain in use."""

FEW_VALUES = 100
MANY_VALUES = 10_000
_MOST_CHOSEN = 8
_MOST_LEAVES = 200_000
_SAMPLE_ROWS = 100_000
_NAMED_AS_A_CODE = re.compile(
    r"((^|[\W_])(?i:id|code|key|no|number|sku|zip)|[a-z](Id|ID|Code|No))$"
)

_ID = "hardly repeating, like an id"
_MEASUREMENT = "measured values"


@dataclass(frozen=True)
class _Profile:
    rows: int
    values: int
    is_number: bool
    fractions: int
    least: float
    greatest: float


def choose_columns(
    table: Table, taken: Sequence[str], ticks: Ticks, most_values: int
) -> tuple[list[str], dict[str, str]]:
    """The columns to split by, and for each other one the reason why not."""
    candidates = [column for column in table.columns if column not in taken]
    left_out: dict[str, str] = {}

    def leave_out(reason: Callable[[str], str | None]) -> None:
        left_out.update({column: why for column in candidates if (why := reason(column))})
        candidates[:] = [column for column in candidates if column not in left_out]

    leave_out(lambda column: _by_type(table.types[column]))
    # A sample rules out ids cheaply; the whole table then decides, so row order does not matter.
    sample = _profiles(table, f"(SELECT * FROM {table.sql} LIMIT {_SAMPLE_ROWS})", candidates)
    leave_out(lambda column: _by_any_rows(sample[column], most_values))
    whole = _profiles(table, table.sql, candidates)
    leave_out(lambda column: _by_any_rows(whole[column], most_values))
    leave_out(lambda column: _by_all_rows(column, whole[column]))
    if not candidates:
        return [], left_out
    source, tick = ticks()
    periods, appearances = _appearances(table, source, tick, candidates)
    leave_out(lambda column: _by_periods(whole[column].values, appearances[column], periods))
    ranked = {c: whole[c] for c in sorted(candidates, key=lambda column: whole[column].values)}
    leave_out(_beyond_the_limits(table, source, tick, periods, ranked).get)
    return candidates, left_out


def chosen_note(columns: Sequence[str], left_out: dict[str, str]) -> str:
    reasons = [
        f"{listing(column for column in left_out if left_out[column] == reason)} ({reason})"
        for reason in dict.fromkeys(left_out.values())
    ]
    others = f" Left out: {'; '.join(reasons)}." if reasons else ""
    if not columns:
        return f"No column is fit to split by.{others} Name some with --by (by=)."
    return f"Split by {listing(columns)}.{others} Choose others with --by (by=)."


def _by_type(type_name: str) -> str | None:
    if value_kind(type_name) == "time":
        return "times"
    return "not single values" if is_nested(type_name) or type_name == "BLOB" else None


def _by_any_rows(profile: _Profile, most_values: int) -> str | None:
    """What further rows cannot undo."""
    if profile.fractions:
        return _MEASUREMENT
    return f"over {most_values:,} values" if profile.values > most_values else None


def _by_all_rows(column: str, profile: _Profile) -> str | None:
    if profile.values < 2:
        return "one value"
    if not profile.is_number or _is_a_code(column, profile):
        return _ID if profile.values == profile.rows else None
    return _MEASUREMENT if profile.values > min(FEW_VALUES, profile.rows / 2) else None


def _is_a_code(column: str, profile: _Profile) -> bool:
    """Whether whole numbers name things, as many do that leave no gaps or are of one length."""
    if _NAMED_AS_A_CODE.search(column):
        return True
    gapless = profile.values >= 0.98 * (profile.greatest - profile.least + 1)
    one_length = len(f"{profile.least:.0f}") == len(f"{profile.greatest:.0f}") >= 5
    return profile.values > FEW_VALUES and profile.least >= 0 and (gapless or one_length)


def _by_periods(values: int, appearances: int, periods: int) -> str | None:
    if appearances == periods:
        return "determined by the period"
    # An order's number repeats over its lines, but has no past to be compared with.
    return _ID if values > FEW_VALUES and periods > 1 and appearances < 1.1 * values else None


def _beyond_the_limits(
    table: Table, source: str, tick: str, periods: int, ranked: dict[str, _Profile]
) -> dict[str, str]:
    """Takes the columns in turn, and gives the reason for each that it cannot take."""
    labels = [column for column, profile in ranked.items() if not profile.is_number]
    kept: list[str] = []
    left_out = {}
    for column, profile in ranked.items():
        others = [*labels, *(each for each in kept if each not in labels)]
        if len(kept) == _MOST_CHOSEN:
            left_out[column] = f"beyond the {_MOST_CHOSEN} with the fewest values"
        elif profile.is_number and _is_a_value(table, source, tick, periods, column, others):
            left_out[column] = _MEASUREMENT
        elif profile.values > FEW_VALUES and _leaves(table, [*kept, column]) > _MOST_LEAVES:
            left_out[column] = f"over {_MOST_LEAVES:,} combinations with the others"
        else:
            kept.append(column)
    return left_out


def _is_a_value(
    table: Table, source: str, tick: str, periods: int, column: str, others: list[str]
) -> bool:
    """Whether the table has one row for each period and leaf of `others`, and the column moves."""
    if not others:
        return False
    keys = ", ".join(map(table.label, others))
    cells = f"SELECT count(*) AS n FROM {source} GROUP BY {tick}, {keys}"
    most, rows = _row(table, ["max(n)", "count(*)"], f"({cells})")
    if most > 1:
        return False
    leaves = _leaves(table, others)
    return 2 * rows > periods * leaves and _leaves(table, [*others, column]) > leaves


def _leaves(table: Table, columns: list[str]) -> int:
    keys = ", ".join(f"{table.label(column)} AS d{n}" for n, column in enumerate(columns))
    return int(_row(table, ["count(*)"], f"(SELECT DISTINCT {keys} FROM {table.sql})")[0])


def _profiles(table: Table, source: str, columns: list[str]) -> dict[str, _Profile]:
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
        figures += [_distinct(table, column), fractions, f"min({number})", f"max({number})"]
    rows, *found = _row(table, figures, source)
    return {
        column: _Profile(int(rows), int(values), column in numbers, int(fractions), *ends)
        for column, (values, fractions, *ends) in zip(
            columns, (found[n : n + 4] for n in range(0, len(found), 4)), strict=True
        )
    }


def _appearances(
    table: Table, source: str, tick: str, columns: list[str]
) -> tuple[int, dict[str, int]]:
    """The number of periods, and for each column its pairs of a value and a period."""
    counts = ", ".join(f"{_distinct(table, column)} AS c{n}" for n, column in enumerate(columns))
    by_period = f"(SELECT {counts} FROM {source} WHERE {tick} IS NOT NULL GROUP BY {tick})"
    sums = [f"sum(c{n})" for n in range(len(columns))]
    periods, *pairs = map(int, _row(table, ["count(*)", *sums], by_period))
    return periods, dict(zip(columns, pairs, strict=True))


def _distinct(table: Table, column: str) -> str:
    label = table.label(column)
    return f"count(DISTINCT {label}) + max(CAST({label} IS NULL AS INT))"


def _row(table: Table, figures: list[str], source: str) -> list[float]:
    selected = ", ".join(f"CAST({sql} AS DOUBLE) AS f{n}" for n, sql in enumerate(figures))
    return [column[0].as_py() or 0 for column in table.query(f"SELECT {selected} FROM {source}")]
