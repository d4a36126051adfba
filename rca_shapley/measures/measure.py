"""A measure: sub-measures that aggregate rows, and a formula of them."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from sqlglot import exp

from rca_shapley.errors import RcaError, unknown_name
from rca_shapley.measures.evaluate import compile_formula, compose_formula
from rca_shapley.measures.factors import factors_of, traced_tree
from rca_shapley.measures.formula import Formula
from rca_shapley.measures.parts import Aggregator as Aggregator
from rca_shapley.measures.parts import Parts
from rca_shapley.measures.submeasures import Collector
from rca_shapley.measures.submeasures import SubMeasure as SubMeasure
from rca_shapley.measures.syntax import parse_named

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
