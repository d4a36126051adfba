"""Sub-measures: the single aggregates of a measure, and how they are found in its tree."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

from sqlglot import exp

from rca_shapley.errors import RcaError
from rca_shapley.measures.evaluate import slot
from rca_shapley.measures.parser import AGGREGATES, Node, show

Operation = Literal["sum", "count", "first", "last", "distinct", "min", "max", "quantile", "python"]

_SIMPLE_AGGREGATES: dict[type, Operation] = {
    exp.Sum: "sum",
    exp.Min: "min",
    exp.Max: "max",
    exp.First: "first",
    exp.Last: "last",
}


@dataclass(frozen=True)
class SubMeasure:
    """One aggregate of rows, such as sum(x) or count(distinct id), with its FILTER condition."""

    name: str
    operation: Operation
    arguments: tuple[Node, ...] = ()
    """Row expressions: one, several for a compound id, or none for count(*) or whole rows."""
    condition: Node | None = None
    level: float = 0.5
    """The level of a quantile, from 0 to 1."""
    function: Callable[..., Any] | None = None
    text: str = ""
    """Its canonical SQL, whatever the user named it. It is empty for a Python function."""

    @property
    def additive(self) -> bool:
        """Whether it adds up over leaves."""
        return self.operation in ("sum", "count") or self.semi_additive

    @property
    def semi_additive(self) -> bool:
        """Whether it is the value at one moment of a period, and so does not add up over time."""
        return self.operation in ("first", "last")


@dataclass
class Collector:
    """Gathers the sub-measures of some trees, in the order in which they are written."""

    centres: Mapping[str, float] = field(default_factory=dict)
    """For each variance's argument, a constant to subtract so that its sums keep precision."""
    named: Mapping[str, SubMeasure] = field(default_factory=dict)
    """The sub-measures that the user named, which stand in a tree as columns."""
    parts: dict[str, SubMeasure] = field(default_factory=dict)
    moments: dict[str, tuple[int, int, int]] = field(default_factory=dict)
    _variances: list["_VarianceSums"] = field(default_factory=list)
    _users: dict[int, set[str]] = field(default_factory=dict)

    @property
    def bundles(self) -> dict[str, tuple[int, ...]]:
        """The positions of the sub-measures that must move as one player, by the player's name."""
        return _variance_bundles(
            self._variances, [part.text for part in self.parts.values()], self._users
        )

    def add(self, part: SubMeasure) -> Node:
        """Register a sub-measure, once, and return the slot that stands for it."""
        if part.name not in self.named:
            part = next((each for each in self.named.values() if each.text == part.text), part)
        self.parts.setdefault(part.name, part)
        return slot(list(self.parts).index(part.name))

    def extract(self, tree: Node) -> Node:
        """Return a copy of the tree with a slot for each sub-measure, and without aliases."""

        def visit(node: Node) -> Node:
            if isinstance(node, (exp.Filter, *AGGREGATES)):
                return self._record_use(self._decompose(node), aggregate_text(node))
            if isinstance(node, exp.Alias):
                return self.extract(node.this)
            if isinstance(node, exp.Column):
                return self._record_use(self.add(self.named[node.name]), node.name)
            return node

        return tree.transform(visit)

    def _record_use(self, slotted: Node, user: str) -> Node:
        """Note that the aggregate typed as `user` needs the slots of a tree; return it."""
        for each in slotted.find_all(exp.Placeholder):
            self._users.setdefault(int(each.this), set()).add(user)
        return slotted

    def _decompose(self, node: Node) -> Node:
        """Return an aggregate as a tree of slots. For example, avg(x) is sum(x) / count(x)."""
        call, condition = node, None
        if isinstance(node, exp.Filter):
            call, condition = node.this, node.expression.this
        inner = [found for found in node.find_all(*AGGREGATES) if found is not call]
        if inner or not isinstance(call, AGGREGATES):
            raise RcaError(f"An aggregate cannot hold another, as in {show(node)}.")
        argument = call.this
        if isinstance(call, exp.Count) and isinstance(argument, exp.Distinct):
            return self._add_aggregate(
                aggregate_text(call), "distinct", tuple(argument.expressions), condition
            )
        extra = call.args.get("expressions") or call.args.get("count")
        if extra or isinstance(argument, exp.Distinct):
            raise RcaError(
                f"Cannot use {show(call)}: give one argument; only count takes DISTINCT."
            )
        if isinstance(call, exp.Count) and (argument is None or isinstance(argument, exp.Star)):
            return self._add_aggregate("count(*)", "count", (), condition)
        if isinstance(call, exp.CountIf):
            test = exp.cast(argument, "boolean")
            return self._add_aggregate(f"count_if({show(argument)})", "sum", (test,), condition)
        if isinstance(call, exp.Count):
            return self._add_simple("count", argument, condition)
        if type(call) in _SIMPLE_AGGREGATES:
            return self._add_simple(_SIMPLE_AGGREGATES[type(call)], argument, condition)
        if isinstance(call, exp.Avg):
            total = self._add_simple("sum", argument, condition)
            return exp.Div(this=total, expression=self._add_simple("count", argument, condition))
        if isinstance(call, exp.Median | exp.Quantile | exp.PercentileCont):
            return self._quantile(call, condition)
        return self._variance(call, condition)

    def _add_simple(self, operation: Operation, argument: Node, condition: Node | None) -> Node:
        return self._add_aggregate(
            f"{operation}({show(argument)})", operation, (argument,), condition
        )

    def _add_aggregate(
        self,
        text: str,
        operation: Operation,
        arguments: tuple[Node, ...],
        condition: Node | None,
        level: float = 0.5,
    ) -> Node:
        name = _with_filter(text, condition)
        return self.add(SubMeasure(name, operation, arguments, condition, level, text=name))

    def _quantile(self, call: Node, condition: Node | None) -> Node:
        if isinstance(call, exp.Median):
            return self._add_aggregate(
                f"median({show(call.this)})", "quantile", (call.this,), condition
            )
        given = call.args.get("quantile") or call.args.get("expression")
        if given is None or not given.is_number or not 0 <= given.to_py() <= 1:
            raise RcaError(
                f"The level in {show(call)} must be a number from 0 to 1, as in quantile(x, 0.95)."
            )
        level = float(given.to_py())
        text = f"quantile({show(call.this)}, {level})"
        return self._add_aggregate(text, "quantile", (call.this,), condition, level)

    def _variance(self, call: Node, condition: Node | None) -> Node:
        """Return a variance, (Σx² − (Σx)² / n) / (n − ddof), or its root, as a tree of slots."""
        key = show(call.this) + ("" if condition is None else f" where {show(condition)}")
        x = call.this - self.centres[key] if key in self.centres else call.this
        squares = self._add_simple("sum", x * x, condition)
        total = self._add_simple("sum", x, condition)
        count = self._add_simple("count", call.this, condition)
        self.moments[key] = (int(count.this), int(total.this), int(squares.this))
        sums = [f"sum({show(node)})" for node in (x, x * x, call.this, call.this * call.this)]
        texts = [_with_filter(text, condition) for text in (*sums, f"count({show(call.this)})")]
        shared_name = _with_filter(f"moments({show(call.this)})", condition)
        self._variances.append(_VarianceSums(shared_name, frozenset(texts)))
        degrees_of_freedom = (
            count if isinstance(call, exp.StddevPop | exp.VariancePop) else count - 1
        )
        variance = (squares - total * total / count) / degrees_of_freedom
        if isinstance(call, exp.Variance | exp.VariancePop):
            return variance
        # Rounding, or sums from different periods, can leave a variance below zero.
        floored = exp.If(this=variance < 0, true=exp.Literal.number(0), false=variance.copy())
        return exp.Sqrt(this=floored)


