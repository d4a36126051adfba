"""The `Dialect` of each engine, and the choice of one by name."""

from dataclasses import replace

from sqlglot.dialects import Dialects

from rca_shapley.errors import check_choice
from rca_shapley.sql.dialects import EXTRACT, Dialect, for_all_times, hex_string

_LIKE_WITHOUT_ESCAPES = r"{0} LIKE REPLACE({1}, '\\', '\\\\')"

_GENERIC = Dialect(
    name="generic",
    tested=False,
    # Oracle joins a NULL as empty text.
    bracketed="CASE WHEN {0} IS NOT NULL THEN '<' || {0} || '>' END",
    wall_time="({0} AT TIME ZONE {zone})",
    time_of_text={"date": "CAST({0} AS DATE)", "timestamp": "CAST({0} AS TIMESTAMP)"},
    sorted_list=None,
    hashed="MD5(CONCAT('', {}))",
    hashed_part="COALESCE(MD5(CAST({0} AS TEXT)), '-')",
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
    calendar=EXTRACT | {"week": "WEEK({0})", "weekday": "ISODOW({0})"},
    untyped_without_nan=(
        "CASE WHEN TYPEOF({0}) NOT IN ('FLOAT', 'DOUBLE') "
        "OR NOT ISNAN(TRY_CAST({0} AS DOUBLE)) THEN {0} END"
    ),
    untyped_is_float32="TYPEOF({0}) = 'FLOAT'",
    untyped_is_zoned="TYPEOF({0}) = 'TIMESTAMP WITH TIME ZONE'",
    time_of_text=_GENERIC.time_of_text,
)

SPARK = replace(
    _NATIVE,
    name="spark",
    # A string keeps its collation in a cast, and loses it as bytes.
    text="CAST(CAST(CAST({0} AS STRING) AS BINARY) AS STRING)",
    exact_key="CAST(CAST({0} AS STRING) AS BINARY)",
    timestamp="CAST({0} AS TIMESTAMP_NTZ)",
    # Both give a BIGINT, which larger doubles overflow. Those are whole already.
    floor="IF(ABS({0}) < 1e18, FLOOR({0}), {0})",
    ceil="IF(ABS({0}) < 1e18, CEIL({0}), {0})",
    ltrim="TRIM(LEADING {1} FROM {0})",
    rtrim="TRIM(TRAILING {1} FROM {0})",
    like=_LIKE_WITHOUT_ESCAPES,
    calendar=EXTRACT | {"week": "WEEKOFYEAR({0})", "weekday": "(WEEKDAY({0}) + 1)"},
    # DATE_TRUNC alone moves a wall-clock time that the session's zone skips.
    bucket="DATE_TRUNC('{unit}', {0}), LEFT(CAST({0} AS STRING), {width})",
    untyped_without_nan=(
        "CASE WHEN TYPEOF({0}) NOT IN ('float', 'double') OR CAST({0} AS STRING) <> 'NaN' "
        "THEN {0} END"
    ),
    untyped_is_float32="TYPEOF({0}) = 'float'",
    untyped_is_zoned="TYPEOF({0}) = 'timestamp'",
    naive_timestamp="TIMESTAMP_NTZ",
    instant="TIMESTAMP",
    wall_time=(
        "convert_timezone('UTC', {zone}, "
        "TIMESTAMP_NTZ '1970-01-01' + make_dt_interval(0, 0, 0, unix_micros({0}) * 0.000001))"
    ),
    # Its other functions of time pass through the session's zone.
    epoch_seconds={
        "date": "(CAST(unix_date({0}) AS BIGINT) * 86400)",
        "timestamp": "CAST({0} - TIMESTAMP_NTZ '1970-01-01 00:00:00' AS DECIMAL(18, 6))",
        "instant": "unix_seconds({0})",
    },
    integer_division="({0} div {1})",
    instant_of_seconds="timestamp_seconds({0})",
    time_of_digits="to_timestamp_ntz(CAST({0} AS STRING), 'yyyyMMddHHmmss')",
    sorted_list="sort_array(collect_list({}))",
    hashed="xxhash64({})",
    # xxhash64 skips NULLs, so (NULL, 'a') would equal ('a', NULL).
    hashed_part="{0}, {0} IS NULL",
)

