"""Evaluating the part of a measure outside its aggregates, with NumPy.

It follows SQL's three-valued logic: NULL is NaN, and a condition is 1, 0 or NaN.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
from sqlglot import exp

from rca_shapley.errors import RcaError
from rca_shapley.measures.autodiff import formula_of
from rca_shapley.measures.formula import Formula
from rca_shapley.measures.parser import Node, calendar_part, show

_STEP_FUNCTIONS = (exp.Round, exp.Floor, exp.Ceil, exp.Sign, exp.Mod)


def slot(position: int) -> Node:
    """Return the placeholder that stands for a sub-measure in a formula's tree."""
    return exp.Placeholder(this=str(position))


def compile_formula(tree: Node, names: Sequence[str], text: str) -> Formula:
    """Return the formula of a tree whose slots stand for the sub-measures `names`."""
    function = _Compiled(tree)
    with np.errstate(all="ignore"):
        function(*np.ones(len(names)))  # Refuses now what it could not compute later.
    stepped = any(
        isinstance(n, _STEP_FUNCTIONS) or _cast_digits(n) is not None for n in tree.walk()
    )
    return formula_of(function, names, text, stepped=stepped)


def compose_formula(
    function: Callable[..., Any], arguments: Sequence[Node], names: Sequence[str], text: str
) -> Formula:
    """Return the formula of a Python function whose arguments are trees with slots."""
    stepped = not all(compile_formula(tree, names, text).differentiable for tree in arguments)
    if stepped:  # It is then called on arrays, whatever it was written for.
        function = np.vectorize(function, otypes=[float])
    return formula_of(_Composed(function, tuple(arguments)), names, text, stepped=stepped)


@dataclass(frozen=True)
class _Compiled:
    """A tree as a function of its slots' values. Unlike a closure, it can be pickled."""

    tree: Node

    def __call__(self, *values: Any) -> Any:
        return _evaluate(self.tree, values)


@dataclass(frozen=True)
class _Composed:
    """A Python function of some trees, as a function of their slots' values."""

    function: Callable[..., Any]
    arguments: tuple[Node, ...]

    def __call__(self, *values: Any) -> Any:
        return self.function(*(_evaluate(tree, values) for tree in self.arguments))


def _evaluate(node: Node, values: Sequence[Any]) -> Any:
    """Return a tree's value, given the value of each slot."""
    if isinstance(node, exp.Placeholder):
        return values[int(node.this)]
    if isinstance(node, exp.Null):
        return np.nan
    if isinstance(node, exp.Boolean) or (isinstance(node, exp.Literal) and node.is_number):
        return np.float64(node.this)
    if isinstance(node, exp.Case):
        return _case(node, values)
    if isinstance(node, exp.Is) and isinstance(node.expression, exp.Null):
        return 1.0 - np.isfinite(_evaluate(node.this, values))
    if isinstance(node, exp.Cast) and node.to.is_type(*exp.DataType.NUMERIC_TYPES):
        value, digits = _evaluate(node.this, values), _cast_digits(node)
        return value if digits is None else _round(value, digits)
    if isinstance(node, exp.Div):
        return np.divide(
            _evaluate(node.this, values), _evaluate(_without_zero_guard(node.right), values)
        )
    if type(node) not in _OPERATIONS:
        raise RcaError(
            f"Outside its aggregates a measure works on numbers, so it cannot use "
            f"{show(node) if node.is_string else calendar_part(node) or node.key.upper()} there."
        )
    operands = [node.args.get(name) for name in node.arg_types]
    flat = [one for each in operands for one in (each if isinstance(each, list) else [each])]
    return _OPERATIONS[type(node)](*(_evaluate(n, values) for n in flat if isinstance(n, Node)))


def _case(node: exp.Case, values: Sequence[Any]) -> Any:
    default = node.args.get("default")
    result = np.nan if default is None else _evaluate(default, values)
    for branch in reversed(node.args["ifs"]):
        test = _evaluate(branch.this, values)
        if node.this is not None:
            test = _compare(np.equal, _evaluate(node.this, values), test)
        result = np.where(_is_true(test), _evaluate(branch.args["true"], values), result)
    return result


