"""Formulas from Python functions, classified by what they do."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from rca_shapley.arrays import Floats
from rca_shapley.errors import RcaError
from rca_shapley.measures.formula import Formula, Linear, Ratio
from rca_shapley.measures.tracing import Dual, Fraction

# What a function written for plain numbers raises when given something else.
UNTRACEABLE = (TypeError, ValueError, AttributeError, ArithmeticError)
_STENCIL = {1: 3 / 4, 2: -3 / 20, 3: 1 / 60}
_RELATIVE_STEP = 2e-3


def formula_of(
    function: Callable[..., Any], names: Sequence[str], text: str, *, stepped: bool = False
) -> Formula:
    """The most specific formula for a function with an argument for each sub-measure."""
    *symbols, unit = np.eye(len(names) + 1)
    with suppress(*UNTRACEABLE), np.errstate(all="ignore"):
        form = function(*(Fraction(symbol, unit) for symbol in symbols))
        if isinstance(form, Fraction) and np.isfinite([form.top, form.bottom]).all():
            top, bottom = form.top[:-1], form.bottom[:-1]
            if not bottom.any():
                return Linear(names, weights=top, constant=form.top[-1], text=text)
            if not form.top[-1] and not form.bottom[-1]:
                return Ratio(names, numerator=top, denominator=bottom, text=text)
    return General(function, names, text, stepped=stepped)


class General(Formula):
    """Any function of the sub-measures.

    Its slopes are analytic if it uses arithmetic and NumPy, and finite differences if not.
    """

    def __init__(
        self, function: Callable[..., Any], names: Sequence[str], text: str, *, stepped: bool
    ) -> None:
        super().__init__(names, text)
        self._function = function
        self._stepped = stepped
        self._traceable = self._trace(np.ones((2, len(names)))) is not None

    @property
    def differentiable(self) -> bool:
        return not self._stepped

    @property
    def slope_tolerance(self) -> float:
        return 1e-12 if self._traceable else 1e-10

    def __call__(self, totals: Floats) -> Floats:
        columns = np.moveaxis(totals, -1, 0)
        with np.errstate(all="ignore"):
            # Only a function that could be traced is known to treat an array entry by entry.
            if self._traceable or self._stepped:
                values = np.broadcast_to(self._function(*columns), totals.shape[:-1])
            else:
                values = np.vectorize(self._one, otypes=[float])(*columns)
        return np.where(np.isfinite(values), values, np.nan)

    def gradient(self, totals: Floats) -> Floats:
        traced = self._trace(totals)
        if traced is not None:
            return np.broadcast_to(traced.slopes, totals.shape)
        steps = _RELATIVE_STEP * np.where(totals == 0, 1.0, np.abs(totals))
        shifts = steps[..., None] * np.eye(len(self.names))
        around = totals[..., None, :]
        differences = [
            weight * (self(around + reach * shifts) - self(around - reach * shifts))
            for reach, weight in _STENCIL.items()
        ]
        return np.sum(differences, axis=0) / steps

    def denominators(self, totals: Floats) -> list[Floats]:
        traced = self._trace(totals)
        return [] if traced is None else traced.divisors

    def _trace(self, totals: Floats) -> Dual | None:
        divisors: list[Floats] = []
        duals = [
            Dual(totals[..., column], np.broadcast_to(unit, totals.shape), divisors)
            for column, unit in enumerate(np.eye(len(self.names)))
        ]
        with suppress(*UNTRACEABLE), np.errstate(all="ignore"):
            result = self._function(*duals)
            return result if isinstance(result, Dual) else None
        return None

    def _one(self, *values: float) -> float:
        try:
            result = self._function(*map(float, values))
        except (ArithmeticError, ValueError):
            return np.nan
        if result is None or isinstance(result, complex):
            return np.nan
        if np.ndim(result) or isinstance(result, str):
            raise RcaError(f"The formula {self.text} must return one number; got {result!r:.80}.")
        return float(result)
