"""Splitting a measure that is written as a product into its factors."""

from collections.abc import Callable, Sequence
from numbers import Real
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin
from sqlglot import exp

from rca_shapley.measures.autodiff import UNTRACEABLE
from rca_shapley.measures.evaluate import compile_formula
from rca_shapley.measures.formula import Factor
from rca_shapley.measures.parser import AGGREGATES, Node, show
from rca_shapley.measures.submeasures import aggregate_text

_OPERATORS: dict[np.ufunc, type[exp.Binary]] = {
    np.add: exp.Add,
    np.subtract: exp.Sub,
    np.multiply: exp.Mul,
    np.divide: exp.Div,
}


def factors_of(
    tree: Node, to_slots: Callable[[Node], Node], names: Sequence[str]
) -> tuple[Factor, ...]:
    """Return a product's factors, or nothing unless at least two of them vary.

    `to_slots` replaces a tree's sub-measures with slots, as `compile_formula` needs.
    """
    while isinstance(tree, exp.Paren | exp.Alias):
        tree = tree.this
    # One quantity is one player, however often it is multiplied.
    distinct: dict[str, Node] = {}
    for node in _split_product(tree):
        name = _factor_name(node)
        distinct[name] = exp.Mul(this=distinct[name], expression=node) if name in distinct else node
    if len(distinct) < 2:
        return ()
    return tuple(
        Factor(_factor_name(node), compile_formula(to_slots(node), names, _factor_name(node)))
        for node in distinct.values()
    )


def _split_product(tree: Node) -> list[Node]:
    """Return the factors of a tree, in order.

    A divisor or a constant joins the factor before it, so `a * b / c` gives a and b / c.
    """
    if not isinstance(tree, exp.Mul | exp.Div):
        return [tree.copy()]
    *earlier, last = _split_product(tree.left)
    if isinstance(tree, exp.Mul) and _varies(last) and _varies(tree.right):
        return [*earlier, last, tree.right.copy()]
    return [*earlier, type(tree)(this=last, expression=tree.right.copy())]


def _varies(node: Node) -> bool:
    """Return True if a tree depends on the data."""
    return node.find(exp.Column, *AGGREGATES) is not None


def _factor_name(factor: Node) -> str:
    """Return a factor's text, with each named part replaced by its name."""

    def by_name(node: Node) -> Node:
        if isinstance(node, (exp.Filter, *AGGREGATES)):
            return exp.var(aggregate_text(node))
        inner = node.unnest()
        return exp.var(inner.alias_or_name) if isinstance(inner, exp.Alias | exp.Column) else node

    return show(factor.transform(by_name).unnest())


def traced_tree(function: Callable[..., Any], arguments: Sequence[Node]) -> Node | None:
    """Return the tree that a Python function computes; None if it uses more than + − × ÷."""
    try:
        result = function(*map(_Symbol, arguments))
    except UNTRACEABLE:
        return None
    return result.tree if isinstance(result, _Symbol) else None


class _Symbol(NDArrayOperatorsMixin):
    """A stand-in for a number, which records the arithmetic done on it as a tree."""

    def __init__(self, tree: Node) -> None:
        self.tree = tree

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        if ufunc not in _OPERATORS or not all(isinstance(x, _Symbol | Real) for x in inputs):
            return NotImplemented
        left, right = (
            x.tree.copy() if isinstance(x, _Symbol) else exp.Literal.number(x) for x in inputs
        )
        if isinstance(left, exp.Add | exp.Sub) and ufunc in (np.multiply, np.divide):
            left = exp.Paren(this=left)
        if isinstance(right, exp.Binary):
            right = exp.Paren(this=right)
        return _Symbol(_OPERATORS[ufunc](this=left, expression=right))

    def __array_function__(self, function: Any, types: Any, args: Any, options: Any) -> Any:
        return NotImplemented

    def __bool__(self) -> bool:
        raise TypeError("a symbol has no truth value")
