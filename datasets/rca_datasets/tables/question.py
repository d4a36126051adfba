"""A measure of a table, and its cube for any period as `localize` would search it."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import compress
from typing import Any

import numpy as np

import rca_shapley as rca
from rca_shapley.api.scanning import scan_source
from rca_shapley.cube import Cube
from rca_shapley.errors import RcaError, RcaWarning
from rca_shapley.periods.request import PeriodRequest
from rca_shapley.scan.selection import Selection
from rca_shapley.search import Search

_WANTED_HISTORY = 70
_LEAST_HISTORY = 4


@dataclass(frozen=True, eq=False)
class Question:
    """The arguments of `localize` that select the data."""

    data: Any
    measure: str
    by: str | Sequence[str] | None = None
    period: str | None = None
    grain: str | None = None
    timezone: str | None = None
    where: str | Mapping[str, Any] | None = None
    bins: Mapping[str, Any] | None = None
    read: Mapping[str, Any] | None = None

    def targets(self) -> list[str]:
        """The periods with data and 70 others before them; of a short table, the later half."""
        selection = Selection(
            measure=self.measure,
            submeasures=None,
            by=[],
            period=self.period,
            periods=PeriodRequest(grain=self.grain, timezone=self.timezone, question="incidents"),
            where=self.where,
            bins=None,
        )
        scanned = scan_source(self.data, self.read, selection)
        cube, past = scanned.cube, scanned.cube.past
        if cube.kind not in ("linear", "ratio"):
            raise RcaError(
                f"Faults go into sums, counts, rates and averages, and {self.measure} is none."
            )
        if past is None or len(past) < _LEAST_HISTORY:
            raise RcaError(
                f"Cases need a table with more than {_LEAST_HISTORY} periods. Give a longer "
                "history, or a finer --grain."
            )
        totals = np.vstack([past.values.sum(axis=1), cube.target.sum(axis=0)])
        usable = totals.any(axis=1) & np.isfinite(cube.formula(totals))
        usable[: max(_LEAST_HISTORY, min(_WANTED_HISTORY, len(totals) // 2))] = False
        return list(compress([*past.labels, scanned.target], usable))

    def cube(self, target: str) -> Cube:
        """The cube of one period, with the default reference."""
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", RcaWarning)  # `targets` has given the table's own.
            return rca.localize(**vars(self), target=target, search=_NoSearch()).cube


class _NoSearch(Search):
    def search(self, cube: Cube) -> list[Any]:
        return []
