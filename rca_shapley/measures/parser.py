"""Parsing a measure, a condition or a dimension into a sqlglot tree.

The text is read as DuckDB SQL and checked for size. Forms that mean the same are rewritten into
one, and every node must then be on the allow-list.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from sqlglot import TokenType, exp
from sqlglot.dialects.duckdb import DuckDB
from sqlglot.errors import ParseError, SqlglotError

from rca_shapley.errors import RcaError
from rca_shapley.measures.signatures import CALENDAR_PARTS, check_calls, unknown_function

Node = exp.Expr

MAX_LENGTH = 10_000
MAX_DEPTH = 100
MAX_BRACKETS = 30
# Engines repeat the operand of a guard against zero, so nested guards grow exponentially.
MAX_NESTED_GUARDS = 8

WEEKDAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")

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
_UNSUPPORTED_CLAUSES = (
    "symmetric",
    "format",
    "default",
    "to",
    "on",
    "field",
    "unnest",
    "collation",
)
_SUPPORTED_CLAUSES = ((exp.Case, "default"), (exp.Cast, "to"))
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
_CALL = re.compile(r"\w\(")
_SQL_OPERATOR = re.compile(
    r"[<>=]|::|\s(as|is|in|i?like|between|when|[-+*/%]|\|\|)\s", re.IGNORECASE
)


@dataclass(frozen=True)
class ExpressionKind:
    """What a text is parsed as: its name and example in errors, and whether it may aggregate."""

    noun: str
    example: str
    aggregates: bool = False

    def too_deep(self, limit: str) -> RcaError:
        """Return the error for an expression that is nested beyond a limit."""
        return RcaError(
            f"The {self.noun} is nested too deeply: the depth limit is {limit}. "
            "Compute part of it as a column first."
        )


MEASURE = ExpressionKind("measure", "sum(a) / count(*)", aggregates=True)
CONDITION = ExpressionKind("condition", "region != 'EU' and price > 10")
DIMENSION = ExpressionKind("dimension", "weekday(date)")


@dataclass(frozen=True)
class Derived:
    """A dimension that is computed from each row, such as `weekday(date)`."""

    name: str
    node: Node

    @property
    def is_call(self) -> bool:
        """Whether it is a function call. sqlglot counts AND and OR as functions too."""
        return isinstance(self.node, exp.Func) and not isinstance(self.node, exp.Connector)


def parse(text: str, kind: ExpressionKind = MEASURE) -> Node:
    """Parse a text into a checked, canonical tree. Each `x as name` in it is an `exp.Alias`."""
    if len(text) > MAX_LENGTH:
        raise RcaError(
            f"The {kind.noun} is {len(text):,} characters long, and the limit is "
            f"{MAX_LENGTH:,}. Compute part of it as a column first."
        )
    try:
        _check_tokens(text, kind)
        statements = [tree for tree in DuckDB().parse(text) if tree is not None]
    except (RecursionError, SqlglotError) as error:
        if isinstance(error.__cause__ or error, RecursionError):
            raise kind.too_deep(f"{MAX_BRACKETS} levels of brackets, CASE and signs") from None
        where = ""
        if isinstance(error, ParseError) and error.errors:
            where = f" near {error.errors[0]['highlight']!r}"
        raise RcaError(
            f"Cannot read the {kind.noun} {text!r:.200}{where}. Write it like "
            f"{kind.example}, with double quotes around a column name that holds spaces or "
            "symbols."
        ) from None
    if not statements:
        raise RcaError(f"The {kind.noun} is empty. Write it like {kind.example}.")
    _check_depth(statements[0], kind)
    tree = _canonicalize(statements[0])
    for node in tree.walk():
        node.comments = None
        _check_allowed(node, kind)
    return tree


def parse_named(text: str, kind: ExpressionKind = MEASURE) -> tuple[Node, str, str | None]:
    """Parse `x as name` into the tree of x, x as it was typed, and the name or None."""
    tree = parse(text, kind)
    if not isinstance(tree, exp.Alias):
        return tree, " ".join(text.split()), None
    before = [token for token in DuckDB().tokenize(text) if token.token_type != TokenType.SEMICOLON]
    cut = before[-2] if before[-2].token_type == TokenType.ALIAS else before[-1]
    if cut.text == tree.alias or cut.token_type == TokenType.ALIAS:
        text = text[: cut.start]
    return tree.this.pop(), " ".join(text.split()), tree.alias


def read_dimension(text: object) -> Derived | None:
    """Parse a derived dimension such as `weekday(date) as day`; return None for a plain name."""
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
    """Return True if a text holds a call or an operator, and so may not be a column's name."""
    return bool(_CALL.search(text) or _SQL_OPERATOR.search(text))


def show(node: Node) -> str:
    """Return a node as SQL text, as a user would type it."""
    return node.sql(normalize_functions="lower")


def calendar_part(node: exp.Expr) -> str | None:
    """Return the name of a calendar call such as hour(x), or None for any other node.

    The call's argument is `node.expressions[0]`.
    """
    return node.name if isinstance(node, exp.Anonymous) and node.name in CALENDAR_PARTS else None


def weekday_number(value: object) -> int:
    """Return the ISO number of a weekday given by number, name, or three or more letters."""
    text = str(value).strip().lower()
    for number, name in enumerate(WEEKDAYS, 1):
        if text == str(number) or (len(text) >= 3 and name.lower().startswith(text)):
            return number
    raise RcaError(
        f"{value!r} is no weekday. Give a name such as 'Sat', or 1 for Monday to 7 for Sunday."
    )


