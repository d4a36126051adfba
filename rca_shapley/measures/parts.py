"""The parts of a measure that have names: given beside it, or inside it as `(x as name)`."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

from sqlglot import exp

from rca_shapley.errors import RcaError, unknown_name
from rca_shapley.measures.submeasures import Collector, SubMeasure
from rca_shapley.measures.syntax import AGGREGATES, MAX_DEPTH, MEASURE, Node, parse_named, show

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
