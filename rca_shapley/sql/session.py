"""Running SELECTs on a user's DB-API connection, and leaving its transaction as it was."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from datetime import date, datetime
from decimal import Decimal
from typing import Any, Self

import pyarrow as pa

from rca_shapley.errors import RcaError

_BATCH_ROWS = 100_000
_SAVEPOINT = "SAVEPOINT rca_shapley"


class Session:
    """A context in which queries are run, and after which the transaction is as before.

    A driver may begin a transaction for a SELECT, which is then rolled back. In PostgreSQL a failed
    query would abort the user's own transaction, so a savepoint guards that.
    """

    def __init__(self, connection: Any, dialect: str, secrets: Sequence[str] = ()) -> None:
        self.dialect = dialect
        self._connection, self._secrets = connection, secrets
        self._was_idle = self._has_savepoint = False

    def __enter__(self) -> Self:
        self._was_idle = self._is_idle()
        if self.dialect == "postgres" and not self._was_idle:
            # This fails in a transaction that has failed already, as the first query then will.
            with suppress(RcaError), self._cursor(_SAVEPOINT):
                self._has_savepoint = True
        return self

    def __exit__(self, *_: object) -> None:
        self._undo()
        if self._has_savepoint:
            self._has_savepoint = False
            with suppress(RcaError), self._cursor(f"RELEASE {_SAVEPOINT}"):
                pass

    def describe(self, sql: str) -> list[tuple[str, Any]]:
        """Return the name and the driver's type code of each column of a SELECT."""
        with self._cursor(sql) as cursor:
            columns = [(column[0], column[1]) for column in cursor.description]
            cursor.fetchall()
            return columns

    def fetch(self, sql: str) -> pa.Table:
        """Run a SELECT, and return its result with the same types whatever the driver."""
        with self._cursor(sql) as cursor:
            if hasattr(cursor, "adbc_statement"):
                result = cursor.fetch_arrow_table()
                columns = map(_from_adbc, result.schema, result.columns)
                return pa.table(list(columns), result.column_names)
            names = [column[0] for column in cursor.description]
            batches = [pa.table([pa.nulls(0)] * len(names), names)]
            while rows := cursor.fetchmany(_BATCH_ROWS):
                rows = [row.values() for row in rows] if isinstance(rows[0], Mapping) else rows
                batches.append(pa.table(list(map(_to_arrow, zip(*rows, strict=True))), names))
            result = pa.concat_tables(batches, promote_options="permissive")
            # NumPy reads a column of NULLs as NaNs only if it has a numeric type.
            typed = [c.cast(pa.int64()) if c.type == pa.null() else c for c in result.columns]
            return pa.table(typed, names)

    @contextmanager
    def _cursor(self, sql: str) -> Iterator[Any]:
        """Yield a cursor that has run a statement, and raise any failure as an RcaError.

        No parameters are passed, so the driver leaves every % and ? in the text alone.
        """
        cursor = None
        try:
            cursor = self._connection.cursor()
            if self.dialect == "sqlite" and hasattr(cursor, "adbc_statement"):
                # This driver takes each column's type from the first batch, of 1,024 rows.
                cursor.adbc_statement.set_options(**{"adbc.sqlite.query.batch_rows": str(2**20)})
            cursor.execute(sql)
            yield cursor
        except MemoryError:
            raise
        except Exception as error:  # Drivers' errors have no common class.
            if _SAVEPOINT not in sql[:30]:
                self._undo()
            cause = first_line(error, self._secrets)
            if adbc_postgres_status(self._connection) == "inerror":
                cause += ". That has aborted the connection's transaction: roll it back."
            raise RcaError(f"The database could not run the scan: {cause}") from None
        finally:
            with suppress(Exception):
                cursor.close()  # type: ignore[union-attr]

    def _is_idle(self) -> bool:
        """Return True only if the connection is known to have no open transaction."""
        connection = self._connection
        with suppress(Exception):
            if self.dialect == "mysql":
                return not self.fetch("SELECT @@in_transaction")[0][0].as_py()
            if status := adbc_postgres_status(connection):
                return status == "idle"
            if self.dialect == "postgres":
                return bool(connection.info.transaction_status == 0)
        return False

    def _undo(self) -> None:
        """End the transaction that the queries began, or go back to the savepoint in the user's."""
        with suppress(Exception):  # A connection that was lost has nothing to undo.
            if self._was_idle:
                self._connection.rollback()
            elif self._has_savepoint:
                with self._cursor(f"ROLLBACK TO {_SAVEPOINT}"):
                    pass


def adbc_postgres_status(connection: Any) -> str | None:
    """Return the transaction's status if this is ADBC's driver for PostgreSQL, and else None."""
    with suppress(Exception):
        return str(connection.adbc_connection.get_option("adbc.postgresql.transaction_status"))
    return None


def first_line(error: BaseException, secrets: Sequence[str] = ()) -> str:
    """Return the line of a driver's error that names its cause, with every secret masked."""
    numbered = len(error.args) == 2 and isinstance(error.args[0], int)
    text = str(error.args[1] if numbered else error).strip()
    for secret in sorted(secrets, key=len, reverse=True):
        text = text.replace(secret, "***")
    return (
        text.splitlines()[0][:500] if text else f"{type(error).__name__}; is the connection open?"
    )


def _to_arrow(values: Sequence[Any]) -> pa.Array:
    """Return one column of a driver's Python values as an Arrow array."""
    kinds = set(map(type, values))
    if kinds & {bytes, bytearray}:  # Text that was compared as bytes.
        return pa.array(values, pa.binary()).cast(pa.string())
    if kinds & {date, datetime} and str in kinds:  # MariaDB's 0000-00-00, which is no date.
        values = [None if isinstance(value, str) else value for value in values]
    if getattr(next(filter(None, values), None), "tzinfo", None):
        return pa.array(values, pa.timestamp("us", "UTC"))
    try:
        return pa.array(values)
    except OverflowError:
        return pa.array([None if value is None else Decimal(value) for value in values])


def _from_adbc(field: pa.Field, column: pa.ChunkedArray) -> Any:
    """Return a column from ADBC, in which PostgreSQL's NUMERIC arrives as text, as its values."""
    if (field.metadata or {}).get(b"ADBC:postgresql:typname") == b"numeric":
        numbers = [None if text is None else Decimal(text) for text in column.to_pylist()]
        return pa.array(numbers, pa.int64() if column.null_count == len(column) else None)
    return column.cast(pa.string()) if pa.types.is_binary(column.type) else column
