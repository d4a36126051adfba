"""The parts of a measure that have names: given beside it, or inside it as `(x as name)`.

The factors of a measure that was typed as a product.

A measure: sub-measures that aggregate rows, and a formula of them.

A formula over columns that are already totals, such as "a / b".
"""

import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from numbers import Real
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin
from sqlglot import exp

from rca_shapley.errors import RcaError, unknown_name
from rca_shapley.measures.autodiff import UNTRACEABLE
from rca_shapley.measures.evaluate import compile_formula, compose_formula, slot
from rca_shapley.measures.formula import Factor, Formula
from rca_shapley.measures.parser import AGGREGATES, MAX_DEPTH, MEASURE, Node, parse_named, show
from rca_shapley.measures.submeasures import Collector, SubMeasure, aggregate_text

Aggregator = str | Callable[..., Any] | tuple[str, Callable[..., Any]]

# Parts that each use the next one twice double the formula every time.
_MOST_USES = 500


class Parts:
    def __init__(self, given: Mapping[str, Aggregator]) -> None:
        self.submeasures: dict[str, SubMeasure] = {}
        """The parts in use that are a single aggregate."""
        self._given: dict[str, Aggregator | Node] = dict(given)
        self._uses = 0

    def expand(self, tree: Node, within: tuple[str, ...] = ()) -> Node:
        """A copy in which a named formula is an alias, and a named aggregate a column."""
        for alias in tree.find_all(exp.Alias):
            if self._given.setdefault(alias.alias, alias.this) != alias.this:
                raise RcaError(f"Two parts of the measure are named {alias.alias!r}.")

        def visit(node: Node) -> Node:
            if isinstance(node, (exp.Filter, *AGGREGATES)):
                return node.copy()  # Names inside an aggregate are the table's.
            if isinstance(node, exp.Alias | exp.Column):
                return self._part(node.alias_or_name, within)
            return node

        expanded = tree.transform(visit)
        if any(node.depth > MAX_DEPTH for node in expanded.find_all(exp.Column, exp.Star)):
            raise MEASURE.too_deep(f"{MAX_DEPTH} levels of operations")
        return expanded

    def _part(self, name: str, within: tuple[str, ...]) -> Node:
        self._check_use(name, within)
        given = self._given[name]
        if isinstance(given, str):
            given = parse_named(given)[0]
        if not isinstance(given, Node):
            self.submeasures[name] = _python_part(name, given)
        elif (single := _single_aggregate(given)) is not None:
            self.submeasures[name] = replace(single, name=name)
        else:
            formula = self.expand(given, (*within, name))
            return exp.Alias(this=formula, alias=exp.to_identifier(name))
        return exp.column(name)

    def _check_use(self, name: str, within: tuple[str, ...]) -> None:
        if name not in self._given and self._given:
            raise unknown_name("sub-measure", name, self._given)
        if name not in self._given or within[-1:] == (name,):
            column = show(exp.column(name))
            raise RcaError(
                f"The column {name!r} stands outside any aggregate. "
                f"Write sum({column}), avg({column}) or the like."
            )
        if name in within:
            circle = " uses ".join([*within, name])
            raise RcaError(f"The part {name!r} is defined by itself: {circle}.")
        self._uses += 1
        if self._uses > _MOST_USES or len(within) > MAX_DEPTH // 4:
            raise MEASURE.too_deep(f"{MAX_DEPTH // 4} levels and {_MOST_USES} uses of named parts")


def _single_aggregate(tree: Node) -> SubMeasure | None:
    if not isinstance(tree.unnest(), (exp.Filter, *AGGREGATES)):
        return None
    collector = Collector()
    lone = isinstance(collector.extract(tree.unnest()), exp.Placeholder)
    return next(iter(collector.parts.values())) if lone else None


def _python_part(name: str, aggregator: Any) -> SubMeasure:
    if callable(aggregator):
        return SubMeasure(name, "python", function=aggregator)
    if isinstance(aggregator, tuple) and len(aggregator) == 2 and callable(aggregator[1]):
        return SubMeasure(name, "python", (exp.column(aggregator[0]),), function=aggregator[1])
    raise RcaError(
        f"The sub-measure {name!r} must be SQL such as sum(a) / count(*), a function of the rows, "
        f"or a (column, function) pair; got {aggregator!r}."
    )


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


MeasureLike = str | Callable[..., Any]


@dataclass(frozen=True)
class Measure:
    formula: Formula
    submeasures: tuple[SubMeasure, ...]
    moments: Mapping[str, tuple[int, int, int]]
    """For each variance's argument, the positions of its count, sum and sum of squares."""

    @property
    def additive(self) -> bool:
        return all(part.additive for part in self.submeasures)

    @property
    def timed(self) -> bool:
        return any(part.timed for part in self.submeasures)

    @property
    def columns(self) -> list[str]:
        nodes = [n for part in self.submeasures for n in (*part.arguments, part.condition) if n]
        return [column.name for node in nodes for column in node.find_all(exp.Column)]


