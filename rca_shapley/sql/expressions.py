"""Reading a node for the use that it has: as a number, a condition, a time or text.

Comparisons and logic. A condition is true, false or NULL.

Row expressions as SQL that means the same in every engine.

Each column is read for the use that it has. A row on which an expression is undefined (a division
by zero, the logarithm of a negative number) is NULL, so aggregates skip it.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from sqlglot import exp

from rca_shapley.errors import RcaError
from rca_shapley.measures.parser import ARITHMETIC, Node, calendar_part, show
from rca_shapley.measures.submeasures import SubMeasure
from rca_shapley.sql import functions
from rca_shapley.sql.columns import (
    BRANCHING,
    Columns,
    KnownColumns,
    UnseenColumns,
    common_kind,
    could_be_number,
    is_time_of_day,
    kind_of,
    outcomes,
    stored_columns,
)
from rca_shapley.sql.dialects import Table, ValueKind, spelling_of
from rca_shapley.sql.functions import double_literal, extreme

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


_SIGNS: dict[type, str] = {
    exp.EQ: "=",
    exp.NEQ: "<>",
    exp.GT: ">",
    exp.GTE: ">=",
    exp.LT: "<",
    exp.LTE: "<=",
}
_LARGEST_FLOAT32 = float(np.finfo(np.float32).max)
_EXACT_IN_DOUBLES = 2**53


def condition_sql(rows: Operands, node: Node) -> str:
    test = _test(rows, node)
    return f"(NOT ({test}))" if node.args.get("negate") else f"({test})"


def _test(rows: Operands, node: Node) -> str:
    sql = rows.spelling
    match node:
        case exp.Boolean():
            return "1 = 1" if node.this else "1 = 0"
        case exp.And() | exp.Or():
            return f" {node.key.upper()} ".join(
                rows.read(n, "flag") for n in (node.left, node.right)
            )
        case exp.Not():
            return f"NOT {rows.read(node.this, 'flag')}"
        case exp.Is(expression=exp.Boolean(this=truth)):
            test = "NOT " * (not truth) + rows.read(node.this, "flag")
            return f"CASE WHEN {test} THEN 1 ELSE 0 END = 1"
        case exp.Is():
            return f"{rows.read(node.this, rows.kind(node.this))} IS NULL"
        case exp.Between():
            x, low, high = _compared(rows, [node.this, node.args["low"], node.args["high"]])
            either_way = f" OR {x} BETWEEN {high} AND {low}" if node.args.get("symmetric") else ""
            return f"{x} BETWEEN {low} AND {high}{either_way}"
        case exp.In():
            return _membership(rows, node)
        case exp.Like() | exp.ILike() | exp.StartsWith():
            text, other = (rows.read(n, "text") for n in (node.this, node.expression))
            if isinstance(node, exp.StartsWith):
                return f"{sql.substring.format(text, 1, sql.length.format(other))} = {other}"
            folded = sql.lower if isinstance(node, exp.ILike) else "{0}"
            return sql.like.format(folded.format(text), folded.format(other))
    ordered = not isinstance(node, exp.EQ | exp.NEQ)
    left, right = _compared(rows, [node.this, node.expression], ordered=ordered)
    return f"{left} {_SIGNS[type(node)]} {right}"


def _membership(rows: Operands, node: exp.In) -> str:
    if not node.expressions:
        return "1 = 0"
    x, *values = _compared(rows, [node.this, *node.expressions], ordered=False)
    if all(value.is_string or value.is_int for value in node.expressions):
        return f"{x} IN ({', '.join(values)})"
    # In ClickHouse, IN takes a NULL in its list for no match.
    return " OR ".join(f"{x} = {value}" for value in values)


def _compared(rows: Operands, nodes: Sequence[Node], *, ordered: bool = True) -> list[str]:
    """The operands of a comparison, all in one kind."""
    nodes = [node.unnest() for node in nodes]
    kind = common_kind(nodes, rows.columns)
    if rows.unseen and _needs_no_reading(nodes, ordered=ordered):
        return [
            rows.columns.bare(node) if isinstance(node, exp.Column) else rows.operation(node)
            for node in nodes
        ]
    if kind == "number":
        return [_number(rows, node, nodes) for node in nodes]
    if kind == "time" and all(_is_instant(rows, node) or node.is_string for node in nodes):
        return [
            rows.columns.bare(node)
            if isinstance(node, exp.Column)
            else rows.columns.time_literal(node.this, zoned=True)
            for node in nodes
        ]
    values = [rows.read(node, kind) for node in nodes]
    if any(map(is_time_of_day, nodes)):
        return [f"CAST({value} AS TIME)" for value in values]
    if kind == "text" and ordered:
        values[0] = rows.spelling.by_code_point.format(values[0])
    return values


def _needs_no_reading(nodes: Sequence[Node], *, ordered: bool) -> bool:
    """Whether an unseen column can be compared as it is, which lets the warehouse use an index.

    It reads a string in the column's own type. Only 0 and 1 could be meant for a boolean.
    """
    others = [node for node in nodes if not isinstance(node, exp.Column)]
    least = _EXACT_IN_DOUBLES if ordered else 2
    whole = all(node.is_int for node in others) and any(abs(n.to_py()) >= least for n in others)
    return 0 < len(others) < len(nodes) and (whole or all(node.is_string for node in others))


def _is_instant(rows: Operands, node: Node) -> bool:
    return isinstance(node, exp.Column) and rows.columns.is_zoned(node)


def _number(rows: Operands, node: Node, operands: Sequence[Node]) -> str:
    """A 32-bit 0.1 is more than 0.1, so a number compared with one is rounded alike."""
    value = rows.read(node, "number")
    if not node.is_number or abs(node.to_py()) > _LARGEST_FLOAT32:
        return value
    typed = float(node.to_py())
    stored = [stored_columns(operand) for operand in operands]
    tests = [rows.columns.float32_test(column) for each in stored for column in each or ()]
    single = float(np.float32(typed))
    if single == typed or None in stored or None in tests or not tests:
        return value
    test = " AND ".join(dict.fromkeys(map(str, tests)))
    return f"CASE WHEN {test} THEN {double_literal(single)} ELSE {double_literal(typed)} END"


_DEFAULT_DECIMAL_PLACES = 3


class RowSql(Operands):
    def arguments(self, part: SubMeasure) -> list[str]:
        """What a sub-measure aggregates: NULL on the rows that its FILTER leaves out."""
        if part.operation == "distinct":
            values = [self._id(argument) for argument in part.arguments]
        elif part.operation in ("count", "python"):
            values = [self.label(argument) for argument in part.arguments]
        else:
            values = [self._summand(argument) for argument in part.arguments]
        values = values or ["1"]
        if part.condition is None:
            return values
        return [f"CASE WHEN {self.condition(part.condition)} THEN {value} END" for value in values]

    def condition(self, node: Node) -> str:
        return self.read(node, "flag")

    def label(self, node: Node) -> str:
        """A node in the kind that it has by itself."""
        return self.read(node, self.kind(node))

    def operation(self, node: Node) -> str:
        if node.is_string:
            return self.spelling.string(node.this)
        if node.is_number:
            return f"({node.sql()})" if isinstance(node, exp.Neg) else node.sql()
        if isinstance(node, exp.Cast):
            return self._cast(node)
        if part := calendar_part(node):
            return self._calendar(part, node.expressions[0])
        if self.kind(node) == "flag":
            return condition_sql(self, node)
        return self._text(node) if self.kind(node) == "text" else self._arithmetic(node)

    def _summand(self, node: Node) -> str:
        """Integers and decimals are added exactly, where that cannot overflow."""
        stored = stored_columns(node)
        columns = node.find_all(exp.Column) if stored is None else stored
        return (self.double if any(map(self.columns.sum_overflows, columns)) else self.number)(node)

    def _id(self, node: Node) -> str:
        """Ids in a text file or a warehouse are text, so that none is rounded or loses a zero."""
        node = node.unnest()
        if not (self.unseen or self.columns.is_text):
            return (
                self.columns.as_stored(node) if isinstance(node, exp.Column) else self.label(node)
            )
        if isinstance(node, exp.Column):
            return self.spelling.text.format(self.columns.as_stored(node))
        picks = isinstance(node, BRANCHING) and not isinstance(node, exp.Greatest | exp.Least)
        if picks and stored_columns(node):
            return self.choice(node, "text", self._id)
        if self.kind(node) == "number" and not node.is_number:
            return self.spelling.text.format(f"({self.label(node)} + 0)")  # -0 is 0.
        return self.read(node, "text")

    def _arithmetic(self, node: Node) -> str:
        if isinstance(node, exp.Length):
            return self.spelling.length.format(self.read(node.this, "text"))
        if isinstance(node, exp.Mod):
            return self._modulo(node.left.unnest(), node.right.unnest())
        if isinstance(node, exp.Round):
            digits = node.args.get("decimals")
            return self._rounded(node.this, 0 if digits is None else self._whole(digits))
        operands = [self.double(n) for n in (node.this, node.expression) if n is not None]
        return functions.arithmetic(self.spelling, node, *operands)

    def _modulo(self, left: Node, right: Node) -> str:
        """Whole numbers stay exact. The sign is the left one's."""
        sql = self.spelling
        if right.is_int and right.to_py():
            divisor = abs(right.to_py())
            if not self.unseen:
                return sql.whole_modulo.format(self.number(left), divisor)
            if isinstance(left, exp.Column):
                return sql.whole_modulo.format(self.columns.as_stored(left), divisor)
        return sql.modulo.format(self.number(left), f"NULLIF({self.number(right)}, 0)")

    def _rounded(self, node: Node, digits: int | str) -> str:
        if digits == 0:
            return self.spelling.round.format(self.number(node))
        return functions.rounded(self.spelling, self.double(node), digits)

    def _whole(self, node: Node) -> int | str:
        node = node.unnest()
        return node.to_py() if node.is_int else self.spelling.round.format(self.double(node))

    def _text(self, node: Node) -> str:
        sql = self.spelling
        if isinstance(node, exp.Concat):
            texts = [f"COALESCE({self.read(each, 'text')}, '')" for each in node.expressions]
            return functions.joined(texts)
        text = self.read(node.this, "text")
        if isinstance(node, exp.DPipe):
            return functions.joined([text, self.read(node.expression, "text")])
        if isinstance(node, exp.Trim):
            characters = self.read(node.expression, "text") if node.expression else "' '"
            if node.expression and not node.expression.is_string and self.dialect == "clickhouse":
                raise self.refusal("trim with characters from a column", "it takes only a constant")
            return functions.trimmed(sql, text, characters, node.args.get("position"))
        if isinstance(node, exp.Substring):
            start, length = node.args["start"], node.args.get("length")
            size = None if length is None else self._whole(length)
            return functions.substring(sql, text, self._whole(start), size)
        return (sql.lower if isinstance(node, exp.Lower) else sql.upper).format(text)

    def _cast(self, node: exp.Cast) -> str:
        if node.to.is_type(*exp.DataType.INTEGER_TYPES):
            return self._rounded(node.this, 0)
        if node.to.is_type("decimal"):
            given = [int(parameter.name) for parameter in node.to.expressions]
            return self._rounded(node.this, [*given, 0][1] if given else _DEFAULT_DECIMAL_PLACES)
        kind = self.kind(node)
        if kind == "number":
            return self.double(node.this)
        if is_time_of_day(node) and self.dialect == "duckdb":
            return self.spelling.text.format(f"CAST({self.read(node.this, 'text')} AS TIME)")
        if kind == "text" and not node.to.is_type(*exp.DataType.TEXT_TYPES):
            raise self.refusal(f"a cast to {node.to.sql()}", "engines do not agree on it")
        value = self.read(node.this, kind)
        if kind != "time" or node.to.is_type("timestamptz"):
            return value
        template = self.spelling.date if node.to.is_type("date") else self.spelling.timestamp
        return template.format(value)

    def _calendar(self, part: str, node: Node) -> str:
        template = self.spelling.date if part == "date" else self.spelling.calendar.get(part)
        if template is None:
            raise self.refusal(f"{part}()", "engines number it differently")
        time = self.read(node, "time")
        typeless = self.unseen and node.unnest().is_string
        return template.format(self.spelling.timestamp.format(time) if typeless else time)
