"""A measure over some leaves, period by period, beside what was expected of it."""

from dataclasses import dataclass

import numpy as np

from rca_shapley.arrays import Floats, Mask, divide
from rca_shapley.cube import Cube
from rca_shapley.forecast.measures import choose_forecast
from rca_shapley.measures.formula import Ratio

_MAX_MEDIANS = 3.0
_USUAL_QUANTILE = 0.8
_BAND = 2.0
"""The band reaches this many times the error that four periods in five stay within."""


@dataclass(frozen=True)
class Track:
    """Each array has a value for every past period, then for the target."""

    actual: Floats
    expected: Floats
    scale: Floats
    """How the size of a period's error varies with its volume."""

    @classmethod
    def of(cls, cube: Cube, leaves: Mask, *, volume: bool = False) -> "Track":
        """The measure of an additive cube with a past; or with `volume`, a ratio's denominator."""
        assert cube.past is not None
        actual = np.vstack([cube.past.values[:, leaves].sum(axis=1), cube.target[leaves].sum(0)])
        fitted = choose_forecast(cube).fitted[:, leaves].sum(axis=1)
        expected = np.vstack([fitted, cube.reference[leaves].sum(axis=0)])
        formula = cube.formula
        if isinstance(formula, Ratio):
            sizes = [formula.parts(table)[1] for table in (actual, expected)]
            if not volume:
                scale = divide(1, np.sqrt(np.abs(sizes[0])), np.nan)
                return cls(formula(actual), formula(expected), scale)
            now, usual = sizes
        else:
            with np.errstate(all="ignore"):
                now, usual = formula(actual), formula(expected)
        # A sum's errors grow with its level, though less than in proportion.
        level = np.abs(np.nan_to_num(usual))
        return cls(now, usual, divide(level, level.mean()) + 0.5)

    @property
    def errors(self) -> Floats:
        """Comparable between periods; 0 where the measure is undefined."""
        return np.nan_to_num((self.actual - self.expected) / self.scale, posinf=0, neginf=0)

    @property
    def usual_error(self) -> float:
        """The half-width of the band, in the units of `errors`."""
        median, high = np.quantile(np.abs(self.errors[:-1]), [0.5, _USUAL_QUANTILE])
        # A long incident can reach the quantile, but not the median.
        return _BAND * float(min(high, _MAX_MEDIANS * median) if median else high)
