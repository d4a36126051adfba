"""Work on arrays that are already in memory: `aumann`, and the drop-in scorer."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

import rca_shapley as rca
from rca_experiments.studies.speed.timing import TIME_LIMIT, Row, Timing, Work, timed
from rca_shapley.cube.cube import RATIO


def rows(scale: float) -> Iterator[Row]:
    leaves, masks = int(1_000_000 * scale), int(10_000 * scale)
    ours, theirs = timed(_aumann, leaves), timed(_subtract_and_multiply, leaves)
    yield Row(f"aumann, {leaves:,} leaves", ours, "NumPy subtract, multiply", theirs, "at most", 5)
    work = f"the scorer, {masks:,} masks over 2,000 leaves"
    yield Row(work, timed(_score, masks), TIME_LIMIT, Timing(0.1), "at most", 1)


def _tables(leaves: int) -> np.ndarray:
    return np.random.default_rng(0).uniform(1, 100, (2, leaves, 2))


def _aumann(leaves: int) -> Work:
    reference, target = _tables(leaves)
    return lambda: rca.attribute(reference, target, "a / b", method="aumann")


def _subtract_and_multiply(leaves: int) -> Work:
    reference, target = _tables(leaves)
    return lambda: (target - reference) * 0.5


def _score(count: int) -> Work:
    from rca_adapters import Scorer

    columns = [*RATIO.predict, *RATIO.real]
    scorer = Scorer(pd.DataFrame(np.hstack(list(_tables(2000))), columns=columns).reset_index())
    masks = np.random.default_rng(1).random((count, 2000)) < 0.1
    return lambda: scorer.batch(masks)
