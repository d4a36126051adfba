"""Infer from a sample what a text column holds: its type, and how it writes numbers."""

import re
from collections import Counter
from collections.abc import Callable
from functools import cached_property

import pyarrow as pa

from rca_shapley.io import numbers
from rca_shapley.io.bad_values import ValueGuards
from rca_shapley.io.csv_sniffer import is_figure
from rca_shapley.io.dates import ISO, NO_PERIOD, is_full_date
from rca_shapley.io.numbers import INTEGER, NumberStyle
from rca_shapley.io.options import how
from rca_shapley.io.session import Workspace
from rca_shapley.io.source import Source
from rca_shapley.sql.identifiers import SPACES, matches, quote_name, trimmed

_MAX_SAMPLE_ROWS, _MIN_SAMPLE_ROWS, _SAMPLE_CELLS = 4096, 256, 65_536
_ZERO_PADDED = re.compile("0[0-9]+")
_EXACT_DIGITS = 15
_MAX_DATES_TRIED = 200


class TextSampler:
    """Samples of a source's text columns, and what they show about each column's values."""

    def __init__(
        self,
        space: Workspace,
        source: Source,
        faults: ValueGuards,
        query: Callable[[str], pa.Table],
    ) -> None:
        self.sql, self.options, self.faults, self.query = source.sql, space.options, faults, query
        self.is_text = source.is_text
        self.row_count: int | None = None
        """The number of rows, once a sample has held them all."""
        self._space, self._source = space, source
        self._samples: dict[str, list[str]] = {}

    def sample(self, column: str) -> list[str]:
        """Return a column's distinct trimmed values in the first rows."""
        if column not in self._samples:
            values = self._first_values(column).unique().drop_null().to_pylist()
            distinct = dict.fromkeys(value.strip(SPACES) for value in values)
            self._samples[column] = list(filter(None, distinct))
        return self._samples[column]

    def present(self, column: str) -> list[str]:
        """Return the sample without the words that stand for a missing number or date."""
        skipped = {*numbers.MISSING, *(word.strip().lower() for word in self.options.missing)}
        return [value for value in self.sample(column) if value.lower() not in skipped]

    def period_texts(self, column: str) -> list[str]:
        """Return the values of the sample that may name a period."""
        return [value for value in self.present(column) if not NO_PERIOD.fullmatch(value)]

    def look_further(self, column: str) -> None:
        """Sample a column from further down if its first rows are empty."""
        if not self.sample(column):
            self._samples[column] = self._sample_where(column, "true")

    def suggested_type(self, column: str) -> str:
        """Return the DuckDB type that fits the whole sample. Codes such as 007 stay text."""
        values = self.present(column)
        if not values or any(map(_ZERO_PADDED.fullmatch, values)):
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
        """Return True if a column has an empty cell in the first rows."""
        return not {"", None}.isdisjoint(self._first_values(column).unique().to_pylist())

    def holds_dates(self, column: str) -> bool:
        """Return True if the sample has dates, and otherwise only words such as NA or Total."""
        values = self.period_texts(column)[:_MAX_DATES_TRIED]
        return bool(values) and all(map(is_full_date, values))

    def holds_figures(self, column: str) -> bool:
        """Return True if the sample has numbers or dates, and otherwise only placeholders."""
        values = [v for v in self.present(column) if v.lower() not in numbers.PLACEHOLDERS]
        return bool(values) and all(is_figure(v) or numbers.is_number(v) for v in values)

    def warn_of_placeholders(self, column: str) -> None:
        """Warn of words such as N/A, which are not taken for missing values unless named."""
        for word in self.present(column):
            if word.lower() in numbers.PLACEHOLDERS:
                self._space.warn(
                    f"Column {column!r} has {word!r} among numbers or dates, so it was read as "
                    f"text. If that stands for no value, say {how('missing', word)}."
                )

    def holds_truths(self, column: str) -> bool:
        """Return True if most distinct values are words for true or false."""
        words = {value.lower() for value in self.present(column)}
        truths = words & {*numbers.TRUE, *numbers.FALSE}
        return len(truths) > len(words - truths)

    def number_style(self, column: str) -> NumberStyle:
        """Infer how a column writes its numbers, and tell the user of units and rounding."""
        sample = self.present(column)
        whole = all(INTEGER.fullmatch(value) for value in sample)
        abridged = numbers.find_abbreviated(sample)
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
        """Infer the decimal mark from the column, else the other columns, else the delimiter.

        Return None if nothing shows it.
        """
        values = [numbers.strip_unit(value, unit) for value in self.sample(column)]
        likely = self._source.likely_decimal
        if marks := numbers.decimal_marks(values):
            return Counter(marks).most_common(1)[0][0]
        european = likely == "," or self._marks_elsewhere == {","}
        if likely == "," and self._marks_elsewhere == {","}:
            return ","
        if not european and not _find_ambiguous(values, european) and not self._may_group(values):
            return None
        cell = quote_name(column)
        marked = f"regexp_matches({cell}, '[.,]')"
        found = self._sample_where(column, marked)
        unclear = _find_ambiguous(found, european or self._may_group(values))
        if unclear:
            found = self._sample_where(
                column, f"{marked} AND NOT {matches(cell, numbers.AMBIGUOUS_MARK)}"
            )
        if marks := numbers.decimal_marks(numbers.strip_unit(value, unit) for value in found):
            return Counter(marks).most_common(1)[0][0]
        return self._resolve_ambiguous_mark(column, unclear) if unclear else None

    def _may_group(self, values: list[str]) -> bool:
        """Return True if the point in 1.234 may mark thousands, though no delimiter says so."""
        ungrouped = any(re.search("[0-9]{4}", value) for value in values)
        marked = any("." in value for value in values)
        return (
            marked and not ungrouped and (self._source.is_localised or _has_uneven_decimals(values))
        )

    def _resolve_ambiguous_mark(self, column: str, unclear: str) -> str:
        """Choose the decimal mark of a column in which every mark has three digits after it.

        Warn if the choice is a guess, and raise if there is no likely choice.
        """
        likely, elsewhere = self._source.likely_decimal, self._marks_elsewhere
        # A 1.2 among semicolons may be a version, and a "1,2" among commas a list.
        if len(elsewhere) == 1 and (likely is None or likely in elsewhere):
            return min(elsewhere)
        if "." in unclear and likely != "," and "," not in elsewhere:
            grouped = likely is None and _has_uneven_decimals(self.sample(column))
            reading, other = ("a thousands separator", ".") if grouped else ("decimals", ",")
            self._space.warn(
                f"Read {unclear!r} in column {column!r} as having {reading}. If the point marks "
                f"{'decimals' if grouped else 'thousands'}, say {how('decimal', other)}."
            )
            return "," if grouped else "."
        if likely != "." or "," in elsewhere:
            raise self.faults.error(column, unclear, numbers.ambiguous_mark_advice(unclear))
        self._space.warn(
            f"Read {unclear!r} in column {column!r} as having a thousands separator. "
            f"If the comma marks decimals, say {how('decimal', ',')}."
        )
        return "."

    @cached_property
    def _marks_elsewhere(self) -> set[str]:
        """The decimal marks that the source's numeric text columns show unambiguously."""
        texts = [] if self._source.is_lazy else self._text_columns
        numeric = [name for name in texts if self.suggested_type(name) == "DOUBLE"]
        return {mark for name in numeric for mark in numbers.decimal_marks(self.sample(name))}

    @property
    def _text_columns(self) -> list[str]:
        return [name for name, kind in self._source.types.items() if kind == "VARCHAR"]

    def _first_values(self, column: str) -> pa.ChunkedArray:
        if not self._source.is_lazy:
            return self._first_rows[column]
        self._source.use(column)
        return self.query(f"SELECT {quote_name(column)} FROM {self.sql} LIMIT {_MAX_SAMPLE_ROWS}")[
            0
        ]

    @cached_property
    def _first_rows(self) -> pa.Table:
        texts = list(map(quote_name, self._text_columns))
        rows = min(_MAX_SAMPLE_ROWS, max(_SAMPLE_CELLS // len(texts), _MIN_SAMPLE_ROWS))
        found = self.query(f"SELECT {', '.join(texts)} FROM {self.sql} LIMIT {rows}")
        self.row_count = len(found) if len(found) < rows else None
        return found

    def _sample_where(self, column: str, condition: str) -> list[str]:
        """Return the distinct values of the first non-empty cells that meet a SQL condition."""
        cell = trimmed(quote_name(column))
        rows = f"FROM {self.sql} WHERE {cell} IS NOT NULL AND {condition} LIMIT {_MAX_SAMPLE_ROWS}"
        return self.query(f"SELECT {cell} {rows}")[0].unique().to_pylist()


def _find_ambiguous(values: list[str], european: bool) -> str | None:
    """Return the first value whose mark may separate thousands or decimals, or None.

    Unless `european`, only a comma is in doubt, since programs write 1.234 for a decimal.
    """
    doubtful = (value for value in values if european or "," in value)
    return next((value for value in doubtful if re.fullmatch(numbers.AMBIGUOUS_MARK, value)), None)


def _has_uneven_decimals(values: list[str]) -> bool:
    """Return True if values such as 1.200 stand beside values such as 980.

    A program that wrote three decimals would have written 980.000, so the point marks thousands.
    """
    padded = any(re.search("[.][0-9]{2}0", value) for value in values)
    return padded and any(re.fullmatch("[^.]*[1-9][^.]*", value) for value in values)
