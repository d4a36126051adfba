"""What a row expression gives: a number, a condition, a time or text. None is "not known"."""

import re
from collections.abc import Sequence

from sqlglot import exp

from rca_shapley.engines.base import ValueKind
from rca_shapley.engines.known import KnownColumns
from rca_shapley.engines.unseen import UnseenColumns
from rca_shapley.measures.spellings import calendar_part
from rca_shapley.measures.syntax import (
    CHOICES,
    COMPARISONS,
    TEXT_FUNCTIONS,
    TEXT_TESTS,
    Node,
)

Columns = KnownColumns | UnseenColumns

BRANCHING = (exp.Case, exp.If, *CHOICES)
_ISO_DAY = re.compile(r"\d{4}-\d\d-\d\d")
_TESTS = (*COMPARISONS, *TEXT_TESTS, exp.And, exp.Or, exp.Not, exp.Is, exp.In, exp.Between)


def kind_of(node: Node, columns: Columns) -> ValueKind | None:
    node = node.unnest()
    if isinstance(node, exp.Column):
        return columns.kind(node)
    if isinstance(node, exp.Null):
        return None
    if isinstance(node, exp.Cast):
        return _cast_kind(node)
    if isinstance(node, (exp.Boolean, *_TESTS)):
        return "flag"
    if node.is_string or isinstance(node, TEXT_FUNCTIONS):
        return "text"
    if isinstance(node, BRANCHING):
        return common_kind(outcomes(node), columns)
    return "time" if calendar_part(node) == "date" else "number"


def common_kind(nodes: Sequence[Node], columns: Columns) -> ValueKind | None:
    """A literal or a function says how to read the columns that it is compared with."""
    nodes = [node.unnest() for node in nodes]
    stored = [columns.kind(node) for node in nodes if isinstance(node, exp.Column)]
    others = [kind_of(node, columns) for node in nodes if not isinstance(node, exp.Column)]
    if "time" in stored + others:
        return "time"
    if any(node.is_string and _ISO_DAY.match(node.this) for node in nodes) and any(
        columns.holds_other_times(node) for node in nodes if isinstance(node, exp.Column)
    ):
        return "time"
    if "text" in others and not columns.is_text:
        if "flag" in stored:
            return "flag"
        if "number" in stored:
            return "number" if all(map(could_be_number, nodes)) else "text"
    if "number" in others and all(could_be_number(node) for node in nodes if node.is_string):
        return "number"
    known = [kind for kind in others + stored if kind]
    return "number" if set(known) == {"flag", "number"} else next(iter(known), None)


def outcomes(node: Node) -> list[Node]:
    """The values among which a CASE, or another choice, picks."""
    if isinstance(node, exp.Case):
        values = [*(branch.args["true"] for branch in node.args["ifs"]), node.args.get("default")]
    elif isinstance(node, exp.If):
        values = [node.args["true"], node.args.get("false")]
    else:
        values = list(node.iter_expressions())
    return [value for value in values if value is not None]


def stored_columns(node: Node) -> list[exp.Column] | None:
    """The columns whose values a node passes on, but for their sign; None if it computes."""
    node = node.unnest()
    if isinstance(node, exp.Column):
        return [node]
    if isinstance(node, exp.Literal | exp.Null):
        return []
    if not isinstance(node, (exp.Neg, exp.Abs, *BRANCHING)):
        return None
    found = [stored_columns(each) for each in outcomes(node)]
    return None if None in found else [column for each in found for column in each or ()]


def could_be_number(node: Node) -> bool:
    if not node.is_string:
        return isinstance(node, exp.Column | exp.Null) or node.is_number
    whole, _, fraction = node.this.strip().removeprefix("-").partition(".")
    return node.this.isascii() and whole.isdigit() and (not fraction or fraction.isdigit())


def is_time_of_day(node: Node) -> bool:
    """Such a value is kept as its text."""
    return isinstance(node, exp.Cast) and node.to.is_type("time")


def _cast_kind(cast: exp.Cast) -> ValueKind:
    if cast.to.is_type(*exp.DataType.NUMERIC_TYPES):
        return "number"
    if cast.to.is_type(*exp.DataType.TEMPORAL_TYPES) and not is_time_of_day(cast):
        return "time"
    return "flag" if cast.to.is_type("boolean") else "text"
