"""How each dialect spells the operations on which engines disagree.

An entry is a template whose operands `{0}`, `{1}`… need no brackets. The defaults serve the
dialects that no test runs: they keep to common SQL, which sqlglot then translates.

What the scan needs of an engine, and the little SQL in which engines differ.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import UTC, date, datetime
from decimal import Decimal
from typing import TYPE_CHECKING, Any, Literal, Protocol
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from sqlglot import exp

from rca_shapley.errors import RcaError

if TYPE_CHECKING:
    import pyarrow as pa

_EXTRACTED = {
    unit: f"EXTRACT({unit.upper()} FROM {{0}})"
    for unit in ("year", "quarter", "month", "day", "hour", "minute")
}
_WITHOUT_ESCAPES = r"{0} LIKE REPLACE({1}, '\\', '\\\\')"


@dataclass(frozen=True, kw_only=True)
class Spelling:
    dialect: str = "duckdb"
    """The dialect that the templates are written in, as sqlglot knows it."""

    double: str = "CAST({0} AS DOUBLE)"
    text: str = "CAST({0} AS TEXT)"
    date: str = "CAST({0} AS DATE)"
    timestamp: str = "CAST({0} AS TIMESTAMP)"
    zero_or_one: str = "CASE WHEN {0} THEN 1 WHEN NOT {0} THEN 0 END"

    round: str = "(SIGN({0}) * FLOOR(ABS({0}) + 0.5))"
    """To a whole number, with halves away from zero."""
    floor: str = "FLOOR({0})"
    ceil: str = "CEIL({0})"
    modulo: str = "({0} - {1} * SIGN({0} / {1}) * FLOOR(ABS({0} / {1})))"
    whole_modulo: str = "({0} % {1})"
    """Of a column by a whole number: exact for 64-bit ids."""
    exp: str = "EXP({0})"
    ln: str = "LN({0})"
    log2: str = "(LN({0}) / LN(2))"
    log10: str = "LOG10({0})"
    greatest: str = "GREATEST({0})"
    least: str = "LEAST({0})"
    extremes_skip_null: bool = False

    length: str = "LENGTH({0})"
    lower: str = "LOWER({0})"
    upper: str = "UPPER({0})"
    ltrim: str = "LTRIM({0}, {1})"
    rtrim: str = "RTRIM({0}, {1})"
    substring: str = "SUBSTRING({0}, CAST({1} AS INT), CAST({2} AS INT))"
    like: str = "{0} LIKE {1}"
    """Case counts, and a backslash is an ordinary character."""
    by_code_point: str = "{0}"
    bracketed: str = "('<' || {0} || '>')"

    calendar: Mapping[str, str] = field(
        default_factory=lambda: (
            _EXTRACTED
            | {"weekday": "(DATE_DIFF('day', DATE '1900-01-01', CAST({0} AS DATE)) % 7 + 1)"}
        )
    )
    bucket: str = "DATE_TRUNC('{unit}', {0})"
    """What to group by for a second, minute, hour or day. `width` is its length as ISO text."""

    # These take a column whose type is not known.
    any_as_double: str = "CAST({0} AS DOUBLE)"
    """A boolean counts 0 or 1, and NaN is NULL."""
    any_without_nan: str = "{0}"
    any_is_float32: str | None = None
    field_of: str | None = "{0}.{1}"

    def string(self, value: str) -> str:
        quoted = exp.Literal.string(value).sql(self.dialect)
        # Spark expands ${…} even inside quotes.
        return quoted.replace("$", r"\u0024") if self.dialect == "spark" else quoted


# Oracle joins a NULL as empty text.
COMMON = Spelling(bracketed="CASE WHEN {0} IS NOT NULL THEN '<' || {0} || '>' END")
_NATIVE = Spelling(
    zero_or_one="CAST({0} AS INT)",
    round="ROUND({0})",
    modulo="({0} % {1})",
    log2="LOG2({0})",
    extremes_skip_null=True,
    any_as_double="NULLIF(CAST({0} AS DOUBLE), CAST('NaN' AS DOUBLE))",
)
_DUCKDB = replace(
    _NATIVE,
    calendar=_EXTRACTED | {"week": "WEEK({0})", "weekday": "ISODOW({0})"},
    any_without_nan=(
        "CASE WHEN TYPEOF({0}) NOT IN ('FLOAT', 'DOUBLE') "
        "OR NOT ISNAN(TRY_CAST({0} AS DOUBLE)) THEN {0} END"
    ),
    any_is_float32="TYPEOF({0}) = 'FLOAT'",
)
_SPARK = replace(
    _NATIVE,
    dialect="spark",
    text="CAST({0} AS STRING)",
    timestamp="CAST({0} AS TIMESTAMP_NTZ)",
    # Both give a BIGINT, which larger doubles overflow. Those are whole already.
    floor="IF(ABS({0}) < 1e18, FLOOR({0}), {0})",
    ceil="IF(ABS({0}) < 1e18, CEIL({0}), {0})",
    ltrim="TRIM(LEADING {1} FROM {0})",
    rtrim="TRIM(TRAILING {1} FROM {0})",
    like=_WITHOUT_ESCAPES,
    calendar=_EXTRACTED | {"week": "WEEKOFYEAR({0})", "weekday": "(WEEKDAY({0}) + 1)"},
    # DATE_TRUNC alone moves a wall-clock time that the session's zone skips.
    bucket="DATE_TRUNC('{unit}', {0}), LEFT(CAST({0} AS STRING), {width})",
    any_without_nan=(
        "CASE WHEN TYPEOF({0}) NOT IN ('float', 'double') OR CAST({0} AS STRING) <> 'NaN' "
        "THEN {0} END"
    ),
    any_is_float32="TYPEOF({0}) = 'float'",
)
# PostgreSQL casts no boolean to a double, and has % only for NUMERIC, to which it casts a double
# with 15 digits. Every type casts to text, and a double does so in full.
_POSTGRES = Spelling(
    dialect="postgres",
    double="{0}::FLOAT8",
    zero_or_one="{0}::INT",
    modulo="({0}::TEXT::NUMERIC % {1}::TEXT::NUMERIC)",
    whole_modulo="({0}::TEXT::NUMERIC % {1})",
    exp="CASE WHEN {0} < -745 THEN 0 ELSE EXP({0}) END",  # An underflow is an error.
    log2="(LN({0}) / LN(2::FLOAT8))",
    log10="LOG({0})",
    extremes_skip_null=True,
    like="{0} LIKE {1} ESCAPE ''",
    by_code_point='({0} COLLATE "C")',
    calendar={
        unit: f"EXTRACT({unit.upper()} FROM {{0}}::TIMESTAMP)::INT"
        for unit in [*_EXTRACTED, "week"]
    }
    | {"weekday": "EXTRACT(ISODOW FROM {0})::INT"},
    any_as_double=(
        "NULLIF(CASE PG_TYPEOF({0}) WHEN 'bool'::REGTYPE THEN {0}::TEXT::BOOL::INT "
        "WHEN 'real'::REGTYPE THEN {0}::TEXT::REAL ELSE {0}::TEXT::FLOAT8 END, 'NaN')"
    ),
    any_without_nan=(
        "CASE WHEN PG_TYPEOF({0}) <> ALL('{{real,float8,numeric}}'::REGTYPE[]) "
        "OR {0}::TEXT <> 'NaN' THEN {0} END"
    ),
    any_is_float32="PG_TYPEOF({0}) = 'real'::REGTYPE",
    field_of="({0}).{1}",
)
_CLICKHOUSE = Spelling(
    dialect="clickhouse",
    double="toFloat64({0})",
    text="toString({0})",
    date="toDate32({0})",
    timestamp="toDateTime64({0}, 6)",
    zero_or_one="toUInt8({0})",
    round="(sign({0}) * floor(abs({0}) + 0.5))",
    modulo="({0} % {1})",
    # On a decimal, % works on the digits without their point.
    whole_modulo=(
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
    substring="substringUTF8({0}, toInt32({1}), toInt32({2}))",
    like=_WITHOUT_ESCAPES,
    calendar=_EXTRACTED
    | {"week": "toISOWeek({0})", "weekday": "toDayOfWeek({0})"}
    | {"hour": "toHour(toDateTime64({0}, 6))", "minute": "toMinute(toDateTime64({0}, 6))"},
    bucket="DATE_TRUNC('{unit}', toDateTime64({0}, 6))",
    any_as_double="if(isNaN(toFloat64({0})), NULL, toFloat64({0}))",
    any_without_nan="if({0} = {0}, {0}, NULL)",
    any_is_float32="toTypeName({0}) LIKE '%Float32%'",
)


def _strftime(pattern: str, modifiers: str = "") -> str:
    return f"CAST(STRFTIME('{pattern}', {{0}}{modifiers}) AS INT)"


# SQLite keeps times as ISO text, and its LIKE ignores case.
_SQLITE = Spelling(
    dialect="sqlite",
    double="CAST({0} AS REAL)",
    date="DATE({0})",
    timestamp="DATETIME({0})",
    zero_or_one="{0}",
    modulo="MOD({0}, {1})",
    whole_modulo="({0} - {1} * CAST({0} / {1} AS INT))",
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
    any_as_double="CAST({0} AS REAL)",
    field_of=None,
)

TESTED = {each.dialect: each for each in (_CLICKHOUSE, _DUCKDB, _POSTGRES, _SPARK, _SQLITE)}


def spelling_of(dialect: str) -> Spelling:
    return TESTED.get(dialect, COMMON)


ValueKind = Literal["number", "flag", "time", "text"]


class Table(Protocol):
    """Rows in an engine. Each method named for a use gives the SQL for a column in that use."""

    @property
    def sql(self) -> str: ...
    @property
    def columns(self) -> Sequence[str]: ...
    @property
    def types(self) -> Mapping[str, str]: ...
    @property
    def is_text(self) -> bool: ...
    @property
    def has_statistics(self) -> bool: ...
    @property
    def is_lazy(self) -> bool: ...
    @property
    def keeps_totals(self) -> bool: ...
    @property
    def pair_column(self) -> str | None: ...
    @property
    def notes(self) -> Sequence[str]: ...
    def find(self, name: str) -> str: ...
    def label(self, column: str) -> str: ...
    def text(self, column: str) -> str: ...
    def number(self, column: str) -> str: ...
    def flag(self, column: str) -> str: ...
    def period(self, column: str) -> tuple[str, str]: ...
    def read_period(self, column: str, text: str) -> Any: ...
    def restore_labels(self, column: str, values: list[Any]) -> list[Any]: ...
    def label_order(self, column: str) -> list[Any] | None: ...
    def filtered(self, condition: str) -> "Table": ...
    def query(self, sql: str) -> "pa.Table": ...


@dataclass(frozen=True)
class Dialect:
    name: str
    """As sqlglot knows it."""
    naive_timestamp: str
    instant: str
    wall_time: str
    """An instant as the clocks of a `zone` show it, whatever the session's zone."""
    instant_of_seconds: str
    time_of_digits: str
    """From a number such as 20240131093000."""
    sorted_list: str
    hashed: str
    hashed_part: str

    def hash(self, parts: Sequence[str]) -> str:
        """A 64-bit key for some values, so that later steps need not carry the values."""
        return self.hashed.format(", ".join(self.hashed_part.format(part) for part in parts))

    def literal(self, value: Any) -> str:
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
        return exp.convert(plain).sql(self.name)

    def one_of(self, sql: str, values: Sequence[Any]) -> str:
        tests = [f"{sql} = {self.literal(value)}" for value in values if value is not None]
        if len(tests) > 1:
            listed = ", ".join(self.literal(value) for value in values if value is not None)
            tests = [f"{sql} IN ({listed})"]
        return "(" + " OR ".join(tests + [f"{sql} IS NULL"] * (None in values)) + ")"


