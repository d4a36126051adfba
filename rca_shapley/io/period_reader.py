"""Build the SQL that reads a text column as dates, times or numbered periods."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, cast

from rca_shapley.io.dates import (
    DATE_AND_TIME,
    ISO,
    ISO_MONTH,
    NO_PERIOD,
    NORMALIZATIONS,
    Reading,
    are_days_without_year,
    date_readings,
    possible_orders,
)
from rca_shapley.io.numbers import is_missing
from rca_shapley.io.options import DATE_ORDERS, how
from rca_shapley.io.type_inference import TextSampler
from rca_shapley.sql.identifiers import (
    matches,
    quote_name,
    quote_text,
    stripped,
    text_list,
    trimmed,
)

PeriodKind = Literal["label", "number", "date", "timestamp", "instant"]

_SQL_TYPES = {"date": "DATE", "timestamp": "TIMESTAMP", "instant": "TIMESTAMPTZ"}
_WHOLE = "-?[0-9]{1,18}([.]0+)?"
# 1.10 is left out: as a number it would fall together with 1.1.
_FRACTION = "-?[0-9]{1,15}([.](0|[0-9]*[1-9]))?"
_MAX_SPELLINGS = 200


@dataclass(frozen=True)
class PeriodReader:
    """The kind of period in a text column, and the SQL that parses it."""

    kind: PeriodKind
    parse: Callable[[str], str]
    """Takes SQL for a text, and returns SQL for its period: NULL if it does not parse."""
    checked: bool = False
    """Whether every value of the column is known to parse, so that a scan needs no guard."""


def period_reader(texts: TextSampler, column: str) -> PeriodReader | None:
    """Return the reader for a text column, or None if it holds labels.

    The user's pattern comes first, then ISO 8601, then plain numbers, then other spellings of
    dates.
    """
    sample, given = texts.period_texts(column), texts.options.date_format
    if given and given not in DATE_ORDERS:
        timed = "timestamp" if re.search("%-?[HIMSTXc]", given) else "date"
        kind = "instant" if re.search("%[zZ]", given) else timed
        return _strptime_reader(kind, [given], trimmed)
    if not sample or all(map(ISO_MONTH.fullmatch, sample)):
        return None
    for kind, pattern in ISO.items():
        if not given and all(re.fullmatch(pattern, text) for text in sample):
            if kind == "date" and not texts.is_text and _all_iso_dates(texts, column):
                return PeriodReader("date", lambda cell: f"TRY_CAST({cell} AS DATE)", checked=True)
            return _cast_reader(kind, pattern, _SQL_TYPES[kind])
    spellings = _normalized_texts(texts, sample[:_MAX_SPELLINGS])
    if not given and are_days_without_year(spellings):
        return None
    dated = sum(bool(date_readings(text) or DATE_AND_TIME.match(text)) for text in spellings)
    numbers = all(re.fullmatch(_FRACTION + "|" + _WHOLE, text) for text in sample)
    if numbers and dated < len(spellings):
        whole = all(re.fullmatch(_WHOLE, text) for text in sample)
        return _cast_reader("number", *((_WHOLE, "BIGINT") if whole else (_FRACTION, "DOUBLE")))
    return _inferred_reader(texts, column) if dated >= len(spellings) / 2 else None


def is_undated(cell: str, missing: tuple[str, ...]) -> str:
    """Return SQL that tests whether a text among dates or numbered periods names no period."""
    return f"({is_missing(cell, missing)} OR {matches(stripped(cell), NO_PERIOD.pattern)})"


def period_advice(reader: PeriodReader) -> Callable[[str], str]:
    """Return the advice for a value that a reader cannot parse."""
    if reader.kind == "number":
        return lambda _: "which is not a number like the periods before it. Correct the row."
    zone = {"instant": " with a time zone", "timestamp": " without a time zone"}
    return lambda _: (
        f"which is not a valid {'date' if reader.kind == 'date' else 'time'}"
        f"{zone.get(reader.kind, '')} like the others. Correct it; or, for mixed spellings, give "
        f"their order or pattern, as in {how('date_format', 'ymd')}."
    )


def _all_iso_dates(texts: TextSampler, column: str) -> bool:
    """Return True if every value is a valid ISO date or NULL.

    In a columnar source, checking the few distinct days costs less than guarding each row.
    """
    days = f"(SELECT DISTINCT {quote_name(column)} AS day FROM {texts.sql})"
    valid = f"{matches('day', ISO['date'])} AND TRY_CAST(day AS DATE) IS NOT NULL"
    # As a WHERE, the test would be pushed below the DISTINCT and run on every row.
    return bool(texts.query(f"SELECT bool_and(day IS NULL OR ({valid})) FROM {days}")[0][0].as_py())


def _cast_reader(kind: str, pattern: str, sql_type: str) -> PeriodReader:
    """Return a reader that casts the texts that match a regular expression."""

    def parse(cell: str) -> str:
        quick = f"{cell} LIKE '____-__-__'" if kind == "date" else matches(cell, pattern)
        text = stripped(cell)
        return (
            f"CASE WHEN {quick} THEN TRY_CAST({cell} AS {sql_type}) "
            f"WHEN {matches(text, pattern)} THEN TRY_CAST({text} AS {sql_type}) END"
        )

    return PeriodReader(cast(PeriodKind, kind), parse)


def _strptime_reader(kind: str, patterns: list[str], prepare: Callable[[str], str]) -> PeriodReader:
    """Return a reader that tries strptime patterns in order, on text that `prepare` has cleaned."""

    def parse(cell: str) -> str:
        return f"try_strptime({prepare(cell)}, [{text_list(patterns)}])::{_SQL_TYPES[kind]}"

    return PeriodReader(cast(PeriodKind, kind), parse)


def _inferred_reader(texts: TextSampler, column: str) -> PeriodReader:
    """Return a reader whose order of day and month, and patterns, fit the whole column.

    A sample would not do: only a day after the 12th shows which number is the month.
    """
    cell = quote_name(column)
    hour = rf"regexp_replace({cell}, '(:[0-9]{{2}})([.,][0-9]+)?', ':00', 'g')"
    rows = texts.query(
        f"SELECT written, {_normalized('written')} "
        f"FROM (SELECT min({cell}) AS written FROM {texts.sql} "
        f"WHERE NOT {is_undated(cell, texts.options.missing)} "
        f"GROUP BY {hour}, strlen({cell})) ORDER BY written"
    )
    found = {
        raw: date_readings(plain) for raw, plain in zip(*rows.to_pydict().values(), strict=True)
    }
    given = texts.options.date_format
    orders = [given] if given else possible_orders(found.values())
    if len(orders) > 1:
        raise _ambiguous_order_error(texts, column, found, orders)
    for written, each in found.items():
        if orders[0] not in each:
            raise texts.faults.error(
                column,
                written,
                "which cannot be read as a date. Correct it, or give the pattern, as in "
                f"{how('date_format', '%d/%m/%Y %H:%M')}.",
            )
    chosen = {written: each[orders[0]] for written, each in found.items()}
    kinds = {reading.kind for reading in chosen.values()}
    if "instant" in kinds and len(kinds) > 1:
        naive = next(written for written, reading in chosen.items() if reading.kind != "instant")
        raise texts.faults.error(
            column, naive, "which lacks the time zone that others have. Add it."
        )
    # %Y also takes two digits, as the year 24, so the patterns with %y go first.
    patterns = sorted(
        {reading.pattern for reading in chosen.values()}, key=lambda p: ("%Y" in p, p)
    )
    return _strptime_reader(max(kinds), patterns, _normalized)


def _ambiguous_order_error(
    texts: TextSampler, column: str, found: dict[str, dict[str, Reading]], orders: list[str]
) -> Exception:
    """Return the error for dates that can be read in several orders, with an example."""
    days = {raw: [each[o].day for o in orders if o in each] for raw, each in found.items()}
    written = max(days, key=lambda raw: len(set(days[raw])))
    meanings = " or ".join(f"{day.day} {day:%B %Y}" for day in dict.fromkeys(days[written]))
    flags = " or ".join(how("date_format", order) for order in orders)
    return texts.faults.error(column, written, f"which may be {meanings}. Say which: {flags}.")


def _normalized(cell: str) -> str:
    """Return SQL for a text in lower case, with the replacements that strptime needs."""
    text = f"lower({trimmed(cell)})"
    for pattern, replacement in NORMALIZATIONS:
        text = f"regexp_replace({text}, {quote_text(pattern)}, {quote_text(replacement)}, 'g')"
    return text


def _normalized_texts(texts: TextSampler, sample: list[str]) -> list[str]:
    """Return a sample as `_normalized` rewrites it, by running that SQL."""
    listed = f"(SELECT unnest([{text_list(sample)}]) AS written)"
    return texts.query(f"SELECT {_normalized('written')} FROM {listed}")[0].to_pylist()
