"""Opening a warehouse query's result, and checking that no client or file has damaged it."""

import warnings
from dataclasses import replace
from typing import Any, cast

import pandas as pd

from rca_shapley.errors import RcaError, RcaWarning
from rca_shapley.measures.measure import Measure
from rca_shapley.measures.submeasures import SubMeasure
from rca_shapley.periods.grain import Grain
from rca_shapley.periods.numeric_times import as_number
from rca_shapley.periods.request import PeriodRequest
from rca_shapley.query import partial_aggregates
from rca_shapley.query.warehouse import bucket_of
from rca_shapley.sql.column_types import is_fractional, time_zone
from rca_shapley.sql.dialects import Dialect
from rca_shapley.sql.engines import DUCKDB
from rca_shapley.sql.identifiers import quote_name
from rca_shapley.sql.table import Table

_MAX_EXACT_INTEGER = 2**53


def open_result(
    table: Table, dialect: Dialect, period: str | None, request: PeriodRequest, measure: Measure
) -> tuple[Table, PeriodRequest]:
    """Return a checked warehouse result, and the request with the query's grain as its default.

    Any other table is returned unchanged.
    """
    version = partial_aggregates.version(table)
    if version is None:
        return table, request
    if version > partial_aggregates.VERSION:
        raise RcaError(
            f"This warehouse result has format version {version}, and this release reads up to "
            f"{partial_aggregates.VERSION}. Upgrade rca-shapley."
        )
    if margin := partial_aggregates.format_column(table, partial_aggregates.MARGIN):
        is_zoned = period is not None and table.period(period)[1] == "instant"
        if not (is_zoned and request.names_both):  # Otherwise the names choose among the rows.
            table = table.filtered(f"{table.number(margin)} = 0")
    table = cast(Table, _NullDecodedTable(table, dialect, _null_texts(table, version)))
    for part in measure.submeasures:
        _check_no_nan(table, dialect, part, version)
        for column in (
            partial_aggregates.columns_of(table, part) if part.operation == "distinct" else ()
        ):
            _check_not_rounded(table, column, f"the ids of {part.name}")
    for column in table.columns:
        if column != period and not partial_aggregates.is_format_column(column):
            _check_not_rounded(table, column, column)
    if period is None or table.pair_column is not None:
        return table, request
    if version == 1:
        _check_v1_grain(table, period, request)
    elif written := _constant_text(table, partial_aggregates.GRAIN):
        request = replace(request, grain=request.grain or written)
        _check_buckets(table, period, request, written)
    return table, request


class _NullDecodedTable:
    """A table that decodes a client's text for NULL, and psql's t and f for booleans."""

    def __init__(self, table: Table, dialect: Dialect, texts: list[str]) -> None:
        self._table, self._dialect, self._texts = table, dialect, texts

    def __getattr__(self, name: str) -> Any:
        return getattr(self._table, name)

    def label(self, column: str) -> str:
        label = self._table.label(column)
        missing = self._dialect.one_of(f"CAST({label} AS STRING)", self._texts)
        return f"CASE WHEN NOT {missing} THEN {label} END"

    def restore_labels(self, column: str, values: list[Any]) -> list[Any]:
        if set(values) - {None} == {"t", "f"}:
            return [None if value is None else value == "t" for value in values]
        return self._table.restore_labels(column, values)

    def period(self, column: str) -> tuple[str, str]:
        sql, kind = self._table.period(column)
        return (self.label(column) if kind == "label" else sql), kind


def _null_texts(table: Table, version: int) -> list[str]:
    """Return the texts that stand for NULL in this result."""
    written = "NULL" if version == 1 else _constant_text(table, partial_aggregates.NULL_PROBE)
    # A zero that was filled in cannot be told from a true one.
    return ["\\N"] if written is None or as_number(written) is not None else ["\\N", written]


def _constant_text(table: Table, name: str) -> str | None:
    """Return the text in one of the format's constant columns; None if it is absent or NULL."""
    column = partial_aggregates.format_column(table, name)
    if column is None:
        return None
    found = table.query(f"SELECT min(CAST({table.label(column)} AS STRING)) FROM {table.sql}")
    return found[0][0].as_py()


def _any_row(table: Table, condition: str) -> bool:
    return bool(len(table.query(f"SELECT 1 FROM {table.sql} WHERE {condition} LIMIT 1")))


