"""From a cube to what each leaf did in each period, beside what was expected of it."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rca_shapley.arrays import Floats, divide
from rca_shapley.cube import Cube, Past
from rca_shapley.forecast import choose_forecast
from rca_shapley.measures.formula import Ratio
from rca_shapley.sift import constants
from rca_shapley.sift.families import Binomial, Poisson


@dataclass(frozen=True, eq=False, kw_only=True)
class Signal:
    """Tables of (leaves, periods), the target last. One that is the same throughout is a number."""

    family: Poisson
    actual: Floats
    """A sum's amounts, or a ratio's numerators."""
    expected: Floats
    share: Floats
    """Each leaf's part of the period's volume."""
    exposure: Any = 1.0
    """A ratio's denominators."""
    offset: Any = 0.0
    """What shrinking a thin leaf's rate took from its reference. Totals need it back."""
    offset_size: Any = 0.0
    """The variance function of the offset."""
    inflation: Any
    """How much the noise of the reference adds to a leaf's variance."""
    pooled: float
    """How many periods the reference counts for beside the target."""
    total: float
    """The variance function of all leaves as expected."""
    typical: float
    """The same for an average leaf."""
    counted: bool
    """Whether the amounts are whole numbers, which cannot be finer than one."""

    @property
    def periods(self) -> int:
        return self.actual.shape[1]

    @property
    def is_rate(self) -> bool:
        return bool(np.ndim(self.exposure))

    def part(self, index: Any) -> "Signal":
        """Some leaves, some periods, or both."""
        tables = {name: each[index] for name, each in vars(self).items() if np.ndim(each) == 2}
        return replace(self, **tables)


class Signals:
    """The two ways in which a leaf can move a measure: by its own value, and by its weight."""

    def __init__(self, cube: Cube, most_periods: int) -> None:
        cube = cube.simplified() if cube.kind in ("linear", "ratio") else as_ratio(cube)
        self._pooled = 1.0 if cube.history is None else float(len(cube.history))
        if cube.past is None and cube.history is not None:
            ages = np.arange(len(cube.history), 0, -1)
            cube = replace(cube, past=Past(values=cube.history, ages=ages))
        actual, expected = cube.target[None], cube.reference[None]
        if cube.past is not None and len(cube.past) > 1:
            forecast = choose_forecast(cube)
            actual = np.concatenate([cube.past.values[-most_periods:], actual])
            expected = np.concatenate([forecast.fitted[-most_periods:], expected])
            if cube.history is None and np.allclose(forecast.values, cube.reference):
                self._pooled = 1 / float(forecast.weights @ forecast.weights)
        elif cube.history is None and _whole(cube.target) and not _whole(cube.reference):
            self._pooled = constants.POOLED_PERIODS
        self._actual, self._expected = (np.ascontiguousarray(t.T) for t in (actual, expected))

    def of_values(self) -> Signal:
        if len(self._actual) == 2:
            return _rates(self._actual, self._expected, self._pooled)
        return _amounts(*_positive(self._actual[0], self._expected[0]), self._pooled)

    def of_weights(self) -> Signal:
        return _amounts(np.abs(self._actual[1]), np.abs(self._expected[1]), self._pooled)


def _positive(actual: Floats, expected: Floats) -> tuple[Floats, Floats]:
    """Amounts that a factor can describe. Gains and losses are measured from below zero."""
    if expected.min() >= 0:
        return actual, expected
    if expected.sum() < 0:
        actual, expected = -actual, -expected
    if -expected[expected < 0].sum() < constants.MIXED_SIGNS * np.abs(expected).sum():
        return actual, expected
    origin = (np.abs(actual) + np.abs(expected)).mean(axis=1, keepdims=True) * 2
    return actual + origin, expected + origin


def _amounts(actual: Floats, expected: Floats, pooled: float) -> Signal:
    expected = _never_nothing(expected, actual, 1 / len(actual))
    volume, total = np.abs(actual) + np.abs(expected), float(np.abs(expected[:, -1]).sum())
    return Signal(
        family=Poisson(),
        actual=actual,
        expected=expected,
        share=volume * divide(1, volume.sum(axis=0)),
        inflation=1 + 1 / pooled,
        pooled=min(pooled, constants.POOLED_PERIODS),
        total=total,
        typical=total / len(actual),
        counted=_whole(actual),
    )


