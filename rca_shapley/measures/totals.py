"""A formula over columns that are already totals, such as "a / b"."""

from functools import lru_cache

from sqlglot import exp

from rca_shapley.errors import RcaError
from rca_shapley.measures.evaluate import compile_formula, slot
from rca_shapley.measures.factors import factors_of
from rca_shapley.measures.formula import Formula
from rca_shapley.measures.syntax import AGGREGATES, Node, parse_named, show


@lru_cache(maxsize=64)
def formula_of_totals(text: str) -> Formula:
    """Each column name, bare or in sum(), is a sub-measure."""
    names: dict[str, int] = {}

    def visit(node: Node) -> Node:
        if isinstance(node, exp.Alias):
            return node.this.transform(visit)
        column = node.this if isinstance(node, exp.Sum) else node
        if isinstance(column, exp.Column):
            return slot(names.setdefault(column.name, len(names)))
        if isinstance(node, (exp.Filter, *AGGREGATES)):
            raise RcaError(
                f"attribute works on columns that add up, and {show(node)} is not one. Name the "
                "columns, as in 'a / b', or give the rows to explain."
            )
        return node

    tree, typed, name = parse_named(text)
    slotted = tree.transform(visit)
    if not names:
        raise RcaError(f"The formula {text!r} names no column.")
    formula = compile_formula(slotted, list(names), typed)
    formula.name = name
    formula.factors = factors_of(tree, lambda node: node.transform(visit), formula.names)
    return formula
