"""Row expressions as SQL that means the same in every engine.

A row on which an expression is undefined (a division by zero, the logarithm of a negative number)
is NULL, so aggregates skip it. A condition is true, false or NULL.
"""

import re
from collections.abc import Sequence

import numpy as np
from sqlglot import exp

from rca_shapley.measures.parser import Node, calendar_part
from rca_shapley.measures.submeasures import SubMeasure
from rca_shapley.sql import functions
from rca_shapley.sql.engines import DUCKDB
from rca_shapley.sql.functions import double_literal
from rca_shapley.sql.operands import (
    BRANCHING,
    OperandWriter,
    common_kind,
    is_time_of_day,
    passed_through_columns,
)

_COMPARISON_OPERATORS: dict[type, str] = {
    exp.EQ: "=",
    exp.NEQ: "<>",
    exp.GT: ">",
    exp.GTE: ">=",
    exp.LT: "<",
    exp.LTE: "<=",
}
_MAX_FLOAT32 = float(np.finfo(np.float32).max)
_MAX_EXACT_INTEGER = 2**53
_DEFAULT_DECIMAL_PLACES = 3


class RowSql(OperandWriter):
    """Translates parsed row expressions into one dialect's SQL."""

    def arguments(self, part: SubMeasure) -> list[str]:
        """Return SQL for what a sub-measure aggregates: NULL on rows that its FILTER excludes."""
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
        """Return SQL for a node in its own kind, as a dimension needs it."""
        kind = self.kind(node)
        value = self.read(node, kind)
        return _exact_text(self, value) if kind == "text" and not self.untyped else value

    def operation(self, node: Node) -> str:
        if node.is_string:
            return self.dialect.string(node.this)
        if node.is_number:
            return f"({node.sql()})" if isinstance(node, exp.Neg) else node.sql()
        if isinstance(node, exp.Cast):
            return self._cast(node)
        if part := calendar_part(node):
            return self._calendar(part, node.expressions[0])
        if self.kind(node) == "flag":
            return _condition_sql(self, node)
        return self._text(node) if self.kind(node) == "text" else self._arithmetic(node)

    def _summand(self, node: Node) -> str:
        """Return SQL for a number to aggregate: exact, or a double if its sum could overflow."""
        stored = passed_through_columns(node)
        columns = node.find_all(exp.Column) if stored is None else stored
        return (self.double if any(map(self.columns.sum_overflows, columns)) else self.number)(node)

    def _id(self, node: Node) -> str:
        """Return SQL for an argument of count(distinct).

        Ids in a text file or a warehouse are text, so that none is rounded or loses a zero.
        """
        node = node.unnest()
        if not (self.untyped or self.columns.is_text):
            if isinstance(node, exp.Column) and self.kind(node) != "text":
                return self.columns.as_stored(node)
            return self.label(node)
        if isinstance(node, exp.Column):
            template = self.dialect.untyped_id or self.dialect.text
            return template.format(self.columns.as_stored(node))
        picks = isinstance(node, BRANCHING) and not isinstance(node, exp.Greatest | exp.Least)
        if picks and passed_through_columns(node):
            return self.choice(node, "text", self._id)
        if self.kind(node) == "number" and not node.is_number:
            return self.dialect.text.format(f"({self.label(node)} + 0)")  # -0 is 0.
        return self.read(node, "text")

    def _arithmetic(self, node: Node) -> str:
        if isinstance(node, exp.Length):
            return self.dialect.length.format(self.read(node.this, "text"))
        if isinstance(node, exp.Mod):
            return self._modulo(node.left.unnest(), node.right.unnest())
        if isinstance(node, exp.Round):
            digits = node.args.get("decimals")
            return self._rounded(node.this, 0 if digits is None else self._integer(digits))
        operands = [self.double(n) for n in (node.this, node.expression) if n is not None]
        return functions.arithmetic(self.dialect, node, *operands)

    def _modulo(self, left: Node, right: Node) -> str:
        """Return SQL for a remainder, which has the dividend's sign and is exact for integers."""
        dialect = self.dialect
        if right.is_int and right.to_py():
            divisor = abs(right.to_py())
            if not self.untyped:
                return dialect.integer_modulo.format(self.number(left), divisor)
            if isinstance(left, exp.Column):
                return dialect.integer_modulo.format(self.columns.as_stored(left), divisor)
        return dialect.modulo.format(self.number(left), f"NULLIF({self.number(right)}, 0)")

    def _rounded(self, node: Node, digits: int | str) -> str:
        if digits == 0:
            return self.dialect.round.format(self.number(node))
        return functions.rounded(self.dialect, self.double(node), digits)

    def _integer(self, node: Node) -> int | str:
        """Return an integer literal's value, or SQL that rounds any other node to an integer."""
        node = node.unnest()
        return node.to_py() if node.is_int else self.dialect.round.format(self.double(node))

    def _text(self, node: Node) -> str:
        """Return SQL for a function whose result is text."""
        dialect = self.dialect
        if isinstance(node, exp.Concat):
            texts = [f"COALESCE({self.read(each, 'text')}, '')" for each in node.expressions]
            return functions.joined(dialect, texts)
        text = self.read(node.this, "text")
        if isinstance(node, exp.DPipe):
            return functions.joined(dialect, [text, self.read(node.expression, "text")])
        if isinstance(node, exp.Trim):
            characters = self.read(node.expression, "text") if node.expression else "' '"
            if node.expression and not node.expression.is_string and not dialect.trims_by_column:
                raise self.unsupported(
                    "trim with characters from a column", "it takes only a constant"
                )
            return functions.trimmed(dialect, text, characters, node.args.get("position"))
        if isinstance(node, exp.Substring):
            start, length = node.args["start"], node.args.get("length")
            size = None if length is None else self._integer(length)
            return functions.substring(dialect, text, self._integer(start), size)
        return (dialect.lower if isinstance(node, exp.Lower) else dialect.upper).format(text)

    def _cast(self, node: exp.Cast) -> str:
        """Return SQL for a cast. One to an integer or a decimal is written as rounding."""
        if node.to.is_type(*exp.DataType.INTEGER_TYPES):
            return self._rounded(node.this, 0)
        if node.to.is_type("decimal"):
            given = [int(parameter.name) for parameter in node.to.expressions]
            return self._rounded(node.this, [*given, 0][1] if given else _DEFAULT_DECIMAL_PLACES)
        kind = self.kind(node)
        if kind == "number":
            return self.double(node.this)
        if is_time_of_day(node) and self.dialect is DUCKDB:
            return self.dialect.text.format(f"CAST({self.read(node.this, 'text')} AS TIME)")
        if kind == "text" and not node.to.is_type(*exp.DataType.TEXT_TYPES):
            raise self.unsupported(f"a cast to {node.to.sql()}", "engines do not agree on it")
        value = self.read(node.this, kind)
        if kind != "time" or node.to.is_type("timestamptz"):
            return value
        template = self.dialect.date if node.to.is_type("date") else self.dialect.timestamp
        return template.format(value)

    def _calendar(self, part: str, node: Node) -> str:
        """Return SQL for a calendar function, such as hour(x)."""
        template = self.dialect.date if part == "date" else self.dialect.calendar.get(part)
        if template is None:
            raise self.unsupported(f"{part}()", "engines number it differently")
        time = self.read(node, "time")
        typeless = self.untyped and node.unnest().is_string
        return template.format(self.dialect.timestamp.format(time) if typeless else time)


