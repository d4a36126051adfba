"""One `Dialect` for each engine: its SQL for the operations on which engines disagree."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import UTC, date, datetime
from decimal import Decimal
from typing import Any

import sqlglot
from sqlglot import exp
from sqlglot.dialects.dialect import NormalizationStrategy

from rca_shapley.errors import RcaError

_EXTRACT = {
    unit: f"EXTRACT({unit.upper()} FROM {{0}})"
    for unit in ("year", "quarter", "month", "day", "hour", "minute")
}
_LIKE_WITHOUT_ESCAPES = r"{0} LIKE REPLACE({1}, '\\', '\\\\')"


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
    bracketed: str = "('<' || {0} || '>')"
    """Wraps text in angle brackets, and leaves NULL as it is."""

    # Times.
    calendar: Mapping[str, str] = field(
        default_factory=lambda: (
            _EXTRACT
            | {"weekday": "(DATE_DIFF('day', DATE '1900-01-01', CAST({0} AS DATE)) % 7 + 1)"}
        )
    )
    """The template of each calendar function. Weeks and weekdays are numbered as in ISO 8601."""
    bucket: str = "DATE_TRUNC('{unit}', {0})"
    """The GROUP BY key for a second, minute, hour or day. `width` is its length as ISO text."""

    # Templates for a column of unknown type, in a query that is written without the table.
    untyped_as_double: str = "CAST({0} AS DOUBLE)"
    """Casts to a double, with a boolean as 0 or 1 and NaN as NULL."""
    untyped_without_nan: str = "{0}"
    untyped_is_float32: str | None = None
    """Tests whether the column holds 32-bit floats; None if the engine cannot tell."""
    field_of: str | None = "{0}.{1}"
    """Reads a field of a record; None if the engine has no records."""

    # Templates for a scan of an open `Table`. An engine that has one must override those that
    # differ from DuckDB's; a query that is written without the table uses none of them.
    naive_timestamp: str = "TIMESTAMP"
    """The type of a time without a zone."""
    instant: str = "TIMESTAMPTZ"
    """The type of a time with a zone."""
    wall_time: str = "timezone({zone}, {0})"
    """Converts an instant to the local time of `zone`, whatever the session's zone."""
    instant_of_seconds: str = "to_timestamp({0})"
    time_of_digits: str = "strptime(CAST({0} AS TEXT), '%Y%m%d%H%M%S')"
    """Parses a number such as 20240131093000 as a time."""
    sorted_list: str = "list_sort(list({}))"
    """Aggregates a group's values into a sorted list."""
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
        folding = sqlglot.Dialect.get_or_raise(self.name).normalization_strategy
        plain = (
            folding is NormalizationStrategy.UPPERCASE
            and re.fullmatch(r"[A-Za-z][A-Za-z0-9_]*", name)
            and name.upper() not in {*sqlglot.Tokenizer.KEYWORDS, "USER"}
        )
        return exp.to_identifier(name, quoted=not plain).sql(self.written_in)

    def string(self, value: str) -> str:
        """Return text as a string literal."""
        quoted = exp.Literal.string(value).sql(self.written_in)
        # Spark expands ${…} even inside quotes.
        return quoted.replace("$", r"\u0024") if self.name == "spark" else quoted

    def hash(self, parts: Sequence[str]) -> str:
        """Return SQL for a 64-bit hash of some values, which later steps carry in their place."""
        return self.hashed.format(", ".join(self.hashed_part.format(part) for part in parts))

    def literal(self, value: Any) -> str:
        """Return a Python value as a typed SQL literal."""
        if isinstance(value, datetime):
            if value.tzinfo is None:
                return f"{self.naive_timestamp} '{value.isoformat(' ')}'"
            return f"{self.instant} '{value.astimezone(UTC).isoformat(' ')}'"
        if isinstance(value, date):
            return f"DATE '{value.isoformat()}'"
        if isinstance(value, float):
            return f"CAST('{value!r}' AS DOUBLE)"
        if isinstance(value, Decimal):
            return f"{value:f}"
        plain = value if value is None or isinstance(value, bool | int) else str(value)
        return exp.convert(plain).sql(self.written_in)

    def one_of(self, sql: str, values: Sequence[Any]) -> str:
        """Return a condition that `sql` is among the values, where None matches NULL."""
        tests = [f"{sql} = {self.literal(value)}" for value in values if value is not None]
        if len(tests) > 1:
            listed = ", ".join(self.literal(value) for value in values if value is not None)
            tests = [f"{sql} IN ({listed})"]
        if None in values:
            tests.append(f"{sql} IS NULL")
        return f"({' OR '.join(tests)})"


