"""Taking incidents out of a history, and moving it to the level of a shift that has lasted."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from rca_shapley.arrays import Floats, Ints, divide, total_by

USUAL_QUANTILE = 0.8
_MOST_MEDIANS = 3.0
"""The usual error is a quantile, but at most so many medians: a long incident can reach it."""
_OUTLYING = 5.0
"""An incident begins at this many usual errors."""
_LASTING = 1.5
"""It lasts while the error stays at this many, on the same side."""
_SELDOM = 0.1
"""Where at most this part of the periods has any event at all, each is an incident."""
_PEERS = 11
_LEAST_SEASON = 0.05
_LEAST_SCALED = 0.5
"""A leaf that was lately expected under this part of its mean gives no factor to scale by."""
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


def foretell(values: Floats, weights: Floats, places: Ints, series: Series) -> Floats:
    """Each period's forecast from the cleaned others, then the target's.

    `values` is (periods, leaves, columns), `weights` is (periods + 1, periods), and `places` has
    each period's place in the season.
    """
    totals, profile = series.totals(values), _profile(values, places)
    usual = _usual_errors(totals, np.tensordot(weights[:-1], totals, 1), profile, series)
    clean, expected = values.copy(), np.empty((len(weights), *values.shape[1:]))
    lasted, holders = np.zeros(values.shape[1], int), series.members.T.tocsr()
    astray, incidents = np.zeros(usual.shape[1:]), np.zeros(values.shape[:2], bool)
    for period, row in enumerate(weights):
        used = np.flatnonzero(row > 1e-6)
        span = slice(used[0], used[-1] + 1)
        expected[period] = np.tensordot(row[span] / row[span].sum(), clean[span], 1)
        if period == len(values):
            break
        errors = series.errors(totals[period], series.members @ expected[period])
        outlying = np.abs(errors) > _OUTLYING * usual[period]
        if used[-1] > period and outlying.any():
            # It was foretold from later periods, and the incident may lie in one of those.
            suspects = outlying.any(axis=1)
            peers = totals[np.flatnonzero(places == places[period])[:_PEERS]][:, suspects]
            apart = series.errors(totals[period, suspects], np.median(peers, axis=0))
            outlying[suspects] &= np.abs(apart) > _OUTLYING * usual[period, suspects]
        astray = np.sign(errors) * (outlying | (errors * astray > _LASTING * usual[period]))
        hit = holders @ astray.any(axis=1) > 0
        lasted = (lasted + 1) * hit
        clean[period, hit], incidents[period] = expected[period, hit], hit
        if (shifted := lasted == _SHIFT_PERIODS).any():
            so_far = slice(period + 1)
            clean[so_far, shifted] = _at_new_level(
                clean[so_far, shifted], values[so_far, shifted], profile[so_far], series
            )
            lasted[shifted] = 0
    # The first periods were foretold from later ones, whose incidents were not yet known.
    early = np.flatnonzero(np.triu(weights[:-1]).any(axis=1))
    clean = np.where(incidents[..., None], expected[:-1], values)
    expected[early] = np.tensordot(weights[early], clean, 1)
    return expected


def _profile(values: Floats, places: Ints) -> Floats:
    """(periods, 1, columns): the season of the whole, with a mean of 1; flat if it changes sign."""
    whole = values.sum(axis=1)
    means = np.stack([total_by(places, column, places.max() + 1) for column in whole.T], axis=1)
    means = means[places] / np.bincount(places)[places, None]
    if means.min() < 0:
        return np.ones((len(values), 1, values.shape[2]))
    return np.maximum(divide(means, means.mean(axis=0), 1.0), _LEAST_SEASON)[:, None]


def _usual_errors(totals: Floats, expected: Floats, profile: Floats, series: Series) -> Floats:
    """Shaped as the errors are. As with counts, they grow with the square root of the season."""
    swing, levels = np.sqrt(profile.mean(axis=2, keepdims=True)), series.levels(totals)
    errors = np.abs(series.errors(totals, expected)) / swing
    median, high = np.quantile(errors, [0.5, USUAL_QUANTILE], axis=0)
    usual = np.maximum(np.minimum(high, _MOST_MEDIANS * median), _LEAST_ERROR * levels.mean(axis=0))
    # In a series that is mostly empty, an event of the usual size is no incident.
    events = np.count_nonzero(levels, axis=0)
    rare = (events < len(levels) / 2) & ~levels[-_SHIFT_PERIODS:].all(axis=0)
    rare &= levels.any(axis=(1, 2)).mean() > _SELDOM
    sizes = np.sort(levels[:, rare], axis=0)
    usual[rare] = np.maximum(usual[rare], sizes[-1 - events[rare] // 2, np.arange(rare.sum())])
    return usual * swing


def _at_new_level(clean: Floats, values: Floats, profile: Floats, series: Series) -> Floats:
    """A leaf keeps its own season where it can be scaled, and else takes that of the whole."""
    recent = slice(-_SHIFT_PERIODS, None)
    # Scaled one by one, the columns of a ratio's thin leaf would fall out of step.
    present = clean[recent].mean(axis=0) > _LEAST_SCALED * np.abs(clean).mean(axis=0)
    scalable = present & (clean.min(axis=0) >= 0) & (series.ratio is None)
    moved = np.where(scalable, clean, profile)
    moved *= values[recent].sum(axis=0) / moved[recent].sum(axis=0)
    moved[recent] = values[recent]
    return moved
