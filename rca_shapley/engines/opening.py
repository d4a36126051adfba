"""Choosing the engine for a source."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from rca_shapley.engines.base import DUCKDB, SPARK, Dialect, Table


@contextmanager
def open_source(data: Any, read: Mapping[str, Any] | None) -> Iterator[tuple[Table, Dialect]]:
    sides = data if isinstance(data, tuple) else (data,)
    if any(type(side).__module__.startswith("pyspark.") for side in sides):
        from rca_shapley.engines.spark import open_spark

        with open_spark(data, read) as frame:
            yield frame, SPARK
    else:
        from rca_shapley.reading import open_table

        with open_table(data, read) as table:
            yield table, DUCKDB
