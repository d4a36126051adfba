"""A Spark DataFrame as a `Table`. Queries run in Spark, and only their results come back."""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from copy import copy
from typing import Any
from uuid import uuid4

import pyarrow as pa

from rca_shapley.errors import RcaError
from rca_shapley.sql.column_types import value_kind
from rca_shapley.sql.identifiers import clean_names, find_name

# DuckDB's name for each Spark type that is named differently.
_TYPE_NAMES = {
    "INT": "INTEGER",
    r"STRING.*|(VAR)?CHAR\(.*": "VARCHAR",
    "TIMESTAMP": "TIMESTAMP WITH TIME ZONE",
    "TIMESTAMP_NTZ": "TIMESTAMP",
    "INTERVAL (DAY|HOUR|MINUTE|SECOND).*": "INTERVAL",
    "ARRAY<.*": "ARRAY[]",
}
_PERIOD_KINDS = {"DATE": "date", "TIMESTAMP": "timestamp", "TIMESTAMP WITH TIME ZONE": "instant"}
_PAIR_COLUMN = "rca_period"


@contextmanager
def open_spark(data: Any, read: Mapping[str, Any] | None) -> Iterator["SparkTable"]:
    """Open a DataFrame, or a (reference, target) pair of them, and drop its view afterwards."""
    from pyspark.sql.functions import lit

    if {key for key, value in (read or {}).items() if value is not None} - {"keep_totals"}:
        raise RcaError("read= describes files: only keep_totals applies to a Spark DataFrame.")
    sides = data if isinstance(data, tuple) else (data,)
    if len(sides) != 1 + isinstance(data, tuple) or not all(map(_is_frame, sides)):
        raise RcaError(
            "On Spark, data is a pyspark.sql DataFrame or a (reference, target) pair of them; got "
            f"{', '.join(type(side).__name__ for side in sides)}."
        )
    with _translate_errors():
        if any(side.isStreaming for side in sides):
            raise RcaError("A streaming DataFrame has no end to compare. Read it as a batch.")
        pair_column = _PAIR_COLUMN if len(sides) == 2 else None
        if pair_column:
            reference = data[0].withColumn(pair_column, lit("reference"))
            data = reference.unionByName(data[1].withColumn(pair_column, lit("target")))
        table = SparkTable(data, pair_column, keeps_totals=bool((read or {}).get("keep_totals")))
    try:
        yield table
    finally:
        with _translate_errors():
            table.close()