def _rates(actual: Floats, expected: Floats, pooled: float) -> Signal:
    (top, bottom), (usual_top, usual_bottom) = (
        (each[0] * np.where(each[1] < 0, -1, 1), np.abs(each[1])) for each in (actual, expected)
    )
    whole, family = _whole(bottom), Poisson()
    if (lowest := min(divide(top, bottom).min(), divide(usual_top, usual_bottom).min())) < 0:
        # An average that can be negative is measured from its lowest value.
        top, usual_top = top - lowest * bottom, usual_top - lowest * usual_bottom
    elif (top <= bottom).all() and (usual_top <= usual_bottom * (1 + 1e-9)).all():
        family = Binomial()
        if 2 * usual_top.sum() > usual_bottom.sum():
            top, usual_top = bottom - top, np.maximum(usual_bottom - usual_top, 0)
    totals, usual_totals = bottom.sum(axis=0), usual_bottom.sum(axis=0)
    usual_top = _never_nothing(usual_top, top, divide(usual_bottom, usual_totals))
    prior = constants.PRIOR_TRIALS * (1.0 if whole else 1e-6 * usual_bottom.mean()) + 1e-100
    trials = pooled * usual_bottom + prior
    rate = (pooled * usual_top + prior * divide(usual_top.sum(axis=0), usual_totals)) / trials
    rate = np.minimum(rate, 1) if isinstance(family, Binomial) else rate
    usual_size = family.variance(rate * usual_bottom, usual_bottom)
    return Signal(
        family=family,
        actual=top,
        expected=rate * bottom,
        share=divide(bottom, totals),
        exposure=bottom,
        offset=divide(totals, usual_totals) * (usual_top - rate * usual_bottom),
        offset_size=usual_size * (prior / trials) ** 2 / pooled,
        inflation=1 + bottom / trials,
        pooled=min(pooled, constants.POOLED_PERIODS),
        total=float(usual_size[:, -1].sum()),
        typical=float(usual_size[:, -1].mean()),
        counted=whole and _whole(top),
    )


def _never_nothing(expected: Floats, actual: Floats, shares: Floats | float) -> Floats:
    """Where less than one event is expected in all, the past cannot say in which leaves."""
    totals = np.abs(expected).sum(axis=0)
    event = 1.0 if _whole(actual) else 1e-6 * np.abs(actual).sum(axis=0)
    lacking = np.maximum(1 - divide(totals, event, 1.0), 0)
    return expected + lacking * (event / 2 * shares - expected) if lacking.any() else expected


def _whole(values: Floats) -> bool:
    return all(bool((part == np.rint(part)).all()) for part in (values[:100], values))


def as_ratio(cube: Cube) -> Cube:
    """Any other measure as the mean of the leaves' own values, weighted by their volumes."""
    units = divide(1, np.abs(np.nan_to_num([cube.reference, cube.target])).sum(axis=(0, 1)))

    def weighted(values: Floats, rows: Floats | None) -> Floats:
        with np.errstate(all="ignore"):
            own = cube.formula(values)
        known = np.isfinite(own)
        if rows is None or cube.summaries is None:
            rows = np.ones(own.shape) if cube.summaries else np.abs(values) @ units
        return np.stack([np.where(known, own, 0) * rows, known * rows], axis=-1)

    earlier = cube.reference[None] if cube.history is None else cube.history
    periods = weighted(np.concatenate([earlier, cube.target[None]]), cube.rows)
    return replace(
        cube,
        formula=Ratio(["a", "b"]),
        reference=periods[:-1].mean(axis=0),
        target=periods[-1],
        history=None if cube.history is None else periods[:-1],
        past=cube.past and replace(cube.past, values=weighted(cube.past.values, cube.past.rows)),
        summaries=None,
    )
