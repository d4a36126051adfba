"""`from_sql`: a table on a live connection, as `data`."""

from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True)
class SqlSource:
    """A table's name or a SELECT, with the connection on which to read it."""

    connection: Any = field(repr=False)
    table: str
    dialect: str | None = None


def from_sql(connection: Any, table: str, *, dialect: str | None = None) -> SqlSource:
    """Name a table in a database as the `data` of `explain`, `localize` or `incidents`."""
    return SqlSource(connection, table, dialect)