def build_measure(
    measure: MeasureLike,
    submeasures: Mapping[str, Aggregator] | None = None,
    centres: Mapping[str, float] | None = None,
) -> Measure:
    """Read a measure. `centres` shifts the argument of a variance, to keep its precision."""
    if submeasures is not None and not isinstance(submeasures, Mapping):
        raise RcaError(f"submeasures maps each name to its part; got {submeasures!r:.80}.")
    if isinstance(measure, str):
        return _from_text(measure, submeasures or {}, centres or {})
    if not callable(measure):
        raise RcaError(f"A measure is a SQL aggregate expression or a function; got {measure!r}.")
    if submeasures:
        return _from_function(measure, submeasures, centres or {})
    if len(required_parameters(measure)) > 1:
        raise RcaError(
            "A function of several arguments is a formula, and needs submeasures= to say what "
            "each is, such as {'a': 'sum(x)', 'b': 'count(*)'}. A function of one argument is "
            "given the rows as a DataFrame."
        )
    name, collector = function_name(measure), Collector()
    tree = collector.add(SubMeasure(name, "python", function=measure))
    return _measure(compile_formula(tree, [name], name), collector)


def _from_text(
    measure: str, submeasures: Mapping[str, Aggregator], centres: Mapping[str, float]
) -> Measure:
    tree, text, name = parse_named(measure)
    parts = Parts(submeasures)
    tree = parts.expand(tree)
    collector = Collector(centres, parts.submeasures)
    slotted = collector.extract(tree)
    if not collector.parts:
        raise RcaError(f"The measure {measure!r} holds no aggregate, such as sum(a).")
    formula = compile_formula(slotted, list(collector.parts), text)
    formula.name, formula.factors = name, factors_of(tree, collector.extract, formula.names)
    return _measure(formula, collector)


def _from_function(
    function: Callable[..., Any],
    submeasures: Mapping[str, Aggregator],
    centres: Mapping[str, float],
) -> Measure:
    parts = Parts(submeasures)
    names = parameters_among(function, list(submeasures))
    arguments = [parts.expand(exp.column(name)) for name in names]
    collector = Collector(centres, parts.submeasures)
    slotted = [collector.extract(tree) for tree in arguments]
    formula = compose_formula(function, slotted, list(collector.parts), function_name(function))
    if (tree := traced_tree(function, arguments)) is not None:
        formula.factors = factors_of(tree, collector.extract, formula.names)
    return _measure(formula, collector)


def _measure(formula: Formula, collector: Collector) -> Measure:
    for each in (formula, *(factor.formula for factor in formula.factors)):
        each.bundles = collector.bundles
    return Measure(formula, tuple(collector.parts.values()), collector.moments)


def required_parameters(function: Callable[..., Any]) -> list[str]:
    try:
        parameters = inspect.signature(function).parameters.values()
    except ValueError:  # Some built-in functions have no signature.
        return []
    return [
        p.name for p in parameters if p.default is p.empty and p.kind <= p.POSITIONAL_OR_KEYWORD
    ]


def parameters_among(function: Callable[..., Any], names: list[Any]) -> list[Any]:
    """The names that a formula's arguments stand for: by name, or by position if none match."""
    parameters = required_parameters(function)
    if len(parameters) in (0, len(names)) and not set(parameters) & set(names):
        return names
    for parameter in parameters:
        if parameter not in names:
            raise unknown_name("sub-measure", parameter, names)
    return parameters


def function_name(function: Callable[..., Any]) -> str:
    name = getattr(function, "__name__", "")
    return name if name.isidentifier() else "measure"


@lru_cache(maxsize=64)
def formula_of_totals(text: str) -> Formula:
    """Each column name, bare or in sum(), is a sub-measure."""
    names: dict[str, int] = {}

    def visit(node: Node) -> Node:
        if isinstance(node, exp.Alias):
            return node.this.transform(visit)
        column = node.this if isinstance(node, exp.Sum) else node
        if isinstance(column, exp.Column):
            return slot(names.setdefault(column.name, len(names)))
        if isinstance(node, (exp.Filter, *AGGREGATES)):
            raise RcaError(
                f"attribute works on columns that add up, and {show(node)} is not one. Name the "
                "columns, as in 'a / b', or give the rows to explain."
            )
        return node

    tree, typed, name = parse_named(text)
    slotted = tree.transform(visit)
    if not names:
        raise RcaError(f"The formula {text!r} names no column.")
    formula = compile_formula(slotted, list(names), typed)
    formula.name = name
    formula.factors = factors_of(tree, lambda node: node.transform(visit), formula.names)
    return formula
