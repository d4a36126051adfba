"""Type inference and implicit casts for row expressions.

Each node has a kind (number, flag, time or text), which is None where it cannot be known. Its place
in an expression may call for another kind, and `OperandWriter` then converts it.
"""

import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import partial

from sqlglot import exp

from rca_shapley.errors import RcaError
from rca_shapley.measures.parser import (
    ARITHMETIC,
    CHOICES,
    COMPARISONS,
    TEXT_FUNCTIONS,
    TEXT_TESTS,
    Node,
    calendar_part,
    show,
)
from rca_shapley.sql.column_types import ValueKind
from rca_shapley.sql.columns import Columns, TypedColumns, UntypedColumns
from rca_shapley.sql.dialects import Dialect
from rca_shapley.sql.engines import DUCKDB, get_dialect
from rca_shapley.sql.functions import double_literal, extreme
from rca_shapley.sql.table import Table

BRANCHING = (exp.Case, exp.If, *CHOICES)
_PREDICATES = (*COMPARISONS, *TEXT_TESTS, exp.And, exp.Or, exp.Not, exp.Is, exp.In, exp.Between)
_MAY_STAY_EXACT = (exp.Mod, exp.Round, exp.Floor, exp.Ceil)
_ISO_DAY = re.compile(r"\d{4}-\d\d-\d\d")
_KIND_NAMES = {"number": "a number", "flag": "a condition", "time": "a time", "text": "text"}
# Guards repeat their operands, so nested functions grow exponentially.
_MAX_SQL_LENGTH = 2_000_000


class OperandWriter(ABC):
    """Writes a node as SQL of the kind that its context needs.

    `table` is None for a warehouse query, whose columns are then untyped. Every method returns SQL
    that can stand as an operand without brackets.
    """

    def __init__(
        self, table: Table | None, dialect: Dialect | str, *, timezone: str | None = None
    ) -> None:
        self.dialect = get_dialect(dialect) if isinstance(dialect, str) else dialect
        self.untyped = table is None
        self.columns: Columns = (
            UntypedColumns(self.dialect)
            if table is None
            else TypedColumns(table, self.dialect, timezone)
        )

    @abstractmethod
    def operation(self, node: Node) -> str:
        """Return SQL for a literal, an operator or a function, in its own kind."""

    def kind(self, node: Node) -> ValueKind | None:
        return infer_kind(node, self.columns)

    def number(self, node: Node) -> str:
        """Return SQL for a node as a number, which keeps its exact type if that is known.

        Untyped columns are read as doubles, since only those are sure to mix and add up.
        """
        return self.double(node) if self.untyped else self.read(node, "number")

    def double(self, node: Node) -> str:
        """Return SQL for a node as a double, with no cast where it is one already."""
        node = node.unnest()
        if isinstance(node, exp.Column):
            return self.columns.double(node)
        if node.is_number:
            return double_literal(node.to_py())
        value = self.read(node, "number")
        computed = isinstance(node, ARITHMETIC) and not isinstance(node, _MAY_STAY_EXACT)
        if computed or (self.untyped and isinstance(node, BRANCHING)):
            return value
        return self.dialect.double.format(value)

    def read(self, node: Node, wanted: ValueKind | None) -> str:
        """Return SQL for a node as the wanted kind, or as its own if that is None."""
        node = node.unnest()
        if isinstance(node, exp.Column):
            return self.columns.read(node, wanted)
        if isinstance(node, exp.Null):
            return "NULL"
        if node.is_string and wanted == "time":
            return self.columns.time_literal(node.this)
        if node.is_string and wanted == "number" and could_be_number(node):
            return f"({node.this.strip()})"
        kind = self.kind(node)
        if isinstance(node, BRANCHING):
            kind = "number" if (kind, wanted) == ("number", "flag") else wanted or kind
            value = self.choice(node, kind)
        else:
            value = self.operation(node)
        if len(value) > _MAX_SQL_LENGTH:
            raise RcaError(
                "The expression is nested too deeply. Compute part of it as a column first."
            )
        if kind is None or wanted in (kind, None):
            return value
        return self._converted(node, value, kind, wanted or kind)

    def choice(
        self, node: Node, kind: ValueKind | None, read: Callable[[Node], str] | None = None
    ) -> str:
        """Return SQL for CASE, IF, COALESCE, NULLIF, GREATEST or LEAST.

        Each outcome is read as `kind`, or written by `read` if that is given.
        """
        read = read or (self.number if kind == "number" else partial(self.read, wanted=kind))
        values = [read(outcome) for outcome in outcomes(node)]
        if isinstance(node, exp.Coalesce):
            return f"COALESCE({', '.join(values)})" if len(values) > 1 else values[0]
        if isinstance(node, exp.Greatest | exp.Least):
            dialect, template = self.dialect, getattr(self.dialect, node.key)
            if kind is None and (is_text := self.text_test(node)):
                plain = extreme(dialect, template, values)
                return f"CASE WHEN {is_text} THEN {self.choice(node, 'text')} ELSE {plain} END"
            if kind != "text":
                return extreme(dialect, template, values)
            ordered = list(map(dialect.binary_collation.format, values))
            return dialect.text.format(extreme(dialect, template, ordered))
        if isinstance(node, exp.Nullif):
            tests, values = [_equal(node.this, node.expression)], ["NULL", values[0]]
        elif isinstance(node, exp.If):
            tests = [node.this]
        else:
            tests = [branch.this for branch in node.args["ifs"]]
            tests = tests if node.this is None else [_equal(node.this, test) for test in tests]
        branches = [f"WHEN {self.read(t, 'flag')} THEN {values[n]}" for n, t in enumerate(tests)]
        otherwise = [f"ELSE {value}" for value in values[len(tests) :]]
        return f"CASE {' '.join(branches + otherwise)} END"

    def text_test(self, node: Node) -> str | None:
        """Return SQL that is true if a choice among untyped columns is text, if that matters."""
        columns, test = passed_through_columns(node), self.dialect.untyped_is_text
        return test.format(self.columns.bare(columns[0])) if test and columns else None

    def unsupported(self, what: str, reason: str) -> RcaError:
        """Return the error for something that this dialect cannot do as documented."""
        return RcaError(
            f"Cannot use {what} on {self.dialect.name}: {reason}. Make it a column first."
        )

    def _converted(self, node: Node, value: str, kind: ValueKind, wanted: ValueKind) -> str:
        """Cast a node's SQL `value` from its own kind to the wanted one."""
        match kind, wanted:
            case "flag", "number":
                return self.dialect.boolean_as_int.format(value)
            case "number", "flag":
                return f"({value} <> 0)"
            case "flag", "text":
                return f"CASE WHEN {value} THEN 'true' WHEN NOT {value} THEN 'false' END"
            case "text", "number":
                return self.dialect.double.format(value)
            case "text", "flag":
                return f"CAST({value} AS BOOLEAN)"
            case "text", "time":
                return self.dialect.timestamp.format(value)
            case "number", "text" if not (self.dialect is DUCKDB or _prints_portably(node)):
                raise self.unsupported(f"{show(node)} as text", "engines print numbers differently")
            case _, "text":
                return self.dialect.text.format(value)
        raise RcaError(
            f"{show(node)} is {_KIND_NAMES[kind]}, and is used as {_KIND_NAMES[wanted]}."
        )


