"""Non-additive measures on cell summaries, against aggregating rows again for each coalition."""

from collections.abc import Iterator
from time import perf_counter

import numpy as np
import pandas as pd

import rca_shapley as rca
from rca_experiments.studies.speed.timing import Row, Work, isolated, timed

_SEGMENTS, _COALITIONS = 50, 1000
_DISTINCT, _QUANTILE = "count(distinct user_id)", "quantile(latency, 0.95)"


class _SameCoalitions(rca.Attributor):
    """Evaluates the yardstick's coalitions, and attributes nothing."""

    complete = False

    def attribute(self, game: rca.Game) -> rca.Attribution:
        game(_coalitions())
        return rca.Attribution(np.zeros(game.n_players), evaluations=_COALITIONS)


def rows(scale: float) -> Iterator[Row]:
    size = max(int(1_000_000 * scale), 5000)
    against = f"NumPy on rows, {_COALITIONS:,} coalitions"
    for work, measure, factor in (
        (f"count distinct, exact, {size:,} rows, {_SEGMENTS} segments", _DISTINCT, 100),
        ("a 95th percentile on those rows and coalitions, scan included", _QUANTILE, 20),
    ):
        ours, theirs = timed(_explain, size, measure), isolated(_on_rows, size, measure)
        yield Row(work, ours, against, theirs, "faster by", factor)


def _events(size: int) -> pd.DataFrame:
    generator = np.random.default_rng(0)
    return pd.DataFrame(
        {
            "day": generator.integers(0, 2, size),
            "segment": generator.integers(0, _SEGMENTS, size),
            "user_id": generator.integers(0, size // 5, size),
            "latency": generator.lognormal(4, 1, size),
        }
    )


def _coalitions() -> np.ndarray:
    return np.random.default_rng(1).random((_COALITIONS, _SEGMENTS)) < 0.5


def _explain(size: int, measure: str) -> Work:
    events = _events(size)
    method = "auto" if measure == _DISTINCT else _SameCoalitions()
    return lambda: rca.explain(events, measure, by="segment", period="day", method=method)


def _on_rows(size: int, measure: str) -> float:
    events = _events(size)
    in_target, segment = events["day"].to_numpy() == 1, events["segment"].to_numpy()
    values = events["user_id" if measure == _DISTINCT else "latency"].to_numpy()
    start = perf_counter()
    for coalition in _coalitions():
        chosen = values[coalition[segment] == in_target]
        if measure == _DISTINCT:
            pd.unique(chosen)
        else:
            np.quantile(chosen, 0.95)
    return perf_counter() - start
