"""Reading `where`: values of columns, and SQL conditions."""

import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
from sqlglot import exp

from rca_shapley.cube.segments import Segment, parse_causes
from rca_shapley.errors import RcaError
from rca_shapley.measures.derived import looks_like_sql
from rca_shapley.measures.syntax import CONDITION, Node, parse

WhereLike = str | Mapping[str, Any] | Sequence[str | Mapping[str, Any]]


@dataclass(frozen=True)
class Where:
    """The rows to keep: those that have one of each term's values and meet every condition."""

    terms: dict[str, list[Any]]
    conditions: tuple[Node, ...]
    text: str | None
    """All of it, for a reader."""

    @property
    def columns(self) -> list[str]:
        tested = [column.name for node in self.conditions for column in node.find_all(exp.Column)]
        return [*self.terms, *tested]


def read_where(where: Any, is_column: Callable[[str], bool] | None = None) -> Where:
    """Read a mapping, a text, or a list of them. `is_column` is None if the table is not seen."""
    terms: dict[str, list[Any]] = {}
    conditions: dict[str, Node] = {}
    for item in [] if where is None else where if isinstance(where, list | tuple) else [where]:
        read = _read_text(item, is_column) if isinstance(item, str) else item
        if isinstance(read, Node):
            conditions[item.strip()] = read
        elif isinstance(read, Mapping):
            for column, values in read.items():
                terms.setdefault(column, []).extend(_listed(column, values))
        else:
            raise RcaError(
                "where is a SQL condition, or maps each column to a value or a list of values; "
                f"got {where!r:.200}."
            )
    texts = [(_term_text(column, values), len(values) > 1) for column, values in terms.items()]
    texts += [(text, isinstance(node, exp.Or)) for text, node in conditions.items()]
    shown = [f"({text})" if loose and len(texts) > 1 else text for text, loose in texts]
    return Where(terms, tuple(conditions.values()), " and ".join(shown) or None)


def _listed(column: str, values: Any) -> list[Any]:
    listed = list(values) if isinstance(values, list | tuple | set | np.ndarray) else [values]
    if not listed:
        raise RcaError(f"where lists no value for the column {column!r}.")
    return listed


def _term_text(column: str, values: list[Any]) -> str:
    shown = ("" if value is None else str(value).strip() for value in values)
    return " or ".join(f"{column}={text or '(missing)'}" for text in shown)


def _read_text(text: str, is_column: Callable[[str], bool] | None) -> Mapping[str, Any] | Node:
    """`region=EU` is also SQL, so a text that can be a column and its value is taken for that."""
    terms = _terms(text)
    named = terms is not None and all(map(is_column or _could_be_a_name, terms))
    try:
        condition = parse(text, CONDITION)
    except RcaError:
        if terms is not None and (named or all(map(_could_be_a_name, terms))):
            return terms
        raise
    if terms is not None and named and not _says_more(text, condition, is_column):
        return terms
    return condition


def _terms(text: str) -> Segment | None:
    """A segment as results write it, or else one column and a value taken as it stands."""
    column, equals, value = text.partition("=")
    pairs: Mapping[str, Any] = {column: value}
    with suppress(RcaError):
        if len(segments := parse_causes(text)) == 1 and not text.endswith(";"):
            pairs = segments[0]
    if not equals or not column.strip():
        return None
    return Segment({name.strip(): value for name, value in pairs.items()})


def _could_be_a_name(text: str) -> bool:
    return not (looks_like_sql(text) or re.search(r"!$|^not\s", text, re.I))


def _says_more(text: str, condition: Node, is_column: Callable[[str], bool] | None) -> bool:
    """Whether `column=…` goes on as only SQL does: with quotes, columns or further tests."""
    first, words = condition, []
    while isinstance(first, exp.Connector):
        words += [first.right] * isinstance(first.right, exp.Column)
        first = first.left
    if not isinstance(first, exp.EQ):
        return False
    compared = list(first.right.find_all(exp.Column))
    # "Home and Garden" and "65 or more" are values.
    if not all(is_column is not None and is_column(word.name) for word in words + compared):
        return False
    after = text.partition("=")[2]
    quoted = any(literal.is_string for literal in first.right.find_all(exp.Literal))
    spaced = bool(compared) and after.startswith(" ")
    return first is not condition or quoted or spaced or after.startswith("=")