# PostgreSQL casts no boolean to a double, and has MOD only for NUMERIC, to which it casts a double
# with 15 digits. Every type casts to text, and a double does so in full.
POSTGRES = Dialect(
    name="postgres",
    double="{0}::FLOAT8",
    boolean_as_int="{0}::INT",
    round="(SIGN({0}) * FLOOR(ABS({0} + 0.0) + 0.5))",  # ABS of the least integer overflows.
    modulo="MOD({0}::TEXT::NUMERIC, {1}::TEXT::NUMERIC)",
    integer_modulo="MOD({0}::TEXT::NUMERIC, {1})",
    exp="CASE WHEN {0} < -745 THEN 0 ELSE EXP({0}) END",  # An underflow is an error.
    log2="(LN({0}) / LN(2::FLOAT8))",
    log10="LOG({0})",
    extremes_skip_null=True,
    like="{0} LIKE {1} ESCAPE ''",
    binary_collation='({0} COLLATE "C")',
    calendar={
        unit: f"EXTRACT({unit.upper()} FROM {{0}}::TIMESTAMP)::INT" for unit in [*EXTRACT, "week"]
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
    untyped_is_zoned="PG_TYPEOF({0}) = 'timestamptz'::REGTYPE",
    field_of="({0}).{1}",
    cast_types={"DOUBLE": "FLOAT8", "STRING": "TEXT"},
    epoch_seconds=for_all_times("DATE_PART('epoch', {0})"),
    time_of_text={**_GENERIC.time_of_text, "instant": "CAST({0} AS TIMESTAMPTZ)"},
    time_of_digits="(LEFT({0}::TEXT, 8) || ' ' || RIGHT({0}::TEXT, 6))::TIMESTAMP",
    integer_division="({0} / {1})",
    sorted_list="ARRAY_AGG({0} ORDER BY {0})",
    hashed="HASH_RECORD_EXTENDED(ROW({}), 0)",
    hashed_part="{0}, {0} IS NULL",  # NULL and 0.0 have the same hash.
)


def _mariadb_trim(before: str, after: str) -> str:
    """Return the template that strips any of the characters `{1}`, where TRIM strips a word.

    They stand between \\Q and \\E in a pattern's class. NUL keeps it from being empty.
    """
    quoted = "REPLACE({1}, " + ", ".join(map(hex_string, ["\\", r"\E\\\Q"])) + ")"
    start, end = hex_string(before + r"[\x00\Q"), hex_string(r"\E]+" + after)
    return f"REGEXP_REPLACE({_MARIADB_TEXT}, CONCAT({start}, {quoted}, {end}), '')"


# MariaDB's default collations ignore case and accents, and even this one ignores trailing spaces.
# The one that does not has another name in MySQL, so text is compared as bytes.
_MARIADB_TEXT = "(CONVERT({0} USING utf8mb4) COLLATE utf8mb4_bin)"
_MARIADB_BYTES = "CAST(CONVERT({0} USING utf8mb4) AS BINARY)"

MARIADB = Dialect(
    name="mysql",
    text=_MARIADB_TEXT,
    timestamp="CAST({0} AS DATETIME(6))",
    boolean_as_int="{0}",
    modulo="MOD({0}, {1})",
    integer_modulo="MOD({0}, {1})",
    log2="LOG2({0})",
    length="CHAR_LENGTH({0})",
    ltrim=_mariadb_trim(r"\A", ""),
    rtrim=_mariadb_trim("", r"\z"),
    substring="SUBSTRING({0}, CAST({1} AS SIGNED), CAST({2} AS SIGNED))",
    like=_MARIADB_TEXT + " LIKE REPLACE({1}, '!', '!!') ESCAPE '!'",
    binary_collation=_MARIADB_BYTES,
    exact_key=_MARIADB_BYTES,
    concat="CONCAT({0}, {1})",
    bracketed="CONCAT('<', {0}, '>')",
    calendar=EXTRACT | {"week": "WEEK({0}, 3)", "weekday": "(WEEKDAY({0}) + 1)"},
    bucket="LEFT(CAST({0} AS CHAR), {width})",
    untyped_is_text="CHARSET({0}) <> 'binary'",
    # Bytes that are no UTF-8, such as a packed UUID, would turn into question marks.
    untyped_id=(
        "IF(CHARSET({0}) <> 'binary' OR " + _MARIADB_BYTES + " = CAST({0} AS BINARY), "
        f"{_MARIADB_TEXT}, HEX({{0}}))"
    ),
    # No function gives a column's type, but only a FLOAT is printed with fewer digits than it has.
    untyped_is_float32="{0} = CAST({0} AS FLOAT) AND {0} <> CAST(CAST({0} AS CHAR) AS DOUBLE)",
    untyped_is_zoned=None,
    field_of=None,
    cast_types=dict.fromkeys(["INT", "INTEGER", "BIGINT"], "SIGNED")
    | dict.fromkeys(["STRING", "TEXT", "VARCHAR"], "CHAR"),
    instant=None,
    epoch_seconds=for_all_times("CAST(TIMESTAMPDIFF(SECOND, '1970-01-01', {0}) AS DOUBLE)"),
    time_of_text={"date": "CAST({0} AS DATE)", "timestamp": "CAST({0} AS DATETIME(6))"},
    instant_of_seconds="(TIMESTAMP '1970-01-01 00:00:00' + INTERVAL {0} SECOND)",
    time_of_digits="CAST({0} AS DATETIME)",
    integer_division="({0} DIV {1})",
    sorted_list=None,
    hashed="MD5(CONCAT_WS(',', {}))",
    hashed_part="QUOTE({0})",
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
    calendar=EXTRACT
    | {"week": "toISOWeek({0})", "weekday": "toDayOfWeek({0})"}
    | {"hour": "toHour(toDateTime64({0}, 6))", "minute": "toMinute(toDateTime64({0}, 6))"},
    bucket="DATE_TRUNC('{unit}', toDateTime64({0}, 6))",
    untyped_as_double="if(isNaN(toFloat64({0})), NULL, toFloat64({0}))",
    untyped_without_nan="if({0} = {0}, {0}, NULL)",
    untyped_is_float32="toTypeName({0}) LIKE '%Float32%'",
    untyped_is_zoned="toTypeName({0}) LIKE '%DateTime%'",
)


def _strftime(pattern: str, modifiers: str = "") -> str:
    """Return the template of one integer field of a time in SQLite."""
    return f"CAST(STRFTIME('{pattern}', {{0}}{modifiers}) AS INT)"


# SQLite keeps times as ISO text, with a space or a T, and its LIKE ignores case.
_SQLITE_TIME = "STRFTIME('%Y-%m-%d %H:%M:%f', {0})"

SQLITE = Dialect(
    name="sqlite",
    double="CAST({0} AS REAL)",
    text="(CAST({0} AS TEXT) COLLATE BINARY)",
    date="DATE({0})",
    timestamp="DATETIME({0})",
    boolean_as_int="{0}",
    modulo="MOD({0}, {1})",
    integer_modulo="({0} - {1} * CAST({0} / {1} AS INT))",
    # SQLAlchemy replaces FLOOR by a function that fails on NULL.
    round="ROUND({0})",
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
    exact_key="{0} COLLATE BINARY",
    bucket="SUBSTRING({0}, 1, {width})",
    comparable_time=_SQLITE_TIME,
    untyped_as_double="CAST({0} AS REAL)",
    untyped_is_zoned="SUBSTRING({0}, 17) GLOB '*[-+Z]*'",
    field_of=None,
    cast_types={"STRING": "TEXT"},
    instant=None,
    epoch_seconds=for_all_times("CAST(STRFTIME('%s', {0}) AS REAL)"),
    time_of_text=for_all_times(_SQLITE_TIME) | {"date": "DATE({0})"},
    instant_of_seconds="DATETIME({0}, 'unixepoch')",
    time_of_digits=(
        "DATETIME(PRINTF('%04d-%02d-%02d %02d:%02d:%02d', {0} / 10000000000, {0} / 100000000 % 100,"
        " {0} / 1000000 % 100, {0} / 10000 % 100, {0} / 100 % 100, {0} % 100))"
    ),
    integer_division="({0} / {1})",
    sorted_list=None,
    # It has no hash function, so the key spells the values out.
    hashed="JSON_ARRAY({})",
    hashed_part="QUOTE({0})",
)

_TESTED = {each.name: each for each in (CLICKHOUSE, DUCKDB, MARIADB, POSTGRES, SPARK, SQLITE)}
_OTHER_NAMES = {"mariadb": "mysql", "postgresql": "postgres", "mssql": "tsql"}


def dialect_name(name: str) -> str:
    """Return sqlglot's name for a dialect, or raise an RcaError if it has none."""
    check_choice(
        "dialect", name, sorted({each.value for each in Dialects} - {""} | {*_OTHER_NAMES})
    )
    return _OTHER_NAMES.get(name, name)


def get_dialect(name: str) -> Dialect:
    """Return the dialect with a sqlglot name. An untested one gets the generic templates."""
    return _TESTED.get(name) or generic_dialect(name)


def generic_dialect(name: str) -> Dialect:
    """Return the generic templates, which sqlglot is to translate into the named dialect."""
    if name in ("athena", "oracle", "presto", "trino"):  # They read no bare text as a time.
        return replace(_GENERIC, name=name, comparable_time="CAST({0} AS TIMESTAMP)")
    if name in ("fabric", "tsql"):
        return replace(_GENERIC, name=name, exact_key="CAST({0} AS VARBINARY(8000))")
    return replace(_GENERIC, name=name)
