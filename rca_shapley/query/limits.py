"""The limits on a scan's size, and the checks that refuse larger input before it is grouped."""

import os
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

from rca_shapley.errors import RcaError
from rca_shapley.sql.engines import DUCKDB
from rca_shapley.sql.table import Table

MAX_LEAVES = 30_000_000
MAX_VALUES = 200_000_000
"""The most leaves × periods × sub-measures."""
MIN_MEMORY = 6 * 10**9
"""A scan that is expected to need no more bytes than this is never refused for its memory."""
FEW_ROWS = 1_000_000
"""Up to this many rows are grouped without a look at them first."""

# Peak bytes of a whole `explain`, as measured: for the process, for each field of the GROUP BY's
# result, for each number in the dense arrays, and for each distinct value of a dimension.
_BASE_BYTES, _FIELD_BYTES, _DENSE_BYTES, _LEVEL_BYTES = 500_000_000, 40, 28, 600
_SAMPLE_ROWS = 8_000
# DuckDB's approximate count of distinct values is seldom further above the truth than this.
_MAX_OVERCOUNT = 1.4
_MEMORY_FILES = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


class TooManyValues(RcaError):
    """A scan is over a limit that fewer periods may meet. `leaves` is their number, if known."""

    def __init__(self, message: str, leaves: int | None = None) -> None:
        super().__init__(message)
        self.leaves = leaves


@dataclass(frozen=True, kw_only=True)
class ScanSize:
    """The size of a GROUP BY's result. A count that is not known yet is 0."""

    periods: int
    dimensions: int
    submeasures: int
    cells: int = 0
    """The number of pairs of a leaf and a period that have rows."""
    leaves: int = 0
    levels: int = 0
    """The number of distinct values of all dimensions together."""

    @property
    def bytes(self) -> int:
        """The memory that the scan and an explanation of it are expected to need."""
        fields = self.cells * (self.dimensions + self.submeasures + 2)
        dense = max(self.cells, self.leaves * self.periods) * (self.submeasures + 1)
        sized = _FIELD_BYTES * fields + _DENSE_BYTES * dense + _LEVEL_BYTES * self.levels
        return _BASE_BYTES + sized

    def max_cells(self, max_values: int) -> int:
        """Return the most cells that a result within the limits can have."""
        each = replace(self, cells=1, leaves=0, levels=0).bytes - _BASE_BYTES
        by_memory = (memory_limit() - _BASE_BYTES) // each
        return min(MAX_LEAVES * self.periods, max_values // self.submeasures, by_memory)

    def check(self, max_values: int) -> None:
        """Raise an RcaError if the size is over a limit."""
        if max(self.leaves, self.cells / self.periods) > MAX_LEAVES:
            raise RcaError(
                f"These dimensions give over {MAX_LEAVES:,} leaves, which is the limit. Leave out "
                "columns such as ids, or bin them."
            )
        leaves = self.leaves or None
        which = f"{f'{leaves:,}' if leaves else 'The'} leaves in {self.periods:,} periods"
        if max(self.cells, self.leaves * self.periods) * self.submeasures > max_values:
            raise TooManyValues(
                f"{which} make over {max_values:,} values. Use fewer dimensions or references.",
                leaves,
            )
        if self.bytes > MIN_MEMORY and self.bytes > (limit := memory_limit()):
            raise TooManyValues(
                f"{which} need more than the limit of {limit / 1e9:.0f} GB of memory. Use fewer "
                "references, or leave out columns such as ids."
            )


def check_ahead(
    table: Table,
    rows: str,
    condition: str,
    slot: str,
    keys: Sequence[str],
    size: ScanSize,
    max_values: int,
) -> None:
    """Refuse a GROUP BY in DuckDB that is surely over the limits, before it takes the memory.

    It groups the rows of the FROM item `rows` that meet the condition, by their slot and `keys`.
    """
    count = count_if_varied(table, rows, condition, keys)
    if count <= MAX_LEAVES:
        with suppress(RcaError):
            return replace(size, cells=count, levels=count).check(max_values)
    counted = [[slot, *keys], keys, *([key] for key in keys)]
    cells, leaves, *levels = least_distinct(table, rows, condition, counted)
    if leaves <= MAX_LEAVES < min(count, leaves * _MAX_OVERCOUNT**2):
        exact = f"SELECT count(DISTINCT {DUCKDB.hash(keys)}) FROM {rows} WHERE {condition}"
        leaves = table.query(exact)[0][0].as_py()
    # Fewer leaves take no memory yet, and the later check knows their exact number.
    leaves = leaves if leaves > MAX_LEAVES else 0
    replace(size, cells=cells, leaves=leaves, levels=sum(levels)).check(max_values)


def groups_surely_fit(table: Table, dimensions: int, submeasures: int) -> bool:
    """Return True if the engine's groups would be within the limits, even with one for each row."""
    count = table.row_count
    if count is None or count > MAX_LEAVES:
        return False
    size = ScanSize(periods=1, dimensions=dimensions, submeasures=submeasures, cells=count)
    return size.bytes <= MIN_MEMORY


def count_if_varied(table: Table, rows: str, condition: str, keys: Sequence[str]) -> int:
    """Return the number of selected rows, or 0 if the first rows show few leaves among them."""
    if not keys:
        return 0
    sample = f"SELECT {DUCKDB.hash(keys)} AS leaf FROM {rows} LIMIT {_SAMPLE_ROWS}"
    with suppress(RcaError):  # A value that cannot be read may lie outside the selection.
        leaves = table.query(sample)[0]
        if len(leaves) < _SAMPLE_ROWS or len(leaves.unique()) < _SAMPLE_ROWS / 5:
            return 0
    return table.query(f"SELECT count(*) FROM {rows} WHERE {condition}")[0][0].as_py()


def least_distinct(
    table: Table, rows: str, condition: str, groups: Sequence[Sequence[str]]
) -> list[int]:
    """Return a likely lower bound on each group of keys' distinct values, in constant memory."""
    counts = ", ".join(f"approx_count_distinct({DUCKDB.hash(keys)})" for keys in groups)
    found = table.query(f"SELECT {counts} FROM {rows} WHERE {condition}")
    return [int(column[0].as_py() / _MAX_OVERCOUNT) for column in found.columns]


def memory_limit() -> int:
    """Return the bytes that the machine, its container and this process's own limits allow."""
    limits = []
    with suppress(ImportError, ValueError, OSError):  # Windows has neither.
        import resource

        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
        limits += [resource.getrlimit(n)[0] for n in (resource.RLIMIT_AS, resource.RLIMIT_DATA)]
    for path in _MEMORY_FILES:
        with suppress(OSError, ValueError):
            limits.append(int(Path(path).read_text()))
    return max(MIN_MEMORY, min((limit for limit in limits if limit > 0), default=0))
