"""The functions that may be called, and how many arguments each takes.

Calls are checked as typed, because the parser drops some surplus arguments without a word.

One form of tree for each thing that can be typed in several ways.

Parsing a measure, a condition or a dimension into a tree that holds only what is allowed.

Dimensions that are derived from each row, such as `weekday(date)`.
"""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from math import inf
from typing import Any

from sqlglot import TokenType, exp
from sqlglot.dialects.duckdb import DuckDB
from sqlglot.errors import ParseError, SqlglotError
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
_ABOUT_TIME = re.compile("date|time|year|month|week|day|dow$")
_PARSED_AS_CALLS = {*DuckDB.parser_class.FUNCTIONS, *DuckDB.parser_class.FUNCTION_PARSERS}


def check_calls(tokens: Sequence[Token]) -> None:
    for token, count in _calls(tokens):
        name = token.text.lower()
        arity = FUNCTIONS.get(SYNONYMS.get(name, name))
        if arity is None:
            named = token.token_type in (TokenType.VAR, TokenType.IDENTIFIER)
            if named and name.upper() in _PARSED_AS_CALLS:
                raise unknown_function(token.text)
        elif not arity[0] <= count <= arity[1]:
            raise RcaError(f"The function {name} takes {_in_words(*arity)}; got {count}.")


def unknown_function(name: str) -> RcaError:
    if _ABOUT_TIME.search(name.lower()):
        return RcaError(f"Unknown function {name!r}. For times use: {listing(CALENDAR_PARTS)}.")
    return unknown_name("function", name, FUNCTIONS)


def _calls(tokens: Sequence[Token]) -> Iterator[tuple[Token, int]]:
    """Each word before a pair of brackets, and the number of arguments in them."""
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


def _in_words(least: int, most: float) -> str:
    if most == inf:
        return f"{least} or more arguments"
    return f"{least} or {most} arguments" if least < most else f"{least} argument{'s' * (most > 1)}"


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


MAX_LENGTH = 10_000
MAX_DEPTH = 100
MAX_BRACKETS = 30
# Engines repeat the operand of a guard against zero, so nested guards grow exponentially.
MAX_NESTED_GUARDS = 8

Node = exp.Expr

AGGREGATES = (
    *(exp.Sum, exp.Count, exp.CountIf, exp.Avg, exp.Min, exp.Max, exp.First, exp.Last),
    *(exp.Median, exp.Quantile, exp.PercentileCont),
    *(exp.Stddev, exp.StddevSamp, exp.StddevPop, exp.Variance, exp.VariancePop),
)
COMPARISONS = (exp.EQ, exp.NEQ, exp.GT, exp.GTE, exp.LT, exp.LTE)
TEXT_FUNCTIONS = (exp.Lower, exp.Upper, exp.Trim, exp.Substring, exp.Concat, exp.DPipe)
TEXT_TESTS = (exp.Like, exp.ILike, exp.StartsWith)
ARITHMETIC = (
    *(exp.Add, exp.Sub, exp.Mul, exp.Div, exp.Mod, exp.Neg, exp.Pow, exp.Abs),
    *(exp.Sqrt, exp.Exp, exp.Ln, exp.Log, exp.Round, exp.Floor, exp.Ceil, exp.Sign),
)
CHOICES = (exp.Coalesce, exp.Nullif, exp.Greatest, exp.Least)
_ALLOWED = {
    *AGGREGATES,
    *COMPARISONS,
    *TEXT_FUNCTIONS,
    *TEXT_TESTS,
    *ARITHMETIC,
    *CHOICES,
    *(exp.And, exp.Or, exp.Not, exp.Is, exp.In, exp.Between, exp.Case, exp.If, exp.Length),
    *(exp.Cast, exp.DataType, exp.DataTypeParam, exp.Paren, exp.Filter, exp.Where, exp.Distinct),
    *(exp.Column, exp.Identifier, exp.Literal, exp.Boolean, exp.Null, exp.Star),
}
# Clauses that the parser keeps on an allowed node, and that nothing here would obey.
_UNUSED_CLAUSES = ("symmetric", "format", "default", "to", "on", "field", "unnest", "collation")
_USED_CLAUSES = ((exp.Case, "default"), (exp.Cast, "to"))


@dataclass(frozen=True)
class Subject:
    """What a text is meant to be."""

    noun: str
    example: str
    aggregates: bool = False

    def too_deep(self, limit: str) -> RcaError:
        return RcaError(
            f"The {self.noun} is nested too deeply: the depth limit is {limit}. "
            "Compute part of it as a column first."
        )


MEASURE = Subject("measure", "sum(a) / count(*)", aggregates=True)
CONDITION = Subject("condition", "region != 'EU' and price > 10")
DIMENSION = Subject("dimension", "weekday(date)")


def parse(text: str, subject: Subject = MEASURE) -> Node:
    """The tree of a text. Each `x as name` in it is an `exp.Alias`."""
    if len(text) > MAX_LENGTH:
        raise RcaError(
            f"The {subject.noun} is {len(text):,} characters long, and the limit is "
            f"{MAX_LENGTH:,}. Compute part of it as a column first."
        )
    try:
        _check_tokens(text, subject)
        statements = [tree for tree in DuckDB().parse(text) if tree is not None]
    except (RecursionError, SqlglotError) as error:
        if isinstance(error.__cause__ or error, RecursionError):
            raise subject.too_deep(f"{MAX_BRACKETS} levels of brackets, CASE and signs") from None
        where = ""
        if isinstance(error, ParseError) and error.errors:
            where = f" near {error.errors[0]['highlight']!r}"
        raise RcaError(
            f"Cannot read the {subject.noun} {text!r:.200}{where}. Write it like "
            f"{subject.example}, with double quotes around a column name that holds spaces or "
            "symbols."
        ) from None
    if not statements:
        raise RcaError(f"The {subject.noun} is empty. Write it like {subject.example}.")
    _check_depth(statements[0], subject)
    tree = canonical(statements[0])
    for node in tree.walk():
        node.comments = None
        _check_allowed(node, subject)
    return tree


