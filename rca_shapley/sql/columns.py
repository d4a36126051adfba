"""The SQL that reads a column for each use, where its type is known.

The SQL that reads a column for each use, whatever its type turns out to be.

What a row expression gives: a number, a condition, a time or text. None is "not known".
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, datetime
from functools import reduce
from typing import Any

import pandas as pd
import sqlglot
from sqlglot import exp
from sqlglot.dialects.dialect import NormalizationStrategy

from rca_shapley.errors import RcaError
from rca_shapley.measures.parser import (
    CHOICES,
    COMPARISONS,
    TEXT_FUNCTIONS,
    TEXT_TESTS,
    Node,
    calendar_part,
)
from rca_shapley.sql.dialects import (
    COMMON,
    DIALECTS,
    SPARK,
    Table,
    ValueKind,
    spelling_of,
    time_zone,
    unix_unit,
    value_kind,
)

_DATE_DIGITS = re.compile(r"(19|20)\d\d(0[1-9]|1[0-2])[0-3]\d([0-2]\d([0-5]\d){0,2})?")
_LEAST_UNIX_TIME = 1e8


class KnownColumns:
    """The columns of a table that DuckDB or Spark has open."""

    def __init__(self, table: Table, dialect: str, timezone: str | None) -> None:
        self._table, self._dialect, self._timezone = table, DIALECTS[dialect], timezone
        self._spelling = spelling_of(dialect)
        self.is_text = table.is_text

    def kind(self, column: exp.Column) -> ValueKind | None:
        return value_kind(self._table.types[self._name(column)])

    def is_zoned(self, column: exp.Column) -> bool:
        return self.kind(column) == "time" and self._period(column)[1] == "instant"

    def holds_other_times(self, column: exp.Column) -> bool:
        """Whether it holds times as numbers, or as text that does not compare as ISO 8601 does."""
        if self.kind(column) != "text":
            return self.kind(column) == "number"
        sample = f"SELECT {self._table.label(self._name(column))} AS x FROM {self._table.sql}"
        iso = f"SELECT 1 FROM ({sample} LIMIT 1000) WHERE CAST(x AS STRING) LIKE '____-__-__%'"
        if len(self._table.query(iso)):
            return False
        return self._period(column)[1] in ("date", "timestamp", "instant")

    def sum_overflows(self, column: exp.Column) -> bool:
        """DuckDB widens a sum of 64-bit integers, and Spark does not."""
        return self._dialect is SPARK and self._table.types[self._name(column)] == "BIGINT"

    def float32_test(self, column: exp.Column) -> str | None:
        return "TRUE" if self._table.types[self._name(column)] == "FLOAT" else None

    def read(self, column: exp.Column, wanted: ValueKind | None) -> str:
        """Numbers keep their exact type, and times are on the wall clock of the time zone."""
        table, name = self._table, self._name(column)
        if wanted == "number":
            return table.label(name) if self.sum_overflows(column) else table.number(name)
        if wanted == "flag":
            return f"({table.flag(name)})"
        if wanted == "time":
            return self._wall_time(column)
        if table.is_text or table.types[name] == "VARCHAR":
            return table.text(name)
        value = self._wall_time(column) if self.is_zoned(column) else table.text(name)
        return self._spelling.text.format(value)

    def double(self, column: exp.Column) -> str:
        return self._spelling.double.format(self.read(column, "number"))

    def as_stored(self, column: exp.Column) -> str:
        """As an id. In a text file, 007 and 7 are different ids."""
        kind = "text" if self.is_text else self.kind(column)
        return self.bare(column) if kind == "time" else self.read(column, kind)

    def bare(self, column: exp.Column) -> str:
        """As the engine compares it: a zoned time stays an instant."""
        return self._period(column)[0]

    def time_literal(self, text: str, *, zoned: bool = False) -> str:
        value: Any
        try:
            value = date.fromisoformat(text.strip())
        except ValueError:
            value = _parse_time(text)
        time, zone = pd.Timestamp(value), time_zone(self._timezone)
        if time.tz is not None:
            value = time if zoned else time.tz_convert(zone).tz_localize(None)
        elif zoned:
            value = time.tz_localize(zone, ambiguous=True, nonexistent="shift_forward")
        return self._dialect.literal(value)

    def _name(self, column: exp.Column) -> str:
        return self._table.find(column.name)

    def _period(self, column: exp.Column) -> tuple[str, str]:
        return self._table.period(self._name(column))

    def _wall_time(self, column: exp.Column) -> str:
        (sql, kind), table, dialect = self._period(column), self._table, self._dialect
        if kind in ("date", "timestamp"):
            return sql
        zone = dialect.literal(str(time_zone(self._timezone)))
        if kind == "instant":
            return dialect.wall_time.format(sql, zone=zone)
        sample = 0
        if kind == "number":
            found = table.query(f"SELECT {sql} FROM {table.sql} WHERE {sql} > 0 LIMIT 1")
            sample = int(next(iter(found[0].to_pylist()), 0))
        if _DATE_DIGITS.fullmatch(str(sample)):
            padded = f"CAST({sql} AS BIGINT) * {10 ** (14 - len(str(sample)))}"
            return dialect.time_of_digits.format(f"NULLIF({padded}, 0)")
        if sample < _LEAST_UNIX_TIME:
            raise RcaError(f"The column {column.name!r} is used as a time, and holds no times.")
        instant = dialect.instant_of_seconds.format(f"FLOOR({sql} / {unix_unit(sample)})")
        return dialect.wall_time.format(instant, zone=zone)


def _parse_time(text: str) -> datetime:
    """Year first, since 01/02/2024 could be either of two days."""
    try:
        if re.match(r"\s*\d{4}[-/]\d\d?[-/]\d", text):
            return pd.Timestamp(text)
    except ValueError:
        pass
    raise RcaError(f"{text!r} is used as a time. Write it as 2024-01-31 or 2024-01-31 09:30.")


ROWS_ALIAS = "t"


@dataclass(frozen=True)
class UnseenColumns:
    """The columns of a warehouse table, known only by name."""

    dialect: str
    is_text = False

    def kind(self, column: exp.Column) -> ValueKind | None:
        return None

    def is_zoned(self, column: exp.Column) -> bool:
        return False

    def holds_other_times(self, column: exp.Column) -> bool:
        return False

    def sum_overflows(self, column: exp.Column) -> bool:
        return True

    def float32_test(self, column: exp.Column) -> str | None:
        test = spelling_of(self.dialect).any_is_float32
        return test and test.format(self.bare(column))

    def read(self, column: exp.Column, wanted: ValueKind | None) -> str:
        spelling = spelling_of(self.dialect)
        if wanted == "number":
            return self.double(column)
        if wanted == "flag" and spelling is not COMMON:
            return f"({self.double(column)} <> 0)"
        if wanted == "text":
            return spelling.text.format(self.bare(column))
        return self.as_stored(column) if wanted is None else self.bare(column)

    def double(self, column: exp.Column) -> str:
        return spelling_of(self.dialect).any_as_double.format(self.bare(column))

    def as_stored(self, column: exp.Column) -> str:
        return spelling_of(self.dialect).any_without_nan.format(self.bare(column))

    def time_literal(self, text: str, *, zoned: bool = False) -> str:
        """Only the warehouse knows which type to read it as."""
        return spelling_of(self.dialect).string(text)

    def bare(self, column: exp.Column) -> str:
        """With the table's alias, so that no engine takes it for an output column or a string.

        Dots outside quotes lead to a field. In BigQuery all do, since no name can hold one.
        """
        nested = not column.this.quoted or self.dialect == "bigquery"
        name, *fields = map(self.quoted, column.name.split(".") if nested else [column.name])
        if not fields:
            return f"{ROWS_ALIAS}.{name}"
        if (template := spelling_of(self.dialect).field_of) is None:
            raise RcaError(
                f"Cannot use the field {column.name} on {self.dialect}, which has no records. If "
                "that is a column's name, put it in double quotes."
            )
        return reduce(template.format, fields, f"{ROWS_ALIAS}.{name}")

    def named(self, name: str) -> str:
        """A column given by its name, and not in an expression."""
        return self.bare(exp.column(name, quoted=True))

    def quoted(self, name: str) -> str:
        """A name as typed, except that a plain one is left for Snowflake and its like to fold."""
        if "${" in name and self.dialect in ("spark", "spark2", "databricks", "hive"):
            raise RcaError(
                f"{self.dialect} would expand the ${{…}} in the name {name!r}. Rename it."
            )
        folding = sqlglot.Dialect.get_or_raise(self.dialect).normalization_strategy
        plain = (
            folding is NormalizationStrategy.UPPERCASE
            and re.fullmatch(r"[A-Za-z][A-Za-z0-9_]*", name)
            and name.upper() not in {*sqlglot.Tokenizer.KEYWORDS, "USER"}
        )
        return exp.to_identifier(name, quoted=not plain).sql(spelling_of(self.dialect).dialect)


Columns = KnownColumns | UnseenColumns

BRANCHING = (exp.Case, exp.If, *CHOICES)
_ISO_DAY = re.compile(r"\d{4}-\d\d-\d\d")
_TESTS = (*COMPARISONS, *TEXT_TESTS, exp.And, exp.Or, exp.Not, exp.Is, exp.In, exp.Between)


def kind_of(node: Node, columns: Columns) -> ValueKind | None:
    node = node.unnest()
    if isinstance(node, exp.Column):
        return columns.kind(node)
    if isinstance(node, exp.Null):
        return None
    if isinstance(node, exp.Cast):
        return _cast_kind(node)
    if isinstance(node, (exp.Boolean, *_TESTS)):
        return "flag"
    if node.is_string or isinstance(node, TEXT_FUNCTIONS):
        return "text"
    if isinstance(node, BRANCHING):
        return common_kind(outcomes(node), columns)
    return "time" if calendar_part(node) == "date" else "number"


def common_kind(nodes: Sequence[Node], columns: Columns) -> ValueKind | None:
    """A literal or a function says how to read the columns that it is compared with."""
    nodes = [node.unnest() for node in nodes]
    stored = [columns.kind(node) for node in nodes if isinstance(node, exp.Column)]
    others = [kind_of(node, columns) for node in nodes if not isinstance(node, exp.Column)]
    if "time" in stored + others:
        return "time"
    if any(node.is_string and _ISO_DAY.match(node.this) for node in nodes) and any(
        columns.holds_other_times(node) for node in nodes if isinstance(node, exp.Column)
    ):
        return "time"
    if "text" in others and not columns.is_text:
        if "flag" in stored:
            return "flag"
        if "number" in stored:
            return "number" if all(map(could_be_number, nodes)) else "text"
    if "number" in others and all(could_be_number(node) for node in nodes if node.is_string):
        return "number"
    known = [kind for kind in others + stored if kind]
    return "number" if set(known) == {"flag", "number"} else next(iter(known), None)


def outcomes(node: Node) -> list[Node]:
    """The values among which a CASE, or another choice, picks."""
    if isinstance(node, exp.Case):
        values = [*(branch.args["true"] for branch in node.args["ifs"]), node.args.get("default")]
    elif isinstance(node, exp.If):
        values = [node.args["true"], node.args.get("false")]
    else:
        values = list(node.iter_expressions())
    return [value for value in values if value is not None]


def stored_columns(node: Node) -> list[exp.Column] | None:
    """The columns whose values a node passes on, but for their sign; None if it computes."""
    node = node.unnest()
    if isinstance(node, exp.Column):
        return [node]
    if isinstance(node, exp.Literal | exp.Null):
        return []
    if not isinstance(node, (exp.Neg, exp.Abs, *BRANCHING)):
        return None
    found = [stored_columns(each) for each in outcomes(node)]
    return None if None in found else [column for each in found for column in each or ()]


def could_be_number(node: Node) -> bool:
    if not node.is_string:
        return isinstance(node, exp.Column | exp.Null) or node.is_number
    whole, _, fraction = node.this.strip().removeprefix("-").partition(".")
    return node.this.isascii() and whole.isdigit() and (not fraction or fraction.isdigit())


def is_time_of_day(node: Node) -> bool:
    """Such a value is kept as its text."""
    return isinstance(node, exp.Cast) and node.to.is_type("time")


def _cast_kind(cast: exp.Cast) -> ValueKind:
    if cast.to.is_type(*exp.DataType.NUMERIC_TYPES):
        return "number"
    if cast.to.is_type(*exp.DataType.TEMPORAL_TYPES) and not is_time_of_day(cast):
        return "time"
    return "flag" if cast.to.is_type("boolean") else "text"
