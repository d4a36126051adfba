"""The scalar functions, each defined once from the SQL of its operands.

A guard turns an operand for which a function is undefined into NULL. It stands inside the call,
since some engines compute every branch of a CASE.
"""

import sys
from collections.abc import Sequence
from decimal import Decimal
from functools import reduce

from sqlglot import exp

from rca_shapley.errors import RcaError
from rca_shapley.measures.parser import Node
from rca_shapley.sql.dialects import Spelling

_OPERATORS = {exp.Add: "+", exp.Sub: "-", exp.Mul: "*"}
# 1.005 is stored as a little less. Two more units in the last place round it as it was written.
_AS_WRITTEN = 1 + 2**-51
_TO_THE_END = 2**30


def double_literal(value: float | Decimal) -> str:
    if not -sys.float_info.max <= value <= sys.float_info.max:
        raise RcaError("A number in the expression is too large for a 64-bit float.")
    text = repr(float(value)).removesuffix(".0")
    text += "e0" * ("e" not in text)
    return f"({text})" if text.startswith("-") else text


def arithmetic(sql: Spelling, node: Node, x: str, y: str | None = None) -> str:
    """On doubles: integers overflow, and decimals round, differently in each engine."""
    match node:
        case exp.Add() | exp.Sub() | exp.Mul():
            return f"({x} {_OPERATORS[type(node)]} {y})"
        case exp.Div():
            return f"({x} / NULLIF({y}, 0))"
        case exp.Neg():
            return f"(-{x})"
        case exp.Abs():
            return f"ABS({x})"
        case exp.Sign():
            return sql.double.format(f"SIGN({x})")
        case exp.Floor():
            return sql.floor.format(x)
        case exp.Ceil():
            return sql.ceil.format(x)
        case exp.Exp():
            return sql.exp.format(x)
        case exp.Sqrt():
            return f"SQRT({_only(x, f'{x} >= 0')})"
        case exp.Ln():
            return sql.ln.format(_positive(x))
        case exp.Log():
            return _logarithm(sql, double_literal(10), x) if y is None else _logarithm(sql, x, y)
        case exp.Pow():
            return f"POWER({_base(sql, node.expression, x, y)}, {y})"
    raise AssertionError(node.key)


def rounded(sql: Spelling, x: str, digits: int | str) -> str:
    """A double to some decimal places, given as a number or as SQL."""
    if isinstance(digits, int):
        if abs(digits) > 300:
            raise RcaError(f"Cannot round to {digits} decimal places.")
        scale = double_literal(10.0 ** abs(digits))
        there, back = ("*", "/") if digits > 0 else ("/", "*")
    else:
        scale, there, back = f"POWER({double_literal(10)}, {digits})", "*", "/"
    scaled = f"({x} {there} {scale} * {double_literal(_AS_WRITTEN)})"
    return f"({sql.round.format(scaled)} {back} {scale})"


def extreme(sql: Spelling, template: str, values: Sequence[str]) -> str:
    """The greatest or least of the values that are not NULL."""
    if len(values) == 1:
        return values[0]
    if not sql.extremes_skip_null:
        values = [f"COALESCE({', '.join([*values[n:], *values[:n]])})" for n in range(len(values))]
    return template.format(", ".join(values))


def joined(texts: Sequence[str]) -> str:
    """NULL if any of the texts is."""
    return f"({' || '.join(texts)})"


def trimmed(sql: Spelling, text: str, characters: str, side: str | None) -> str:
    templates = {"LEADING": [sql.ltrim], "TRAILING": [sql.rtrim]}.get(side or "")
    steps = templates or [sql.ltrim, sql.rtrim]
    return reduce(lambda inner, template: template.format(inner, characters), steps, text)


def substring(sql: Spelling, text: str, start: int | str, length: int | str | None) -> str:
    """The first character is 1 and the last -1. A negative length reaches backwards."""
    length = _TO_THE_END if length is None else length
    if isinstance(start, int) and isinstance(length, int) and start > 0 and length >= 0:
        return sql.substring.format(text, min(start, _TO_THE_END), min(length, _TO_THE_END))
    size = sql.double.format(sql.length.format(text))
    start, length = (double_literal(n) if isinstance(n, int) else n for n in (start, length))
    first = f"({start} + CASE WHEN {start} < 0 THEN {size} + 1 ELSE 0 END)"
    ends = f"{first}, {first} + {length}"
    low, high = (sql.greatest.format(f"{end.format(ends)}, 1") for end in (sql.least, sql.greatest))
    part = sql.substring.format(text, low, f"({high} - {low})")
    return _only(part, f"{start} + {length} IS NOT NULL")


def _logarithm(sql: Spelling, base: str, x: str) -> str:
    exact = {double_literal(10): sql.log10, double_literal(2): sql.log2}
    if base in exact:
        return exact[base].format(_positive(x))
    return f"({sql.ln.format(_positive(x))} / NULLIF({sql.ln.format(_positive(base))}, 0))"


def _base(sql: Spelling, exponent: Node, x: str, y: str | None) -> str:
    if exponent.is_int and exponent.to_py() >= 0:
        return x
    return _only(x, f"{x} > 0 OR {x} = 0 AND {y} >= 0 OR {x} < 0 AND {y} = {sql.floor.format(y)}")


def _positive(x: str) -> str:
    return _only(x, f"{x} > 0")


def _only(value: str, condition: str) -> str:
    return f"CASE WHEN {condition} THEN {value} END"
