"""Building a `Measure` from SQL text or a Python function, and from its named parts."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

from sqlglot import exp

from rca_shapley.errors import RcaError, unknown_name
from rca_shapley.measures.evaluate import compile_formula, compose_formula, slot
from rca_shapley.measures.factors import factors_of, traced_tree
from rca_shapley.measures.formula import Formula
from rca_shapley.measures.parser import AGGREGATES, MAX_DEPTH, MEASURE, Node, parse_named, show
from rca_shapley.measures.submeasures import Collector, SubMeasure

MeasureLike = str | Callable[..., Any]
Aggregator = str | Callable[..., Any] | tuple[str, Callable[..., Any]]

# Parts that each use the next one twice double the formula every time.
_MAX_PART_USES = 500


@dataclass(frozen=True)
class Measure:
    """Sub-measures that aggregate rows, and a formula of their values."""

    formula: Formula
    submeasures: tuple[SubMeasure, ...]
    moments: Mapping[str, tuple[int, int, int]]
    """For each variance's argument, the positions of its count, sum and sum of squares."""

    @property
    def additive(self) -> bool:
        """Whether every sub-measure adds up over leaves."""
        return all(part.additive for part in self.submeasures)

    @property
    def semi_additive(self) -> bool:
        """Whether any sub-measure is a `first` or a `last`, which does not add up over time."""
        return any(part.semi_additive for part in self.submeasures)

    @property
    def columns(self) -> list[str]:
        """The names of the columns that it reads, with repeats."""
        nodes = [n for part in self.submeasures for n in (*part.arguments, part.condition) if n]
        return [column.name for node in nodes for column in node.find_all(exp.Column)]


def build_measure(
    measure: MeasureLike,
    submeasures: Mapping[str, Aggregator] | None = None,
    centres: Mapping[str, float] | None = None,
) -> Measure:
    """Build a measure. `centres` shifts the argument of a variance, to keep its precision."""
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
    return _assemble(compile_formula(tree, [name], name), collector)


def _from_text(
    measure: str, submeasures: Mapping[str, Aggregator], centres: Mapping[str, float]
) -> Measure:
    tree, text, name = parse_named(measure)
    parts = _NamedParts(submeasures)
    tree = parts.expand(tree)
    collector = Collector(centres, parts.submeasures)
    slotted = collector.extract(tree)
    if not collector.parts:
        raise RcaError(f"The measure {measure!r} holds no aggregate, such as sum(a).")
    formula = compile_formula(slotted, list(collector.parts), text)
    formula.name, formula.factors = name, factors_of(tree, collector.extract, formula.names)
    return _assemble(formula, collector)


def _from_function(
    function: Callable[..., Any],
    submeasures: Mapping[str, Aggregator],
    centres: Mapping[str, float],
) -> Measure:
    parts = _NamedParts(submeasures)
    names = parameters_among(function, list(submeasures))
    arguments = [parts.expand(exp.column(name)) for name in names]
    collector = Collector(centres, parts.submeasures)
    slotted = [collector.extract(tree) for tree in arguments]
    formula = compose_formula(function, slotted, list(collector.parts), function_name(function))
    if (tree := traced_tree(function, arguments)) is not None:
        formula.factors = factors_of(tree, collector.extract, formula.names)
    return _assemble(formula, collector)


def _assemble(formula: Formula, collector: Collector) -> Measure:
    """Join a formula with the collected sub-measures, and tell it which move together."""
    for each in (formula, *(factor.formula for factor in formula.factors)):
        each.bundles = collector.bundles
    return Measure(formula, tuple(collector.parts.values()), collector.moments)


@lru_cache(maxsize=64)
def formula_of_totals(text: str) -> Formula:
    """Return the formula of a text over columns that are totals already, such as "a / b".

    Each column name, bare or in sum(), is a sub-measure.
    """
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


class _NamedParts:
    """The parts of a measure that have names: in `submeasures`, or inline as `(x as name)`."""

    def __init__(self, given: Mapping[str, Aggregator]) -> None:
        self.submeasures: dict[str, SubMeasure] = {}
        """The parts in use that are a single aggregate."""
        self._given: dict[str, Aggregator | Node] = dict(given)
        self._uses = 0

    def expand(self, tree: Node, within: tuple[str, ...] = ()) -> Node:
        """Return a copy of the tree with every name resolved.

        A named formula becomes an alias of its definition, and a named aggregate a column. `within`
        lists the parts that are being expanded, from the outermost.
        """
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
        """Return the node that replaces one use of a name."""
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
        """Refuse a name that is unknown, defined by itself, or expanded too often."""
        if name not in self._given and self._given:
            raise unknown_name("sub-measure", name, self._given)
        if name not in self._given or within[-1:] == (name,):
            column = show(exp.column(name))
            raise RcaError(
                f"The column {name!r} stands outside any aggregate. "
                f"Write sum({column}), avg({column}) or the like."
            )
        if name in within:
            cycle = " uses ".join([*within, name])
            raise RcaError(f"The part {name!r} is defined by itself: {cycle}.")
        self._uses += 1
        if self._uses > _MAX_PART_USES or len(within) > MAX_DEPTH // 4:
            raise MEASURE.too_deep(
                f"{MAX_DEPTH // 4} levels and {_MAX_PART_USES} uses of named parts"
            )


def _single_aggregate(tree: Node) -> SubMeasure | None:
    """Return the sub-measure if the tree is exactly one, and otherwise None."""
    if not isinstance(tree.unnest(), (exp.Filter, *AGGREGATES)):
        return None
    collector = Collector()
    lone = isinstance(collector.extract(tree.unnest()), exp.Placeholder)
    return next(iter(collector.parts.values())) if lone else None


def _python_part(name: str, aggregator: Any) -> SubMeasure:
    """Return the sub-measure for a function of the rows, or for a (column, function) pair."""
    if callable(aggregator):
        return SubMeasure(name, "python", function=aggregator)
    if isinstance(aggregator, tuple) and len(aggregator) == 2 and callable(aggregator[1]):
        return SubMeasure(name, "python", (exp.column(aggregator[0]),), function=aggregator[1])
    raise RcaError(
        f"The sub-measure {name!r} must be SQL such as sum(a) / count(*), a function of the rows, "
        f"or a (column, function) pair; got {aggregator!r}."
    )


def required_parameters(function: Callable[..., Any]) -> list[str]:
    """Return the names of a function's positional parameters that have no default."""
    try:
        parameters = inspect.signature(function).parameters.values()
    except ValueError:  # Some built-in functions have no signature.
        return []
    return [
        p.name for p in parameters if p.default is p.empty and p.kind <= p.POSITIONAL_OR_KEYWORD
    ]


def parameters_among(function: Callable[..., Any], names: list[Any]) -> list[Any]:
    """Return the names that a function's arguments stand for.

    They are matched by name, or by position if no name matches.
    """
    parameters = required_parameters(function)
    if len(parameters) in (0, len(names)) and not set(parameters) & set(names):
        return names
    for parameter in parameters:
        if parameter not in names:
            raise unknown_name("sub-measure", parameter, names)
    return parameters


def function_name(function: Callable[..., Any]) -> str:
    """Return a function's name, or "measure" if it has none, as a lambda does."""
    name = getattr(function, "__name__", "")
    return name if name.isidentifier() else "measure"
