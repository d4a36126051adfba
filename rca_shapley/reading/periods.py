"""Reading a text column as periods."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, cast

from rca_shapley.reading.dates import (
    DATE_AND_TIME,
    ISO,
    NOISE,
    Reading,
    lack_a_year,
    possible_orders,
    readings,
)
from rca_shapley.reading.numbers import is_missing
from rca_shapley.reading.options import DATE_ORDERS, how
from rca_shapley.reading.sql import matches, quote_name, quote_text, stripped, text_list, trimmed
from rca_shapley.reading.texts import Texts

PeriodKind = Literal["label", "number", "date", "timestamp", "instant"]

_TYPES = {"date": "DATE", "timestamp": "TIMESTAMP", "instant": "TIMESTAMPTZ"}
_WHOLE = "-?[0-9]{1,18}([.]0+)?"
# 1.10 is left out: as a number it would fall together with 1.1.
_FRACTION = "-?[0-9]{1,15}([.](0|[0-9]*[1-9]))?"
_SPELLINGS_TRIED = 200
_SORTS_AS_TEXT = re.compile("[0-9]{4}-[0-9]{2}")


@dataclass(frozen=True)
class PeriodReader:
    kind: PeriodKind
    parse: Callable[[str], str]
    """From SQL for a text to SQL for its period, NULL if it is none."""
    checked: bool = False
    """Whether every value of the column is known to parse, so that a scan needs no guard."""


def period_reader(texts: Texts, column: str) -> PeriodReader | None:
    """How to read the column, or None if it holds labels."""
    sample, given = texts.present(column), texts.options.date_format
    if given and given not in DATE_ORDERS:
        timed = "timestamp" if re.search("%-?[HIMSTXc]", given) else "date"
        kind = "instant" if re.search("%[zZ]", given) else timed
        return _by_patterns(kind, [given], trimmed)
    if not sample or all(map(_SORTS_AS_TEXT.fullmatch, sample)):
        return None
    for kind, pattern in ISO.items():
        if not given and all(re.fullmatch(pattern, text) for text in sample):
            if kind == "date" and not texts.is_text and _all_iso_dates(texts, column):
                return PeriodReader("date", lambda cell: f"TRY_CAST({cell} AS DATE)", checked=True)
            return _by_cast(kind, pattern, _TYPES[kind])
    spellings = _plain_spellings(texts, sample[:_SPELLINGS_TRIED])
    if not given and lack_a_year(spellings):
        return None
    dated = sum(bool(readings(text) or DATE_AND_TIME.match(text)) for text in spellings)
    numbers = all(re.fullmatch(_FRACTION + "|" + _WHOLE, text) for text in sample)
    if numbers and dated < len(spellings):
        whole = all(re.fullmatch(_WHOLE, text) for text in sample)
        return _by_cast("number", *((_WHOLE, "BIGINT") if whole else (_FRACTION, "DOUBLE")))
    return _by_spelling(texts, column) if dated >= len(spellings) / 2 else None


def period_advice(reader: PeriodReader) -> Callable[[str], str]:
    if reader.kind == "number":
        return lambda _: "which is not a number like the periods before it. Correct the row."
    zone = {"instant": " with a time zone", "timestamp": " without a time zone"}
    return lambda _: (
        f"which is not a valid {'date' if reader.kind == 'date' else 'time'}"
        f"{zone.get(reader.kind, '')} like the others. Correct it; or, for mixed spellings, give "
        f"their order or pattern, as in {how('date_format', 'ymd')}."
    )


def _all_iso_dates(texts: Texts, column: str) -> bool:
    """In a columnar source, checking the few distinct days costs less than guarding each row."""
    days = f"(SELECT DISTINCT {quote_name(column)} AS day FROM {texts.sql})"
    valid = f"{matches('day', ISO['date'])} AND TRY_CAST(day AS DATE) IS NOT NULL"
    # As a WHERE, the test would be pushed below the DISTINCT and run on every row.
    return bool(texts.query(f"SELECT bool_and(day IS NULL OR ({valid})) FROM {days}")[0][0].as_py())


def _by_cast(kind: str, pattern: str, sql_type: str) -> PeriodReader:
    def parse(cell: str) -> str:
        quick = f"{cell} LIKE '____-__-__'" if kind == "date" else matches(cell, pattern)
        text = stripped(cell)
        return (
            f"CASE WHEN {quick} THEN TRY_CAST({cell} AS {sql_type}) "
            f"WHEN {matches(text, pattern)} THEN TRY_CAST({text} AS {sql_type}) END"
        )

    return PeriodReader(cast(PeriodKind, kind), parse)


def _by_patterns(kind: str, patterns: list[str], prepare: Callable[[str], str]) -> PeriodReader:
    def parse(cell: str) -> str:
        return f"try_strptime({prepare(cell)}, [{text_list(patterns)}])::{_TYPES[kind]}"

    return PeriodReader(cast(PeriodKind, kind), parse)


def _by_spelling(texts: Texts, column: str) -> PeriodReader:
    """Judge by the whole column: only the 13th of a month shows which number is the day."""
    cell = quote_name(column)
    hour = rf"regexp_replace({cell}, '(:[0-9]{{2}})([.,][0-9]+)?', ':00', 'g')"
    rows = texts.query(
        f"SELECT written, {_plain('written')} FROM (SELECT min({cell}) AS written FROM {texts.sql} "
        f"WHERE NOT {is_missing(cell, texts.options.missing)} "
        f"GROUP BY {hour}, strlen({cell})) ORDER BY written"
    )
    found = {raw: readings(plain) for raw, plain in zip(*rows.to_pydict().values(), strict=True)}
    given = texts.options.date_format
    orders = [given] if given else possible_orders(found.values())
    if len(orders) > 1:
        raise _ambiguous(texts, column, found, orders)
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
    return _by_patterns(max(kinds), patterns, _plain)


def _ambiguous(
    texts: Texts, column: str, found: dict[str, dict[str, Reading]], orders: list[str]
) -> Exception:
    days = {raw: [each[o].day for o in orders if o in each] for raw, each in found.items()}
    written = max(days, key=lambda raw: len(set(days[raw])))
    meanings = " or ".join(f"{day.day} {day:%B %Y}" for day in dict.fromkeys(days[written]))
    flags = " or ".join(how("date_format", order) for order in orders)
    return texts.faults.error(column, written, f"which may be {meanings}. Say which: {flags}.")


def _plain(cell: str) -> str:
    text = f"lower({trimmed(cell)})"
    for pattern, replacement in NOISE:
        text = f"regexp_replace({text}, {quote_text(pattern)}, {quote_text(replacement)}, 'g')"
    return text


def _plain_spellings(texts: Texts, sample: list[str]) -> list[str]:
    listed = f"(SELECT unnest([{text_list(sample)}]) AS written)"
    return texts.query(f"SELECT {_plain('written')} FROM {listed}")[0].to_pylist()
