"""The published searches against their reference code's times, and sift against time limits."""

from collections.abc import Iterator
from pathlib import Path
from statistics import median
from time import perf_counter
from warnings import warn

from threadpoolctl import threadpool_limits

import rca_shapley as rca
from rca_datasets import load_dataset
from rca_experiments.protocols import PROTOCOLS
from rca_experiments.studies.speed.timing import TIME_LIMIT, Row, Timing, isolated
from rca_shapley.plugins import get_search
from rca_shapley.search import run_search

# The RiskLoc repository's code on the 135 incidents, on one thread of a busy two-core machine.
_REFERENCE_SECONDS = {
    "r_adtributor": 56,
    "robustspot": 135,
    "hotspot": 320,
    "squeeze": 310,
    "autoroot": 75,
}
_AGAINST = "reference code, another run"


def published_rows(scale: float, data: Path | None) -> Iterator[Row]:
    if data is None:
        warn("The published searches were not timed: give --data.", rca.RcaWarning, stacklevel=2)
        return
    cases = max(1, round(135 * scale))
    total = 0.0
    for search, seconds in _REFERENCE_SECONDS.items():
        ours = isolated(_total_seconds, search, str(data), cases)
        total += ours.seconds
        stated = Timing(seconds * cases / 135)
        yield Row(
            f"{search}, {cases} incidents, one thread", ours, _AGAINST, stated, "faster by", 20
        )
    stated = Timing(sum(_REFERENCE_SECONDS.values()) * cases / 135)
    yield Row("those five together", Timing(total), _AGAINST, stated, "faster by", 60)


def sift_rows(scale: float, data: Path | None) -> Iterator[Row]:
    plans = [("a real incident", str(data), 135, 0.03)] * (data is not None)
    plans += [("S", "S", 30, 0.12)] + [("H", "H", 3, 10.0)] * (scale == 1)
    for title, dataset, count, limit in plans:
        cases = max(1, round(count * scale))
        ours = isolated(_median_seconds, dataset, cases)
        work = f"sift on {title}, median of {cases}"
        yield Row(work, ours, TIME_LIMIT, Timing(limit), "at most", 1, 4000)


def _total_seconds(search: str, dataset: str, cases: int) -> float:
    return sum(_seconds(search, dataset, cases, "paper"))


def _median_seconds(dataset: str, cases: int) -> float:
    return median(_seconds("sift", dataset, cases, "corrected"))


def _seconds(name: str, dataset: str, cases: int, protocol: str) -> Iterator[float]:
    search = get_search(name)
    with threadpool_limits(1):
        for case in load_dataset(dataset).cases[:cases]:
            cube = PROTOCOLS[protocol].prepare(case.load()[0], name)
            start = perf_counter()
            run_search(search, cube)
            yield perf_counter() - start
            del cube  # Two cubes of H at once would double the peak.
