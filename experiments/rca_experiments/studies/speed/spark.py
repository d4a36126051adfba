"""`explain` on a Spark DataFrame, against the GROUP BY that Spark alone would run."""

import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import rca_shapley as rca
from rca_experiments.studies.speed.timing import Row, Timing, time_work

_KEYS = ["day", "region", "product"]
_DISTINCT = "count(distinct user_id)"


def rows(scale: float) -> Iterator[Row]:
    """None without PySpark and Java. All four timings share one JVM, so memory is not given."""
    if not find_spec("pyspark") or not (shutil.which("java") or os.environ.get("JAVA_HOME")):
        return
    size, ids = int(10_000_000 * scale), int(2_000_000 * scale)
    with TemporaryDirectory() as folder, _session(folder) as spark:
        requests = _write(spark, Path(folder, "requests"), size, ids)
        for work, measure, aggregates, against, factor in (
            (
                f"on Spark, a ratio, {size:,} Parquet rows, 1,000 segments",
                "sum(errors) / sum(requests)",
                "sum(errors), sum(requests)",
                "Spark's GROUP BY",
                1.3,
            ),
            (
                f"the same with count distinct over {ids:,} ids",
                _DISTINCT,
                _DISTINCT,
                "Spark's COUNT DISTINCT",
                2.5,
            ),
        ):
            theirs = time_work(partial(_group_by, spark, aggregates))
            ours = time_work(partial(rca.explain, requests, measure, by=_KEYS[1:], period="day"))
            yield Row(work, Timing(ours), against, Timing(theirs), "at most", factor)


@contextmanager
def _session(folder: str) -> Iterator[Any]:
    from pyspark.sql import SparkSession

    os.environ.setdefault("SPARK_LOCAL_IP", "127.0.0.1")
    settings = {
        "spark.driver.host": "127.0.0.1",
        "spark.driver.memory": "4g",
        "spark.ui.enabled": "false",
        "spark.ui.showConsoleProgress": "false",
        "spark.sql.warehouse.dir": folder,
    }
    with SparkSession.builder.master("local[*]").config(map=settings).getOrCreate() as session:
        yield session


def _write(spark: Any, path: Path, size: int, ids: int) -> Any:
    """Two days of requests, in time order."""
    spark.range(size).selectExpr(
        f"date_add(DATE '2024-01-01', CAST(2 * id DIV {size} AS INT)) AS day",
        "concat('region', pmod(xxhash64(id, 'r'), 10)) AS region",
        "concat('product', pmod(xxhash64(id, 'p'), 100)) AS product",
        f"pmod(xxhash64(id, 'u'), {ids}) AS user_id",
        "pmod(xxhash64(id, 'e'), 3) AS errors",
        "3 + pmod(xxhash64(id, 'n'), 20) AS requests",
    ).write.parquet(str(path))
    requests = spark.read.parquet(str(path))
    requests.createOrReplaceTempView("requests")
    return requests


def _group_by(spark: Any, aggregates: str) -> object:
    keys = ", ".join(_KEYS)
    return spark.sql(f"SELECT {keys}, {aggregates} FROM requests GROUP BY {keys}").collect()
