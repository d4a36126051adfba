"""One form of tree for each thing that can be typed in several ways."""

from collections.abc import Sequence
from typing import Any

from sqlglot import exp

from rca_shapley.errors import RcaError
from rca_shapley.measures.calls import CALENDAR_PARTS

WEEKDAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")

_CALENDAR_NODES: dict[type, str] = {
    exp.Year: "year",
    exp.Quarter: "quarter",
    exp.Month: "month",
    exp.Week: "week",
    exp.Day: "day",
    exp.DayOfWeek: "weekday",
    exp.Hour: "hour",
    exp.Minute: "minute",
    exp.Date: "date",
}
_FIELD = [exp.Column, exp.Identifier]


def canonical(tree: exp.Expr) -> exp.Expr:
    """Rewrites the tree in place, from the leaves up."""
    root = exp.Paren(this=tree)
    for node in reversed(list(tree.walk())):
        if (rewritten := _rewritten(node)) is not node:
            node.replace(rewritten)
    return root.this.pop()


def calendar_part(node: exp.Expr) -> str | None:
    """For a call such as hour(x), the function's name. Its argument is `node.expressions[0]`."""
    return node.name if isinstance(node, exp.Anonymous) and node.name in CALENDAR_PARTS else None


def weekday_number(value: object) -> int:
    """ISO's number for a weekday given by that number, its name, or the name's first letters."""
    text = str(value).strip().lower()
    for number, name in enumerate(WEEKDAYS, 1):
        if text == str(number) or (len(text) >= 3 and name.lower().startswith(text)):
            return number
    raise RcaError(
        f"{value!r} is no weekday. Give a name such as 'Sat', or 1 for Monday to 7 for Sunday."
    )


def _rewritten(node: exp.Expr) -> exp.Expr:
    if type(node) in _CALENDAR_NODES:
        return exp.Anonymous(this=_CALENDAR_NODES[type(node)], expressions=[node.this])
    if isinstance(node, exp.Anonymous) and node.name.lower() == "mean":
        return exp.Avg(this=node.expressions[0])
    if isinstance(node, exp.WithinGroup) and isinstance(node.this, exp.PercentileCont):
        order = node.expression.expressions if node.expression else []
        if len(order) == 1 and not order[0].args.get("desc") and not node.this.expression:
            return exp.PercentileCont(this=order[0].this, expression=node.this.this)
    if isinstance(node, exp.Distinct) and [type(each) for each in node.expressions] == [exp.Tuple]:
        node.set("expressions", node.expressions[0].expressions)
    if isinstance(node, exp.Column) and node.table and not node.is_star:
        return _dotted(node.parts)
    if isinstance(node, exp.Dot) and [type(each) for each in node.iter_expressions()] == _FIELD:
        return _dotted([node.this.this, node.expression])
    for literal in _compared_with_a_weekday(node):
        literal.replace(exp.Literal.number(weekday_number(literal.this)))
    return node


def _dotted(parts: Sequence[Any]) -> exp.Column:
    """A nested field is a column whose name holds the dots."""
    name = ".".join(part.name for part in parts)
    return exp.Column(this=exp.Identifier(this=name, quoted=any(part.quoted for part in parts)))


def _compared_with_a_weekday(node: exp.Expr) -> list[exp.Literal]:
    if isinstance(node, exp.Case) and node.this:
        operands = [node.this, *(branch.this for branch in node.args["ifs"])]
    elif isinstance(node, exp.Predicate):
        operands = list(node.iter_expressions())
    else:
        return []
    if not any(calendar_part(operand.unnest()) == "weekday" for operand in operands):
        return []
    return [operand for operand in operands if isinstance(operand, exp.Literal)]
