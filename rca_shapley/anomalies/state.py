"""What the scan works on: a history as repaired so far, and each segment's model of it."""

from functools import cached_property

import numpy as np

from rca_shapley.anomalies import constants
from rca_shapley.anomalies.anomaly import Anomaly
from rca_shapley.anomalies.model import (
    Model,
    in_blocks,
    least_offset,
    log_scale,
    robust_scale,
    to_logs,
)
from rca_shapley.anomalies.seasonality import Seasons, choose_seasons, cycle_length, running_median
from rca_shapley.anomalies.segments import Segments, leaf_sizes
from rca_shapley.anomalies.series import Series
from rca_shapley.arrays import Floats, Ints, Mask, Reals
from rca_shapley.cube import Cube, Past

_SEASON_SERIES = 24
_MAX_PHASE_CYCLE = 14
_MOSTLY_EMPTY = 0.4


class ScanState:
    """The tables that the steps of the loop share.

    Attributes:
        values: (leaves, periods): the series, with the anomalies found so far taken out.
        levels: (leaves, periods + 1): the factor that puts lasting changes back into the values.
        imputed: (leaves, periods): which values were filled in.
        totals: (segments, periods): the values' totals, as of the last `refresh`.
        own: The logs of those totals, less their seasons.
        relative: The same, less the move that the segment shares with the rest.
    """

    def __init__(self, cube: Cube, series: Series, calendar: Past, max_segments: int) -> None:
        self.series, self.calendar, self.exposure = series, calendar, series.exposure()
        self.values, self.periods = series.values.copy(), series.values.shape[1]
        self.levels: Reals = np.ones((len(cube), self.periods + 1), np.float32)
        self.imputed = np.zeros(self.values.shape, bool)
        self.anomalies: list[Anomaly] = []
        self.sizes = leaf_sizes(self.values if series.trials is None else series.trials) + 1e-12
        sizes = self.sizes if series.trials is None else self.sizes + leaf_sizes(self.values)
        self.segments = Segments.largest(cube, sizes, max_segments)
        self.seasons = self._choose_seasons()

    def refresh(self, *, refit: bool) -> None:
        """Total the values as they now are; with `refit`, also fit the segments' model anew."""
        members = self.segments.members
        for stale in ("totals", "own", "relative", *(["model"] if refit else [])):
            vars(self).pop(stale, None)  # The old tables and the new would not both fit.
        self.totals = members @ self.values
        if refit:
            exposure = None if self.exposure is None else members @ self.exposure
            self.model = Model.fit(self.totals, exposure, self.seasons, self.series.is_count)
        self.own, self.relative = self.model.adjust(self.totals)

    @cached_property
    def noises(self) -> Floats:
        """(segments,): each one's noise in a period of mean weight, in log units."""

        def noise(rows: slice) -> tuple[Floats]:
            series = self.relative[rows]
            deviations = series - running_median(series, 2 * constants.FLANK + 1)
            return (robust_scale(deviations * np.sqrt(self.model.weights[rows]))[:, 0],)

        return in_blocks(noise, self.relative.shape)[0]

    @cached_property
    def empty(self) -> Mask:
        """(segments, periods): where a segment had next to nothing, before any repair."""
        return self.totals <= constants.LOG_OFFSET * self.totals.mean(axis=1, keepdims=True)

    @cached_property
    def mostly_empty(self) -> Mask:
        """(segments,): those whose robust scale may be that of their empty periods."""
        return self.empty.mean(axis=1) > _MOSTLY_EMPTY

    @cached_property
    def phases(self) -> Ints | None:
        """The short season, such as the weekday, whose places are each watched for a change."""
        for places in [*self.seasons.values(), *self.calendar.seasons.values()]:
            if (cycle := cycle_length(places)) <= _MAX_PHASE_CYCLE:
                return places if self.periods >= 3 * constants.PHASE_FLANK * cycle else None
        return None

    @cached_property
    def cycles(self) -> list[int]:
        """The length of each chosen season, the strongest first."""
        return [cycle_length(places) for places in self.seasons.values()]

    def _choose_seasons(self) -> Seasons:
        """Choose the seasons on the whole and on the largest segments of one dimension."""
        rows = np.concatenate([[0], *self.segments.margins])
        sizes = (self.segments.members @ self.sizes)[rows]
        largest = np.argsort(-sizes, kind="stable")[:_SEASON_SERIES]
        members = self.segments.members[rows[largest]]
        totals = members @ self.values
        exposure = None if self.exposure is None else members @ self.exposure
        logs = to_logs(
            totals, *log_scale(totals, exposure, least_offset(totals[0], self.series.is_count))
        )
        times = np.append(-self.calendar.ages, 0)
        return choose_seasons(logs, sizes[largest], self.calendar.seasons, times)
