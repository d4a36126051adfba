"""Turn a cube into what each leaf did in each period, beside what was expected of it."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rca_shapley.arrays import Floats, divide
from rca_shapley.cube import Cube
from rca_shapley.forecast import choose_forecast
from rca_shapley.measures.formula import Ratio
from rca_shapley.sift import constants
from rca_shapley.sift.families import Binomial, Poisson


@dataclass(frozen=True, eq=False, kw_only=True)
class Observations:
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

    @property
    def errors(self) -> Floats:
        """Each leaf's actual value less its expectation, before any drift."""
        return self.actual - self.offset - self.expected

    def part(self, index: Any) -> "Observations":
        """Return the observations of some leaves, some periods, or both."""
        tables = {name: each[index] for name, each in vars(self).items() if np.ndim(each) == 2}
        return replace(self, **tables)


class Periods:
    """A cube's leaves in each earlier period and in the target, beside their expectations."""

    def __init__(self, cube: Cube) -> None:
        cube = cube.simplified() if cube.kind in ("linear", "ratio") else as_ratio(cube)
        actual, expected, self._pooled = _with_expectations(cube)
        self._actual, self._expected = (np.ascontiguousarray(t.T) for t in (actual, expected))

    def values(self) -> Observations:
        """Return the leaves' own values: the amounts of a sum, or the rates of a ratio."""
        if len(self._actual) == 2:
            return _with_leaf_variances(_rates(self._actual, self._expected, self._pooled))
        return _with_leaf_variances(
            _amounts(*_positive(self._actual[0], self._expected[0]), self._pooled)
        )

    def denominators(self) -> Observations:
        """Return a ratio's denominators, as the amounts of a sum."""
        return _amounts(np.abs(self._actual[1]), np.abs(self._expected[1]), self._pooled)


def _with_expectations(cube: Cube) -> tuple[Floats, Floats, float]:
    """Return the actual and expected values of each period, and how many periods a reference pools.

    The tables are (periods, leaves, sub-measures), the target last. Without a long past, each of a
    few reference periods is expected to be the mean of the others.
    """
    history, past, reference = cube.history, cube.past, cube.reference
    known = 0 if past is None else len(past)
    pooled = 1.0 if history is None else float(len(history))
    if history is not None and pooled >= constants.MIN_HISTORY and known < constants.LONG_HISTORY:
        actual = _undisturbed(cube, history)
        expected = (actual.sum(axis=0) - actual) / (pooled - 1)
        reference = reference if actual is history else actual.mean(axis=0)
    elif past is not None and known >= constants.MIN_HISTORY:
        recent = slice(-constants.MAX_PERIODS, None)
        actual, expected = past.values[recent], choose_forecast(cube).fitted[recent]
        pooled = constants.POOLED_PERIODS if history is None else pooled
    else:
        # Fractions beside whole counts are a forecast, which is steadier than one period.
        if history is None and _whole(cube.target) and not _whole(cube.reference):
            pooled = constants.POOLED_PERIODS
        return cube.target[None], cube.reference[None], pooled
    return np.r_[actual, cube.target[None]], np.r_[expected, reference[None]], pooled


def _undisturbed(cube: Cube, history: Floats) -> Floats:
    """Return the reference periods, with earlier ones in place of those that hold the same fault.

    A fault that comes and goes would otherwise raise its own reference and variance. A period holds
    it if the measure left the past's median the way that it did in the target. This applies to a
    ratio whose references are the last periods, where the past has enough others.
    """
    past, count = cube.past, len(history)
    if past is None or cube.kind != "ratio" or not np.array_equal(past.values[-count:], history):
        return history
    with np.errstate(all="ignore"):
        levels = cube.formula(np.r_[past.values.sum(axis=1), [cube.target.sum(axis=0)]])
        moves = levels / np.median(levels[:-1]) - 1
    least = constants.DISTURBED * max(abs(moves[-1]), 1)
    disturbed = moves[:-1] * np.sign(moves[-1]) > least
    others = past.values[~disturbed]
    return others[-count:] if disturbed[-count:].any() and len(others) >= count else history


def _with_leaf_variances(observations: Observations) -> Observations:
    """Inflate the variance of a leaf that has been far noisier than the median leaf.

    Among a few leaves, one such would set the drift and the dispersion of all. It must be noisier
    both for its size and for its squared size, since either may be how variance grows.
    """
    if observations.periods == 1 or len(observations.actual) > constants.FEW_LEAVES:
        return observations
    earlier = observations.part(np.s_[:, :-1])
    squares = np.median(earlier.errors**2, axis=1)
    size = np.abs(earlier.expected).mean(axis=1)
    relative = divide(squares, [size, size**2])
    ratio = divide(relative, np.median(relative, axis=1, keepdims=True)).min(axis=0)
    factors = np.outer(np.maximum(ratio / constants.NOISY_LEAF, 1), np.ones(observations.periods))
    return replace(observations, inflation=observations.inflation * factors)


def _positive(actual: Floats, expected: Floats) -> tuple[Floats, Floats]:
    """Return amounts that a factor can describe. Gains and losses are measured from below zero."""
    if expected.min() >= 0:
        return actual, expected
    if expected.sum() < 0:
        actual, expected = -actual, -expected
    if -expected[expected < 0].sum() < constants.MIXED_SIGNS * np.abs(expected).sum():
        return actual, expected
    origin = (np.abs(actual) + np.abs(expected)).mean(axis=1, keepdims=True) * 2
    return actual + origin, expected + origin


def _amounts(actual: Floats, expected: Floats, pooled: float) -> Observations:
    """Return the observations of a sum, from tables of (leaves, periods)."""
    expected = _at_least_half_an_event(expected, actual, 1 / len(actual))
    volume, total = np.abs(actual) + np.abs(expected), float(np.abs(expected[:, -1]).sum())
    return Observations(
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


def _rates(actual: Floats, expected: Floats, pooled: float) -> Observations:
    """Return the observations of a ratio, from tables of (2, leaves, periods).

    A proportion is turned to count its rarer outcome. Each leaf's expected rate is shrunk towards
    the overall one and multiplied by its actual denominator, so a shift in the mix is no error.
    """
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
    usual_top = _at_least_half_an_event(usual_top, top, divide(usual_bottom, usual_totals))
    prior = constants.PRIOR_TRIALS * (1.0 if whole else 1e-6 * usual_bottom.mean()) + 1e-100
    trials = pooled * usual_bottom + prior
    rate = (pooled * usual_top + prior * divide(usual_top.sum(axis=0), usual_totals)) / trials
    rate = np.minimum(rate, 1) if isinstance(family, Binomial) else rate
    usual_size = family.variance(rate * usual_bottom, usual_bottom)
    return Observations(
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


def _at_least_half_an_event(expected: Floats, actual: Floats, shares: Floats | float) -> Floats:
    """Where under one event is expected in all, spread half an event over the leaves by share."""
    totals = np.abs(expected).sum(axis=0)
    event = 1.0 if _whole(actual) else 1e-6 * np.abs(actual).sum(axis=0)
    lacking = np.maximum(1 - divide(totals, event, 1.0), 0)
    return expected + lacking * (event / 2 * shares - expected) if lacking.any() else expected


def _whole(values: Floats) -> bool:
    """Return True if all values are whole numbers. The first few usually settle it."""
    return all(bool((part == np.rint(part)).all()) for part in (values[:100], values))


def as_ratio(cube: Cube) -> Cube:
    """Return any other measure as the mean of the leaves' own values, weighted by their volumes."""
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
