"""The sums of a variance as one player, since one without the others is no set of rows.

Sub-measures, and finding them in a formula's tree.
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

from sqlglot import exp

from rca_shapley.errors import RcaError
from rca_shapley.measures.evaluate import slot
from rca_shapley.measures.parser import AGGREGATES, Node, show


@dataclass(frozen=True)
class Spread:
    """A variance or standard deviation in a measure."""

    shared_name: str
    """What to call its sums if another aggregate uses them too."""
    sums: frozenset[str]
    """The SQL of its sums, centred or not."""


def bundles_of(
    spreads: Iterable[Spread], texts: list[str], users: Mapping[int, set[str]]
) -> dict[str, tuple[int, ...]]:
    """`texts` is each sub-measure's SQL, and `users` the aggregates as typed that need it."""
    merged: dict[frozenset[int], str] = {}
    for spread in spreads:
        positions = frozenset(n for n, text in enumerate(texts) if text in spread.sums)
        for overlapping in [other for other in merged if other & positions]:
            positions |= overlapping
            del merged[overlapping]
        merged[positions] = spread.shared_name
    bundles = {}
    for positions, shared_name in merged.items():
        first, *others = set().union(*(users[position] for position in positions))
        bundles[shared_name if others else first] = tuple(sorted(positions))
    return bundles


Operation = Literal["sum", "count", "first", "last", "distinct", "min", "max", "quantile", "python"]

_SIMPLE: dict[type, Operation] = {
    exp.Sum: "sum",
    exp.Min: "min",
    exp.Max: "max",
    exp.First: "first",
    exp.Last: "last",
}


@dataclass(frozen=True)
class SubMeasure:
    name: str
    operation: Operation
    arguments: tuple[Node, ...] = ()
    """Row expressions: one, several for a compound id, or none for count(*) or whole rows."""
    condition: Node | None = None
    level: float = 0.5
    function: Callable[..., Any] | None = None
    text: str = ""
    """Its SQL in one spelling, whatever the user named it. Empty for a Python function."""

    @property
    def additive(self) -> bool:
        """Whether it adds up over leaves."""
        return self.operation in ("sum", "count") or self.timed

    @property
    def timed(self) -> bool:
        """Whether it is the value at one moment of a period, and so does not add up over time."""
        return self.operation in ("first", "last")


@dataclass
class Collector:
    """Gathers the sub-measures of some trees, in the order in which they are written."""

    centres: Mapping[str, float] = field(default_factory=dict)
    named: Mapping[str, SubMeasure] = field(default_factory=dict)
    """The sub-measures that the user named, which stand in a tree as columns."""
    parts: dict[str, SubMeasure] = field(default_factory=dict)
    moments: dict[str, tuple[int, int, int]] = field(default_factory=dict)
    _spreads: list[Spread] = field(default_factory=list)
    _users: dict[int, set[str]] = field(default_factory=dict)

    @property
    def bundles(self) -> dict[str, tuple[int, ...]]:
        return bundles_of(self._spreads, [part.text for part in self.parts.values()], self._users)

    def add(self, part: SubMeasure) -> Node:
        if part.name not in self.named:
            part = next((each for each in self.named.values() if each.text == part.text), part)
        self.parts.setdefault(part.name, part)
        return slot(list(self.parts).index(part.name))

    def extract(self, tree: Node) -> Node:
        """A copy of the tree with a slot for each sub-measure, and without names."""

        def visit(node: Node) -> Node:
            if isinstance(node, (exp.Filter, *AGGREGATES)):
                return self._used(self._aggregate(node), aggregate_text(node))
            if isinstance(node, exp.Alias):
                return self.extract(node.this)
            if isinstance(node, exp.Column):
                return self._used(self.add(self.named[node.name]), node.name)
            return node

        return tree.transform(visit)

    def _used(self, slotted: Node, user: str) -> Node:
        for each in slotted.find_all(exp.Placeholder):
            self._users.setdefault(int(each.this), set()).add(user)
        return slotted

    def _aggregate(self, node: Node) -> Node:
        call, condition = node, None
        if isinstance(node, exp.Filter):
            call, condition = node.this, node.expression.this
        inner = [found for found in node.find_all(*AGGREGATES) if found is not call]
        if inner or not isinstance(call, AGGREGATES):
            raise RcaError(f"An aggregate cannot hold another, as in {show(node)}.")
        argument = call.this
        if isinstance(call, exp.Count) and isinstance(argument, exp.Distinct):
            return self._part(
                aggregate_text(call), "distinct", tuple(argument.expressions), condition
            )
        extra = call.args.get("expressions") or call.args.get("count")
        if extra or isinstance(argument, exp.Distinct):
            raise RcaError(
                f"Cannot use {show(call)}: give one argument; only count takes DISTINCT."
            )
        if isinstance(call, exp.Count) and (argument is None or isinstance(argument, exp.Star)):
            return self._part("count(*)", "count", (), condition)
        if isinstance(call, exp.CountIf):
            test = exp.cast(argument, "boolean")
            return self._part(f"count_if({show(argument)})", "sum", (test,), condition)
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
        name = _filtered(text, condition)
        return self.add(SubMeasure(name, operation, arguments, condition, level, text=name))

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
        sums = [f"sum({show(node)})" for node in (x, x * x, call.this, call.this * call.this)]
        texts = [_filtered(text, condition) for text in (*sums, f"count({show(call.this)})")]
        shared_name = _filtered(f"moments({show(call.this)})", condition)
        self._spreads.append(Spread(shared_name, frozenset(texts)))
        freedom = count if isinstance(call, exp.StddevPop | exp.VariancePop) else count - 1
        variance = (squares - total * total / count) / freedom
        if isinstance(call, exp.Variance | exp.VariancePop):
            return variance
        # Rounding, or sums from different periods, can leave a variance below zero.
        floored = exp.If(this=variance < 0, true=exp.Literal.number(0), false=variance.copy())
        return exp.Sqrt(this=floored)


def _filtered(text: str, condition: Node | None) -> str:
    return text if condition is None else f"{text} filter (where {show(condition)})"


def aggregate_text(aggregate: Node) -> str:
    """An aggregate as results write it."""
    if isinstance(aggregate, exp.Filter):
        return _filtered(aggregate_text(aggregate.this), aggregate.expression.this)
    if isinstance(aggregate, exp.Count) and isinstance(aggregate.this, exp.Distinct):
        return f"count(distinct {', '.join(map(show, aggregate.this.expressions))})"
    return show(aggregate)
