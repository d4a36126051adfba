"""Row expressions as SQL that means the same in every engine.

Each column is read for the use that it has. A row on which an expression is undefined (a division
by zero, the logarithm of a negative number) is NULL, so aggregates skip it.
"""

from sqlglot import exp

from rca_shapley.engines import functions
from rca_shapley.engines.conditions import condition_sql
from rca_shapley.engines.kinds import BRANCHING, is_time_of_day, stored_columns
from rca_shapley.engines.operands import Operands
from rca_shapley.measures.spellings import calendar_part
from rca_shapley.measures.submeasures import SubMeasure
from rca_shapley.measures.syntax import Node

_DEFAULT_DECIMAL_PLACES = 3


class RowSql(Operands):
    def arguments(self, part: SubMeasure) -> list[str]:
        """What a sub-measure aggregates: NULL on the rows that its FILTER leaves out."""
        if part.operation == "distinct":
            values = [self._id(argument) for argument in part.arguments]
        elif part.operation in ("count", "python"):
            values = [self.label(argument) for argument in part.arguments]
        else:
            values = [self._summand(argument) for argument in part.arguments]
        values = values or ["1"]
        if part.condition is None:
            return values
        return [f"CASE WHEN {self.condition(part.condition)} THEN {value} END" for value in values]

    def condition(self, node: Node) -> str:
        return self.read(node, "flag")

    def label(self, node: Node) -> str:
        """A node in the kind that it has by itself."""
        return self.read(node, self.kind(node))

    def operation(self, node: Node) -> str:
        if node.is_string:
            return self.spelling.string(node.this)
        if node.is_number:
            return f"({node.sql()})" if isinstance(node, exp.Neg) else node.sql()
        if isinstance(node, exp.Cast):
            return self._cast(node)
        if part := calendar_part(node):
            return self._calendar(part, node.expressions[0])
        if self.kind(node) == "flag":
            return condition_sql(self, node)
        return self._text(node) if self.kind(node) == "text" else self._arithmetic(node)

    def _summand(self, node: Node) -> str:
        """Integers and decimals are added exactly, where that cannot overflow."""
        stored = stored_columns(node)
        columns = node.find_all(exp.Column) if stored is None else stored
        return (self.double if any(map(self.columns.sum_overflows, columns)) else self.number)(node)

    def _id(self, node: Node) -> str:
        """Ids in a text file or a warehouse are text, so that none is rounded or loses a zero."""
        node = node.unnest()
        if not (self.unseen or self.columns.is_text):
            return (
                self.columns.as_stored(node) if isinstance(node, exp.Column) else self.label(node)
            )
        if isinstance(node, exp.Column):
            return self.spelling.text.format(self.columns.as_stored(node))
        picks = isinstance(node, BRANCHING) and not isinstance(node, exp.Greatest | exp.Least)
        if picks and stored_columns(node):
            return self.choice(node, "text", self._id)
        if self.kind(node) == "number" and not node.is_number:
            return self.spelling.text.format(f"({self.label(node)} + 0)")  # -0 is 0.
        return self.read(node, "text")

    def _arithmetic(self, node: Node) -> str:
        if isinstance(node, exp.Length):
            return self.spelling.length.format(self.read(node.this, "text"))
        if isinstance(node, exp.Mod):
            return self._modulo(node.left.unnest(), node.right.unnest())
        if isinstance(node, exp.Round):
            digits = node.args.get("decimals")
            return self._rounded(node.this, 0 if digits is None else self._whole(digits))
        operands = [self.double(n) for n in (node.this, node.expression) if n is not None]
        return functions.arithmetic(self.spelling, node, *operands)

    def _modulo(self, left: Node, right: Node) -> str:
        """Whole numbers stay exact. The sign is the left one's."""
        sql = self.spelling
        if right.is_int and right.to_py():
            divisor = abs(right.to_py())
            if not self.unseen:
                return sql.whole_modulo.format(self.number(left), divisor)
            if isinstance(left, exp.Column):
                return sql.whole_modulo.format(self.columns.as_stored(left), divisor)
        return sql.modulo.format(self.number(left), f"NULLIF({self.number(right)}, 0)")

    def _rounded(self, node: Node, digits: int | str) -> str:
        if digits == 0:
            return self.spelling.round.format(self.number(node))
        return functions.rounded(self.spelling, self.double(node), digits)

    def _whole(self, node: Node) -> int | str:
        node = node.unnest()
        return node.to_py() if node.is_int else self.spelling.round.format(self.double(node))

    def _text(self, node: Node) -> str:
        sql = self.spelling
        if isinstance(node, exp.Concat):
            texts = [f"COALESCE({self.read(each, 'text')}, '')" for each in node.expressions]
            return functions.joined(texts)
        text = self.read(node.this, "text")
        if isinstance(node, exp.DPipe):
            return functions.joined([text, self.read(node.expression, "text")])
        if isinstance(node, exp.Trim):
            characters = self.read(node.expression, "text") if node.expression else "' '"
            if node.expression and not node.expression.is_string and self.dialect == "clickhouse":
                raise self.refusal("trim with characters from a column", "it takes only a constant")
            return functions.trimmed(sql, text, characters, node.args.get("position"))
        if isinstance(node, exp.Substring):
            start, length = node.args["start"], node.args.get("length")
            size = None if length is None else self._whole(length)
            return functions.substring(sql, text, self._whole(start), size)
        return (sql.lower if isinstance(node, exp.Lower) else sql.upper).format(text)

    def _cast(self, node: exp.Cast) -> str:
        if node.to.is_type(*exp.DataType.INTEGER_TYPES):
            return self._rounded(node.this, 0)
        if node.to.is_type("decimal"):
            given = [int(parameter.name) for parameter in node.to.expressions]
            return self._rounded(node.this, [*given, 0][1] if given else _DEFAULT_DECIMAL_PLACES)
        kind = self.kind(node)
        if kind == "number":
            return self.double(node.this)
        if is_time_of_day(node) and self.dialect == "duckdb":
            return self.spelling.text.format(f"CAST({self.read(node.this, 'text')} AS TIME)")
        if kind == "text" and not node.to.is_type(*exp.DataType.TEXT_TYPES):
            raise self.refusal(f"a cast to {node.to.sql()}", "engines do not agree on it")
        value = self.read(node.this, kind)
        if kind != "time" or node.to.is_type("timestamptz"):
            return value
        template = self.spelling.date if node.to.is_type("date") else self.spelling.timestamp
        return template.format(value)

    def _calendar(self, part: str, node: Node) -> str:
        template = self.spelling.date if part == "date" else self.spelling.calendar.get(part)
        if template is None:
            raise self.refusal(f"{part}()", "engines number it differently")
        time = self.read(node, "time")
        typeless = self.unseen and node.unnest().is_string
        return template.format(self.spelling.timestamp.format(time) if typeless else time)
