"""Choosing a forecast by its error on the history."""

from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np
from scipy.sparse import csr_array, vstack

from rca_shapley.arrays import Floats, divide
from rca_shapley.cube import Cube, Past
from rca_shapley.forecast.cleaning import Series, foretell
from rca_shapley.forecast.weights import PLAIN_PERIODS, Weighting, weightings
from rca_shapley.measures.formula import Ratio

_JUDGED_PERIODS = 100
_MOST_JUDGED_SEGMENTS = 500
_MOST_WATCHED_LEAVES = 2000
_WINDOW = 750
_LUCK = 1.5
"""On a short history, the plain mean yields only if that saves this many periods' error."""
_MANY = 20
_WORST_PERIODS = 0.9
"""Errors are capped at this quantile, so that an incident does not choose the forecast."""

_made: WeakKeyDictionary[Past, dict[str, "Forecast"]] = WeakKeyDictionary()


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
    fitted: Floats
    """(periods, leaves, sub-measures): each past period as the same forecast foretells it."""


def choose_forecast(cube: Cube) -> Forecast:
    """Forecast the target from `cube.past`. The cube's reference and target are not read."""
    assert cube.past is not None
    # The scan asks for the reference, and the search asks again for the errors.
    made = _made.setdefault(cube.past, {})
    if cube.formula.text not in made:
        made[cube.formula.text] = _forecast(cube, cube.past)
    return made[cube.formula.text]


def _forecast(cube: Cube, past: Past) -> Forecast:
    values, formula = np.nan_to_num(past.values), cube.formula
    ratio = None
    if cube.kind == "ratio" and isinstance(formula, Ratio):
        ratio = np.stack([formula.numerator, formula.denominator], axis=1)
    sizes = values if cube.summaries is None or past.rows is None else past.rows[..., None]
    volumes = sizes if ratio is None else values @ ratio[:, 1:]
    judged, watched = _segments(cube, np.abs(volumes).sum(axis=(0, 2)))
    weighting = by_volume = _best(past, volumes, Series(judged, None))
    description = weighting.description(past)
    if ratio is None:
        expected = _foretold(past, values, weighting, Series(watched, None))
    else:
        # Traffic may follow the week closely while a rate needs a long memory.
        weighting = _best(past, values, Series(judged, ratio))
        expected = _foretold(past, values, weighting, Series(watched, ratio))
        if weighting != by_volume:
            description = f"{weighting.description(past)}; for the denominator, {description}"
        if len(past) > PLAIN_PERIODS:
            volume = _foretold(past, volumes, by_volume, Series(watched, None))
            expected = _at_volume(expected, volume, values.sum(axis=0), ratio[:, 1:])
    target = np.array([len(past)])
    return Forecast(
        values=expected[-1],
        rows=None if past.rows is None else by_volume.matrix(past, target)[0] @ past.rows,
        weights=weighting.matrix(past, target)[0],
        season=weighting.season or by_volume.season,
        description=description,
        fitted=expected[:-1],
    )


def _foretold(past: Past, values: Floats, weighting: Weighting, series: Series) -> Floats:
    if len(past) == 1:
        return values[[0, 0]]
    if len(past) > 2 * _WINDOW:
        # The weights are periods × periods, so a long history is foretold in overlapping windows.
        starts = range(0, len(past) - _WINDOW, _WINDOW)
        spans = [slice(start, min(start + 2 * _WINDOW, len(past))) for start in starts]
        parts = [_foretold(_within(past, s), values[s], weighting, series) for s in spans]
        later = [part[_WINDOW:-1] for part in parts]
        return np.concatenate([parts[0][:_WINDOW], *later, parts[-1][-1:]])
    weights = weighting.matrix(past, np.arange(len(past) + 1))
    if len(past) <= PLAIN_PERIODS:
        return np.tensordot(weights, values, 1)
    return foretell(values, weights, weighting.places(past), series)


def _within(past: Past, span: slice) -> Past:
    seasons = {name: places[span.start : span.stop + 1] for name, places in past.seasons.items()}
    return Past(values=past.values[span], ages=past.ages[span], seasons=seasons)


def _at_volume(expected: Floats, volume: Floats, overall: Floats, denominator: Floats) -> Floats:
    """Forecasts with their own rates, at another forecast of their denominators."""
    expected = np.where(expected @ denominator != 0, expected, overall)
    return expected * divide(volume, expected @ denominator)


def _best(past: Past, values: Floats, series: Series) -> Weighting:
    plain, *others = weightings(past)
    if not others:
        return plain
    totals = series.totals(values)
    # Columns in different units count alike.
    units = series.levels(totals).sum(axis=(0, 1))
    judged = max(_JUDGED_PERIODS, *(2 * weighting.cycle(past) for weighting in others))
    first = max(len(past) - judged, *(w.warm_up(past) for w in others))
    periods, actual = np.arange(first, len(past)), totals[first:]

    def errors_of(weighting: Weighting) -> Floats:
        expected = np.tensordot(weighting.matrix(past, periods), totals, 1)
        each = np.abs(series.errors(actual, expected)).sum(axis=1) @ divide(1, units)
        return np.minimum(each, np.quantile(each, _WORST_PERIODS))

    def noise_of(weighting: Weighting) -> float:
        return float(np.sum(weighting.matrix(past, np.array([len(past)])) ** 2))

    errors = {weighting: errors_of(weighting) for weighting in [plain, *others]}
    best = min(errors, key=lambda weighting: errors[weighting].mean())
    if (
        len(periods) < _MANY
        and errors[plain].mean() * (1 - _LUCK / len(periods)) <= errors[best].mean()
    ):
        return plain

    def may_be_best(weighting: Weighting) -> bool:
        behind = errors[weighting] - errors[best]
        within = behind.mean() <= behind.std() / np.sqrt(len(periods))
        return bool(within and weighting.off_season <= best.off_season)

    # The one-standard-error rule: of those that may be the best, take the steadiest.
    return min(filter(may_be_best, errors), key=noise_of)


def _segments(cube: Cube, sizes: Floats) -> tuple[csr_array, csr_array]:
    """The largest segments of one dimension; and those with the largest leaves beside them."""
    leaves, ones = np.arange(len(cube)), np.ones(len(cube))
    groups = cube.codes or (np.zeros(len(cube), int),)
    margins = vstack([csr_array((ones, (codes, leaves))) for codes in groups], format="csr")
    margins = margins[np.argsort(-(margins @ sizes))[:_MOST_JUDGED_SEGMENTS]]
    largest = csr_array((ones, (leaves, leaves)))[np.argsort(-sizes)[:_MOST_WATCHED_LEAVES]]
    return csr_array(margins), csr_array(vstack([margins, largest]))
