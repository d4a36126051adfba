"""`explain` on files, against the GROUP BY that DuckDB alone would run."""

from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

import duckdb

import rca_shapley as rca
from rca_experiments.studies.speed.timing import Row, Work, timed, timed_in_turn

RATIO = "sum(errors) / sum(requests)"
SUMS = "sum(errors), sum(requests)"
_DISTINCT = "count(distinct user_id)"


def rows(scale: float) -> Iterator[Row]:
    size, ids = int(10_000_000 * scale), int(2_000_000 * scale)
    with TemporaryDirectory() as folder:
        parquet, csv = (
            write_requests(Path(folder, name), size, ids) for name in ("a.parquet", "a.csv")
        )
        ratio, bare = timed_in_turn((_explain, parquet, RATIO), (group_by, parquet, SUMS))
        yield Row(
            f"explain, a ratio, {size:,} Parquet rows, 1,000 segments",
            ratio,
            "DuckDB's GROUP BY",
            bare,
            "at most",
            1.25,
        )
        yield Row(
            f"the same with count distinct over {ids:,} ids",
            timed(_explain, parquet, _DISTINCT),
            "DuckDB's COUNT DISTINCT",
            timed(group_by, parquet, _DISTINCT),
            "at most",
            4,
        )
        yield Row(
            "the ratio on a clean CSV",
            timed(_explain, csv, RATIO),
            "DuckDB's read and GROUP BY",
            timed(group_by, csv, SUMS),
            "at most",
            2,
        )
        large = timed(_explain, write_requests(Path(folder, "b.parquet"), 10 * size, ids), RATIO)
        yield Row(
            f"the ratio on {10 * size:,} rows", large, f"{size:,} rows", ratio, "at most", 12, 4000
        )


def write_requests(path: Path, size: int, ids: int, days: int = 2) -> Path:
    """Some days of requests, in time order."""
    query = (
        f"SELECT DATE '2024-01-01' + ({days} * i // {size})::INT AS day, "
        "'region' || hash(i || 'r') % 10 AS region, 'product' || hash(i || 'p') % 100 AS product, "
        f"(hash(i || 'u') % {ids})::BIGINT AS user_id, (hash(i || 'e') % 3)::BIGINT AS errors, "
        f"(3 + hash(i || 'n') % 20)::BIGINT AS requests FROM range({size}) AS numbers(i)"
    )
    with duckdb.connect() as connection:
        connection.execute("SET enable_progress_bar = false")
        connection.execute(f"COPY ({query}) TO ? (FORMAT {path.suffix[1:]})", [str(path)])
    return path


def _explain(path: Path, measure: str) -> Work:
    return lambda: rca.explain(path, measure, by=["region", "product"], period="day")


def group_by(path: Path, aggregates: str) -> Work:
    connection = duckdb.connect()
    connection.execute("SET enable_progress_bar = false")
    query = f"SELECT day, region, product, {aggregates} FROM read_{path.suffix[1:]}(?) GROUP BY ALL"
    return lambda: connection.execute(query, [str(path)]).fetchall()
