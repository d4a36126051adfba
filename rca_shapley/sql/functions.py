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
from rca_shapley.sql.dialects import Dialect

_OPERATORS = {exp.Add: "+", exp.Sub: "-", exp.Mul: "*"}
# 1.005 is stored as a little less. Two more units in the last place round it as it was written.
_ROUNDING_NUDGE = 1 + 2**-51
_MAX_TEXT_LENGTH = 2**30


def double_literal(value: float | Decimal) -> str:
    """Return a number as a literal with an exponent, which engines read as a double."""
    if not -sys.float_info.max <= value <= sys.float_info.max:
        raise RcaError("A number in the expression is too large for a 64-bit float.")
    text = repr(float(value)).removesuffix(".0")
    if "e" not in text:
        text += "e0"
    return f"({text})" if text.startswith("-") else text


def arithmetic(dialect: Dialect, node: Node, x: str, y: str | None = None) -> str:
    """Return SQL for an arithmetic operator or function of the doubles `x` and `y`.

    Doubles are used because integers overflow, and decimals round, differently in each engine.
    """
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
            return dialect.double.format(f"SIGN({x})")
        case exp.Floor():
            return dialect.floor.format(x)
        case exp.Ceil():
            return dialect.ceil.format(x)
        case exp.Exp():
            return dialect.exp.format(x)
        case exp.Sqrt():
            return f"SQRT({_null_unless(x, f'{x} >= 0')})"
        case exp.Ln():
            return dialect.ln.format(_if_positive(x))
        case exp.Log():
            return (
                _logarithm(dialect, double_literal(10), x)
                if y is None
                else _logarithm(dialect, x, y)
            )
        case exp.Pow():
            return f"POWER({_guarded_base(dialect, node.expression, x, y)}, {y})"
    raise AssertionError(node.key)


def rounded(dialect: Dialect, x: str, digits: int | str) -> str:
    """Return SQL that rounds a double to some decimal places, given as a number or as SQL."""
    if isinstance(digits, int):
        if abs(digits) > 300:
            raise RcaError(f"Cannot round to {digits} decimal places.")
        scale = double_literal(10.0 ** abs(digits))
        scale_up, scale_back = ("*", "/") if digits > 0 else ("/", "*")
    else:
        scale, scale_up, scale_back = f"POWER({double_literal(10)}, {digits})", "*", "/"
    scaled = f"({x} {scale_up} {scale} * {double_literal(_ROUNDING_NUDGE)})"
    return f"({dialect.round.format(scaled)} {scale_back} {scale})"


def extreme(dialect: Dialect, template: str, values: Sequence[str]) -> str:
    """Return SQL for the greatest or least of the values that are not NULL."""
    if len(values) == 1:
        return values[0]
    if not dialect.extremes_skip_null:
        values = [f"COALESCE({', '.join([*values[n:], *values[:n]])})" for n in range(len(values))]
    return template.format(", ".join(values))


def joined(dialect: Dialect, texts: Sequence[str]) -> str:
    """Return SQL that concatenates texts, and is NULL if any of them is."""
    return reduce(dialect.concat.format, texts)


def trimmed(dialect: Dialect, text: str, characters: str, side: str | None) -> str:
    """Return SQL that trims characters from the LEADING or TRAILING side, or else from both."""
    templates = {"LEADING": [dialect.ltrim], "TRAILING": [dialect.rtrim]}.get(side or "")
    steps = templates or [dialect.ltrim, dialect.rtrim]
    return reduce(lambda inner, template: template.format(inner, characters), steps, text)


def substring(dialect: Dialect, text: str, start: int | str, length: int | str | None) -> str:
    """Return SQL for part of a text.

    The first character is 1 and the last -1. A negative length reaches backwards.
    """
    length = _MAX_TEXT_LENGTH if length is None else length
    if isinstance(start, int) and isinstance(length, int) and start > 0 and length >= 0:
        return dialect.substring.format(
            text, min(start, _MAX_TEXT_LENGTH), min(length, _MAX_TEXT_LENGTH)
        )
    size = dialect.double.format(dialect.length.format(text))
    start, length = (double_literal(n) if isinstance(n, int) else n for n in (start, length))
    first = f"({start} + CASE WHEN {start} < 0 THEN {size} + 1 ELSE 0 END)"
    ends = f"{first}, {first} + {length}"
    low, high = (
        dialect.greatest.format(f"{end.format(ends)}, 1")
        for end in (dialect.least, dialect.greatest)
    )
    part = dialect.substring.format(text, low, f"({high} - {low})")
    return _null_unless(part, f"{start} + {length} IS NOT NULL")


def _logarithm(dialect: Dialect, base: str, x: str) -> str:
    exact = {double_literal(10): dialect.log10, double_literal(2): dialect.log2}
    if base in exact:
        return exact[base].format(_if_positive(x))
    ln_x, ln_base = (dialect.ln.format(_if_positive(each)) for each in (x, base))
    return f"({ln_x} / NULLIF({ln_base}, 0))"


def _guarded_base(dialect: Dialect, exponent: Node, x: str, y: str | None) -> str:
    """Return SQL for the base of a power: NULL where the power is not a real number."""
    if exponent.is_int and exponent.to_py() >= 0:
        return x
    return _null_unless(
        x, f"{x} > 0 OR {x} = 0 AND {y} >= 0 OR {x} < 0 AND {y} = {dialect.floor.format(y)}"
    )


def _if_positive(x: str) -> str:
    return _null_unless(x, f"{x} > 0")


def _null_unless(value: str, condition: str) -> str:
    return f"CASE WHEN {condition} THEN {value} END"
