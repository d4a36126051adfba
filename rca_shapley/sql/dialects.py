"""`Dialect`: an engine's SQL for the operations on which engines disagree, and its literals."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import UTC, date, datetime
from decimal import Decimal
from typing import Any

import sqlglot
from sqlglot import exp
from sqlglot.dialects.dialect import NormalizationStrategy

from rca_shapley.errors import RcaError

EXTRACT = {
    unit: f"EXTRACT({unit.upper()} FROM {{0}})"
    for unit in ("year", "quarter", "month", "day", "hour", "minute")
}


@dataclass(frozen=True, kw_only=True, eq=False)
class Dialect:
    """One engine's SQL for the operations on which engines disagree.

    Most fields are templates, whose operands `{0}`, `{1}`… need no brackets. The defaults are
    common SQL as DuckDB writes it.
    """

    name: str
    """The dialect's name in sqlglot."""
    tested: bool = True
    """Whether tests run it. If not, it has generic templates, and sqlglot translates the query."""

    # Casts.
    double: str = "CAST({0} AS DOUBLE)"
    text: str = "CAST({0} AS TEXT)"
    date: str = "CAST({0} AS DATE)"
    timestamp: str = "CAST({0} AS TIMESTAMP)"
    boolean_as_int: str = "CASE WHEN {0} THEN 1 WHEN NOT {0} THEN 0 END"

    # Numbers.
    round: str = "(SIGN({0}) * FLOOR(ABS({0}) + 0.5))"
    """Rounds to an integer, with halves away from zero."""
    floor: str = "FLOOR({0})"
    ceil: str = "CEIL({0})"
    modulo: str = "({0} - {1} * SIGN({0} / {1}) * FLOOR(ABS({0} / {1})))"
    integer_modulo: str = "({0} % {1})"
    """The remainder of a column by an integer, which is exact for 64-bit ids."""
    exp: str = "EXP({0})"
    ln: str = "LN({0})"
    log2: str = "(LN({0}) / LN(2))"
    log10: str = "LOG10({0})"
    greatest: str = "GREATEST({0})"
    least: str = "LEAST({0})"
    extremes_skip_null: bool = False
    """Whether GREATEST and LEAST ignore NULL operands."""
    bigint_sum_overflows: bool = True
    """Whether a sum of 64-bit integers stays in 64 bits, and so can overflow."""

    # Text.
    length: str = "LENGTH({0})"
    lower: str = "LOWER({0})"
    upper: str = "UPPER({0})"
    ltrim: str = "LTRIM({0}, {1})"
    rtrim: str = "RTRIM({0}, {1})"
    trims_by_column: bool = True
    """Whether the characters to trim may come from a column."""
    substring: str = "SUBSTRING({0}, CAST({1} AS INT), CAST({2} AS INT))"
    like: str = "{0} LIKE {1}"
    """A LIKE that is case-sensitive, and in which a backslash is an ordinary character."""
    binary_collation: str = "{0}"
    """Makes text compare by code point."""
    exact_key: str | None = None
    """A key that tells a column's `US` from its `us`; None if no collation can take them as one."""
    concat: str = "({0} || {1})"
    """Joins two texts, and is NULL if either is."""
    bracketed: str = "('<' || {0} || '>')"
    """Wraps text in angle brackets, and leaves NULL as it is."""

    # Times.
    calendar: Mapping[str, str] = field(
        default_factory=lambda: (
            EXTRACT
            | {"weekday": "(DATE_DIFF('day', DATE '1900-01-01', CAST({0} AS DATE)) % 7 + 1)"}
        )
    )
    """The template of each calendar function. Weeks and weekdays are numbered as in ISO 8601."""
    bucket: str = "DATE_TRUNC('{unit}', {0})"
    """The GROUP BY key for a second, minute, hour or day. `width` is its length as ISO text."""
    comparable_time: str | None = None
    """Makes a time, or its ISO text, compare as a time; None if the engine needs no help."""

    # Templates for a column of unknown type, in a query that is written without the table.
    untyped_as_double: str = "CAST({0} AS DOUBLE)"
    """Casts to a double, with a boolean as 0 or 1 and NaN as NULL."""
    untyped_without_nan: str = "{0}"
    untyped_is_text: str | None = None
    """Tests whether the column holds text, where the default collation makes that matter."""
    untyped_id: str | None = None
    """Casts an id to text; None if `text` keeps all ids apart."""
    untyped_is_zoned: str | None = "1 = 1"
    """Tests whether the column may hold times with a zone; None if no result has such times."""
    untyped_is_float32: str | None = None
    """Tests whether the column holds 32-bit floats; None if the engine cannot tell."""
    field_of: str | None = "{0}.{1}"
    """Reads a field of a record; None if the engine has no records."""

    # Templates for a scan of an open `Table`. An engine that has one must override those that
    # differ from DuckDB's; a query that is written without the table uses none of them.
    cast_types: Mapping[str, str] = field(default_factory=dict)
    """The engine's name for each of DuckDB's types that its CAST does not know."""
    naive_timestamp: str = "TIMESTAMP"
    """The type of a time without a zone."""
    instant: str | None = "TIMESTAMPTZ"
    """The type of a time with a zone. If None, such a time is read as a naive one in UTC."""
    wall_time: str = "timezone({zone}, {0})"
    """Converts an instant to the local time of `zone`. It is used only if there is that type."""
    epoch_seconds: Mapping[str, str] = field(default_factory=lambda: for_all_times("epoch({0})"))
    """For each kind of time, its seconds from 1970 as a number whose division is not rounded."""
    time_of_text: Mapping[str, str] = field(default_factory=dict)
    """For each kind of time that a database can parse, the template that reads its ISO text."""
    instant_of_seconds: str = "to_timestamp({0})"
    time_of_digits: str = "strptime(CAST({0} AS TEXT), '%Y%m%d%H%M%S')"
    """Parses a number such as 20240131093000 as a time."""
    integer_division: str = "({0} // {1})"
    sorted_list: str | None = "list_sort(list({0}))"
    """Aggregates a group's values into a sorted list; None if the engine has no lists."""
    hashed: str = "hash({})"
    hashed_part: str = "{0}"
    """What each value adds to the arguments of `hashed`."""

    @property
    def written_in(self) -> str:
        """The dialect that the templates and literals are written in."""
        return self.name if self.tested else "duckdb"

    def identifier(self, name: str) -> str:
        """Quote a name. A plain one stays bare for engines that fold it, such as Snowflake."""
        if "${" in name and self.name in ("spark", "spark2", "databricks", "hive"):
            raise RcaError(f"{self.name} would expand the ${{…}} in the name {name!r}. Rename it.")
        if self.name == "postgres" and "%" in name:  # See `string`.
            return 'U&"' + re.sub(r'[%"\\]', lambda mark: f"\\{ord(mark[0]):04x}", name) + '"'
        folding = sqlglot.Dialect.get_or_raise(self.name).normalization_strategy
        plain = (
            folding is NormalizationStrategy.UPPERCASE
            and re.fullmatch(r"[A-Za-z][A-Za-z0-9_]*", name)
            and name.upper() not in {*sqlglot.Tokenizer.KEYWORDS, "USER"}
        )
        return exp.to_identifier(name, quoted=not plain).sql(self.written_in)

    def string(self, value: str) -> str:
        """Return text as a string literal.

        In PostgreSQL and MariaDB a setting decides what a backslash means, and their drivers may
        take a percent sign for a parameter. So there, both are written by their codes.
        """
        if self.written_in == "postgres" and re.search(r"[%\\]", value):
            return "E'" + re.sub(r"[%'\\]", lambda mark: f"\\x{ord(mark[0]):02x}", value) + "'"
        if self.written_in == "mysql" and re.search(r"[%\\]|[^ -~]", value):
            return hex_string(value)
        quoted = exp.Literal.string(value).sql(self.written_in)
        # Spark expands ${…} even inside quotes.
        return quoted.replace("$", r"\u0024") if self.name == "spark" else quoted

    def hash(self, parts: Sequence[str]) -> str:
        """Return SQL for one key that later steps carry in place of some values: mostly a hash."""
        return self.hashed.format(", ".join(self.hashed_part.format(part) for part in parts))

    def literal(self, value: Any) -> str:
        """Return a Python value as a typed SQL literal."""
        if isinstance(value, datetime):
            return self._time_literal(value)
        if isinstance(value, date):
            return f"'{value}'" if self.name == "sqlite" else f"DATE '{value}'"
        if isinstance(value, float):
            return self.double.format(f"'{float(value)!r}'")
        if isinstance(value, Decimal):
            return f"{value:f}"
        if value is None or isinstance(value, bool | int):
            return exp.convert(value).sql(self.written_in)
        return self.string(str(value))

    def one_of(self, sql: str, values: Sequence[Any]) -> str:
        """Return a condition that `sql` is among the values, where None matches NULL."""
        tests = [f"{sql} = {self.literal(value)}" for value in values if value is not None]
        if len(tests) > 1:
            listed = ", ".join(self.literal(value) for value in values if value is not None)
            tests = [f"{sql} IN ({listed})"]
        if None in values:
            tests.append(f"{sql} IS NULL")
        return f"({' OR '.join(tests)})"

    def _time_literal(self, value: datetime) -> str:
        if value.tzinfo is not None:
            value = value.astimezone(UTC)
            if self.instant is not None:
                return f"{self.instant} '{value.isoformat(' ')}'"
            value = value.replace(tzinfo=None)
        if self.name == "sqlite":  # It is compared as text, with times that have milliseconds.
            return f"'{value.isoformat(' ', 'microseconds').removesuffix('000')}'"
        return f"{self.naive_timestamp} '{value.isoformat(' ')}'"


def for_all_times(template: str) -> dict[str, str]:
    """Return one template for each of the three kinds of time."""
    return dict.fromkeys(("date", "timestamp", "instant"), template)


def hex_string(text: str) -> str:
    """Return text as a MariaDB literal that no SQL mode or client's character set can change."""
    return f"_utf8mb4 X'{text.encode(errors='surrogatepass').hex()}'"