def infer_kind(node: Node, columns: Columns) -> ValueKind | None:
    """Return the kind of a node's value, or None for NULL and for untyped columns."""
    node = node.unnest()
    if isinstance(node, exp.Column):
        return columns.kind(node)
    if isinstance(node, exp.Null):
        return None
    if isinstance(node, exp.Cast):
        return _cast_kind(node)
    if isinstance(node, (exp.Boolean, *_PREDICATES)):
        return "flag"
    if node.is_string or isinstance(node, TEXT_FUNCTIONS):
        return "text"
    if isinstance(node, BRANCHING):
        return common_kind(outcomes(node), columns)
    return "time" if calendar_part(node) == "date" else "number"


def common_kind(nodes: Sequence[Node], columns: Columns) -> ValueKind | None:
    """Return the kind in which some nodes are compared, or chosen among.

    A literal or a function decides how the columns beside it are read.
    """
    nodes = [node.unnest() for node in nodes]
    stored = [columns.kind(node) for node in nodes if isinstance(node, exp.Column)]
    others = [infer_kind(node, columns) for node in nodes if not isinstance(node, exp.Column)]
    if "time" in stored + others:
        return "time"
    if any(node.is_string and _ISO_DAY.match(node.this) for node in nodes) and any(
        columns.holds_non_iso_times(node) for node in nodes if isinstance(node, exp.Column)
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
    """Return the values among which a CASE, or another choice, picks."""
    if isinstance(node, exp.Case):
        values = [*(branch.args["true"] for branch in node.args["ifs"]), node.args.get("default")]
    elif isinstance(node, exp.If):
        values = [node.args["true"], node.args.get("false")]
    else:
        values = list(node.iter_expressions())
    return [value for value in values if value is not None]


def passed_through_columns(node: Node) -> list[exp.Column] | None:
    """Return the columns whose values a node passes on, up to sign; None if it computes others."""
    node = node.unnest()
    if isinstance(node, exp.Column):
        return [node]
    if isinstance(node, exp.Literal | exp.Null):
        return []
    if not isinstance(node, (exp.Neg, exp.Abs, *BRANCHING)):
        return None
    found = [passed_through_columns(each) for each in outcomes(node)]
    return None if None in found else [column for each in found for column in each or ()]


def could_be_number(node: Node) -> bool:
    """Return True for a column, NULL, a number, or a string that holds a decimal number."""
    if not node.is_string:
        return isinstance(node, exp.Column | exp.Null) or node.is_number
    whole, _, fraction = node.this.strip().removeprefix("-").partition(".")
    return node.this.isascii() and whole.isdigit() and (not fraction or fraction.isdigit())


def is_time_of_day(node: Node) -> bool:
    """Return True for a cast to TIME, whose value is kept as text."""
    return isinstance(node, exp.Cast) and node.to.is_type("time")


def _cast_kind(cast: exp.Cast) -> ValueKind:
    if cast.to.is_type(*exp.DataType.NUMERIC_TYPES):
        return "number"
    if cast.to.is_type(*exp.DataType.TEMPORAL_TYPES) and not is_time_of_day(cast):
        return "time"
    return "flag" if cast.to.is_type("boolean") else "text"


def _equal(left: Node, right: Node) -> Node:
    return exp.EQ(this=left.copy(), expression=right.copy())


def _prints_portably(node: Node) -> bool:
    """Return True if every engine turns this number into the same text."""
    return node.is_number or isinstance(node, exp.Length) or calendar_part(node) is not None
