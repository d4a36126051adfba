"""Turning a Python function into a `Formula`, by calling it on stand-ins for numbers.

`LinearFractional` symbols show whether it is linear or a ratio. For any other function, `Dual`
numbers give the gradient by forward-mode automatic differentiation.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from rca_shapley.arrays import Floats
from rca_shapley.errors import RcaError
from rca_shapley.measures.formula import Formula, Linear, Ratio

# What a function written for plain numbers raises when given something else.
UNTRACEABLE = (TypeError, ValueError, AttributeError, ArithmeticError)
# The sixth-order central difference: the weight of f(x + kh) − f(x − kh) for each k.
_STENCIL = {1: 3 / 4, 2: -3 / 20, 3: 1 / 60}
_RELATIVE_STEP = 2e-3

# For each function, its partial derivatives given its arguments.
_PARTIALS: dict[np.ufunc, Callable[..., tuple[Any, ...]]] = {
    np.add: lambda x, y: (1.0, 1.0),
    np.subtract: lambda x, y: (1.0, -1.0),
    np.multiply: lambda x, y: (y, x),
    np.divide: lambda x, y: (1 / y, -x / y / y),
    np.power: lambda x, y: (y * x ** (y - 1), np.where(x == 0, 0.0, x**y * np.log(x))),
    np.maximum: lambda x, y: (x >= y, x < y),
    np.minimum: lambda x, y: (x <= y, x > y),
    np.fmax: lambda x, y: (np.fmax(x, y) == x, np.fmax(x, y) != x),
    np.fmin: lambda x, y: (np.fmin(x, y) == x, np.fmin(x, y) != x),
    np.positive: lambda x: (1.0,),
    np.negative: lambda x: (-1.0,),
    np.absolute: lambda x: (np.sign(x),),
    np.square: lambda x: (2 * x,),
    np.sqrt: lambda x: (0.5 / np.sqrt(x),),
    np.exp: lambda x: (np.exp(x),),
    np.expm1: lambda x: (np.exp(x),),
    np.log: lambda x: (1 / x,),
    np.log1p: lambda x: (1 / (1 + x),),
    np.log2: lambda x: (1 / (x * np.log(2)),),
    np.log10: lambda x: (1 / (x * np.log(10)),),
}
_PREDICATES = {
    np.less,
    np.less_equal,
    np.greater,
    np.greater_equal,
    np.equal,
    np.not_equal,
    np.isfinite,
}


def formula_of(
    function: Callable[..., Any], names: Sequence[str], text: str, *, stepped: bool = False
) -> Formula:
    """Return a `Linear`, a `Ratio` or else a `General` formula for a function.

    The function takes one argument for each sub-measure. `stepped` says that it has steps, such as
    rounding, and so no useful gradient.
    """
    *symbols, unit = np.eye(len(names) + 1)
    with suppress(*UNTRACEABLE), np.errstate(all="ignore"):
        form = function(*(LinearFractional(symbol, unit) for symbol in symbols))
        if isinstance(form, LinearFractional) and np.isfinite([form.top, form.bottom]).all():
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
                values = np.vectorize(self._call_on_scalars, otypes=[float])(*columns)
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

    def _trace(self, totals: Floats) -> "Dual | None":
        """Call the function on dual numbers; return None if it cannot take them."""
        divisors: list[Floats] = []
        duals = [
            Dual(totals[..., column], np.broadcast_to(unit, totals.shape), divisors)
            for column, unit in enumerate(np.eye(len(self.names)))
        ]
        with suppress(*UNTRACEABLE), np.errstate(all="ignore"):
            result = self._function(*duals)
            return result if isinstance(result, Dual) else None
        return None

    def _call_on_scalars(self, *values: float) -> float:
        """Call the function on plain floats; return NaN where it is undefined."""
        try:
            result = self._function(*map(float, values))
        except (ArithmeticError, ValueError):
            return np.nan
        if result is None or isinstance(result, complex):
            return np.nan
        if np.ndim(result) or isinstance(result, str):
            raise RcaError(f"The formula {self.text} must return one number; got {result!r:.80}.")
        return float(result)


class Dual(NDArrayOperatorsMixin):
    """Dual numbers: values that carry their gradients through NumPy's functions.

    All the numbers of one call share the list `divisors`, which records each value divided by.
    """

    def __init__(self, value: Floats, slopes: Floats, divisors: list[Floats]) -> None:
        self.value = value
        self.slopes = slopes
        self.divisors = divisors

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        if method != "__call__" or not (ufunc in _PARTIALS or ufunc in _PREDICATES):
            return NotImplemented
        values = [_value(each) for each in inputs]
        if ufunc in _PREDICATES:
            return ufunc(*values)
        if ufunc is np.divide and isinstance(inputs[1], Dual):
            self.divisors.append(values[1])
        if ufunc is np.power and isinstance(inputs[0], Dual) and np.all(values[1] < 0):
            self.divisors.append(values[0])
        slopes = np.zeros_like(self.slopes)
        for each, partial in zip(inputs, _PARTIALS[ufunc](*values), strict=True):
            if isinstance(each, Dual):
                slopes += np.where(each.slopes == 0, 0, np.expand_dims(partial, -1) * each.slopes)
        return Dual(ufunc(*values), slopes, self.divisors)

    def __array_function__(self, function: Any, types: Any, args: Any, options: Any) -> Any:
        if function is not np.where:
            return NotImplemented
        test, *branches = args
        test = _value(test).astype(bool)
        slopes = np.where(test[..., None], *(getattr(each, "slopes", 0.0) for each in branches))
        return Dual(np.where(test, *map(_value, branches)), slopes, self.divisors)

    def __bool__(self) -> bool:
        raise TypeError("a batch of values has no truth value")


def _value(operand: Any) -> Floats:
    return operand.value if isinstance(operand, Dual) else np.asarray(operand, float)


class LinearFractional(NDArrayOperatorsMixin):
    """A symbol for (a·x + b) / (c·x + d), with `top` = [a…, b] and `bottom` = [c…, d].

    Any operation whose result is not of this form raises TypeError.
    """

    def __init__(self, top: Floats, bottom: Floats) -> None:
        if not bottom[:-1].any():
            top, bottom = top / bottom[-1], bottom / bottom[-1]
        self.top = top
        self.bottom = bottom

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        unit = np.eye(len(self.top))[-1]
        x, *others = (
            f if isinstance(f, LinearFractional) else LinearFractional(f * unit, unit)
            for f in inputs
        )
        if ufunc is np.negative:
            return LinearFractional(-x.top, x.bottom)
        if ufunc not in (np.add, np.subtract, np.multiply, np.divide):
            return NotImplemented
        y = others[0]
        if ufunc is np.multiply:
            return LinearFractional(
                _affine_product(x.top, y.top), _affine_product(x.bottom, y.bottom)
            )
        if np.array_equal(x.bottom, y.bottom):
            if ufunc is np.divide:
                return LinearFractional(x.top, y.top)
            return LinearFractional(ufunc(x.top, y.top), x.bottom)
        left, right = _affine_product(x.top, y.bottom), _affine_product(y.top, x.bottom)
        if ufunc is np.divide:
            return LinearFractional(left, right)
        return LinearFractional(ufunc(left, right), _affine_product(x.bottom, y.bottom))

    def __array_function__(self, function: Any, types: Any, args: Any, options: Any) -> Any:
        return NotImplemented

    def __bool__(self) -> bool:
        raise TypeError("a symbol has no truth value")


def _affine_product(x: Floats, y: Floats) -> Floats:
    """Multiply two affine forms, at least one of which must be constant."""
    if x[:-1].any() and y[:-1].any():
        raise TypeError("the product of two variables is not affine")
    return x * y[-1] if x[:-1].any() else y * x[-1]
