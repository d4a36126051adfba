"""Stand-ins for numbers that reveal a formula's structure and slopes as it computes."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from rca_shapley.arrays import Floats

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
_TESTS = {
    np.less,
    np.less_equal,
    np.greater,
    np.greater_equal,
    np.equal,
    np.not_equal,
    np.isfinite,
}


class Dual(NDArrayOperatorsMixin):
    """Values with their gradients: forward-mode differentiation through NumPy's functions."""

    def __init__(self, value: Floats, slopes: Floats, divisors: list[Floats]) -> None:
        self.value = value
        self.slopes = slopes
        self.divisors = divisors

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        if method != "__call__" or not (ufunc in _PARTIALS or ufunc in _TESTS):
            return NotImplemented
        values = [_value(each) for each in inputs]
        if ufunc in _TESTS:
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


class Fraction(NDArrayOperatorsMixin):
    """One affine form over another; each is a weight for each sub-measure, then a constant.

    Any operation whose result is not such a fraction raises TypeError.
    """

    def __init__(self, top: Floats, bottom: Floats) -> None:
        if not bottom[:-1].any():
            top, bottom = top / bottom[-1], bottom / bottom[-1]
        self.top = top
        self.bottom = bottom

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        unit = np.eye(len(self.top))[-1]
        x, *others = (f if isinstance(f, Fraction) else Fraction(f * unit, unit) for f in inputs)
        if ufunc is np.negative:
            return Fraction(-x.top, x.bottom)
        if ufunc not in (np.add, np.subtract, np.multiply, np.divide):
            return NotImplemented
        y = others[0]
        if ufunc is np.multiply:
            return Fraction(_product(x.top, y.top), _product(x.bottom, y.bottom))
        if np.array_equal(x.bottom, y.bottom):
            if ufunc is np.divide:
                return Fraction(x.top, y.top)
            return Fraction(ufunc(x.top, y.top), x.bottom)
        left, right = _product(x.top, y.bottom), _product(y.top, x.bottom)
        if ufunc is np.divide:
            return Fraction(left, right)
        return Fraction(ufunc(left, right), _product(x.bottom, y.bottom))

    def __array_function__(self, function: Any, types: Any, args: Any, options: Any) -> Any:
        return NotImplemented

    def __bool__(self) -> bool:
        raise TypeError("a symbol has no truth value")


def _product(x: Floats, y: Floats) -> Floats:
    if x[:-1].any() and y[:-1].any():
        raise TypeError("the product of two variables is not affine")
    return x * y[-1] if x[:-1].any() else y * x[-1]