def _without_zero_guard(divisor: Node) -> Node:
    """Return b for the divisor `nullif(b, 0)`, since dividing by zero is undefined anyway."""
    inner = divisor.unnest()
    if isinstance(inner, exp.Nullif) and inner.expression.is_number:
        return inner.this if inner.expression.to_py() == 0 else divisor
    return divisor


def _cast_digits(node: Node) -> int | None:
    """Return the decimal places to which a cast rounds, or None if the node does not round."""
    if not isinstance(node, exp.Cast):
        return None
    if node.to.is_type(*exp.DataType.INTEGER_TYPES):
        return 0
    sizes = node.to.expressions if node.to.is_type("decimal") else []
    # Beside a division, a cast to a decimal is SQL's way to ask for one that does not truncate.
    if not sizes or isinstance(node.parent, exp.Div):
        return None
    return int(sizes[1].name) if len(sizes) > 1 else 0


def _round(value: Any, digits: Any = 0) -> Any:
    """Round halves away from zero, as SQL does. NumPy rounds them to even."""
    # The nudge rounds a number as it is written: 1.005 is stored as a little less.
    scale = 10.0**digits * (1 + 2.0**-51 * np.not_equal(digits, 0))
    return np.sign(value) * np.floor(np.abs(value) * scale + 0.5) / 10.0**digits


def _compare(comparison: np.ufunc, x: Any, y: Any) -> Any:
    """Return a comparison as 1 or 0, or as NaN if either side is NULL."""
    return np.where(np.isfinite(x) & np.isfinite(y), comparison(x, y), np.nan)


def _and(x: Any, y: Any) -> Any:
    """Return SQL's AND: 0 if either side is 0, and otherwise NaN if either is NULL."""
    return np.where(np.equal(x, 0) | np.equal(y, 0), 0.0, x * y)


def _is_true(test: Any) -> Any:
    """Return True where a condition holds. NULL does not."""
    return np.isfinite(test) & np.not_equal(test, 0)


_OPERATIONS: dict[type, Any] = {
    exp.Add: np.add,
    exp.Sub: np.subtract,
    exp.Mul: np.multiply,
    exp.Mod: np.fmod,
    exp.Pow: np.power,
    exp.Neg: np.negative,
    exp.Paren: lambda x: x,
    exp.Abs: np.absolute,
    exp.Sqrt: np.sqrt,
    exp.Exp: np.exp,
    exp.Ln: np.log,
    exp.Log: lambda x, y=None: np.log10(x) if y is None else np.log(y) / np.log(x),
    exp.Round: _round,
    exp.Floor: np.floor,
    exp.Ceil: np.ceil,
    exp.Sign: np.sign,
    exp.Greatest: lambda *values: reduce(np.fmax, values),
    exp.Least: lambda *values: reduce(np.fmin, values),
    exp.Coalesce: lambda *values: reduce(lambda x, y: np.where(np.isfinite(x), x, y), values),
    exp.Nullif: lambda x, y: np.where(np.equal(x, y), np.nan, x),
    exp.If: lambda test, x, y=np.nan: np.where(_is_true(test), x, y),
    exp.EQ: lambda x, y: _compare(np.equal, x, y),
    exp.NEQ: lambda x, y: _compare(np.not_equal, x, y),
    exp.GT: lambda x, y: _compare(np.greater, x, y),
    exp.GTE: lambda x, y: _compare(np.greater_equal, x, y),
    exp.LT: lambda x, y: _compare(np.less, x, y),
    exp.LTE: lambda x, y: _compare(np.less_equal, x, y),
    exp.Between: lambda x, low, high: _and(
        _compare(np.less_equal, low, x), _compare(np.less_equal, x, high)
    ),
    exp.And: lambda x, y: _and(x, y),
    exp.Or: lambda x, y: 1 - _and(1 - x, 1 - y),
    exp.Not: lambda x: 1 - x,
}
