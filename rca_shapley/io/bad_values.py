"""Stop a scan at a value that cannot be read, then report where it is and how to mend it."""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import duckdb
import pyarrow as pa

from rca_shapley.errors import RcaError
from rca_shapley.io.options import how
from rca_shapley.io.source import Source
from rca_shapley.sql.identifiers import quote_name

Advice = Callable[[str], str]
"""A function from a bad value to the end of the error message that names it."""

_GUARD_MESSAGE = re.compile(r"rca-fault-(\d+)-([0-9A-F]*);")


@dataclass
class ValueGuards:
    """The SQL guards on a source's columns, and the errors that they stand for.

    A guard raises a DuckDB error that holds its own number and the bad value. `explain` turns that
    into an `RcaError` with the row and some advice.
    """

    source: Source

    def __post_init__(self) -> None:
        self._guards: list[tuple[str, Advice]] = []

    def guard(self, column: str, advice: Advice) -> str:
        """Return SQL that fails with the column's value.

        The value is written in hex, so that no value can pose as a guard's message.
        """
        self._guards.append((column, advice))
        value = f"hex({quote_name(column)}::VARCHAR)"
        return f"error('rca-fault-{len(self._guards) - 1}-' || {value} || ';')"

    def explain(self, error: Exception) -> RcaError | None:
        """Return the `RcaError` for the guard that raised `error`, or None if no guard did."""
        found = _GUARD_MESSAGE.match(str(error).removeprefix("Invalid Input Error: "))
        if found is None:
            return None
        column, advice = self._guards[int(found[1])]
        value = bytes.fromhex(found[2]).decode()
        return self.error(column, value, advice(value))

    def error(self, column: str, value: str, ending: str) -> RcaError:
        """Return an error that names a bad value and its row, and closes with `ending`."""
        place = self.source.locate(column, value) or self.source.name
        return RcaError(f"Column {column!r} has {value[:80]!r} in {place}, {ending}")


@contextmanager
def naming_failures(name: str) -> Iterator[None]:
    """Turn errors of DuckDB, Arrow and decoding into an `RcaError` that names the input."""
    try:
        yield
    except (duckdb.Error, pa.ArrowException, UnicodeError) as error:
        raise engine_error(name, error) from None


def engine_error(name: str, error: Exception) -> RcaError:
    """Return an `RcaError` with the engine's reason, without the SQL that the user never wrote."""
    if isinstance(error, duckdb.OutOfMemoryException):
        return RcaError(
            f"The scan of {name} ran out of memory. Use fewer dimensions or periods, or allow "
            f"more, as in {how('memory_limit', '4GB')}."
        )
    reason = re.split(r"\n\n|\nPossible|\nLINE", str(error))[0].split("Error: ", 1)[-1]
    reason = re.sub("Original Line: .*", "", reason)
    return RcaError(f"The scan of {name} failed: {' '.join(reason.split())[:400].rstrip('.')}.")