def _check_no_nan(table: Table, dialect: Dialect, part: SubMeasure, version: int) -> None:
    """Refuse an aggregate that is NaN in a cell with values, lest it pass for an empty cell."""
    column = partial_aggregates.columns_of(table, part)[0]
    if part.operation in ("count", "distinct", "quantile"):
        return
    name = partial_aggregates.column_name(part.operation, part.text, "n")
    if version == 1:  # Only an average or a variance came with its count.
        name = partial_aggregates.column_name(
            "count", "count" + part.text.removeprefix(part.operation), 0, 1
        )
    if count := partial_aggregates.format_column(table, name):
        lost = f"{table.number(column)} IS NULL AND {table.number(count)} > 0"
    elif dialect is DUCKDB:
        lost = f"lower(CAST({quote_name(column)} AS TEXT)) IN ('nan', '-nan')"
    else:
        return
    if _any_row(table, lost):
        raise RcaError(
            f"In this warehouse result {part.name} is NaN, or missing, for a cell that has values. "
            "Leave the rows with NaN out with FILTER (WHERE …), and run the query again."
        )


def _check_not_rounded(table: Table, column: str, what: str) -> None:
    """Refuse floats that may be rounded 64-bit integers.

    pandas turns a column of integers into floats if it holds a NULL.
    """
    if not is_fractional(table.types[column]) or table.types[column].startswith("DECIMAL"):
        return
    number = f"abs(TRY_CAST({table.label(column)} AS DOUBLE))"
    if _any_row(table, f"{number} BETWEEN {_MAX_EXACT_INTEGER} AND {2**64}"):
        raise RcaError(
            f"In this warehouse result {what} came back as floats too large to be exact, so "
            "different values may have merged. Fetch it as integers or text: as Arrow, or as the "
            "warehouse's own CSV."
        )


def _distinct_times(
    table: Table, columns: list[str], request: PeriodRequest
) -> list[pd.DatetimeIndex]:
    """Return the distinct rows of some time columns, with zoned ones in the user's zone."""
    selected = [f"{table.period(column)[0]} AS t{n}" for n, column in enumerate(columns)]
    found = table.query(f"SELECT DISTINCT {', '.join(selected)} FROM {table.sql}").drop_null()
    times = [pd.DatetimeIndex(column.to_pandas()) for column in found.columns]
    return [each.tz_convert(time_zone(request.timezone)) if each.tz else each for each in times]


def _check_buckets(table: Table, period: str, request: PeriodRequest, written: str) -> None:
    """Refuse a grain finer than the `written` one allows, or buckets cut in another time zone."""
    earliest = partial_aggregates.format_column(table, partial_aggregates.EARLIEST)
    if earliest is None:
        return
    grain = Grain.parse(request.grain)
    if grain.seconds < (bucket := bucket_of(Grain.parse(written))).seconds:
        raise RcaError(
            f"This warehouse result has a row for each {bucket.unit}, so it cannot be read with "
            f"the grain {request.grain!r}. Write the query with that grain, and run it."
        )
    if {table.period(column)[1] for column in (earliest, period)} & {"label", "number"}:
        return
    first, last = map(bucket_of(grain).starts, _distinct_times(table, [earliest, period], request))
    if (first != last).any():
        raise RcaError(
            f"The warehouse cut this result's {bucket.unit}s in another time zone than "
            f"{request.timezone or 'UTC'}. Give its session's zone as --timezone (timezone=)."
        )


def _check_v1_grain(table: Table, period: str, request: PeriodRequest) -> None:
    """Refuse, or warn of, a grain under a day for a version 1 result that looks daily.

    Version 1 does not record its grain. A daily result has no segment twice in a day.
    """
    if request.grain is None or Grain.parse(request.grain).seconds >= Grain("day").seconds:
        return
    if table.period(period)[1] in ("label", "number"):
        return
    summed = ("rca_rows", "rca_v1_sum", "rca_v1_count", "rca_v1_min", "rca_v1_max")
    keys = [
        table.label(c) for c in table.columns if c != period and not c.lower().startswith(summed)
    ]
    day = f"CAST({table.period(period)[0]} AS DATE)"
    repeats = f"SELECT 1 FROM {table.sql} GROUP BY {', '.join([day, *keys])} HAVING count(*) > 1"
    if len(table.query(f"{repeats} LIMIT 1")):
        return
    doubt = (
        "This warehouse result has one row a day for each segment, so it seems not to be written "
        f"for the grain {request.grain!r}. Write the query with that grain, and run it."
    )
    # A query that named its periods may have kept the same hour of each day.
    if request.reference is None or request.target is None:
        raise RcaError(doubt)
    warnings.warn(doubt, RcaWarning, stacklevel=2)
