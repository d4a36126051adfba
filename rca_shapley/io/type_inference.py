"""A column's distinct labels: the types that text could not keep, and what looks amiss.

What a table's text columns hold, judged from a sample.

Reading a text column as periods.
"""

import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from datetime import date
from functools import cached_property
from typing import Any, Literal, cast

import pyarrow as pa

from rca_shapley.io import numbers
from rca_shapley.io.bad_values import Faults
from rca_shapley.io.csv_sniffer import is_figure
from rca_shapley.io.dates import (
    DATE_AND_TIME,
    ISO,
    NOISE,
    Reading,
    lack_a_year,
    possible_orders,
    readings,
)
from rca_shapley.io.numbers import NumberStyle, is_missing
from rca_shapley.io.options import DATE_ORDERS, how
from rca_shapley.io.session import Workspace
from rca_shapley.io.source import Source
from rca_shapley.sql.identifiers import (
    SPACES,
    folded,
    matches,
    quote_name,
    quote_text,
    stripped,
    text_list,
    trimmed,
)

INTEGER = re.compile("0|-?[1-9][0-9]*")
_MOST_COMPARED = 10_000


def note_near_twins(space: Workspace, column: str, values: list[Any]) -> None:
    seen: dict[str, str] = {}
    for value in sorted(v for v in values[:_MOST_COMPARED] if isinstance(v, str)):
        if (twin := seen.setdefault(folded(value), value)) != value:
            space.note(f"Column {column!r} has both {twin!r} and {value!r}; they are kept apart.")
            return


def restore(values: list[Any]) -> list[Any]:
    """Text as integers, decimals, booleans or dates, if every value is one and none is changed."""
    present = {value for value in values if value is not None}
    if not all(isinstance(value, str) for value in present):
        return values
    for convert in (_integer, _decimal, _boolean, _date):
        try:
            typed = {value: convert(value) for value in present}
        except ValueError:
            continue
        if len(set(typed.values())) == len(typed):
            return [typed.get(value) for value in values]
    return values


def _integer(text: str) -> int:
    if not INTEGER.fullmatch(text) or len(text) > 18:
        raise ValueError(text)
    return int(text)


def _decimal(text: str) -> float:
    if "." not in text:
        return _integer(text)
    if repr(float(text)) != text:
        raise ValueError(text)
    return float(text)


def _boolean(text: str) -> bool:
    return bool(["false", "true"].index(text.lower()))


def _date(text: str) -> date:
    if not re.fullmatch(ISO["date"], text):
        raise ValueError(text)
    return date.fromisoformat(text)


_SAMPLE_ROWS, _FEWEST_SAMPLE_ROWS, _SAMPLE_CELLS = 4096, 256, 65_536
_CODE = re.compile("0[0-9]+")
_EXACT_DIGITS = 15


