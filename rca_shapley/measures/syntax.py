"""Parsing a measure, a condition or a dimension into a tree that holds only what is allowed."""

import re
from dataclasses import dataclass

from sqlglot import TokenType, exp
from sqlglot.dialects.duckdb import DuckDB
from sqlglot.errors import ParseError, SqlglotError

from rca_shapley.errors import RcaError
from rca_shapley.measures.calls import CALENDAR_PARTS as CALENDAR_PARTS
from rca_shapley.measures.calls import check_calls, unknown_function
from rca_shapley.measures.spellings import calendar_part as calendar_part
from rca_shapley.measures.spellings import canonical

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