def is_iso_time(text: str) -> bool:
    return bool(re.fullmatch(r"\d{4}-\d\d-\d\d([ T][\d:.+Z-]+)?", text))


def is_number_or_time(text: str) -> bool:
    """Return True if a column of numbers or times could be compared with this text."""
    return is_iso_time(text) or bool(re.fullmatch(r"-?[\d.]+", text))


def _condition_sql(rows: OperandWriter, node: Node) -> str:
    """Return a condition's SQL in brackets, with its negation if it has one."""
    test = _predicate(rows, node)
    return f"(NOT ({test}))" if node.args.get("negate") else f"({test})"


def _predicate(rows: OperandWriter, node: Node) -> str:
    """Return SQL for a comparison or a logical operator, without brackets."""
    dialect = rows.dialect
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
            test = ("" if truth else "NOT ") + rows.read(node.this, "flag")
            return f"CASE WHEN {test} THEN 1 ELSE 0 END = 1"
        case exp.Is():
            return f"{rows.read(node.this, rows.kind(node.this))} IS NULL"
        case exp.Between():
            x, low, high = _comparison_operands(
                rows, [node.this, node.args["low"], node.args["high"]]
            )
            either_way = f" OR {x} BETWEEN {high} AND {low}" if node.args.get("symmetric") else ""
            return f"{x} BETWEEN {low} AND {high}{either_way}"
        case exp.In():
            return _membership(rows, node)
        case exp.Like() | exp.ILike() | exp.StartsWith():
            text, other = (rows.read(n, "text") for n in (node.this, node.expression))
            if isinstance(node, exp.StartsWith):
                start = dialect.substring.format(text, 1, dialect.length.format(other))
                return f"{_exact_text(rows, start)} = {other}"
            folded = dialect.lower if isinstance(node, exp.ILike) else "{0}"
            return dialect.like.format(folded.format(text), folded.format(other))
    ordered = not isinstance(node, exp.EQ | exp.NEQ)
    left, right = _comparison_operands(rows, [node.this, node.expression], ordered=ordered)
    operator = _COMPARISON_OPERATORS[type(node)]
    kind = common_kind([node.this, node.expression], rows.columns)
    if kind is None and (is_text := rows.text_test(node.this)):
        exact = f"{_exact_text(rows, left)} {operator} {_exact_text(rows, right)}"
        return f"CASE WHEN {is_text} THEN {exact} ELSE {left} {operator} {right} END"
    return f"{left} {operator} {right}"


