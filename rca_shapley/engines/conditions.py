"""Comparisons and logic. A condition is true, false or NULL."""

from collections.abc import Sequence

import numpy as np
from sqlglot import exp

from rca_shapley.engines.functions import double_literal
from rca_shapley.engines.kinds import common_kind, is_time_of_day, stored_columns
from rca_shapley.engines.operands import Operands
from rca_shapley.measures.syntax import Node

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
