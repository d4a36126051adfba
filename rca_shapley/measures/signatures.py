"""The functions that an expression may call, and how many arguments each takes.

Calls are checked on the tokens, because sqlglot's parser silently drops some surplus arguments.
"""

import re
from collections.abc import Iterator, Sequence
from math import inf

from sqlglot import TokenType
from sqlglot.dialects.duckdb import DuckDB
from sqlglot.tokens import Token

from rca_shapley.errors import RcaError, listing, unknown_name

CALENDAR_PARTS = ("year", "quarter", "month", "week", "day", "weekday", "hour", "minute", "date")

_NAMES_BY_ARITY = {
    (0, inf): "count",
    (1, 1): "sum avg min max median stddev variance stddev_pop var_pop count_if first last abs "
    "ceil exp floor length ln log10 log2 lower sign sqrt upper cast " + " ".join(CALENDAR_PARTS),
    (1, 2): "log round trim ltrim rtrim percentile_cont",
    (1, inf): "coalesce concat greatest least",
    (2, 2): "quantile convert nullif power mod starts_with",
    (2, 3): "if substring",
}
FUNCTIONS = {name: arity for arity, names in _NAMES_BY_ARITY.items() for name in names.split()}
SYNONYMS = {
    "ceiling": "ceil",
    "char_length": "length",
    "character_length": "length",
    "countif": "count_if",
    "ifnull": "coalesce",
    "iif": "if",
    "lcase": "lower",
    "len": "length",
    "mean": "avg",
    "nvl": "coalesce",
    "pow": "power",
    "quantile_cont": "quantile",
    "signum": "sign",
    "startswith": "starts_with",
    "stddev_samp": "stddev",
    "stdev": "stddev",
    "substr": "substring",
    "ucase": "upper",
    "var_samp": "variance",
    "variance_pop": "var_pop",
    "variance_samp": "variance",
}
_TIME_WORDS = re.compile("date|time|year|month|week|day|dow$")
_PARSED_AS_CALLS = {*DuckDB.parser_class.FUNCTIONS, *DuckDB.parser_class.FUNCTION_PARSERS}


def check_calls(tokens: Sequence[Token]) -> None:
    """Refuse a call with the wrong number of arguments, or of a function that is not allowed."""
    for token, count in _calls(tokens):
        name = token.text.lower()
        arity = FUNCTIONS.get(SYNONYMS.get(name, name))
        if arity is None:
            named = token.token_type in (TokenType.VAR, TokenType.IDENTIFIER)
            if named and name.upper() in _PARSED_AS_CALLS:
                raise unknown_function(token.text)
        elif not arity[0] <= count <= arity[1]:
            raise RcaError(f"The function {name} takes {_describe_arity(*arity)}; got {count}.")


def unknown_function(name: str) -> RcaError:
    """Return the error for an unknown function, with the likely alternatives."""
    if _TIME_WORDS.search(name.lower()):
        return RcaError(f"Unknown function {name!r}. For times use: {listing(CALENDAR_PARTS)}.")
    return unknown_name("function", name, FUNCTIONS)


def _calls(tokens: Sequence[Token]) -> Iterator[tuple[Token, int]]:
    """Yield each token that stands before brackets, and the number of arguments in them."""
    opened: list[int] = []
    commas: list[int] = []
    for position, token in enumerate(tokens):
        if token.token_type == TokenType.L_PAREN:
            opened.append(position)
            commas.append(0)
        elif token.token_type == TokenType.COMMA and opened:
            commas[-1] += 1
        elif token.token_type == TokenType.R_PAREN and opened:
            start, count = opened.pop(), commas.pop()
            if start:
                yield tokens[start - 1], count + (position > start + 1)


def _describe_arity(least: int, most: float) -> str:
    if most == inf:
        return f"{least} or more arguments"
    return f"{least} or {most} arguments" if least < most else f"{least} argument{'s' * (most > 1)}"
