"""Questions that read a long history: `localize` with its default reference, and `incidents`."""

from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory
from warnings import warn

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


def _ask(question: str, path: Path, measure: str, by: list[str], period: str) -> Work:
    return lambda: getattr(rca, question)(path, measure, by=by, period=period)
