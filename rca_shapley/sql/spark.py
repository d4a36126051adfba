"""A Spark DataFrame as a `Table`. Queries run in Spark, and only their results come back."""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any
from uuid import uuid4

import pyarrow as pa

from rca_shapley.errors import RcaError
from rca_shapley.sql.column_types import value_kind
from rca_shapley.sql.remote import PAIR_COLUMN, RemoteTable, read_keep_totals

# DuckDB's name for each Spark type that is named differently.
_TYPE_NAMES = {
    "INT": "INTEGER",
    r"STRING.*|(VAR)?CHAR\(.*": "VARCHAR",
    "TIMESTAMP": "TIMESTAMP WITH TIME ZONE",
    "TIMESTAMP_NTZ": "TIMESTAMP",
    "INTERVAL (DAY|HOUR|MINUTE|SECOND).*": "INTERVAL",
    "ARRAY<.*": "ARRAY[]",
}


@contextmanager
def open_spark(data: Any, read: Mapping[str, Any] | None) -> Iterator["SparkTable"]:
    """Open a DataFrame, or a (reference, target) pair of them, and drop its view afterwards."""
    from pyspark.sql.functions import lit

    keeps_totals = read_keep_totals(read, "a Spark DataFrame")
    sides = data if isinstance(data, tuple) else (data,)
    if len(sides) != 1 + isinstance(data, tuple) or not all(map(_is_frame, sides)):
        raise RcaError(
            "On Spark, data is a pyspark.sql DataFrame or a (reference, target) pair of them; got "
            f"{', '.join(type(side).__name__ for side in sides)}."
        )
    with _translate_errors():
        if any(side.isStreaming for side in sides):
            raise RcaError("A streaming DataFrame has no end to compare. Read it as a batch.")
        if is_pair := len(sides) == 2:
            reference = data[0].withColumn(PAIR_COLUMN, lit("reference"))
            data = reference.unionByName(data[1].withColumn(PAIR_COLUMN, lit("target")))
        table = SparkTable(data, is_pair=is_pair, keeps_totals=keeps_totals)
    try:
        yield table
    finally:
        with _translate_errors():
            table.close()


class SparkTable(RemoteTable):
    """The `Table` protocol on a temporary view of a DataFrame."""

    def __init__(self, frame: Any, *, is_pair: bool, keeps_totals: bool) -> None:
        super().__init__(f"rca_shapley_{uuid4().hex}", is_pair=is_pair, keeps_totals=keeps_totals)
        self._session = frame.sparkSession
        # Numbered columns keep users' names out of the SQL wherever they can.
        numbered = [f"column_{number}" for number in range(len(frame.columns))]
        fields = [
            found
            for field, sql in zip(frame.schema.fields, numbered, strict=True)
            for found in _flatten_column(field.name, sql, field.dataType)
        ]
        self._name_columns(*([field[part] for field in fields] for part in range(3)))
        # Dropping a view uncaches every DataFrame with the same result. The constant sets it apart.
        apart = frame.toDF(*numbered).selectExpr("*", f"'{self.sql}' AS rca_view")
        apart.createOrReplaceTempView(self.sql)

    def close(self) -> None:
        self._session.catalog.dropTempView(self.sql)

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

    def _typed_period(self, column: str) -> str:
        return self.label(column)

    def _text_period(self, column: str) -> tuple[str, str]:
        """Read a text column as dates if its first 1,000 values are ISO dates, else as labels."""
        name = self._names[column]
        dated = f"{name} RLIKE '^[0-9]{{4}}-[0-9]{{2}}-[0-9]{{2}}$'"
        rows = f"SELECT {name} FROM {self.sql} WHERE {name} IS NOT NULL LIMIT 1000"
        all_dates = self.query(f"SELECT bool_and({dated}) FROM ({rows})")[0][0].as_py()
        return (f"CAST({name} AS DATE)", "date") if all_dates else (name, "label")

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
