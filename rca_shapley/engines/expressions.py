"""A measure's row expressions as SQL that means the same in every engine.

Each column is read for the use that it has. A row on which an expression is undefined (a division
by zero, the logarithm of a negative number) is NULL, so aggregates skip it.
"""

from sqlglot import exp

from rca_shapley.engines.base import Table, ValueKind, value_kind
from rca_shapley.measures.measure import SubMeasure
from rca_shapley.measures.syntax import (
    ARITHMETIC,
    CHOICES,
    COMPARISONS,
    TEXT_FUNCTIONS,
    TEXT_TESTS,
    Node,
)

_IN_DOUBLES = (exp.Add, exp.Sub, exp.Mul, exp.Div)
_TESTS = (*COMPARISONS, *TEXT_TESTS, exp.And, exp.Or, exp.Not, exp.Is, exp.In, exp.Between)


class RowSql:
    def __init__(self, table: Table, dialect: str) -> None:
        self._table = table
        self._dialect = dialect

    def arguments(self, part: SubMeasure) -> list[str]:
        """What a sub-measure aggregates: NULL on the rows that its FILTER leaves out."""
        if part.operation == "distinct":
            nodes = [self._id(argument) for argument in part.arguments]
        elif part.operation in ("count", "python"):
            nodes = [self._as(argument, self._kind(argument)) for argument in part.arguments]
        else:
            nodes = [self._as(argument, "number") for argument in part.arguments]
        nodes = nodes or [exp.Literal.number(1)]
        if part.condition is not None:
            nodes = [exp.case().when(self._as(part.condition, "flag"), node) for node in nodes]
        return [node.sql(self._dialect) for node in nodes]

    def _id(self, node: Node) -> Node:
        """In a text file, 007 and 7 are different ids."""
        return self._as(node, "text" if self._table.is_text else self._kind(node))

    def _kind(self, node: Node) -> ValueKind | None:
        """What a node gives, left to itself."""
        node = node.unnest()
        if isinstance(node, exp.Column):
            return value_kind(self._table.types[self._table.find(node.name)])
        if isinstance(node, exp.Null):
            return None
        if isinstance(node, exp.Cast):
            return _cast_kind(node)
        if isinstance(node, (exp.Boolean, *_TESTS)):
            return "flag"
        if node.is_string or isinstance(node, TEXT_FUNCTIONS):
            return "text"
        if isinstance(node, (exp.Case, exp.If, *CHOICES)):
            return self._common_kind(_outcomes(node))
        return "number"

    def _common_kind(self, nodes: list[Node]) -> ValueKind | None:
        """A literal or a function says how to read the columns that it is compared with."""
        columns = [self._kind(node) for node in nodes if isinstance(node.unnest(), exp.Column)]
        others = [self._kind(node) for node in nodes if not isinstance(node.unnest(), exp.Column)]
        if "time" in columns:
            return "time"
        if "flag" in columns and "text" in others and not self._table.is_text:
            return "flag"
        if "number" in columns and "text" in others and not self._table.is_text:
            return "number" if all(map(_could_be_number, nodes)) else "text"
        return next((kind for kind in others + columns if kind), None)

    def _as(self, node: Node, wanted: ValueKind | None) -> Node:
        if isinstance(node, exp.Paren):
            return exp.paren(self._as(node.this, wanted), copy=False)
        if isinstance(node, exp.Column):
            return self._column(self._table.find(node.name), wanted)
        if isinstance(node, (exp.Case, exp.If, *CHOICES)):
            return self._choice(node, wanted or self._kind(node))
        if node.is_string and wanted == "number" and _could_be_number(node):
            return exp.Literal.number(node.this.strip())
        built, kind = self._operation(node), self._kind(node)
        if (kind, wanted) == ("flag", "number"):
            return exp.case().when(built, "1").when(exp.not_(built), "0")
        return (
            exp.paren(built.neq(0), copy=False) if (kind, wanted) == ("number", "flag") else built
        )

    def _column(self, column: str, wanted: ValueKind | None) -> Node:
        table = self._table
        if wanted == "number":
            return exp.var(table.number(column))
        if wanted == "flag":
            return exp.var(f"({table.flag(column)})")
        if wanted == "time":
            return exp.var(table.period(column)[0])
        label = exp.var(table.label(column))
        return (
            label if table.is_text or table.types[column] == "VARCHAR" else exp.cast(label, "text")
        )

    def _choice(self, node: Node, wanted: ValueKind | None) -> Node:
        if isinstance(node, exp.Case):
            subject, branches = node.this, node.args["ifs"]
            tested: ValueKind | None = "flag"
            if subject is not None:
                tested = self._common_kind([subject, *(branch.this for branch in branches)])
            default = node.args.get("default")
            return exp.Case(
                this=None if subject is None else self._as(subject, tested),
                ifs=[
                    exp.If(this=self._as(b.this, tested), true=self._as(b.args["true"], wanted))
                    for b in branches
                ],
                default=None if default is None else self._as(default, wanted),
            )
        built = self._rebuilt(node, wanted)
        if isinstance(node, exp.If):
            built.set("this", self._as(node.this, "flag"))
        return built

    def _operation(self, node: Node) -> Node:
        if isinstance(node, exp.Is):
            tested = "flag" if isinstance(node.expression, exp.Boolean) else self._kind(node.this)
            return self._rebuilt(node, tested)
        if isinstance(node, (*COMPARISONS, exp.In, exp.Between)):
            return self._rebuilt(node, self._common_kind(list(node.iter_expressions())))
        if isinstance(node, exp.And | exp.Or | exp.Not):
            return self._rebuilt(node, "flag")
        if isinstance(node, exp.Substring):
            built = self._rebuilt(node, "number")
            built.set("this", self._as(node.this, "text"))
            return built
        if isinstance(node, (*TEXT_FUNCTIONS, *TEXT_TESTS, exp.Length)):
            return self._rebuilt(node, "text")
        if isinstance(node, exp.Cast):
            inner = self._as(node.this, _cast_kind(node))
            # DuckDB rounds on the way to an integer and Spark truncates.
            if node.to.is_type(*exp.DataType.INTEGER_TYPES):
                return exp.Round(this=inner)
            return exp.Cast(this=inner, to=node.to.copy())
        if isinstance(node, ARITHMETIC):
            return _guarded(self._rebuilt(node, "number"))
        return node.copy()

    def _rebuilt(self, node: Node, wanted: ValueKind | None) -> Node:
        def convert(name: str, child: object) -> object:
            if isinstance(child, list):
                return [convert(name, each) for each in child]
            # The caller reads these operands in another way.
            if name == "this" and isinstance(node, exp.If | exp.Substring):
                return None
            return self._as(child, wanted) if isinstance(child, Node) else child

        return type(node)(**{name: convert(name, child) for name, child in node.args.items()})