_GENERIC = Dialect(
    name="generic",
    tested=False,
    # Oracle joins a NULL as empty text.
    bracketed="CASE WHEN {0} IS NOT NULL THEN '<' || {0} || '>' END",
)

# What DuckDB and Spark have in common.
_NATIVE = Dialect(
    name="duckdb",
    boolean_as_int="CAST({0} AS INT)",
    round="ROUND({0})",
    modulo="({0} % {1})",
    log2="LOG2({0})",
    extremes_skip_null=True,
    untyped_as_double="NULLIF(CAST({0} AS DOUBLE), CAST('NaN' AS DOUBLE))",
)

DUCKDB = replace(
    _NATIVE,
    bigint_sum_overflows=False,
    calendar=_EXTRACT | {"week": "WEEK({0})", "weekday": "ISODOW({0})"},
    untyped_without_nan=(
        "CASE WHEN TYPEOF({0}) NOT IN ('FLOAT', 'DOUBLE') "
        "OR NOT ISNAN(TRY_CAST({0} AS DOUBLE)) THEN {0} END"
    ),
    untyped_is_float32="TYPEOF({0}) = 'FLOAT'",
)

SPARK = replace(
    _NATIVE,
    name="spark",
    text="CAST({0} AS STRING)",
    timestamp="CAST({0} AS TIMESTAMP_NTZ)",
    # Both give a BIGINT, which larger doubles overflow. Those are whole already.
    floor="IF(ABS({0}) < 1e18, FLOOR({0}), {0})",
    ceil="IF(ABS({0}) < 1e18, CEIL({0}), {0})",
    ltrim="TRIM(LEADING {1} FROM {0})",
    rtrim="TRIM(TRAILING {1} FROM {0})",
    like=_LIKE_WITHOUT_ESCAPES,
    calendar=_EXTRACT | {"week": "WEEKOFYEAR({0})", "weekday": "(WEEKDAY({0}) + 1)"},
    # DATE_TRUNC alone moves a wall-clock time that the session's zone skips.
    bucket="DATE_TRUNC('{unit}', {0}), LEFT(CAST({0} AS STRING), {width})",
    untyped_without_nan=(
        "CASE WHEN TYPEOF({0}) NOT IN ('float', 'double') OR CAST({0} AS STRING) <> 'NaN' "
        "THEN {0} END"
    ),
    untyped_is_float32="TYPEOF({0}) = 'float'",
    naive_timestamp="TIMESTAMP_NTZ",
    instant="TIMESTAMP",
    wall_time=(
        "convert_timezone('UTC', {zone}, "
        "TIMESTAMP_NTZ '1970-01-01' + make_dt_interval(0, 0, 0, unix_micros({0}) * 0.000001))"
    ),
    instant_of_seconds="timestamp_seconds({0})",
    time_of_digits="to_timestamp_ntz(CAST({0} AS STRING), 'yyyyMMddHHmmss')",
    sorted_list="sort_array(collect_list({}))",
    hashed="xxhash64({})",
    # xxhash64 skips NULLs, so (NULL, 'a') would equal ('a', NULL).
    hashed_part="{0}, {0} IS NULL",
)

# PostgreSQL casts no boolean to a double, and has % only for NUMERIC, to which it casts a double
# with 15 digits. Every type casts to text, and a double does so in full.
POSTGRES = Dialect(
    name="postgres",
    double="{0}::FLOAT8",
    boolean_as_int="{0}::INT",
    modulo="({0}::TEXT::NUMERIC % {1}::TEXT::NUMERIC)",
    integer_modulo="({0}::TEXT::NUMERIC % {1})",
    exp="CASE WHEN {0} < -745 THEN 0 ELSE EXP({0}) END",  # An underflow is an error.
    log2="(LN({0}) / LN(2::FLOAT8))",
    log10="LOG({0})",
    extremes_skip_null=True,
    like="{0} LIKE {1} ESCAPE ''",
    binary_collation='({0} COLLATE "C")',
    calendar={
        unit: f"EXTRACT({unit.upper()} FROM {{0}}::TIMESTAMP)::INT" for unit in [*_EXTRACT, "week"]
    }
    | {"weekday": "EXTRACT(ISODOW FROM {0})::INT"},
    untyped_as_double=(
        "NULLIF(CASE PG_TYPEOF({0}) WHEN 'bool'::REGTYPE THEN {0}::TEXT::BOOL::INT "
        "WHEN 'real'::REGTYPE THEN {0}::TEXT::REAL ELSE {0}::TEXT::FLOAT8 END, 'NaN')"
    ),
    untyped_without_nan=(
        "CASE WHEN PG_TYPEOF({0}) <> ALL('{{real,float8,numeric}}'::REGTYPE[]) "
        "OR {0}::TEXT <> 'NaN' THEN {0} END"
    ),
    untyped_is_float32="PG_TYPEOF({0}) = 'real'::REGTYPE",
    field_of="({0}).{1}",
)

