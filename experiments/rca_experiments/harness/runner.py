"""Running every entrant on every case, over all cores."""

import pickle
import sys
import threading
import time
from collections import deque
from collections.abc import Iterator, Sequence
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from dataclasses import dataclass
from itertools import product
from typing import Any

import pandas as pd
from tqdm import tqdm

from rca_datasets import Case, Dataset
from rca_experiments.harness import machine
from rca_experiments.harness.entrant import Entrant
from rca_experiments.harness.grading import Outcome, Truth, case_columns, grade
from rca_experiments.harness.journal import Journal, digest
from rca_experiments.harness.worker import CallFailed, Worker, describe
from rca_experiments.protocols import PROTOCOLS
from rca_experiments.results import results_table
from rca_shapley.errors import RcaError, check_choice, check_whole

# Building a search imports its libraries, which a short limit is not meant to cover.
_MIN_BUILD_SECONDS = 60.0
# A search's working arrays, as a multiple of its cube.
_MEMORY_PER_CUBE_BYTE = 10
_SKIPPED = Outcome(status="skipped", error="Not run, after earlier cases went over the limit.")


@dataclass(frozen=True, kw_only=True)
class Settings:
    protocols: Sequence[str] = ("corrected",)
    repeats: int = 1
    seed: int = 0
    time_limit: float
    jobs: int | None = None

    def __post_init__(self) -> None:
        for protocol in self.protocols:
            check_choice("protocol", protocol, PROTOCOLS)
        check_whole("--repeats", self.repeats, least=1)
        check_whole("--seed", self.seed, least=0)
        check_whole("--jobs", 1 if self.jobs is None else self.jobs, least=1)
        if not 0 < self.time_limit < float("inf"):
            raise RcaError(f"--time-limit must be a number of seconds; got {self.time_limit:g}.")


def run_seed(seed: int, case: str, search: str, repeat: int) -> int:
    """Return a run's seed. It ignores the scorer and parameters, so that their runs are paired."""
    return int(digest(seed, case, search, repeat)[:8], 16) >> 1


def run_cases(
    dataset: Dataset,
    entrants: Sequence[Entrant],
    settings: Settings,
    journal: Journal,
    *,
    skipped: Sequence[Entrant] = (),
) -> pd.DataFrame:
    """Return the results table: a row for each protocol, entrant, repeat and case, in order.

    Entrants that are also in `skipped` get their rows without being run.
    """
    for entrant in entrants:
        entrant.check()
    journal.open()
    try:
        return _Runner(dataset, entrants, settings, journal, skipped).run()
    except KeyboardInterrupt:
        print("Interrupted. The same command goes on from here.", file=sys.stderr)
        raise


