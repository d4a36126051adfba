"""A formula over columns that are already totals, such as "a / b"."""

from functools import lru_cache

from sqlglot import exp

from rca_shapley.errors import RcaError
from rca_shapley.measures.evaluate import compile_formula, slot
from rca_shapley.measures.formula import Formula
from rca_shapley.measures.syntax import AGGREGATES, Node, parse, show


@lru_cache(maxsize=64)
def formula_of_totals(text: str) -> Formula:
    """Each column name, bare or in sum(), is a sub-measure."""
    names: dict[str, int] = {}

    def visit(node: Node) -> Node:
        column = node.this if isinstance(node, exp.Sum) else node
        if isinstance(column, exp.Column):
            return slot(names.setdefault(column.name, len(names)))
        if isinstance(node, (exp.Filter, *AGGREGATES)):
            raise RcaError(
                f"attribute works on columns that add up, and {show(node)} is not one. Name the "
                "columns, as in 'a / b', or give the rows to explain."
            )
        return node

    tree = parse(text).transform(visit)
    if not names:
        raise RcaError(f"The formula {text!r} names no column.")
    return compile_formula(tree, list(names), " ".join(text.split()))
