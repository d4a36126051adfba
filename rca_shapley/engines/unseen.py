"""The SQL that reads a column for each use, whatever its type turns out to be."""

import re
from dataclasses import dataclass
from functools import reduce

import sqlglot
from sqlglot import exp
from sqlglot.dialects.dialect import NormalizationStrategy

from rca_shapley.engines.base import ValueKind
from rca_shapley.engines.spelling import COMMON, spelling_of
from rca_shapley.errors import RcaError

ROWS_ALIAS = "t"


@dataclass(frozen=True)
class UnseenColumns:
    """The columns of a warehouse table, known only by name."""

    dialect: str
    is_text = False

    def kind(self, column: exp.Column) -> ValueKind | None:
        return None

    def is_zoned(self, column: exp.Column) -> bool:
        return False

    def holds_other_times(self, column: exp.Column) -> bool:
        return False

    def sum_overflows(self, column: exp.Column) -> bool:
        return True

    def float32_test(self, column: exp.Column) -> str | None:
        test = spelling_of(self.dialect).any_is_float32
        return test and test.format(self.bare(column))

    def read(self, column: exp.Column, wanted: ValueKind | None) -> str:
        spelling = spelling_of(self.dialect)
        if wanted == "number":
            return self.double(column)
        if wanted == "flag" and spelling is not COMMON:
            return f"({self.double(column)} <> 0)"
        if wanted == "text":
            return spelling.text.format(self.bare(column))
        return self.as_stored(column) if wanted is None else self.bare(column)

    def double(self, column: exp.Column) -> str:
        return spelling_of(self.dialect).any_as_double.format(self.bare(column))

    def as_stored(self, column: exp.Column) -> str:
        return spelling_of(self.dialect).any_without_nan.format(self.bare(column))

    def time_literal(self, text: str, *, zoned: bool = False) -> str:
        """Only the warehouse knows which type to read it as."""
        return spelling_of(self.dialect).string(text)

    def bare(self, column: exp.Column) -> str:
        """With the table's alias, so that no engine takes it for an output column or a string.

        Dots outside quotes lead to a field. In BigQuery all do, since no name can hold one.
        """
        nested = not column.this.quoted or self.dialect == "bigquery"
        name, *fields = map(self.quoted, column.name.split(".") if nested else [column.name])
        if not fields:
            return f"{ROWS_ALIAS}.{name}"
        if (template := spelling_of(self.dialect).field_of) is None:
            raise RcaError(
                f"Cannot use the field {column.name} on {self.dialect}, which has no records. If "
                "that is a column's name, put it in double quotes."
            )
        return reduce(template.format, fields, f"{ROWS_ALIAS}.{name}")

    def named(self, name: str) -> str:
        """A column given by its name, and not in an expression."""
        return self.bare(exp.column(name, quoted=True))

    def quoted(self, name: str) -> str:
        """A name as typed, except that a plain one is left for Snowflake and its like to fold."""
        if "${" in name and self.dialect in ("spark", "spark2", "databricks", "hive"):
            raise RcaError(
                f"{self.dialect} would expand the ${{…}} in the name {name!r}. Rename it."
            )
        folding = sqlglot.Dialect.get_or_raise(self.dialect).normalization_strategy
        plain = (
            folding is NormalizationStrategy.UPPERCASE
            and re.fullmatch(r"[A-Za-z][A-Za-z0-9_]*", name)
            and name.upper() not in {*sqlglot.Tokenizer.KEYWORDS, "USER"}
        )
        return exp.to_identifier(name, quoted=not plain).sql(spelling_of(self.dialect).dialect)
