"""How each dialect spells the operations on which engines disagree.

An entry is a template whose operands `{0}`, `{1}`… need no brackets. The defaults serve the
dialects that no test runs: they keep to common SQL, which sqlglot then translates.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from sqlglot import exp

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