def parse_named(text: str, subject: Subject = MEASURE) -> tuple[Node, str, str | None]:
    """For `x as name`: the tree of x, x as it was typed, and the name, if there is one."""
    tree = parse(text, subject)
    if not isinstance(tree, exp.Alias):
        return tree, " ".join(text.split()), None
    before = [token for token in DuckDB().tokenize(text) if token.token_type != TokenType.SEMICOLON]
    cut = before[-2] if before[-2].token_type == TokenType.ALIAS else before[-1]
    if cut.text == tree.alias or cut.token_type == TokenType.ALIAS:
        text = text[: cut.start]
    return tree.this.pop(), " ".join(text.split()), tree.alias


def show(node: Node) -> str:
    """A node as a user would type it."""
    return node.sql(normalize_functions="lower")


def _check_tokens(text: str, subject: Subject) -> None:
    tokens, noun = DuckDB().tokenize(text), subject.noun
    depth = 0
    for position, token in enumerate(tokens, 1):
        if token.token_type == TokenType.SEMICOLON and position < len(tokens):
            raise RcaError(f"A {noun} is one expression: remove the second statement after ';'.")
        if token.token_type in (TokenType.SELECT, TokenType.FROM):
            raise RcaError(
                f"A {noun} cannot hold a subquery, SELECT or FROM. Give only the expression, "
                f"such as {subject.example}, and prepare the data beforehand."
            )
        if position == 1 and token.token_type in DuckDB.tokenizer_class.COMMANDS:
            raise RcaError(f"A {noun} is an expression such as {subject.example}, not a statement.")
        depth += (token.token_type == TokenType.L_PAREN) - (token.token_type == TokenType.R_PAREN)
        if depth > MAX_BRACKETS:
            raise subject.too_deep(f"{MAX_BRACKETS} levels of brackets")
    check_calls(tokens)


def _check_depth(tree: Node, subject: Subject) -> None:
    pending = [(tree, 1, 0)]
    while pending:
        node, depth, guards = pending.pop()
        if depth > MAX_DEPTH:
            raise subject.too_deep(f"{MAX_DEPTH} levels of operations")
        if guards > MAX_NESTED_GUARDS:
            raise subject.too_deep(
                f"{MAX_NESTED_GUARDS} divisors, roots or logarithms inside each other"
            )
        pending += [
            (child, depth + 1, guards + _guarded(child)) for child in node.iter_expressions()
        ]


def _guarded(node: Node) -> bool:
    if isinstance(node.parent, exp.Div | exp.Mod):
        return node.arg_key == "expression"
    if isinstance(node.parent, exp.Case | exp.Between | exp.In | exp.Nullif):
        return node.arg_key == "this"
    return isinstance(node.parent, exp.Ln | exp.Log | exp.Sqrt)


def _check_allowed(node: Node, subject: Subject) -> None:
    noun = subject.noun
    if isinstance(node, exp.Star) and not isinstance(node.parent, exp.Count):
        raise RcaError(f"A {noun} may use * only in count(*) or to multiply.")
    if isinstance(node, (exp.Filter, *AGGREGATES)) and not subject.aggregates:
        raise RcaError(f"A {noun} is about one row, so it cannot hold the aggregate {show(node)}.")
    if isinstance(node, exp.Alias) and _may_be_named(node, subject):
        return
    if calendar_part(node) or (type(node) in _ALLOWED and not _has_unused_clause(node)):
        return
    call = re.match(r"(\w+)\(", show(node))
    if isinstance(node, exp.Func) and type(node) not in _ALLOWED and call:
        raise unknown_function(call[1])
    raise RcaError(
        f"A {noun} cannot hold {show(node)!r:.80}. It may use "
        f"{'aggregates, FILTER, ' * subject.aggregates}CASE, comparisons, arithmetic and common "
        "scalar functions."
    )


def _may_be_named(alias: exp.Alias, subject: Subject) -> bool:
    if alias.parent is None:
        return subject is not CONDITION
    return subject.aggregates and not alias.find_ancestor(exp.Filter, *AGGREGATES)


def _has_unused_clause(node: Node) -> bool:
    if isinstance(node, exp.Star):
        return any(node.args.values())
    return any(
        node.args.get(clause) and (type(node), clause) not in _USED_CLAUSES
        for clause in _UNUSED_CLAUSES
    )


_CALL = re.compile(r"\w\(")
_SQL_MARK = re.compile(r"[<>=]|::|\s(as|is|in|i?like|between|when|[-+*/%]|\|\|)\s", re.IGNORECASE)


@dataclass(frozen=True)
class Derived:
    """A dimension computed from each row."""

    name: str
    node: Node

    @property
    def is_call(self) -> bool:
        return isinstance(self.node, exp.Func) and not isinstance(self.node, exp.Connector)


def read_dimension(text: object) -> Derived | None:
    """The dimension that a text such as `weekday(date) as day` derives; None for a plain name."""
    if not isinstance(text, str) or not looks_like_sql(text):
        return None
    try:
        node, typed, name = parse_named(text, DIMENSION)
    except RcaError:
        if _CALL.search(text):
            raise
        return None
    if node.find(exp.Column) is None:
        raise RcaError(f"The dimension {text!r} uses no column.")
    return Derived(name or typed, node)


def looks_like_sql(text: str) -> bool:
    return bool(_CALL.search(text) or _SQL_MARK.search(text))
