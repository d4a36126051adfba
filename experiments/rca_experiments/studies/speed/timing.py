"""Timing work in a process of its own, so that its peak memory is its own too."""

import re
import sys
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from math import nan
from multiprocessing import get_context
from pathlib import Path
from statistics import median
from time import perf_counter
from typing import Any, Literal

Work = Callable[[], object]

TIME_LIMIT = "a time limit"
"""What a row with no yardstick is held against."""

_REPEATS = 7
_ROUNDS = 5
_ENOUGH_SECONDS = 8.0
_LEAST_SECONDS = 0.5


@dataclass(frozen=True)
class Timing:
    seconds: float
    peak_mb: float = nan


@dataclass(frozen=True)
class Row:
    work: str
    ours: Timing
    against: str
    theirs: Timing
    goal: Literal["at most", "faster by"]
    factor: float
    """Our time over theirs is at most this, or theirs over ours at least this."""
    most_mb: float = float("inf")


def time_work(work: Work) -> float:
    """The median of seven runs after a first that warms up; more if quick, fewer if slow."""
    work()
    times: list[float] = []
    while sum(times) < _LEAST_SECONDS or (len(times) < _REPEATS and sum(times) < _ENOUGH_SECONDS):
        start = perf_counter()
        work()
        times.append(perf_counter() - start)
    return median(times)


def timed(prepare: Callable[..., Work], *args: Any) -> Timing:
    """Time the work that `prepare` returns."""
    return isolated(_prepared, prepare, *args)


def timed_in_turn(*sides: tuple[Any, ...]) -> list[Timing]:
    """Return each side's median of a few `timed` calls. Turns even out a machine's drift."""
    rounds = [[timed(*side) for side in sides] for _ in range(_ROUNDS)]
    by_side = zip(*rounds, strict=True)
    return [sorted(each, key=lambda timing: timing.seconds)[_ROUNDS // 2] for each in by_side]


def isolated(seconds: Callable[..., float], *args: Any) -> Timing:
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(_with_peak, seconds, *args).result()


def _prepared(prepare: Callable[..., Work], *args: Any) -> float:
    return time_work(prepare(*args))


def _with_peak(seconds: Callable[..., float], *args: Any) -> Timing:
    return Timing(seconds(*args), _peak_mb())


def _peak_mb() -> float:
    if sys.platform == "linux":
        # There, getrusage also counts what the parent held when it started this process.
        status = Path("/proc/self/status").read_text()
        return int(re.findall(r"VmHWM:\s*(\d+)", status)[0]) * 1024 / 1e6
    if sys.platform == "darwin":
        import resource

        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    return nan
