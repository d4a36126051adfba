"""The forecast of a cube: which series each kind of measure is made of, and how they combine."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rca_shapley.anomalies.anomaly import Anomaly
from rca_shapley.anomalies.detect import find_anomalies
from rca_shapley.anomalies.seasonality import Seasons
from rca_shapley.anomalies.series import Series
from rca_shapley.arrays import Floats, Ints, divide
from rca_shapley.cube import Component, Cube, Forecast, Past
from rca_shapley.forecast.hierarchy import forecast_rates
from rca_shapley.measures.formula import Ratio

PLAIN_PERIODS = 4
"""A history of up to this many periods is forecast by its mean."""

_CLEANED_SEGMENTS = 150
_LIKENESS_DISCOUNT = 0.8


def choose_forecast(cube: Cube) -> Forecast:
    """Return the forecast that `cube.past` holds, or else make it.

    The cube's reference and target are not read.
    """
    past = cube.past
    assert past is not None
    if past.forecast is not None:
        return past.forecast
    values = np.nan_to_num(past.values)
    if len(past) <= PLAIN_PERIODS or not len(cube):
        return _plain_mean(past, values)
    if cube.summaries is not None or cube.formula.bundles:
        return _mean_of_like_periods(cube, past, values)
    if isinstance(cube.formula, Ratio) and (values @ cube.formula.denominator >= 0).all():
        parts, expected = _ratio(cube, past, cube.formula, values.T)
    else:
        parts = [_sum(cube, past, values.T, unit) for unit in np.eye(values.shape[2])]
        expected = np.stack([part.forecasts for part in parts])
    seasons = {name: places for part in parts for name, places in part.seasons.items()}
    weights = _likeness(past, parts[0].seasons, parts[0].component.anomalies)
    followed = " and".join(f" the same {name}" for name in seasons)
    return Forecast(
        values=expected[..., -1].T.copy(),
        fitted=np.ascontiguousarray(expected[..., :-1].T),
        rows=None if past.rows is None else weights @ past.rows,
        weights=weights,
        description=f"exponential smoothing of {len(past):,} {past.unit}s"
        + (followed and f", following{followed}"),
        components=tuple(part.component for part in parts),
    )


class _Part(NamedTuple):
    """The forecast of one series."""

    forecasts: Floats
    """(leaves, periods + 1)."""
    seasons: Seasons
    component: Component


def _sum(cube: Cube, past: Past, columns: Floats, weights: Floats) -> _Part:
    """Forecast a weighted sum of the columns, which are (sub-measures, leaves, periods)."""
    series = Series.of(np.tensordot(weights, columns, 1))
    found = find_anomalies(cube, series, past, _CLEANED_SEGMENTS)
    forecasts = series.original(forecast_rates(found, np.ones((len(cube), len(past) + 1))))
    return _Part(forecasts, found.seasons, Component(columns=weights, anomalies=found.anomalies))


def _ratio(cube: Cube, past: Past, formula: Ratio, columns: Floats) -> tuple[list[_Part], Floats]:
    """Return a ratio's parts, and the forecast of each column: its rate times the denominator.

    Traffic may follow the week closely while a rate needs a long memory, so each has its own model.
    """
    per, trials = formula.denominator, np.tensordot(formula.denominator, columns, 1)
    volume = _sum(cube, past, columns, per)
    expected, parts = np.empty((len(columns), len(cube), len(past) + 1)), []
    for position, unit in enumerate(np.eye(len(columns))):
        if np.flatnonzero(per).tolist() == [position]:
            expected[position] = 1 / per[position]
            continue
        series = Series.of(columns[position], trials)
        found = find_anomalies(cube, series, past, _CLEANED_SEGMENTS)
        typical = series.typical_rates()
        rates = typical * forecast_rates(found, typical * np.c_[trials, volume.forecasts[:, -1]])
        expected[position] = series.original(
            np.minimum(rates, 1) if series.is_proportion else rates
        )
        component = Component(columns=unit, per=per, anomalies=found.anomalies)
        parts.append(_Part(expected[position], found.seasons, component))
    expected *= divide(volume.forecasts, np.tensordot(per, expected, 1))
    return [*parts, volume._replace(component=replace(volume.component, is_volume=True))], expected


def _plain_mean(past: Past, values: Floats) -> Forecast:
    """Return the mean of a short history. Each past period is forecast by the others."""
    count, total = len(past), values.sum(axis=0)
    return Forecast(
        values=total / count,
        fitted=(total - values) / (count - 1) if count > 1 else values,
        rows=None if past.rows is None else past.rows.mean(axis=0),
        weights=np.full(count, 1 / count),
        description=f"the mean of the last {count} {past.unit}s"
        if count > 1
        else f"the {past.unit} before",
    )


def _mean_of_like_periods(cube: Cube, past: Past, values: Floats) -> Forecast:
    """Return a weighted mean of earlier periods at the same place in the season.

    This serves measures whose parts cannot be forecast apart. The sums of a variance, smoothed one
    by one, could give a negative variance.
    """
    rows = np.ones(values.shape[:2]) if past.rows is None else past.rows
    with np.errstate(all="ignore"):
        own = cube.formula(past.values)
        for bundle in cube.formula.bundles.values():
            # Periods with another mean would add to the variance, and its moments show both.
            moments = np.abs(values[..., list(bundle)])
            own = divide(moments, moments.mean(axis=(0, 1))).sum(axis=-1) / rows
    rows = np.where(np.isfinite(own), rows, 0)
    series = Series.of((np.nan_to_num(own, posinf=0, neginf=0) * rows).T, rows.T)
    detection = find_anomalies(cube, series, past, _CLEANED_SEGMENTS)
    weights = _likeness(past, detection.seasons, detection.anomalies)
    places = _main_places(detection.seasons, len(past))
    fitted = np.empty_like(values)
    for place in np.unique(places[:-1]):
        periods = np.flatnonzero(places[:-1] == place)
        mean = values[periods[1 : 1 + PLAIN_PERIODS] if len(periods) > 1 else periods].mean(axis=0)
        for period in periods:
            fitted[period] = mean
            mean = _LIKENESS_DISCOUNT * mean + (1 - _LIKENESS_DISCOUNT) * values[period]
    which = "".join(f" of the same {name}" for name in list(detection.seasons)[:1])
    return Forecast(
        values=np.tensordot(weights, values, 1),
        fitted=fitted,
        rows=None if past.rows is None else weights @ past.rows,
        weights=weights,
        description=f"a weighted mean of earlier {past.unit}s{which}",
    )


def _likeness(past: Past, seasons: Seasons, anomalies: Sequence[Anomaly]) -> Floats:
    """Return weights for the past periods at the target's place in the season, the latest most.

    Periods in an anomaly are passed over, unless there are no others.
    """
    places, usual = _main_places(seasons, len(past)), np.ones(len(past), bool)
    for anomaly in anomalies:
        usual[anomaly.periods] &= anomaly.lasting
    alike = places[:-1] == places[-1]
    chosen = next(each for each in (alike & usual, alike, usual, usual | True) if each.any())
    weights = chosen * _LIKENESS_DISCOUNT ** (np.cumsum(chosen[::-1])[::-1] - 1.0)
    return weights / weights.sum()


def _main_places(seasons: Seasons, periods: int) -> Ints:
    """Return the places of the strongest season, for each period and for the target."""
    return next(iter(seasons.values()), np.zeros(periods + 1, int))
