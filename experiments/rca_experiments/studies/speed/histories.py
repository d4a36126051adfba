"""Questions that read a long history: `localize` with its default reference, and `incidents`."""

from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory
from warnings import warn

import numpy as np
import pandas as pd

import rca_shapley as rca
from rca_datasets.dataset import public_location
from rca_experiments.studies.speed.scans import RATIO, SUMS, group_by, write_requests
from rca_experiments.studies.speed.timing import Row, Work, timed

_DAYS = 70
_LEAVES = ["region", "product"]
_FLIGHT = ["origin", "carrier", "daypart"]


def rows(scale: float, root: Path | None) -> Iterator[Row]:
    size = int(10_000_000 * scale)
    with TemporaryDirectory() as folder:
        path = write_requests(Path(folder, "a.parquet"), size, ids=1, days=_DAYS)
        yield Row(
            f"localize, a ratio, {size:,} Parquet rows, {_DAYS} days, 1,000 leaves",
            timed(_ask, "localize", path, RATIO, _LEAVES, "day"),
            "DuckDB's GROUP BY day and leaf",
            timed(group_by, path, SUMS),
            "at most",
            2,
        )
    if (flights := public_location("flights", root)) is None:
        warn("incidents was not timed: give --data.", rca.RcaWarning, stacklevel=2)
        return
    ours, once = (
        timed(_ask, question, flights, "avg(cancelled)", _FLIGHT, "date")
        for question in ("incidents", "localize")
    )
    work = "incidents, a year of flights, three dimensions"
    yield Row(work, ours, "one localize", once, "at most", 20)


def growth_rows(scale: float) -> Iterator[Row]:
    """Yield how the time of `incidents` grows with ten times the periods, and its peak memory."""
    few = max(int(1000 * scale), 30)
    with TemporaryDirectory() as folder:
        paths = [_write_orders(Path(folder, f"{days}.parquet"), days) for days in (few, 10 * few)]
        short, long = (timed(_ask, "incidents", p, "sum(orders)", _LEAVES, "day") for p in paths)
    work = f"incidents, 500 leaves, {10 * few:,} days"
    yield Row(work, long, f"{few:,} days", short, "at most", 12, most_mb=1000)


def _write_orders(path: Path, days: int) -> Path:
    """Write daily counts for 500 leaves, with a weekly season and a short dip every 200 days."""
    generator = np.random.default_rng(0)
    day = np.arange(days)
    expected = np.where(day % 7 < 5, 1, 0.7)[:, None, None] * generator.lognormal(4, 1, (20, 25))
    for start in day[20::200]:
        expected[start : start + 3, generator.integers(20)] /= 2
    names = [[f"{name}{n}" for n in range(size)] for name, size in (("r", 20), ("p", 25))]
    dates = pd.date_range("1995-01-01", periods=days)
    index = pd.MultiIndex.from_product([dates, *names], names=["day", *_LEAVES])
    orders = pd.DataFrame({"orders": generator.poisson(expected).ravel()}, index)
    orders.reset_index().to_parquet(path)
    return path


def _ask(question: str, path: Path, measure: str, by: list[str], period: str) -> Work:
    return lambda: getattr(rca, question)(path, measure, by=by, period=period)