DUCKDB = Dialect(
    name="duckdb",
    naive_timestamp="TIMESTAMP",
    instant="TIMESTAMPTZ",
    wall_time="timezone({zone}, {0})",
    instant_of_seconds="to_timestamp({0})",
    time_of_digits="strptime(CAST({0} AS TEXT), '%Y%m%d%H%M%S')",
    sorted_list="list_sort(list({}))",
    hashed="hash({})",
    hashed_part="{0}",
)
SPARK = Dialect(
    name="spark",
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
DIALECTS = {dialect.name: dialect for dialect in (DUCKDB, SPARK)}


def time_zone(name: str | None) -> ZoneInfo:
    try:
        return ZoneInfo(name or "UTC")
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise RcaError(f"Unknown timezone {name!r}. Use a name such as Europe/Berlin.") from None


def unix_unit(number: Any) -> int:
    """Seconds, or a thousandth, millionth or billionth of one: the unit that gives 1973 to 5138."""
    return next((unit for unit in (1, 10**3, 10**6) if abs(number) < 1e11 * unit), 10**9)


def value_kind(type_name: str) -> ValueKind:
    if type_name == "BOOLEAN":
        return "flag"
    if type_name.startswith(("DATE", "TIMESTAMP")):
        return "time"
    numeric = is_integer(type_name) or is_fractional(type_name) or type_name == "INTERVAL"
    return "number" if numeric else "text"


def is_integer(type_name: str) -> bool:
    return type_name.endswith(("INT", "INTEGER")) and "(" not in type_name


def is_fractional(type_name: str) -> bool:
    return type_name.startswith(("DOUBLE", "FLOAT", "DECIMAL"))