def _guarded(node: Node) -> Node:
    # Integer arithmetic overflows, and decimal arithmetic rounds, differently in each engine.
    if isinstance(node, _IN_DOUBLES) and not isinstance(node.this, _IN_DOUBLES):
        node.set("this", exp.cast(node.this, "double"))
    if isinstance(node, exp.Div | exp.Mod):
        node.set("expression", exp.Nullif(this=node.expression, expression=exp.Literal.number(0)))
    if isinstance(node, exp.Ln | exp.Log | exp.Sqrt):
        operand = node.args.get("expression") or node.this
        allowed = operand >= 0 if isinstance(node, exp.Sqrt) else operand > 0
        return exp.case().when(allowed, node)
    return node


def _outcomes(node: Node) -> list[Node]:
    if isinstance(node, exp.Case):
        values = [*(branch.args["true"] for branch in node.args["ifs"]), node.args.get("default")]
    elif isinstance(node, exp.If):
        values = [node.args["true"], node.args.get("false")]
    else:
        values = list(node.iter_expressions())
    return [value for value in values if value is not None]


def _cast_kind(cast: exp.Cast) -> ValueKind:
    if cast.to.is_type(*exp.DataType.NUMERIC_TYPES):
        return "number"
    if cast.to.is_type(*exp.DataType.TEMPORAL_TYPES):
        return "time"
    return "flag" if cast.to.is_type("boolean") else "text"


def _could_be_number(node: Node) -> bool:
    if not node.is_string:
        return isinstance(node, exp.Column) or node.is_number
    whole, _, fraction = node.this.strip().partition(".")
    return whole.isascii() and whole.isdigit() and (not fraction or fraction.isdigit())
