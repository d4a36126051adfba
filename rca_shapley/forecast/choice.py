"""Choosing a forecast by its error on the history."""

from dataclasses import dataclass

import numpy as np

from rca_shapley.arrays import Floats
from rca_shapley.cube import Cube


@dataclass(frozen=True, eq=False, kw_only=True)
class Forecast:
    """The target as the past foretells it."""

    values: Floats
    """(leaves, sub-measures). For a non-additive measure, use `weights` to pick references."""
    rows: Floats | None
    weights: Floats
    """(periods,): how much each past period counts; they add up to 1."""
    season: str | None
    """The cycle that the forecast follows, if any."""
    description: str
    """Such as "the mean of the last 4 days"."""


def choose_forecast(cube: Cube) -> Forecast:
    """Forecast the target from `cube.past`. The cube's reference and target are not read."""
    past = cube.past
    assert past is not None
    weights = np.zeros(len(past))
    weights[-4:] = 1 / min(4, len(past))
    return Forecast(
        values=np.tensordot(weights, past.values, 1),
        rows=None if past.rows is None else weights @ past.rows,
        weights=weights,
        season=None,
        description=f"the mean of the last {min(4, len(past))} {past.unit}s",
    )