class Texts:
    def __init__(
        self, space: Workspace, source: Source, faults: Faults, query: Callable[[str], pa.Table]
    ) -> None:
        self.sql, self.options, self.faults, self.query = source.sql, space.options, faults, query
        self.is_text = source.is_text
        self._space, self._source = space, source
        self._samples: dict[str, list[str]] = {}

    def sample(self, column: str) -> list[str]:
        """The column's distinct trimmed values in the first rows."""
        if column not in self._samples:
            values = self._start(column).unique().drop_null().to_pylist()
            distinct = dict.fromkeys(value.strip(SPACES) for value in values)
            self._samples[column] = list(filter(None, distinct))
        return self._samples[column]

    def present(self, column: str) -> list[str]:
        """The sample without the words that stand for a missing number or date."""
        skipped = {*numbers.MISSING, *(word.strip().lower() for word in self.options.missing)}
        return [value for value in self.sample(column) if value.lower() not in skipped]

    def look_further(self, column: str) -> None:
        """Sample a column that starts empty, once it is known to be needed."""
        if not self.sample(column):
            self._samples[column] = self._where(column, "true")

    def suggested_type(self, column: str) -> str:
        values = self.present(column)
        if not values or any(map(_CODE.fullmatch, values)):
            return "VARCHAR"
        if all(map(INTEGER.fullmatch, values)):
            return "BIGINT"
        if all(value.lower() in ("true", "false") for value in values):
            return "BOOLEAN"
        if all(map(numbers.is_number, values)):
            return "DOUBLE"
        for kind, name in (("date", "DATE"), ("timestamp", "TIMESTAMP")):
            if all(re.fullmatch(ISO[kind], value) for value in values):
                return name
        zoned = all(re.fullmatch(ISO["instant"], value) for value in values)
        return "TIMESTAMP WITH TIME ZONE" if zoned else "VARCHAR"

    def starts_with_gaps(self, column: str) -> bool:
        return not {"", None}.isdisjoint(self._start(column).unique().to_pylist())

    def holds_figures(self, column: str) -> bool:
        """Whether the column has numbers or dates, and otherwise only words for their absence."""
        values = [v for v in self.present(column) if v.lower() not in numbers.PLACEHOLDERS]
        return bool(values) and all(is_figure(v) or numbers.is_number(v) for v in values)

    def warn_of_placeholders(self, column: str) -> None:
        for word in self.present(column):
            if word.lower() in numbers.PLACEHOLDERS:
                self._space.warn(
                    f"Column {column!r} has {word!r} among numbers or dates, so it was read as "
                    f"text. If that stands for no value, say {how('missing', word)}."
                )

    def holds_truths(self, column: str) -> bool:
        words = {value.lower() for value in self.present(column)}
        truths = words & {*numbers.TRUE, *numbers.FALSE}
        return len(truths) > len(words - truths)

    def number_style(self, column: str) -> NumberStyle:
        sample = self.present(column)
        whole = all(INTEGER.fullmatch(value) for value in sample)
        abridged = numbers.with_multiple(sample)
        if abridged:
            self._space.warn(
                f"Column {column!r} has rounded figures such as {abridged!r}. They were read with "
                "k as a thousand, M as a million and B as a billion."
            )
        unit = numbers.unit_of(sample)
        if unit.isalpha():
            self._space.note(f"The values of column {column!r} are in {unit}.")
        return NumberStyle(
            decimal=self.options.decimal or self._decimal_mark(column, unit),
            unit=unit,
            huge=whole and any(len(value) > _EXACT_DIGITS for value in sample),
            multiples=bool(abridged),
            durations=any(map(numbers.is_duration, sample)),
            words_only=4 * sum(bool(re.search("[0-9]", v)) for v in set(sample))
            <= len(set(sample)),
            missing=self.options.missing,
        )

    def _decimal_mark(self, column: str, unit: str) -> str | None:
        """From the column's own values, else from the other columns', else from the delimiter."""
        values = [numbers.bare(value, unit) for value in self.sample(column)]
        likely = self._source.likely_decimal
        if marks := numbers.decimal_marks(values):
            return Counter(marks).most_common(1)[0][0]
        european = likely == "," or self._marks_elsewhere == {","}
        if likely == "," and self._marks_elsewhere == {","}:
            return ","
        if not european and not _two_ways(values, european) and not self._may_group(values):
            return None
        cell = quote_name(column)
        marked = f"regexp_matches({cell}, '[.,]')"
        found = self._where(column, marked)
        unclear = _two_ways(found, european or self._may_group(values))
        if unclear:
            found = self._where(column, f"{marked} AND NOT {matches(cell, numbers.TWO_WAYS)}")
        if marks := numbers.decimal_marks(numbers.bare(value, unit) for value in found):
            return Counter(marks).most_common(1)[0][0]
        return self._settled(column, unclear) if unclear else None

    def _may_group(self, values: list[str]) -> bool:
        """Whether 1.234 may be a thousand and more, though no semicolon or comma hints at it."""
        ungrouped = any(re.search("[0-9]{4}", value) for value in values)
        marked = any("." in value for value in values)
        return marked and not ungrouped and (self._source.is_localised or _lacks_padding(values))

    def _settled(self, column: str, unclear: str) -> str:
        """The decimal mark of a column in which every mark is followed by three digits."""
        likely, elsewhere = self._source.likely_decimal, self._marks_elsewhere
        # A 1.2 among semicolons may be a version, and a "1,2" among commas a list.
        if len(elsewhere) == 1 and (likely is None or likely in elsewhere):
            return min(elsewhere)
        if "." in unclear and likely != "," and "," not in elsewhere:
            grouped = likely is None and _lacks_padding(self.sample(column))
            reading, other = ("a thousands separator", ".") if grouped else ("decimals", ",")
            self._space.warn(
                f"Read {unclear!r} in column {column!r} as having {reading}. If the point marks "
                f"{'decimals' if grouped else 'thousands'}, say {how('decimal', other)}."
            )
            return "," if grouped else "."
        if likely != "." or "," in elsewhere:
            raise self.faults.error(column, unclear, numbers.two_ways_advice(unclear))
        self._space.warn(
            f"Read {unclear!r} in column {column!r} as having a thousands separator. "
            f"If the comma marks decimals, say {how('decimal', ',')}."
        )
        return "."

    @cached_property
    def _marks_elsewhere(self) -> set[str]:
        texts = [] if self._source.is_lazy else self._text_columns
        numeric = [name for name in texts if self.suggested_type(name) == "DOUBLE"]
        return {mark for name in numeric for mark in numbers.decimal_marks(self.sample(name))}

    @property
    def _text_columns(self) -> list[str]:
        return [name for name, kind in self._source.types.items() if kind == "VARCHAR"]

    def _start(self, column: str) -> pa.ChunkedArray:
        if not self._source.is_lazy:
            return self._first_rows[column]
        self._source.use(column)
        return self.query(f"SELECT {quote_name(column)} FROM {self.sql} LIMIT {_SAMPLE_ROWS}")[0]

    @cached_property
    def _first_rows(self) -> pa.Table:
        texts = list(map(quote_name, self._text_columns))
        rows = min(_SAMPLE_ROWS, max(_SAMPLE_CELLS // len(texts), _FEWEST_SAMPLE_ROWS))
        return self.query(f"SELECT {', '.join(texts)} FROM {self.sql} LIMIT {rows}")

    def _where(self, column: str, condition: str) -> list[str]:
        cell = trimmed(quote_name(column))
        rows = f"FROM {self.sql} WHERE {cell} IS NOT NULL AND {condition} LIMIT {_SAMPLE_ROWS}"
        return self.query(f"SELECT {cell} {rows}")[0].unique().to_pylist()


def _two_ways(values: list[str], european: bool) -> str | None:
    """A value whose mark is in doubt. Outside semicolon files, 1.234 is what programs write."""
    doubtful = (value for value in values if european or "," in value)
    return next((value for value in doubtful if re.fullmatch(numbers.TWO_WAYS, value)), None)


def _lacks_padding(values: list[str]) -> bool:
    """1.200 beside 980: a program that wrote three decimals would have written 980.000."""
    padded = any(re.search("[.][0-9]{2}0", value) for value in values)
    return padded and any(re.fullmatch("[^.]*[1-9][^.]*", value) for value in values)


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
