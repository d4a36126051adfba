"""Dimensions that are derived from each row, such as `weekday(date)`."""

import re
from dataclasses import dataclass

from sqlglot import exp

from rca_shapley.errors import RcaError
from rca_shapley.measures.syntax import DIMENSION, Node, parse_named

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