class _Runner:
    """Runs one dataset, with a thread for each worker process that takes cases from a queue."""

    def __init__(
        self,
        dataset: Dataset,
        entrants: Sequence[Entrant],
        settings: Settings,
        journal: Journal,
        skipped: Sequence[Entrant],
    ) -> None:
        self._dataset, self._settings, self._journal = dataset, settings, journal
        self._skipped = skipped
        versions = machine.versions()
        coded = [(entrant, digest(entrant.record(), versions)) for entrant in entrants]
        self._runs = list(product(settings.protocols, coded, range(settings.repeats)))
        self._queue = deque(enumerate(dataset))
        self._rows: dict[tuple[int, int], dict[str, Any]] = {}
        self._resumed: list[str] = []
        self._cube_bytes = 0
        self._first_loaded, self._stopped = threading.Event(), threading.Event()
        self._progress = tqdm(
            desc=dataset.name,
            total=len(self._runs) * len(dataset),
            unit="run",
            smoothing=0,
            mininterval=0.2 if sys.stderr.isatty() else 15,
            miniters=1,
        )

    def run(self) -> pd.DataFrame:
        count = min(self._settings.jobs or machine.cores(), len(self._dataset))
        workers = [Worker() for _ in range(count)]
        with self._progress, ThreadPoolExecutor(count) as threads:
            try:
                futures = [threads.submit(self._work_queue, *each) for each in enumerate(workers)]
                for future in wait(futures, return_when=FIRST_EXCEPTION).done:
                    future.result()
            finally:
                self._stopped.set()
                self._first_loaded.set()
                for worker in workers:
                    worker.kill()
        if self._resumed:
            print(f"Resumed: {len(self._resumed):,} runs were already done.", file=sys.stderr)
        return results_table(self._rows[position] for position in sorted(self._rows))

    def _work_queue(self, number: int, worker: Worker) -> None:
        if number:
            # The first case's size says how many workers fit in memory.
            self._first_loaded.wait()
            needed = (number + 1) * _MEMORY_PER_CUBE_BYTE * self._cube_bytes
            if self._settings.jobs is None and needed > machine.memory():
                return
        try:
            while not self._stopped.is_set():
                try:
                    position, case = self._queue.popleft()
                except IndexError:
                    return
                self._run_case(worker, position, case)
        finally:
            worker.close()

    def _run_case(self, worker: Worker, position: int, case: Case) -> None:
        truth = self._load(worker, case)
        self._cube_bytes = truth.cube_bytes
        self._first_loaded.set()
        about = case_columns(self._dataset.name, case, truth)
        for order, (protocol, (entrant, code), repeat) in enumerate(self._runs):
            seed = run_seed(self._settings.seed, case.name, entrant.name, repeat)
            key = digest(truth.checksum, truth.past_checksum, case.name, protocol, code, seed)
            if entrant in self._skipped:
                graded = grade(_SKIPPED, truth)
            elif recalled := self._recall(key):
                graded = recalled
                self._resumed.append(key)
            else:
                if not worker.running:
                    self._load(worker, case)
                graded = grade(self._attempt(worker, protocol, entrant, seed), truth)
                if self._stopped.is_set():
                    return  # The kill was ours, and no fault of the search.
                self._journal.add(key, graded)
            run = {"protocol": protocol, "repeat": repeat, "seed": seed} | entrant.identity
            self._rows[order, position] = about | run | graded
            self._progress.update()

    def _recall(self, key: str) -> dict[str, Any] | None:
        """Return a run from the journal, unless the present time limit would change its status."""
        graded, limit = self._journal.get(key), self._settings.time_limit
        if graded and (graded["status"] == "timeout") != (graded["seconds"] >= limit):
            return None
        return graded

    def _attempt(self, worker: Worker, protocol: str, entrant: Entrant, seed: int) -> Outcome:
        limit, started = self._settings.time_limit, time.perf_counter()
        try:
            worker.call("build", entrant, seed, limit=max(limit, _MIN_BUILD_SECONDS))
            started = time.perf_counter()
            return worker.call("search", protocol, entrant.name, limit=limit)
        except CallFailed as failure:
            seconds = time.perf_counter() - started
            return Outcome(status=failure.status, error=str(failure), seconds=seconds)

    def _load(self, worker: Worker, case: Case) -> Truth:
        """Have the worker build a case. With no label to grade by, a fault here ends the run."""
        try:
            for pickled in _loaders(case):
                if truth := worker.call("load", pickled, self._settings.protocols):
                    return truth
        except CallFailed as failure:
            raise RcaError(f"Cannot load the case {case.name!r}: {failure}") from None
        raise RcaError(f"The case {case.name!r} holds an object that a worker cannot import.")


def _loaders(case: Case) -> Iterator[bytes]:
    """Yield the case's pickled loader, then its cube as built here in case that one fails."""
    try:
        own = [pickle.dumps(case.load)]
    except (pickle.PicklingError, AttributeError, TypeError):
        own = []
    yield from own
    try:
        built = pickle.dumps(Case.from_cube(case.name, *case.load()).load)
    except (Exception, SystemExit) as error:
        raise CallFailed("error", describe(error)) from error
    yield built
