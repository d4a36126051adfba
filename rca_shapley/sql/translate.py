"""Turning the SQL that a scan or a printed query is written in into a database's own."""

import re
from itertools import count

import sqlglot
from sqlglot import exp
from sqlglot.errors import ErrorLevel, SqlglotError

from rca_shapley.errors import RcaError
from rca_shapley.sql.dialects import Dialect

# A backslash never escapes a quote in our literals.
_TOKEN = re.compile(r"\s*(?:'(?:[^']|'')*'|\w+|\S)")


def respell(sql: str, dialect: Dialect) -> str:
    """Rewrite the four of DuckDB's habits that a scan's SQL has beside its dialect's templates.

    They are subqueries without an alias, the names of types in a CAST, TRY_CAST, and `x % 1`.
    sqlglot is not used, since it would also rewrite the templates, and not always faithfully.
    """
    tokens = _TOKEN.findall(sql)
    words = ["", *(token.strip().upper() for token in tokens), ""]
    written: list[str] = []
    opened, aliases = [], count()
    for token, before, word, after in zip(tokens, words, words[1:], words[2:], strict=False):
        if before == "AS" and after == ")" and word in dialect.cast_types:
            token = f" {dialect.cast_types[word]}"
        elif word == "TRY_CAST":
            token = " CAST"
        elif before == "%" and word == "1" and "%" not in dialect.integer_modulo:
            written.pop()
            token = " " + dialect.integer_modulo.format(written.pop(), 1)
        elif word == "(":
            # A function's name belongs to its brackets.
            opened.append((len(written) - (token == "(" and before.isidentifier()), before))
        elif word == ")":
            start, keyword = opened.pop()
            token, written[start:] = "".join([*written[start:], token]), []
            is_subquery = keyword in ("FROM", "JOIN") and re.match(
                r"\s*\(\s*(SELECT|WITH)\b", token
            )
            if is_subquery and after != "AS":
                token += f" rca_{next(aliases)}"
        written.append(token)
    return "".join(written)


def transpile(sql: str, dialect: Dialect, *, pretty: bool = False) -> str:
    """Translate a query that was written with the generic templates into an untested dialect."""
    try:
        tree = sqlglot.parse_one(sql, dialect.written_in)
        if dialect.name in ("fabric", "oracle", "tsql"):
            tree = tree.transform(_without_positions)
        if dialect.name in ("fabric", "tsql"):
            tree = tree.transform(_as_unicode)
        return tree.sql(dialect.name, pretty=pretty, unsupported_level=ErrorLevel.RAISE)
    except (SqlglotError, RecursionError) as error:
        raise RcaError(f"This query cannot be written for {dialect.name}: {error}") from None


def caution(dialect: Dialect) -> str:
    """Return the warning for a dialect that no test runs."""
    return f"The {dialect.name} dialect is untested: no test runs its queries. Check a total."


def _without_positions(node: exp.Expression) -> exp.Expression:
    """Replace a position in a GROUP BY with its expression, for engines that take no positions."""
    if isinstance(node.parent, exp.Group) and node.is_int and (select := node.parent_select):
        return select.expressions[int(node.name) - 1].unalias().copy()
    return node


def _as_unicode(node: exp.Expression) -> exp.Expression:
    """Mark text as Unicode for T-SQL, which would otherwise lose what its code page lacks."""
    if node.is_string and not node.this.isascii():
        return exp.National(this=node.this)
    if isinstance(node, exp.DataType) and node.is_type("text"):
        return exp.DataType.build("NVARCHAR(MAX)", dialect="tsql")
    return node
