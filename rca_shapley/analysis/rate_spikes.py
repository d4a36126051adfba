"""Spikes in a rate that only the calm of the other segments makes plain.

The scan judges a segment by its own history. An airline that cancels a quarter of its flights in
every storm is not unusual when it does so on a fine day, but `sift` sees that nobody else did. So
the periods in which one segment stands out most are also put to `sift`, as `localize` would.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from scipy.special import xlogy

from rca_shapley.anomalies.anomaly import Anomaly
from rca_shapley.anomalies.segments import Terms
from rca_shapley.arrays import Floats, Ints, divide
from rca_shapley.cube import Cube
from rca_shapley.forecast import choose_forecast
from rca_shapley.search import Alternative
from rca_shapley.sift import Sift
from rca_shapley.sift.constants import LONG_HISTORY, MAX_PERIODS

_SEARCHED_PERIODS = 10
_MIN_EVIDENCE = 10.0
"""Far above `sift`'s threshold, since these periods are the most extreme of a whole history."""


def rate_spikes(cube: Cube, values: Floats, known: Sequence[Anomaly]) -> Iterator[Anomaly]:
    """Yield `sift`'s strong causes in the most uneven periods, unless they are `known`.

    `cube` is a simplified ratio, and `values` has all its periods, the target last.
    """
    fitted = np.concatenate([choose_forecast(cube).fitted, cube.reference[None]])
    expected = divide(fitted[..., 0], fitted[..., 1]) * values[..., 1]
    scores = _unevenness(cube, values[..., 0], expected)
    scores[:LONG_HISTORY] = 0
    most_uneven = np.argsort(-scores, kind="stable")[:_SEARCHED_PERIODS]
    for period in most_uneven[scores[most_uneven] > _MIN_EVIDENCE]:
        taken = np.zeros(len(cube), bool)
        for each in known:
            taken[each.leaves] |= period in each.periods
        if taken.all():
            continue
        answer = Sift(alternatives=1).search(_cube_at(cube, values, fitted, int(period)))[0]
        for terms, evidence in _terms_of(cube, answer).items():
            leaves = _leaves_of(cube, terms)
            actual, usual = (side[period, leaves].sum() for side in (values[..., 0], expected))
            # A cause whose own rate did not double or halve is one of the mix.
            size = float(np.log((abs(actual) + 1e-100) / (abs(usual) + 1e-100)))
            if evidence >= _MIN_EVIDENCE and abs(size) > np.log(2) and not taken[leaves].any():
                taken[leaves] = True
                yield Anomaly(
                    terms=terms,
                    leaves=leaves,
                    periods=np.array([period]),
                    expected=np.array([usual]),
                    excess=np.array([actual - usual]),
                    size=size,
                    evidence=evidence,
                    lasting=False,
                    ramp=0,
                    emptied=False,
                    ongoing=bool(period == len(values) - 1),
                )


def _unevenness(cube: Cube, actual: Floats, expected: Floats) -> Floats:
    """Return each period's largest excess in one value of a dimension, as a Poisson deviance.

    What is expected follows the period's drift: the weighted median of actual over expected. The
    deviance is divided by the drift squared, since segments differ more on a stormy day.
    """
    scores = np.zeros(len(actual))
    actual, expected = np.abs(actual).T, np.abs(expected).T
    for cuboid in cube.cuboids(layer=1):
        inside, usual = cuboid.sum(actual), cuboid.sum(expected)
        usual += 0.1 * inside.mean(axis=1, keepdims=True) + 1e-100
        order = np.argsort(inside / usual, axis=0)
        running = np.take_along_axis(usual, order, 0).cumsum(axis=0)
        middle = np.take_along_axis(order, np.argmax(running >= running[-1] / 2, axis=0)[None], 0)
        drift = np.maximum(np.take_along_axis(inside / usual, middle, 0), 1)
        deviances = xlogy(inside, inside / (usual * drift)) - inside + usual * drift
        scores = np.maximum(scores, (deviances / drift**2 * (inside > usual * drift)).max(axis=0))
    return scores


def _cube_at(cube: Cube, values: Floats, fitted: Floats, period: int) -> Cube:
    """Return the cube whose target is an earlier period, with the history before it."""
    assert cube.past is not None
    before = slice(max(period - MAX_PERIODS, 0), period)
    past = replace(cube.past, values=values[before], ages=cube.past.ages[before], rows=None)
    forecast = replace(choose_forecast(cube), values=fitted[period], fitted=fitted[before])
    return replace(
        cube,
        reference=fitted[period],
        target=values[period],
        rows=None,
        direction="any",
        past=past.with_forecast(forecast),
    )


def _terms_of(cube: Cube, answer: Alternative) -> dict[Terms, float]:
    """Return each cause of an answer by its codes, with a range as one, and its evidence."""
    causes = {}
    for segment, evidence, span in zip(answer, answer.evidence, answer.spans, strict=True):
        terms = []
        for name, value in segment.items():
            axis = cube.dimensions.index(name)
            ends = (span.first, span.last) if span and span.dimension == name else (value, value)
            terms.append((axis, cube.levels[axis].index(ends[0]), cube.levels[axis].index(ends[1])))
        causes[tuple(terms)] = evidence
    return causes


def _leaves_of(cube: Cube, terms: Terms) -> Ints:
    inside = [
        (first <= cube.codes[axis]) & (cube.codes[axis] <= last) for axis, first, last in terms
    ]
    return np.flatnonzero(np.logical_and.reduce(inside))