def aggregate_text(aggregate: Node) -> str:
    """Return an aggregate's text as results show it."""
    if isinstance(aggregate, exp.Filter):
        return _with_filter(aggregate_text(aggregate.this), aggregate.expression.this)
    if isinstance(aggregate, exp.Count) and isinstance(aggregate.this, exp.Distinct):
        return f"count(distinct {', '.join(map(show, aggregate.this.expressions))})"
    return show(aggregate)


def _with_filter(text: str, condition: Node | None) -> str:
    return text if condition is None else f"{text} filter (where {show(condition)})"


@dataclass(frozen=True)
class _VarianceSums:
    """The count, sum and sum of squares behind one variance or standard deviation."""

    shared_name: str
    """The name of their player if another aggregate uses them too."""
    sums: frozenset[str]
    """The SQL of its sums, centred or not."""


def _variance_bundles(
    variances: Iterable[_VarianceSums], texts: list[str], users: Mapping[int, set[str]]
) -> dict[str, tuple[int, ...]]:
    """Return the positions of each variance's sums, by the name of the player that they form.

    They move together, since one without the others describes no set of rows. Variances that share
    a sum are merged. `texts` is each sub-measure's SQL, and `users` gives for each position the
    aggregates, as typed, that need it.
    """
    merged: dict[frozenset[int], str] = {}
    for variance in variances:
        positions = frozenset(n for n, text in enumerate(texts) if text in variance.sums)
        for overlapping in [other for other in merged if other & positions]:
            positions |= overlapping
            del merged[overlapping]
        merged[positions] = variance.shared_name
    bundles = {}
    for positions, shared_name in merged.items():
        first, *others = set().union(*(users[position] for position in positions))
        bundles[shared_name if others else first] = tuple(sorted(positions))
    return bundles
