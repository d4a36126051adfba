"""A measure: sub-measures that aggregate rows, and a formula of them."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Literal

from sqlglot import exp

from rca_shapley.errors import RcaError, unknown_name
from rca_shapley.measures.evaluate import compile_formula, slot
from rca_shapley.measures.formula import Formula
from rca_shapley.measures.functions import formula_of
from rca_shapley.measures.syntax import AGGREGATES, Node, parse, show

MeasureLike = str | Callable[..., Any]
Aggregator = str | Callable[..., Any] | tuple[str, Callable[..., Any]]
Operation = Literal["sum", "count", "distinct", "min", "max", "quantile", "python"]

_SIMPLE: dict[type, Operation] = {exp.Sum: "sum", exp.Min: "min", exp.Max: "max"}


@dataclass(frozen=True)
class SubMeasure:
    name: str
    operation: Operation
    arguments: tuple[Node, ...] = ()
    """Row expressions: one, several for a compound id, or none for count(*) or whole rows."""
    condition: Node | None = None
    level: float = 0.5
    function: Callable[..., Any] | None = None

    @property
    def additive(self) -> bool:
        return self.operation in ("sum", "count")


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
    def columns(self) -> list[str]:
        nodes = [n for part in self.submeasures for n in (*part.arguments, part.condition) if n]
        return [column.name for node in nodes for column in node.find_all(exp.Column)]


def build_measure(
    measure: MeasureLike,
    submeasures: Mapping[str, Aggregator] | None = None,
    centres: Mapping[str, float] | None = None,
) -> Measure:
    """Read a measure. `centres` shifts the argument of a variance, to keep its precision."""
    builder = _Builder(centres or {})
    if isinstance(measure, str):
        tree = builder.extract(parse(measure), submeasures or {})
        if not builder.parts:
            raise RcaError(f"The measure {measure!r} holds no aggregate, such as sum(a).")
        formula = compile_formula(tree, list(builder.parts), " ".join(measure.split()))
    elif not callable(measure):
        raise RcaError(f"A measure is a SQL aggregate expression or a function; got {measure!r}.")
    elif submeasures:
        for name in parameters_among(measure, list(submeasures)):
            builder.add(_named(name, submeasures[name]))
        formula = formula_of(measure, list(builder.parts), function_name(measure))
    elif len(required_parameters(measure)) > 1:
        raise RcaError(
            "A function of several arguments is a formula, and needs submeasures= to say what "
            "each is, such as {'a': 'sum(x)', 'b': 'count(*)'}. A function of one argument is "
            "given the rows as a DataFrame."
        )
    else:
        name = function_name(measure)
        formula = compile_formula(builder.add(_named(name, measure)), [name], name)
    return Measure(formula, tuple(builder.parts.values()), builder.moments)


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


def _named(name: str, aggregator: Aggregator) -> SubMeasure:
    if callable(aggregator):
        return SubMeasure(name, "python", function=aggregator)
    if isinstance(aggregator, tuple) and len(aggregator) == 2 and callable(aggregator[1]):
        return SubMeasure(name, "python", (exp.column(aggregator[0]),), function=aggregator[1])
    builder = _Builder({})
    if isinstance(aggregator, str):
        tree = builder.extract(parse(aggregator), {})
        if isinstance(tree, exp.Placeholder):
            return replace(*builder.parts.values(), name=name)
    raise RcaError(
        f"The sub-measure {name!r} must be one sum, count, min, max or quantile, a function of "
        f"the rows, or a (column, function) pair; got {aggregator!r}."
    )


@dataclass
class _Builder:
    centres: Mapping[str, float]
    parts: dict[str, SubMeasure] = field(default_factory=dict)
    moments: dict[str, tuple[int, int, int]] = field(default_factory=dict)

    def add(self, part: SubMeasure) -> Node:
        self.parts.setdefault(part.name, part)
        return slot(list(self.parts).index(part.name))

    def extract(self, tree: Node, named: Mapping[str, Aggregator]) -> Node:
        """Replace each aggregate by a slot, in the order in which they are written."""

        def visit(node: Node) -> Node:
            if isinstance(node, (exp.Filter, *AGGREGATES)):
                return self._aggregate(node)
            if isinstance(node, exp.Column) and node.name in named:
                return self.add(_named(node.name, named[node.name]))
            if isinstance(node, exp.Column) and named:
                raise unknown_name("sub-measure", node.name, named)
            if isinstance(node, exp.Column):
                raise RcaError(
                    f"The column {node.name!r} stands outside any aggregate. "
                    f"Write sum({show(node)}), avg({show(node)}) or the like."
                )
            return node

        return tree.transform(visit)

    def _aggregate(self, node: Node) -> Node:
        call, condition = node, None
        if isinstance(node, exp.Filter):
            call, condition = node.this, node.expression.this
        inner = [found for found in node.find_all(*AGGREGATES) if found is not call]
        if inner or not isinstance(call, AGGREGATES):
            raise RcaError(f"An aggregate cannot hold another, as in {show(node)}.")
        argument = call.this
        if isinstance(call, exp.Count) and isinstance(argument, exp.Distinct):
            text = f"count(distinct {', '.join(map(show, argument.expressions))})"
            return self._part(text, "distinct", tuple(argument.expressions), condition)
        extra = call.args.get("expressions") or call.args.get("count")
        if extra or isinstance(argument, exp.Distinct):
            raise RcaError(
                f"Cannot use {show(call)}: give one argument; only count takes DISTINCT."
            )
        if isinstance(call, exp.Count) and (argument is None or isinstance(argument, exp.Star)):
            return self._part("count(*)", "count", (), condition)
        if isinstance(call, exp.CountIf):
            return self._part(f"count_if({show(argument)})", "sum", (argument,), condition)
        if isinstance(call, exp.Count):
            return self._plain("count", argument, condition)
        if type(call) in _SIMPLE:
            return self._plain(_SIMPLE[type(call)], argument, condition)
        if isinstance(call, exp.Avg):
            total = self._plain("sum", argument, condition)
            return exp.Div(this=total, expression=self._plain("count", argument, condition))
        if isinstance(call, exp.Median | exp.Quantile | exp.PercentileCont):
            return self._quantile(call, condition)
        return self._variance(call, condition)

    def _plain(self, operation: Operation, argument: Node, condition: Node | None) -> Node:
        return self._part(f"{operation}({show(argument)})", operation, (argument,), condition)

    def _part(
        self,
        text: str,
        operation: Operation,
        arguments: tuple[Node, ...],
        condition: Node | None,
        level: float = 0.5,
    ) -> Node:
        name = text if condition is None else f"{text} filter (where {show(condition)})"
        return self.add(SubMeasure(name, operation, arguments, condition, level))

    def _quantile(self, call: Node, condition: Node | None) -> Node:
        if isinstance(call, exp.Median):
            return self._part(f"median({show(call.this)})", "quantile", (call.this,), condition)
        given = call.args.get("quantile") or call.args.get("expression")
        if given is None or not given.is_number or not 0 <= given.to_py() <= 1:
            raise RcaError(
                f"The level in {show(call)} must be a number from 0 to 1, as in quantile(x, 0.95)."
            )
        level = float(given.to_py())
        text = f"quantile({show(call.this)}, {level})"
        return self._part(text, "quantile", (call.this,), condition, level)

    def _variance(self, call: Node, condition: Node | None) -> Node:
        key = show(call.this) + ("" if condition is None else f" where {show(condition)}")
        x = call.this - self.centres[key] if key in self.centres else call.this
        squares = self._plain("sum", x * x, condition)
        total = self._plain("sum", x, condition)
        count = self._plain("count", call.this, condition)
        self.moments[key] = (int(count.this), int(total.this), int(squares.this))
        freedom = count if isinstance(call, exp.StddevPop | exp.VariancePop) else count - 1
        variance = (squares - total * total / count) / freedom
        if isinstance(call, exp.Variance | exp.VariancePop):
            return variance
        # Rounding, or sums from different periods, can leave a variance below zero.
        floored = exp.If(this=variance < 0, true=exp.Literal.number(0), false=variance.copy())
        return exp.Sqrt(this=floored)