CLICKHOUSE = Dialect(
    name="clickhouse",
    double="toFloat64({0})",
    text="toString({0})",
    date="toDate32({0})",
    timestamp="toDateTime64({0}, 6)",
    boolean_as_int="toUInt8({0})",
    round="(sign({0}) * floor(abs({0}) + 0.5))",
    modulo="({0} % {1})",
    # On a decimal, % works on the digits without their point.
    integer_modulo=(
        "if(toTypeName({0}) LIKE '%Decimal%', toFloat64({0}) % {1}, toFloat64({0} % {1}))"
    ),
    # Its own exp and log are approximations.
    exp="pow(e(), {0})",
    ln="(log2({0}) / log2(e()))",
    log2="log2({0})",
    length="lengthUTF8({0})",
    lower="lowerUTF8({0})",
    upper="upperUTF8({0})",
    ltrim="TRIM(LEADING {1} FROM {0})",
    rtrim="TRIM(TRAILING {1} FROM {0})",
    trims_by_column=False,
    substring="substringUTF8({0}, toInt32({1}), toInt32({2}))",
    like=_LIKE_WITHOUT_ESCAPES,
    calendar=_EXTRACT
    | {"week": "toISOWeek({0})", "weekday": "toDayOfWeek({0})"}
    | {"hour": "toHour(toDateTime64({0}, 6))", "minute": "toMinute(toDateTime64({0}, 6))"},
    bucket="DATE_TRUNC('{unit}', toDateTime64({0}, 6))",
    untyped_as_double="if(isNaN(toFloat64({0})), NULL, toFloat64({0}))",
    untyped_without_nan="if({0} = {0}, {0}, NULL)",
    untyped_is_float32="toTypeName({0}) LIKE '%Float32%'",
)


def _strftime(pattern: str, modifiers: str = "") -> str:
    """Return the template of one integer field of a time in SQLite."""
    return f"CAST(STRFTIME('{pattern}', {{0}}{modifiers}) AS INT)"


# SQLite keeps times as ISO text, and its LIKE ignores case.
SQLITE = Dialect(
    name="sqlite",
    double="CAST({0} AS REAL)",
    date="DATE({0})",
    timestamp="DATETIME({0})",
    boolean_as_int="{0}",
    modulo="MOD({0}, {1})",
    integer_modulo="({0} - {1} * CAST({0} / {1} AS INT))",
    floor="CASE WHEN {0} IS NOT NULL THEN FLOOR({0}) END",
    ceil="CASE WHEN {0} IS NOT NULL THEN CEIL({0}) END",
    greatest="MAX({0})",
    least="MIN({0})",
    like=(
        "{0} GLOB REPLACE(REPLACE(REPLACE(REPLACE(REPLACE("
        "{1}, '[', '[[]'), '*', '[*]'), '?', '[?]'), '%', '*'), '_', '?')"
    ),
    calendar={
        "year": _strftime("%Y"),
        "quarter": f"(({_strftime('%m')} + 2) / 3)",
        "month": _strftime("%m"),
        # An ISO week is numbered by its Thursday.
        "week": "((" + _strftime("%j", ", '-3 days', 'weekday 4'") + " + 6) / 7)",
        "day": _strftime("%d"),
        "weekday": f"(({_strftime('%w')} + 6) % 7 + 1)",
        "hour": _strftime("%H"),
        "minute": _strftime("%M"),
    },
    bucket="SUBSTRING({0}, 1, {width})",
    untyped_as_double="CAST({0} AS REAL)",
    field_of=None,
)

_TESTED = {each.name: each for each in (CLICKHOUSE, DUCKDB, POSTGRES, SPARK, SQLITE)}


def get_dialect(name: str) -> Dialect:
    """Return the dialect with a sqlglot name. An untested one gets the generic templates."""
    return _TESTED.get(name) or replace(_GENERIC, name=name)
