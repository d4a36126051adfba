"""`DuckDBTable`: the SQL that reads each column as a label, number, condition or period."""

import re
from dataclasses import replace
from functools import cache, cached_property
from typing import Any

import duckdb
import pyarrow as pa

from rca_shapley.errors import RcaError
from rca_shapley.io.bad_values import ValueGuards, engine_error
from rca_shapley.io.fill_down import warn_of_gaps
from rca_shapley.io.label_types import note_near_duplicates, restore_types
from rca_shapley.io.numbers import NumberStyle, boolean_sql, is_missing
from rca_shapley.io.period_reader import (
    PeriodKind,
    PeriodReader,
    is_undated,
    period_advice,
    period_reader,
)
from rca_shapley.io.session import Workspace
from rca_shapley.io.source import Source
from rca_shapley.io.type_inference import TextSampler
from rca_shapley.sql.identifiers import find_name, quote_name, quote_text, trimmed

_FLOATS = ("FLOAT", "DOUBLE")


class DuckDBTable:
    """Rows that DuckDB can scan. The SQL for a column fails on a value that it cannot read."""

    def __init__(self, space: Workspace, source: Source, pair_column: str | None = None) -> None:
        self.sql = source.sql
        """A FROM item."""
        self.columns = list(source.types)
        self.repeated = list(source.repeated)
        """The names that several columns had, before they were numbered."""
        self.has_index = source.has_index
        """Whether the first column had no name, as when pandas writes its index."""
        self.keeps_totals = space.options.keep_totals
        """Whether the user wants rows that add up others to be counted too."""
        self.is_lazy = source.is_lazy
        """Whether each column has to be computed, so that none should be read in passing."""
        self.is_text = source.is_text
        """Whether every scan parses text."""
        self.zones = source.zones
        """The time zone of each column whose type names one."""
        self.pair_column = pair_column
        """For (reference, target): the added column that holds 'reference' or 'target'."""
        self.notes = space.notes
        """What the user should know. Queries add to it; the warnings in it have been raised."""
        self._space, self._source = space, source
        self._guards = ValueGuards(source)
        self._texts = TextSampler(space, source, self._guards, self.query)
        # Equal calls give equal SQL, which GROUP BY relies on.
        self._sql_for = cache(lambda build, column: build(column))

    @cached_property
    def types(self) -> dict[str, str]:
        """Each column's DuckDB type; for a text file, the one that its first rows suggest."""
        untyped = self._source.untyped
        return {
            name: self._texts.suggested_type(name) if name in untyped else kind
            for name, kind in self._source.types.items()
        }

    @property
    def row_count(self) -> int | None:
        """The number of rows, if the format states it or a sample has held them all."""
        return self._source.row_count or self._texts.row_count

    @cached_property
    def text_dates(self) -> list[str]:
        """The text columns whose first values are all dates. A lazy table lists none."""
        texts = [] if self.is_lazy else [n for n, kind in self.types.items() if kind == "VARCHAR"]
        return list(filter(self._texts.holds_dates, texts))

    def stated_range(self, column: str) -> tuple[Any, Any] | None:
        """Return a column's least and greatest value, if they are known without a scan."""
        return self._source.stated_range(column) if self._source.stated_range else None

    def find(self, name: object) -> str:
        """Return the column with this exact name, else one that differs only in case and spaces."""
        return find_name(name, self.columns, self._source.repeated)

    def label(self, column: str) -> str:
        """Return SQL for a column as a dimension, an id or text."""
        cell, kind = self._cell(column)
        if column in self._source.untyped:
            return f"({trimmed(cell)})"
        if kind in _FLOATS:
            # Through text, a FLOAT's 0.1 stays 0.1.
            return f"nullif({cell}{'::VARCHAR::DOUBLE' * (kind == 'FLOAT')}, 'nan'::DOUBLE)"
        plain = _is_exact_number(kind) or kind.startswith(("VARCHAR", "BOOLEAN", "DATE", "TIME"))
        return cell if plain and not kind.endswith("]") else f"{cell}::VARCHAR"

    def text(self, column: str) -> str:
        """Return SQL for a column as text in an expression.

        In a column of numbers or dates, the words for a missing value become NULL.
        """
        label = self.label(column)
        if self._source.types[column] != "VARCHAR" or not self._texts.holds_figures(column):
            return label
        self._texts.warn_of_placeholders(column)
        return f"if({is_missing(label, self._space.options.missing)}, NULL, {label})"

    def label_order(self, column: str) -> list[Any] | None:
        """Return the categories of an ordered Categorical, dictionary or Enum, else None."""
        return self._sql_for(self._source.order, column)

    def number(self, column: str) -> str:
        """Return SQL for a column as a number: 0 or 1 for booleans, seconds for durations.

        NaN becomes NULL.
        """
        return self._sql_for(self._number, column)

    def flag(self, column: str) -> str:
        """Return SQL for a column as a condition."""
        return self._sql_for(self._flag, column)

    def period(self, column: str) -> tuple[str, PeriodKind]:
        """Return SQL for a column as a period, and the kind of that period."""
        return self._sql_for(self._period, column)

    def read_period(self, column: str, text: str) -> Any:
        """Parse a user's text as the column's own values are parsed.

        Return None if it does not parse, or if the column needs no parsing of its own.
        """
        reader = self._sql_for(self._period_reader, column)
        if reader is None or reader.checked:
            return None
        return self.query(f"SELECT {reader.parse(quote_text(text))}")[0][0].as_py()

    def restore_labels(self, column: str, values: list[Any]) -> list[Any]:
        """Return a column's distinct labels with the types that a text file could not keep.

        Also point out pivot-table blanks, and labels that differ only in case.
        """
        if None in values:
            self._warn_of_gaps(column)
        note_near_duplicates(self._space, column, values)
        return restore_types(values) if column in self._source.untyped else values

    def filtered(self, condition: str) -> "DuckDBTable":
        """Return a table of the rows that meet a SQL condition."""
        sql = f"(SELECT * FROM {self.sql} WHERE {condition})"
        source = replace(self._source, sql=sql, stated_range=None, row_count=None)
        return DuckDBTable(self._space, source, self.pair_column)

    def query(self, sql: str) -> pa.Table:
        """Run SQL. If a CSV file proves untidy, clean it and retry; other failures raise."""
        try:
            return self._space.run(sql)
        except (duckdb.Error, pa.ArrowException) as error:
            fault = self._guards.explain(error)
            if fault is None and re.search("CSV|GZIP", str(error)) and self._source.repair():
                return self.query(sql)
            raise fault or engine_error(self._source.name, error) from None

    def _cell(self, column: str) -> tuple[str, str]:
        """Mark a column as in use, and return its quoted name and stored type."""
        self._source.use(column)
        return quote_name(column), self._source.types[column]

    def _number(self, column: str) -> str:
        cell, kind = self._cell(column)
        if _is_exact_number(kind):
            return cell
        if kind in _FLOATS:
            fault = self._guards.guard(column, lambda _: "which is not finite. Correct the row.")
            otherwise = f"WHEN isinf({cell}) THEN {fault}"
            return f"(CASE WHEN isfinite({cell}) THEN {cell}::DOUBLE {otherwise} END)"
        if kind == "INTERVAL":
            return f"epoch({cell})"
        if kind == "BOOLEAN":
            return f"{cell}::INTEGER"
        if kind != "VARCHAR":
            raise RcaError(f"Column {column!r} holds {kind} values, where numbers are needed.")
        self._texts.look_further(column)
        if self._texts.holds_truths(column):
            return f"{self.flag(column)}::INTEGER"
        if not self._source.sides:
            return self._parse_number(column, self._texts.number_style(column))
        before, after = (
            self._parse_number(column, self._side_style(s, column)) for s in self._source.sides
        )
        return f"(CASE WHEN {self.pair_column} = 'reference' THEN {before} ELSE {after} END)"

    def _parse_number(self, column: str, style: NumberStyle) -> str:
        """Return guarded SQL that reads a text column as numbers in a style."""
        return f"({style.sql(quote_name(column), self._guards.guard(column, style.advice))})"

    def _side_style(self, side: Source, column: str) -> NumberStyle:
        """Return the number style of the reference or the target, which may differ."""
        own = find_name(column, list(side.types), {})
        if side.types[own] != "VARCHAR":
            return NumberStyle(decimal=".")
        texts = TextSampler(self._space, side, self._guards, self.query)
        texts.look_further(own)
        return texts.number_style(own)

    def _flag(self, column: str) -> str:
        cell, kind = self._cell(column)
        if kind == "BOOLEAN":
            return cell
        if kind != "VARCHAR" or self._texts.suggested_type(column) in ("BIGINT", "DOUBLE"):
            return f"({self.number(column)} <> 0)"
        fault = self._guards.guard(column, lambda _: "which is neither true nor false. Correct it.")
        return f"({boolean_sql(cell, self._space.options.missing, fault)})"

    def _period(self, column: str) -> tuple[str, PeriodKind]:
        cell, kind = self._cell(column)
        if self._has_category_order(column):
            return self.label(column), "label"
        if self.is_text and kind == "VARCHAR" and self._texts.starts_with_gaps(column):
            self._warn_of_gaps(column)
        if reader := self._sql_for(self._period_reader, column):
            if reader.checked:
                return reader.parse(cell), reader.kind
            fault = self._guards.guard(column, period_advice(reader))
            otherwise = f"if({is_undated(cell, self._space.options.missing)}, NULL, {fault})"
            parsed = reader.parse(cell)
            # Unlike coalesce, CASE keeps DuckDB from working out the costly fallback for every row.
            return f"(CASE WHEN {parsed} IS NULL THEN {otherwise} ELSE {parsed} END)", reader.kind
        if kind == "DATE":
            return cell, "date"
        if kind == "TIMESTAMP WITH TIME ZONE":
            return cell, "instant"
        if kind.startswith("TIMESTAMP") and kind.endswith("_NS"):
            # A cast would round the last instant of a month into the next.
            floor = f"(epoch_ns({cell}) - (epoch_ns({cell}) % 1000 + 1000) % 1000) // 1000"
            zoned = kind == "TIMESTAMPTZ_NS"
            return f"make_timestamp{'tz' * zoned}({floor})", "instant" if zoned else "timestamp"
        if kind.startswith("TIMESTAMP"):
            return f"{cell}::TIMESTAMP", "timestamp"
        return self.label(column), "number" if _is_exact_number(
            kind
        ) or kind in _FLOATS else "label"

    def _has_category_order(self, column: str) -> bool:
        """Return True if only the order of its categories puts a column's values in time order."""
        order = self.label_order(column) or []
        dated = all(re.search("[0-9]{4}", str(member)) for member in order)
        numeric = all(isinstance(member, int | float) for member in order)
        return order != sorted(order) if numeric else not dated

    def _warn_of_gaps(self, column: str) -> None:
        if not self.is_lazy and not self._space.options.fill_down:
            warn_of_gaps(self._space, self._source, column, self.query)

    def _period_reader(self, column: str) -> PeriodReader | None:
        """Return the reader for a text column of dates or numbers, or None for any other."""
        labels = column == self.pair_column or self._has_category_order(column)
        if labels or self._source.types[column] != "VARCHAR":
            return None
        self._texts.look_further(column)
        return period_reader(self._texts, column)


def _is_exact_number(kind: str) -> bool:
    """Return True for DuckDB's integer and decimal types."""
    return kind.endswith(("INT", "INTEGER")) or (kind.startswith("DECIMAL") and kind.endswith(")"))
