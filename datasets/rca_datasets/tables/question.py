"""A measure of a table, and its cube for any period as `localize` would search it."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import compress
from typing import Any

import numpy as np

import rca_shapley as rca
from rca_shapley.api.load import scan_source
from rca_shapley.cube import Cube
from rca_shapley.errors import RcaError, RcaWarning
from rca_shapley.periods.request import PeriodRequest
from rca_shapley.query.dimensions import as_list
from rca_shapley.query.request import QueryResult, Selection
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

    def surveyed(self) -> tuple["Question", list[str]]:
        """The question with its grain settled, and the periods that can be targets.

        Those have data and 70 others before them; in a short table, they are the later half.
        """
        scanned = self._scan(target=None)
        cube, past = scanned.cube, scanned.cube.past
        if cube.kind not in ("linear", "ratio"):
            raise RcaError(
                f"Faults go into sums, counts, rates and averages, and {self.measure} is none."
            )
        labels, periods = [scanned.target], cube.target[None]
        if past is not None:
            labels, periods = [*past.labels, *labels], np.concatenate([past.values, periods])
        totals = periods.sum(axis=1)
        usable = totals.any(axis=1) & np.isfinite(cube.formula(totals))
        usable[: max(_LEAST_HISTORY, min(_WANTED_HISTORY, len(totals) // 2))] = False
        if not usable.any():
            raise RcaError(
                f"Cases need data in more than {_LEAST_HISTORY} periods, some of it in the "
                "table's later half. Give a longer history, or a finer --grain."
            )
        targets = list(compress(labels, usable))
        # A week fitted to raw times has a label that reads as a day, unless the grain is given.
        with _quietly():
            unit, read_back = (_unit(each) for each in (scanned, self._scan(targets[0])))
        return (self if unit == read_back else replace(self, grain=unit)), targets

    def cube(self, target: str) -> Cube:
        """The cube of one period, with the default reference."""
        with _quietly():
            return rca.localize(**vars(self), target=target, search=_NoSearch()).cube

    def _scan(self, target: str | None) -> QueryResult:
        """Every period up to the target."""
        periods = PeriodRequest(
            target=target,
            grain=self.grain,
            timezone=self.timezone,
            default_reference="expected",
            history="all",
            skip_partial_last=True,
        )
        selection = Selection(
            measure=self.measure,
            submeasures=None,
            # One dimension is enough for the scan to find the same periods as with all.
            by=None if self.by is None else as_list(self.by)[:1],
            period=self.period,
            periods=periods,
            where=self.where,
            bins=None,
        )
        return scan_source(self.data, self.read, selection)


def _unit(scanned: QueryResult) -> str:
    assert scanned.comparison is not None
    return scanned.comparison.unit


def _quietly() -> warnings.catch_warnings:
    """The first scan gives the table's warnings; each case need not repeat them."""
    return warnings.catch_warnings(action="ignore", category=RcaWarning)


class _NoSearch(Search):
    def search(self, cube: Cube) -> list[Any]:
        return []
