"""A measure over some leaves in each period, beside its forecast and its usual range."""

from dataclasses import dataclass

import numpy as np

from rca_shapley.arrays import Floats, Mask, divide
from rca_shapley.cube import Cube
from rca_shapley.forecast.measures import choose_forecast
from rca_shapley.measures.formula import Ratio

_USUAL_QUANTILE = 0.8
_BAND = 2.0
"""The band reaches this many times the error that four periods in five stay within."""
_MAX_MEDIANS = 3.0
"""That error is held to this many median errors, since a long incident can reach the quantile."""


@dataclass(frozen=True)
class Track:
    """Each array has a value for every past period, then for the target."""

    actual: Floats
    expected: Floats
    scale: Floats
    """How large a period's error tends to be, relative to the other periods'."""

    @classmethod
    def of(cls, cube: Cube, leaves: Mask, *, volume: bool = False) -> "Track":
        """Return the measure of an additive cube with a past; with `volume`, its denominator."""
        assert cube.past is not None
        actual = np.vstack([cube.past.values[:, leaves].sum(axis=1), cube.target[leaves].sum(0)])
        fitted = choose_forecast(cube).fitted[:, leaves].sum(axis=1)
        expected = np.vstack([fitted, cube.reference[leaves].sum(axis=0)])
        formula = cube.formula
        if isinstance(formula, Ratio):
            now, usual = (formula.parts(table)[1] for table in (actual, expected))
            if not volume:
                # A rate's error shrinks with the square root of its denominator.
                scale = divide(1, np.sqrt(np.abs(now)), np.nan)
                return cls(formula(actual), formula(expected), scale)
        else:
            with np.errstate(all="ignore"):
                now, usual = formula(actual), formula(expected)
        # A sum's error grows with its level, though less than in proportion.
        level = np.abs(np.nan_to_num(usual))
        return cls(now, usual, divide(level, level.mean()) + 0.5)

    @property
    def errors(self) -> Floats:
        """The errors over their scale; 0 where the measure is undefined."""
        return np.nan_to_num((self.actual - self.expected) / self.scale, posinf=0, neginf=0)

    @property
    def usual_error(self) -> float:
        """The half-width of the band, in the units of `errors`."""
        median, high = np.quantile(np.abs(self.errors[:-1]), [0.5, _USUAL_QUANTILE])
        return _BAND * float(min(high, _MAX_MEDIANS * median) if median else high)
