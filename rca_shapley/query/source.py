"""Opening the user's data in an engine, and pre-aggregating it where that saves a pass."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from datetime import timedelta
from typing import Any

from rca_shapley.measures.measure import Measure
from rca_shapley.periods.column import PeriodColumn
from rca_shapley.periods.request import PeriodRequest
from rca_shapley.periods.timeline import Span, Timeline
from rca_shapley.query import partial_aggregates
from rca_shapley.query.dimensions import Dimension
from rca_shapley.query.group_by import Rows
from rca_shapley.query.limits import count_if_varied, groups_surely_fit, least_distinct
from rca_shapley.sql.column_types import is_integer
from rca_shapley.sql.connection import SqlSource, duckdb_relation
from rca_shapley.sql.dialects import Dialect
from rca_shapley.sql.engines import DUCKDB, SPARK
from rca_shapley.sql.expressions import RowSql
from rca_shapley.sql.live import LiveTable, open_live
from rca_shapley.sql.table import Table

_MAX_PARTIAL_ROWS = 2_000_000
_USUAL_HISTORY = 160
_LATEST, _EARLIEST, _KEPT = "rca_latest", "rca_earliest", "rca_kept"


@contextmanager
def open_source(data: Any, read: Mapping[str, Any] | None) -> Iterator[tuple[Table, Dialect]]:
    """Open `data` as a table, and yield it with its dialect. DuckDB reads files and frames."""
    if isinstance(data, tuple):
        data = tuple(map(duckdb_relation, data))
    data = duckdb_relation(data)
    sides = data if isinstance(data, tuple) else (data,)
    if any(isinstance(side, SqlSource) for side in sides):
        with open_live(data, read) as live:
            yield live, live.dialect
    elif any(type(side).__module__.startswith("pyspark.") for side in sides):
        from rca_shapley.sql.spark import open_spark

        with open_spark(data, read) as frame:
            yield frame, SPARK
    else:
        from rca_shapley.io.open import open_table

        with open_table(data, read) as table:
            yield table, DUCKDB


@dataclass(frozen=True)
class RowSource:
    """The rows of a long table, with their period column, their dimensions and a SQL filter."""

    column: PeriodColumn
    dimensions: Sequence[Dimension]
    condition: str
    request: PeriodRequest
    max_rows: float = float("inf")
    """The table has no more rows than this."""

    @contextmanager
    def preaggregated(self, measure: Measure) -> Iterator["RowSource"]:
        """Yield a source of every period's partial aggregates if that is cheaper, or this one.

        One pass then serves both to list the periods and to total them.
        """
        result = self._partial_aggregates(measure) if self._should_preaggregate(measure) else None
        if result is None:
            yield self
            return
        dimensions = [replace(d, sql=f"rca_d{n}") for n, d in enumerate(self.dimensions)]
        with open_source(result, None) as (table, dialect):
            column = replace(
                self.column,
                table=table,
                dialect=dialect,
                names=(_LATEST,),
                parsed=_LATEST,
                window=None,
                stored=None,
                earliest=_EARLIEST if _EARLIEST in table.columns else None,
                weight=partial_aggregates.weight(table),
            )
            yield RowSource(column, dimensions, _KEPT, self.request, len(result))

    def rows(self, timeline: Timeline, spans: Sequence[Span], measure: Measure) -> Rows:
        """Return the SQL for the rows of some disjoint spans, and the measure's arguments."""
        column, table = self.column, self.column.table
        if partial_aggregates.is_partial(table):
            arguments = [
                partial_aggregates.partial_arguments(table, part) for part in measure.submeasures
            ]
        else:
            arguments = [self._row_sql().arguments(part) for part in measure.submeasures]
        slots = timeline.slots(column, spans)
        return Rows(
            table=table,
            dialect=column.dialect,
            source=column.rows,
            dimensions=self.dimensions,
            arguments=arguments,
            slot=slots.slot,
            slots=len(spans),
            condition=f"{slots.condition} AND {self.condition}",
            max_rows=min(timeline.row_counts.sum(), self.max_rows),
            bucket=column.sql if slots.by_value and measure.additive else None,
            moment=timeline.moment(column, spans) if measure.semi_additive else None,
            weight=column.weight,
        )

    def _row_sql(self) -> RowSql:
        return RowSql(self.column.table, self.column.dialect, timezone=self.request.timezone)

    def _should_preaggregate(self, measure: Measure) -> bool:
        """Return True for an additive measure over a table that has to be read whole anyway."""
        table = self.column.table
        if not measure.additive or measure.semi_additive or partial_aggregates.is_partial(table):
            return False
        if isinstance(table, LiveTable):
            return self.condition == "TRUE" and self._may_need_every_period(table)
        return table.is_text or (self.condition == "TRUE" and self._needs_every_period())

    def _partial_aggregates(self, measure: Measure) -> Any:
        """Return the rows grouped by time, leaf and filter result, or None if they are too many."""
        column, leaf = self.column, [dimension.sql for dimension in self.dimensions]
        # The LIMIT below does not bound the memory for the groups.
        fits = groups_surely_fit(column.table, len(leaf), len(measure.submeasures))
        if column.dialect is DUCKDB and not fits:
            rows = column.table, column.rows, "TRUE"
            many = count_if_varied(*rows, leaf) > 2 * _MAX_PARTIAL_ROWS
            if many and least_distinct(*rows, [[column.tick, *leaf]])[0] > _MAX_PARTIAL_ROWS:
                return None
        keys = [f"{d.sql} AS rca_d{n}" for n, d in enumerate(self.dimensions)]
        keys.append(f"{self.condition} AS {_KEPT}")
        grouped = [str(n + 1) for n in range(len(keys) - (self.condition == "TRUE"))]
        times = [f"{column.sql} AS {_LATEST}"]
        if column.tick != column.sql:
            times = [f"max({column.sql}) AS {_LATEST}", f"min({column.sql}) AS {_EARLIEST}"]
        figures, _ = partial_aggregates.partial_columns(measure, self._row_sql())
        result = column.table.query(
            f"SELECT {', '.join(keys + times + figures)} FROM {column.rows} "
            f"GROUP BY {', '.join([column.tick, *grouped])} LIMIT {_MAX_PARTIAL_ROWS + 1}"
        )
        return result if len(result) <= _MAX_PARTIAL_ROWS else None

    def _may_need_every_period(self, table: LiveTable) -> bool:
        """Return True if a database's statistics show no more periods than a call usually reads."""
        column, request = self.column, self.request
        wanted = 1 + (request.previous or len(request.references) or 1)
        if request.history != "if_needed":
            wanted = _USUAL_HISTORY
        if len(column.names) > 1 or column.kind == "unix":
            return False
        estimate = table.estimate_periods(column.name, column.tick_seconds)
        return estimate is not None and estimate <= wanted

    def _needs_every_period(self) -> bool:
        """Return True if a file's statistics show no more periods than are asked for."""
        table, request = self.column.table, self.request
        if len(self.column.names) > 1 or not (ends := table.stated_range(self.column.name)):
            return False
        kind, column = table.types[self.column.name], table.label(self.column.name)
        if not is_integer(kind) and kind not in ("DATE", "VARCHAR", "TIMESTAMP", "BOOLEAN"):
            return False
        first, last = ends
        if is_integer(kind) or kind == "DATE":
            steps = (last - first) // (timedelta(days=1) if kind == "DATE" else 1)
            if steps <= (request.previous or len(request.references) or 1):
                return True
        low, high = map(self.column.dialect.literal, (first, last))
        between = f"SELECT 1 FROM {table.sql} WHERE {column} > {low} AND {column} < {high} LIMIT 1"
        return not len(table.query(between))
