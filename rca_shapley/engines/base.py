"""What the scan needs of an engine, and the little SQL in which engines differ."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC, date, datetime
from decimal import Decimal
from typing import TYPE_CHECKING, Any, Literal, Protocol
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from sqlglot import exp

from rca_shapley.errors import RcaError

if TYPE_CHECKING:
    import pyarrow as pa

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
