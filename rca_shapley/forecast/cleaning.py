"""Taking incidents out of a history, and moving it to the level of a shift that has lasted."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from rca_shapley.arrays import Floats, Mask, divide

_OUTLYING = 5.0
"""An incident lies this many times beyond the error that four periods in five stay within."""
_USUAL_QUANTILE = 0.8
_LEAST_ERROR = 0.01
"""The least usual error, as a part of a series' level."""
_SHIFT_PERIODS = 7
"""What lasts this long is the new level."""


@dataclass(frozen=True)
class Series:
    """The series on which forecasts are judged: one for each segment of a few."""

    members: csr_array
    """(segments, leaves)."""
    ratio: Floats | None
    """(sub-measures, 2): a ratio's numerator and denominator. Otherwise each column counts."""

    def totals(self, table: Floats) -> Floats:
        """From (periods, leaves, columns) to (periods, segments, columns)."""
        by_leaf = table.swapaxes(0, 1).reshape(table.shape[1], -1)
        return (self.members @ by_leaf).reshape(-1, len(table), table.shape[2]).swapaxes(0, 1)

    def errors(self, actual: Floats, expected: Floats) -> Floats:
        """In the columns' units. For a ratio, the numerator's error given the denominator."""
        if self.ratio is None:
            return actual - expected
        now, usual = actual @ self.ratio, expected @ self.ratio
        return now[..., :1] - now[..., 1:] * divide(usual[..., :1], usual[..., 1:])

    def levels(self, table: Floats) -> Floats:
        return np.abs(table if self.ratio is None else table @ self.ratio[:, :1])


def foretell(values: Floats, weights: Floats, series: Series) -> Floats:
    """Each period's forecast from the cleaned others, then the target's.

    `values` is (periods, leaves, columns), and `weights` is (periods + 1, periods).
    """
    totals = series.totals(values)
    limits = _limits(totals, np.tensordot(weights[:-1], totals, 1), series)
    clean, expected = values.copy(), np.empty((len(weights), *values.shape[1:]))
    lasted, holders = np.zeros(values.shape[1], int), series.members.T.tocsr()
    for period, row in enumerate(weights):
        used = np.flatnonzero(row > 1e-6)
        span = slice(used[0], used[-1] + 1)
        expected[period] = np.tensordot(row[span] / row[span].sum(), clean[span], 1)
        if period == len(values):
            break
        errors = series.errors(totals[period], series.members @ expected[period])
        hit = holders @ (np.abs(errors) > limits).any(axis=1) > 0
        lasted = (lasted + 1) * hit
        clean[period, hit] = expected[period, hit]
        if (shifted := lasted == _SHIFT_PERIODS).any():
            _move_level(clean[: period + 1], values[: period + 1], shifted)
            lasted[shifted] = 0
    return expected


def _limits(totals: Floats, expected: Floats, series: Series) -> Floats:
    errors, levels = np.abs(series.errors(totals, expected)), series.levels(totals)
    usual = np.maximum(np.quantile(errors, _USUAL_QUANTILE, axis=0), _LEAST_ERROR * levels.mean(0))
    # In a series that is mostly empty, an event of the usual size is no incident.
    rare = np.count_nonzero(levels, axis=0) < len(levels) / 2
    return np.where(rare, np.inf, _OUTLYING * usual)


def _move_level(clean: Floats, values: Floats, leaves: Mask) -> None:
    recent = slice(-_SHIFT_PERIODS, None)
    new, old = values[recent, leaves].mean(axis=0), clean[recent, leaves].mean(axis=0)
    scalable = old * new > 0
    clean[:, leaves] = np.where(scalable, clean[:, leaves] * divide(new, old), new)
    clean[recent, leaves] = values[recent, leaves]
