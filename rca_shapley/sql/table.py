"""The `Table` protocol: all that the scan needs from a source of rows.

A source is a `Table` and the `Dialect` of its engine. The scan builds aggregate queries from the
SQL that the table gives for each column, and the table runs them. `rca_shapley.io` implements it
on DuckDB, `rca_shapley.sql.spark` on Spark, and `rca_shapley.sql.live` on a database's connection.
"""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Protocol

if TYPE_CHECKING:
    import pyarrow as pa


class Table(Protocol):
    """Rows that an engine can query. A `column` argument is an exact name, as from `find`."""

    @property
    def sql(self) -> str:
        """The SQL that stands for the rows after FROM."""

    @property
    def columns(self) -> Sequence[str]:
        """The names of the columns, which are distinct."""

    @property
    def types(self) -> Mapping[str, str]:
        """Each column's type, under DuckDB's name for it whatever the engine."""

    @property
    def zones(self) -> Mapping[str, str]:
        """The time zone of each column whose type names one."""

    @property
    def text_dates(self) -> Sequence[str]:
        """The text columns whose first values are all dates. A lazy table lists none."""

    @property
    def row_count(self) -> int | None:
        """The number of rows, if it is known without a query."""

    @property
    def is_text(self) -> bool:
        """Whether every query parses a text file, so that passes should be few."""

    @property
    def is_lazy(self) -> bool:
        """Whether columns are computed on demand, so that none should be read needlessly."""

    @property
    def keeps_totals(self) -> bool:
        """Whether the user wants subtotal rows to be counted like any others."""

    @property
    def pair_column(self) -> str | None:
        """For a pair of tables, the added column that holds 'reference' or 'target'."""

    @property
    def notes(self) -> Sequence[str]:
        """Remarks for the user on how the data was read. Queries may add to them."""

    def stated_range(self, column: str) -> tuple[Any, Any] | None:
        """Return a column's least and greatest value, if they are known without a scan."""

    def find(self, name: str) -> str:
        """Return the column that a typed name means, ignoring case and stray spaces."""

    def label(self, column: str) -> str:
        """Return SQL that reads the column as a dimension or an id. NaN is NULL."""

    def text(self, column: str) -> str:
        """Return SQL like `label`, with placeholders for missing numbers read as NULL."""

    def number(self, column: str) -> str:
        """Return SQL that reads the column as a number: booleans as 0 or 1, and NaN as NULL."""

    def flag(self, column: str) -> str:
        """Return SQL that reads the column as a boolean."""

    def period(self, column: str) -> tuple[str, str]:
        """Return SQL that reads the column as a period, and the kind of period.

        The kinds are "date", "timestamp" (no zone), "instant" (zoned), "number" and "label".
        """

    def read_period(self, column: str, text: str) -> Any:
        """Parse a period typed in the column's own date format; return None if it has none."""

    def restore_labels(self, column: str, values: list[Any]) -> list[Any]:
        """Return a column's distinct labels with the types that a text file could not keep."""

    def label_order(self, column: str) -> list[Any] | None:
        """Return the categories of an ordered categorical column, or None for any other."""

    def filtered(self, condition: str) -> "Table":
        """Return a table of the rows that meet a SQL condition."""

    def query(self, sql: str) -> "pa.Table":
        """Run a SELECT and return its result. The engine's errors are raised as `RcaError`.

        Beside the dialect's templates, the text may have standard SQL and those of DuckDB's habits
        that `translate.respell` lists.
        """