def _membership(rows: OperandWriter, node: exp.In) -> str:
    """Return SQL for `x IN (…)`."""
    if not node.expressions:
        return "1 = 0"
    x, *values = _comparison_operands(rows, [node.this, *node.expressions], ordered=False)
    if all(value.is_string or value.is_int for value in node.expressions):
        return f"{x} IN ({', '.join(values)})"
    # In ClickHouse, IN takes a NULL in its list for no match.
    return " OR ".join(f"{x} = {value}" for value in values)


def _comparison_operands(
    rows: OperandWriter, nodes: Sequence[Node], *, ordered: bool = True
) -> list[str]:
    """Return SQL for a comparison's operands, all of one kind. `ordered` is False for equality."""
    nodes = [node.unnest() for node in nodes]
    kind = common_kind(nodes, rows.columns)
    strings = [node.this for node in nodes if node.is_string]
    # Beside a word, an untyped column holds text, and its collation may ignore case.
    folds = rows.dialect.exact_key and rows.dialect.tested
    folds = folds and not all(map(is_number_or_time, strings))
    if rows.untyped and not folds and _can_compare_uncast(nodes, ordered=ordered):
        values = [
            rows.columns.bare(node) if isinstance(node, exp.Column) else rows.operation(node)
            for node in nodes
        ]
        dated = strings and all(map(is_iso_time, strings))
        return _comparable_times(rows, values) if dated else values
    if kind == "number":
        return [_compared_number(rows, node, nodes) for node in nodes]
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
        values[0] = rows.dialect.binary_collation.format(values[0])
    elif kind == "text":
        values[0] = _exact_text(rows, values[0])
    return _comparable_times(rows, values) if kind == "time" else values


def _exact_text(rows: OperandWriter, text: str) -> str:
    """Return SQL for a text that equals only the same characters."""
    return rows.dialect.binary_collation.format(text) if rows.dialect.exact_key else text


def _comparable_times(rows: OperandWriter, times: list[str]) -> list[str]:
    return list(map((rows.dialect.comparable_time or "{0}").format, times))


def _can_compare_uncast(nodes: Sequence[Node], *, ordered: bool) -> bool:
    """Return True if untyped columns can be compared without a cast, so that an index applies.

    That holds beside strings, which the warehouse reads in the column's type, and beside integers.
    A test for 0 or 1 needs the cast, since the column could be a boolean; so does an inequality,
    unless an integer is too large for a double.
    """
    others = [node for node in nodes if not isinstance(node, exp.Column)]
    least = _MAX_EXACT_INTEGER if ordered else 2
    whole = all(node.is_int for node in others) and any(abs(n.to_py()) >= least for n in others)
    return 0 < len(others) < len(nodes) and (whole or all(node.is_string for node in others))


def _is_instant(rows: OperandWriter, node: Node) -> bool:
    return isinstance(node, exp.Column) and rows.columns.is_zoned(node)


def _compared_number(rows: OperandWriter, node: Node, operands: Sequence[Node]) -> str:
    """Return SQL for a number in a comparison.

    A 32-bit 0.1 is more than 0.1, so a literal compared with 32-bit floats is rounded alike.
    """
    value = rows.read(node, "number")
    if not node.is_number or abs(node.to_py()) > _MAX_FLOAT32:
        return value
    typed = float(node.to_py())
    stored = [passed_through_columns(operand) for operand in operands]
    tests = [rows.columns.float32_test(column) for each in stored for column in each or ()]
    single = float(np.float32(typed))
    if single == typed or None in stored or None in tests or not tests:
        return value
    test = " AND ".join(dict.fromkeys(map(str, tests)))
    return f"CASE WHEN {test} THEN {double_literal(single)} ELSE {double_literal(typed)} END"
