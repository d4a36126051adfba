"""The factors of a measure that was typed as a product."""

from collections.abc import Callable, Sequence
from numbers import Real
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin
from sqlglot import exp

from rca_shapley.measures.evaluate import compile_formula
from rca_shapley.measures.formula import Factor
from rca_shapley.measures.functions import UNTRACEABLE
from rca_shapley.measures.submeasures import aggregate_text
from rca_shapley.measures.syntax import AGGREGATES, Node, show

_OPERATORS: dict[np.ufunc, type[exp.Binary]] = {
    np.add: exp.Add,
    np.subtract: exp.Sub,
    np.multiply: exp.Mul,
    np.divide: exp.Div,
}


def factors_of(
    tree: Node, to_slots: Callable[[Node], Node], names: Sequence[str]
) -> tuple[Factor, ...]:
    """Empty unless at least two factors vary. `to_slots` readies a tree for `compile_formula`."""
    while isinstance(tree, exp.Paren | exp.Alias):
        tree = tree.this
    # One quantity is one player, however often it is multiplied.
    distinct: dict[str, Node] = {}
    for node in _split(tree):
        name = _name(node)
        distinct[name] = exp.Mul(this=distinct[name], expression=node) if name in distinct else node
    if len(distinct) < 2:
        return ()
    return tuple(
        Factor(_name(node), compile_formula(to_slots(node), names, _name(node)))
        for node in distinct.values()
    )


def _split(tree: Node) -> list[Node]:
    """A divisor or a constant joins the factor before it, so `a * b / c` is a and b / c."""
    if not isinstance(tree, exp.Mul | exp.Div):
        return [tree.copy()]
    *earlier, last = _split(tree.left)
    if isinstance(tree, exp.Mul) and _varies(last) and _varies(tree.right):
        return [*earlier, last, tree.right.copy()]
    return [*earlier, type(tree)(this=last, expression=tree.right.copy())]


def _varies(node: Node) -> bool:
    return node.find(exp.Column, *AGGREGATES) is not None


def _name(factor: Node) -> str:
    def by_name(node: Node) -> Node:
        if isinstance(node, (exp.Filter, *AGGREGATES)):
            return exp.var(aggregate_text(node))
        inner = node.unnest()
        return exp.var(inner.alias_or_name) if isinstance(inner, exp.Alias | exp.Column) else node

    return show(factor.transform(by_name).unnest())


def traced_tree(function: Callable[..., Any], arguments: Sequence[Node]) -> Node | None:
    """What a Python function computes, if it uses only the four operators."""
    try:
        result = function(*map(_Symbol, arguments))
    except UNTRACEABLE:
        return None
    return result.tree if isinstance(result, _Symbol) else None


class _Symbol(NDArrayOperatorsMixin):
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