def _check_tokens(text: str, kind: ExpressionKind) -> None:
    """Refuse statements, subqueries, deep brackets and bad calls, before any parsing."""
    tokens, noun = DuckDB().tokenize(text), kind.noun
    depth = 0
    for position, token in enumerate(tokens, 1):
        if token.token_type == TokenType.SEMICOLON and position < len(tokens):
            raise RcaError(f"A {noun} is one expression: remove the second statement after ';'.")
        if token.token_type in (TokenType.SELECT, TokenType.FROM):
            raise RcaError(
                f"A {noun} cannot hold a subquery, SELECT or FROM. Give only the expression, "
                f"such as {kind.example}, and prepare the data beforehand."
            )
        if position == 1 and token.token_type in DuckDB.tokenizer_class.COMMANDS:
            raise RcaError(f"A {noun} is an expression such as {kind.example}, not a statement.")
        depth += (token.token_type == TokenType.L_PAREN) - (token.token_type == TokenType.R_PAREN)
        if depth > MAX_BRACKETS:
            raise kind.too_deep(f"{MAX_BRACKETS} levels of brackets")
    check_calls(tokens)


def _check_depth(tree: Node, kind: ExpressionKind) -> None:
    """Refuse a tree that is too deep, or whose SQL would grow exponentially."""
    pending = [(tree, 1, 0)]
    while pending:
        node, depth, guards = pending.pop()
        if depth > MAX_DEPTH:
            raise kind.too_deep(f"{MAX_DEPTH} levels of operations")
        if guards > MAX_NESTED_GUARDS:
            raise kind.too_deep(
                f"{MAX_NESTED_GUARDS} divisors, roots or logarithms inside each other"
            )
        pending += [
            (child, depth + 1, guards + _is_repeated_in_sql(child))
            for child in node.iter_expressions()
        ]


def _is_repeated_in_sql(node: Node) -> bool:
    """Return True for an operand that SQL repeats, such as a divisor in its guard against zero."""
    if isinstance(node.parent, exp.Div | exp.Mod):
        return node.arg_key == "expression"
    if isinstance(node.parent, exp.Case | exp.Between | exp.In | exp.Nullif):
        return node.arg_key == "this"
    return isinstance(node.parent, exp.Ln | exp.Log | exp.Sqrt)


def _canonicalize(tree: exp.Expr) -> exp.Expr:
    """Rewrite a tree into its canonical form, in place and from the leaves up."""
    root = exp.Paren(this=tree)
    for node in reversed(list(tree.walk())):
        if (rewritten := _rewritten(node)) is not node:
            node.replace(rewritten)
    return root.this.pop()


def _rewritten(node: exp.Expr) -> exp.Expr:
    """Return the canonical form of one node, whose children are canonical already."""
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
        return _nested_column(node.parts)
    if isinstance(node, exp.Dot) and [type(each) for each in node.iter_expressions()] == _FIELD:
        return _nested_column([node.this.this, node.expression])
    for literal in _weekday_literals(node):
        literal.replace(exp.Literal.number(weekday_number(literal.this)))
    return node


def _nested_column(parts: Sequence[Any]) -> exp.Column:
    """Return a nested field as one column, whose name holds the dots."""
    name = ".".join(part.name for part in parts)
    return exp.Column(this=exp.Identifier(this=name, quoted=any(part.quoted for part in parts)))


def _weekday_literals(node: exp.Expr) -> list[exp.Literal]:
    """Return the literals that a node compares with weekday(x), such as 'Sat'."""
    if isinstance(node, exp.Case) and node.this:
        operands = [node.this, *(branch.this for branch in node.args["ifs"])]
    elif isinstance(node, exp.Predicate):
        operands = list(node.iter_expressions())
    else:
        return []
    if not any(calendar_part(operand.unnest()) == "weekday" for operand in operands):
        return []
    return [operand for operand in operands if isinstance(operand, exp.Literal)]


def _check_allowed(node: Node, kind: ExpressionKind) -> None:
    """Refuse a node that is not on the allow-list for this kind of expression."""
    noun = kind.noun
    if isinstance(node, exp.Star) and not isinstance(node.parent, exp.Count):
        raise RcaError(f"A {noun} may use * only in count(*) or to multiply.")
    if isinstance(node, (exp.Filter, *AGGREGATES)) and not kind.aggregates:
        raise RcaError(f"A {noun} is about one row, so it cannot hold the aggregate {show(node)}.")
    if isinstance(node, exp.Alias) and _may_be_named(node, kind):
        return
    if calendar_part(node) or (type(node) in _ALLOWED and not _has_unsupported_clause(node)):
        return
    call = re.match(r"(\w+)\(", show(node))
    if isinstance(node, exp.Func) and type(node) not in _ALLOWED and call:
        raise unknown_function(call[1])
    raise RcaError(
        f"A {noun} cannot hold {show(node)!r:.80}. It may use "
        f"{'aggregates, FILTER, ' * kind.aggregates}CASE, comparisons, arithmetic and common "
        "scalar functions."
    )


def _may_be_named(alias: exp.Alias, kind: ExpressionKind) -> bool:
    """Return True if `as name` is allowed here: on the whole, or on a part of a measure.

    A condition has no name, and nothing inside an aggregate has one.
    """
    if alias.parent is None:
        return kind is not CONDITION
    return kind.aggregates and not alias.find_ancestor(exp.Filter, *AGGREGATES)


def _has_unsupported_clause(node: Node) -> bool:
    if isinstance(node, exp.Star):
        return any(node.args.values())
    return any(
        node.args.get(clause) and (type(node), clause) not in _SUPPORTED_CLAUSES
        for clause in _UNSUPPORTED_CLAUSES
    )
