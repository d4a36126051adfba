"""A Spark DataFrame as a table of the scan. Queries run in Spark and only their results return."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any
from uuid import uuid4

import pyarrow as pa

from rca_shapley.engines.base import is_integer, value_kind
from rca_shapley.errors import RcaError, unknown_name

_TYPE_NAMES = {
    "INT": "INTEGER",
    "STRING": "VARCHAR",
    "TIMESTAMP": "TIMESTAMP WITH TIME ZONE",
    "TIMESTAMP_NTZ": "TIMESTAMP",
}
_PERIOD_KINDS = {"DATE": "date", "TIMESTAMP": "timestamp", "TIMESTAMP WITH TIME ZONE": "instant"}
_PAIR_COLUMN = "rca_period"


class SparkTable:
    is_text = False
    has_statistics = False
    notes: tuple[str, ...] = ()

    def __init__(self, frame: Any, view: str, pair_column: str | None) -> None:
        self.sql = view
        self.pair_column = pair_column
        self.columns = list(frame.columns)
        if len(set(self.columns)) < len(self.columns):
            raise RcaError(f"The Spark DataFrame repeats a column name: {self.columns}.")
        self.types = {name: _TYPE_NAMES.get(t.upper(), t.upper()) for name, t in frame.dtypes}
        self._session = frame.sparkSession
        # Numbered columns keep users' names out of the SQL altogether.
        self._names = {name: f"column_{number}" for number, name in enumerate(self.columns)}
        frame.toDF(*self._names.values()).createOrReplaceTempView(view)

    def close(self) -> None:
        self._session.catalog.dropTempView(self.sql)

    def find(self, name: str) -> str:
        if name in self._names:
            return name
        alike = [c for c in self.columns if c.strip().casefold() == str(name).strip().casefold()]
        if len(alike) != 1:
            raise unknown_name("column", name, self.columns)
        return alike[0]

    def label(self, column: str) -> str:
        name = self._names[column]
        return f"nanvl({name}, NULL)" if self.types[column] in ("FLOAT", "DOUBLE") else name

    def number(self, column: str) -> str:
        name, kind = self._names[column], self.types[column]
        if kind == "BOOLEAN":
            return f"CAST({name} AS INT)"
        if is_integer(kind):
            # Spark's sum of BIGINT overflows where DuckDB's widens.
            return f"CAST({name} AS DECIMAL(20, 0))" if kind == "BIGINT" else name
        if value_kind(kind) != "number":
            raise RcaError(
                f"The column {column!r} has the type {kind}, and the measure uses it as a number. "
                "Cast it in Spark first."
            )
        return self.label(column)

    def flag(self, column: str) -> str:
        if self.types[column] == "BOOLEAN":
            return self._names[column]
        return f"({self.number(column)} <> 0)"

    def period(self, column: str) -> tuple[str, str]:
        kind = self.types[column]
        if kind == "VARCHAR":
            return self._text_period(column)
        other = "number" if value_kind(kind) == "number" else "label"
        return self.label(column), _PERIOD_KINDS.get(kind, other)

    def _text_period(self, column: str) -> tuple[str, str]:
        """ISO dates, the usual partition key, are dates. Other text is a label."""
        name = self._names[column]
        dated = f"{name} RLIKE '^[0-9]{{4}}-[0-9]{{2}}-[0-9]{{2}}$'"
        rows = f"SELECT {name} FROM {self.sql} WHERE {name} IS NOT NULL LIMIT 1000"
        all_dates = self.query(f"SELECT bool_and({dated}) FROM ({rows})")[0][0].as_py()
        return (f"CAST({name} AS DATE)", "date") if all_dates else (name, "label")

    def read_period(self, column: str, text: str) -> Any:
        return None

    def restore_labels(self, column: str, values: list[Any]) -> list[Any]:
        return values

    def query(self, sql: str) -> pa.Table:
        from pyspark.errors import PySparkException

        try:
            # Spark expands ${…} even inside quotes, and only string literals hold a dollar sign.
            return self._session.sql(sql.replace("$", r"\u0024")).toArrow()
        except PySparkException as error:
            raise RcaError(f"Spark could not run the scan: {str(error).splitlines()[0]}") from error


@contextmanager
def open_spark(data: Any, read: Mapping[str, Any] | None) -> Iterator[SparkTable]:
    from pyspark.sql.functions import lit

    if read:
        raise RcaError("read= describes files, and does not apply to a Spark DataFrame.")
    pair_column = None
    if isinstance(data, tuple):
        if len(data) != 2 or not all(hasattr(side, "sparkSession") for side in data):
            raise RcaError("A (reference, target) pair must be two Spark DataFrames, or none.")
        pair_column = _PAIR_COLUMN
        reference = data[0].withColumn(pair_column, lit("reference"))
        data = reference.unionByName(data[1].withColumn(pair_column, lit("target")))
    table = SparkTable(data, f"rca_shapley_{uuid4().hex}", pair_column)
    try:
        yield table
    finally:
        table.close()