class SparkTable:
    """The `Table` protocol on a temporary view of a DataFrame."""

    is_text = False
    is_lazy = True
    has_statistics = False
    row_count = None
    text_dates = ()

    def __init__(self, frame: Any, pair_column: str | None, *, keeps_totals: bool) -> None:
        self.pair_column, self.keeps_totals = pair_column, keeps_totals
        self.notes: list[str] = []
        self.zones: dict[str, str] = {}
        self._session = frame.sparkSession
        # Numbered columns keep users' names out of the SQL wherever they can.
        numbered = [f"column_{number}" for number in range(len(frame.columns))]
        fields = [
            found
            for field, sql in zip(frame.schema.fields, numbered, strict=True)
            for found in _flatten_column(field.name, sql, field.dataType)
        ]
        self.columns, self._repeated = clean_names(name for name, _, _ in fields)
        self._names = {name: field[1] for name, field in zip(self.columns, fields, strict=True)}
        self.types = {name: field[2] for name, field in zip(self.columns, fields, strict=True)}
        self._text_periods: dict[str, tuple[str, str]] = {}
        self.sql = f"rca_shapley_{uuid4().hex}"
        # Dropping a view uncaches every DataFrame with the same result. The constant sets it apart.
        apart = frame.toDF(*numbered).selectExpr("*", f"'{self.sql}' AS rca_view")
        apart.createOrReplaceTempView(self.sql)

    def close(self) -> None:
        self._session.catalog.dropTempView(self.sql)

    def filtered(self, condition: str) -> "SparkTable":
        table = copy(self)
        table.sql = f"(SELECT * FROM {self.sql} WHERE {condition})"
        return table

    def find(self, name: str) -> str:
        return find_name(name, self.columns, self._repeated)

    def label(self, column: str) -> str:
        name, kind = self._names[column], self.types[column]
        if kind == "FLOAT":  # Through text, 0.1 stays 0.1.
            return f"nanvl(CAST(CAST({name} AS STRING) AS DOUBLE), NULL)"
        return f"nanvl({name}, NULL)" if kind == "DOUBLE" else name

    def text(self, column: str) -> str:
        return self.label(column)

    def number(self, column: str) -> str:
        name, kind = self._names[column], self.types[column]
        if kind == "BOOLEAN":
            return f"CAST({name} AS INT)"
        if kind == "BIGINT":  # Spark's sum of these overflows, and as decimals takes twice as long.
            return f"CAST({name} AS DOUBLE)"
        if kind == "INTERVAL":
            return f"CAST(CAST({name} AS INTERVAL SECOND) AS DECIMAL(20, 6))"
        if value_kind(kind) != "number":
            raise RcaError(
                f"The column {column!r} has the type {kind}, and is used as a number. "
                "Cast it in Spark first."
            )
        return f"nanvl(CAST({name} AS DOUBLE), NULL)" if kind in ("FLOAT", "DOUBLE") else name

    def flag(self, column: str) -> str:
        if self.types[column] == "BOOLEAN":
            return self._names[column]
        return f"({self.number(column)} <> 0)"

    def period(self, column: str) -> tuple[str, str]:
        kind = self.types[column]
        if kind == "VARCHAR" and column != self.pair_column:
            if column not in self._text_periods:
                self._text_periods[column] = self._text_period(column)
            return self._text_periods[column]
        other = "number" if value_kind(kind) == "number" else "label"
        return self.label(column), _PERIOD_KINDS.get(kind, other)

    def _text_period(self, column: str) -> tuple[str, str]:
        """Read a text column as dates if its first 1,000 values are ISO dates, else as labels."""
        name = self._names[column]
        dated = f"{name} RLIKE '^[0-9]{{4}}-[0-9]{{2}}-[0-9]{{2}}$'"
        rows = f"SELECT {name} FROM {self.sql} WHERE {name} IS NOT NULL LIMIT 1000"
        all_dates = self.query(f"SELECT bool_and({dated}) FROM ({rows})")[0][0].as_py()
        return (f"CAST({name} AS DATE)", "date") if all_dates else (name, "label")

    def read_period(self, column: str, text: str) -> Any:
        return None

    def label_order(self, column: str) -> list[Any] | None:
        return None

    def restore_labels(self, column: str, values: list[Any]) -> list[Any]:
        return values

    def query(self, sql: str) -> pa.Table:
        with _translate_errors():
            # Spark expands ${…} even inside quotes, and only string literals hold a dollar sign.
            return _collect_arrow(self._session.sql(sql.replace("$", r"\u0024")))


def _is_frame(data: Any) -> bool:
    return hasattr(type(data), "createOrReplaceTempView")


def _flatten_column(name: str, sql: str, kind: Any) -> Iterator[tuple[str, str, str]]:
    """Yield a column's name, SQL and type; for a struct, those of its fields, named with dots."""
    if kind.typeName() == "struct":
        for field in kind.fields:
            quoted = "`" + field.name.replace("`", "``") + "`"
            yield from _flatten_column(f"{name}.{field.name}", f"{sql}.{quoted}", field.dataType)
        return
    spark_type = kind.simpleString().upper()
    if " COLLATE " in spark_type and kind.typeName().startswith("string"):
        sql = f"collate({sql}, 'UTF8_BINARY')"  # Another collation may take US and us as one.
    ours = (ours for theirs, ours in _TYPE_NAMES.items() if re.fullmatch(theirs, spark_type))
    yield name, sql, next(ours, spark_type)


def _collect_arrow(result: Any) -> pa.Table:
    """Fetch a DataFrame's rows as an Arrow table."""
    if hasattr(type(result), "toArrow"):
        return result.toArrow()
    if not hasattr(type(result), "_collect_as_arrow"):
        raise RcaError("Spark Connect needs PySpark 4.0 or later. Upgrade, or use a plain session.")
    # PySpark 3.5 has only the private method behind toPandas, which would round large integers.
    from pyspark.sql.pandas.types import to_arrow_schema

    schema = to_arrow_schema(result.schema)
    batches = result._collect_as_arrow()
    return pa.Table.from_batches(batches).cast(schema) if batches else schema.empty_table()


@contextmanager
def _translate_errors() -> Iterator[None]:
    """Raise any failure in Spark as an `RcaError` that names its root cause."""
    from py4j.protocol import Py4JError
    from pyspark.errors import PySparkException

    try:
        yield
    except (PySparkException, Py4JError) as error:
        lines = str(error).strip().splitlines() or [type(error).__name__]
        # A failed job is wrapped in several others, and its cause comes last.
        causes = [
            line for line in lines if re.match(r"Caused by: |[\w.]+(Error|Exception): ", line)
        ]
        cause = re.sub(r"^Caused by: ", "", (causes or lines[:1])[-1])
        raise RcaError(f"Spark could not run the scan: {cause:.500}") from error
