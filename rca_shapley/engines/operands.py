"""Reading a node for the use that it has: as a number, a condition, a time or text."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import partial

from sqlglot import exp

from rca_shapley.engines.base import Table, ValueKind
from rca_shapley.engines.functions import double_literal, extreme
from rca_shapley.engines.kinds import BRANCHING, Columns, could_be_number, kind_of, outcomes
from rca_shapley.engines.known import KnownColumns
from rca_shapley.engines.spelling import spelling_of
from rca_shapley.engines.unseen import UnseenColumns
from rca_shapley.errors import RcaError
from rca_shapley.measures.spellings import calendar_part
from rca_shapley.measures.syntax import ARITHMETIC, Node, show

_MAY_STAY_EXACT = (exp.Mod, exp.Round, exp.Floor, exp.Ceil)
_NAMES = {"number": "a number", "flag": "a condition", "time": "a time", "text": "text"}
# Guards repeat their operands, so nested functions grow exponentially.
_LONGEST_SQL = 2_000_000


class Operands(ABC):
    """Writes for an open table, or with None for a warehouse table that is unseen.

    Whatever it returns can stand as an operand without brackets.
    """

    def __init__(self, table: Table | None, dialect: str, *, timezone: str | None = None) -> None:
        self.dialect, self.spelling, self.unseen = dialect, spelling_of(dialect), table is None
        self.columns: Columns = (
            UnseenColumns(dialect) if table is None else KnownColumns(table, dialect, timezone)
        )

    @abstractmethod
    def operation(self, node: Node) -> str:
        """A literal, an operator or a function, in the kind that it has by itself."""

    def kind(self, node: Node) -> ValueKind | None:
        return kind_of(node, self.columns)

    def number(self, node: Node) -> str:
        """Exact where the types are known. Otherwise only doubles are sure to mix and add up."""
        return self.double(node) if self.unseen else self.read(node, "number")

    def double(self, node: Node) -> str:
        node = node.unnest()
        if isinstance(node, exp.Column):
            return self.columns.double(node)
        if node.is_number:
            return double_literal(node.to_py())
        value = self.read(node, "number")
        computed = isinstance(node, ARITHMETIC) and not isinstance(node, _MAY_STAY_EXACT)
        if computed or (self.unseen and isinstance(node, BRANCHING)):
            return value
        return self.spelling.double.format(value)

    def read(self, node: Node, wanted: ValueKind | None) -> str:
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
        if len(value) > _LONGEST_SQL:
            raise RcaError(
                "The expression is nested too deeply. Compute part of it as a column first."
            )
        if kind is None or wanted in (kind, None):
            return value
        return self._converted(node, value, kind, wanted or kind)

    def choice(
        self, node: Node, kind: ValueKind | None, read: Callable[[Node], str] | None = None
    ) -> str:
        """CASE and its like, with each outcome read as `kind`, or by `read`."""
        read = read or (self.number if kind == "number" else partial(self.read, wanted=kind))
        values = [read(outcome) for outcome in outcomes(node)]
        if isinstance(node, exp.Coalesce):
            return f"COALESCE({', '.join(values)})" if len(values) > 1 else values[0]
        if isinstance(node, exp.Greatest | exp.Least):
            sql = self.spelling
            values = [sql.by_code_point.format(v) if kind == "text" else v for v in values]
            return extreme(sql, getattr(sql, node.key), values)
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

    def refusal(self, what: str, reason: str) -> RcaError:
        return RcaError(f"Cannot use {what} on {self.dialect}: {reason}. Make it a column first.")

    def _converted(self, node: Node, value: str, kind: ValueKind, wanted: ValueKind) -> str:
        match kind, wanted:
            case "flag", "number":
                return self.spelling.zero_or_one.format(value)
            case "number", "flag":
                return f"({value} <> 0)"
            case "flag", "text":
                return f"CASE WHEN {value} THEN 'true' WHEN NOT {value} THEN 'false' END"
            case "text", "number":
                return self.spelling.double.format(value)
            case "text", "flag":
                return f"CAST({value} AS BOOLEAN)"
            case "text", "time":
                return self.spelling.timestamp.format(value)
            case "number", "text" if not (self.dialect == "duckdb" or _prints_alike(node)):
                raise self.refusal(f"{show(node)} as text", "engines print numbers differently")
            case _, "text":
                return self.spelling.text.format(value)
        raise RcaError(f"{show(node)} is {_NAMES[kind]}, and is used as {_NAMES[wanted]}.")


def _equal(left: Node, right: Node) -> Node:
    return exp.EQ(this=left.copy(), expression=right.copy())


def _prints_alike(node: Node) -> bool:
    return node.is_number or isinstance(node, exp.Length) or calendar_part(node) is not None
