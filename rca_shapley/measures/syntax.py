"""Parsing a measure's text into a tree that holds only what is allowed."""

import re

from sqlglot import TokenType, exp
from sqlglot.dialects.duckdb import DuckDB
from sqlglot.errors import ParseError, SqlglotError

from rca_shapley.errors import RcaError, unknown_name

MAX_LENGTH = 10_000
MAX_DEPTH = 100
MAX_BRACKETS = 30
# Engines repeat the operand of a guard against zero, so nested guards grow exponentially.
MAX_NESTED_GUARDS = 8

Node = exp.Expr

AGGREGATES = (
    *(exp.Sum, exp.Count, exp.CountIf, exp.Avg, exp.Min, exp.Max),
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
_FUNCTION_NAMES = (
    "sum count avg min max median quantile stddev variance count_if stddev_pop var_pop abs ceil "
    "coalesce concat exp floor greatest if least length ln log log10 log2 lower nullif power "
    "round sign sqrt starts_with substring trim upper"
)


def parse(text: str) -> Node:
    if len(text) > MAX_LENGTH:
        raise RcaError(
            f"The measure is {len(text):,} characters long, and the limit is {MAX_LENGTH:,}. "
            "Compute part of it as a column first."
        )
    try:
        _check_tokens(text)
        statements = [tree for tree in DuckDB().parse(text) if tree is not None]
    except (RecursionError, SqlglotError) as error:
        if isinstance(error.__cause__ or error, RecursionError):
            raise _too_deep(f"{MAX_BRACKETS} levels of brackets, CASE and signs") from None
        where = ""
        if isinstance(error, ParseError) and error.errors:
            where = f" near {error.errors[0]['highlight']!r}"
        raise RcaError(
            f"Cannot read the measure {text!r:.200}{where}. Write it like sum(a) / count(*), with "
            "double quotes around a column name that holds spaces or symbols."
        ) from None
    if not statements:
        raise RcaError("The measure is empty. Write it like sum(a) / count(*).")
    tree = statements[0].unalias()
    _check_depth(tree)
    tree = tree.transform(_canonical)
    for node in tree.walk():
        node.comments = None
        _check_allowed(node)
    return tree


def show(node: Node) -> str:
    """A node as a user would type it."""
    return node.sql(normalize_functions="lower")


def _check_tokens(text: str) -> None:
    tokens = DuckDB().tokenize(text)
    depth = 0
    for position, token in enumerate(tokens, 1):
        if token.token_type == TokenType.SEMICOLON and position < len(tokens):
            raise RcaError("A measure is one expression: remove the second statement after ';'.")
        if token.token_type in (TokenType.SELECT, TokenType.FROM):
            raise RcaError(
                "A measure cannot hold a subquery, SELECT or FROM. Give only the aggregate "
                "expression, such as sum(a) / count(*), and prepare the data beforehand."
            )
        if position == 1 and token.token_type in DuckDB.tokenizer_class.COMMANDS:
            raise RcaError("A measure is an aggregate expression, not a statement.")
        depth += (token.token_type == TokenType.L_PAREN) - (token.token_type == TokenType.R_PAREN)
        if depth > MAX_BRACKETS:
            raise _too_deep(f"{MAX_BRACKETS} levels of brackets")


def _check_depth(tree: Node) -> None:
    pending = [(tree, 1, 0)]
    while pending:
        node, depth, guards = pending.pop()
        if depth > MAX_DEPTH:
            raise _too_deep(f"{MAX_DEPTH} levels of operations")
        if guards > MAX_NESTED_GUARDS:
            raise _too_deep(f"{MAX_NESTED_GUARDS} divisors, roots or logarithms inside each other")
        pending += [
            (child, depth + 1, guards + _guarded(child)) for child in node.iter_expressions()
        ]


def _guarded(node: Node) -> bool:
    if isinstance(node.parent, exp.Div | exp.Mod):
        return node.arg_key == "expression"
    if isinstance(node.parent, exp.Case | exp.Between | exp.In | exp.Nullif):
        return node.arg_key == "this"
    return isinstance(node.parent, exp.Ln | exp.Log | exp.Sqrt)


def _too_deep(limit: str) -> RcaError:
    return RcaError(
        f"The measure is nested too deeply: the depth limit is {limit}. "
        "Compute part of it as a column first."
    )


def _canonical(node: Node) -> Node:
    """Other spellings of the allowed aggregates."""
    if (
        isinstance(node, exp.Anonymous)
        and node.name.lower() == "mean"
        and len(node.expressions) == 1
    ):
        return exp.Avg(this=node.expressions[0])
    if isinstance(node, exp.WithinGroup) and isinstance(node.this, exp.PercentileCont):
        order = node.expression.expressions
        if len(order) == 1 and not order[0].args.get("desc"):
            return exp.PercentileCont(this=order[0].this, expression=node.this.this)
    if isinstance(node, exp.Distinct) and isinstance(node.expressions[0], exp.Tuple):
        return exp.Distinct(expressions=node.expressions[0].expressions)
    return node


def _check_allowed(node: Node) -> None:
    if isinstance(node, exp.Column) and (node.table or node.is_star):
        raise RcaError(f"Put a column name that holds a dot in double quotes: {show(node)}.")
    if isinstance(node, exp.Star) and not isinstance(node.parent, exp.Count):
        raise RcaError("A measure may use * only in count(*) or to multiply.")
    if type(node) in _ALLOWED and not (isinstance(node, exp.In) and node.args.get("field")):
        return
    call = re.match(r"(\w+)\(", show(node))
    if isinstance(node, exp.Func) and call:
        raise unknown_name("function", call[1], _FUNCTION_NAMES.split())
    raise RcaError(
        f"A measure cannot hold {show(node)!r:.80}. It may use aggregates, FILTER, CASE, "
        "arithmetic and common scalar functions."
    )
