"""What a scan reads: the user's table, or its partial aggregates where that saves a pass."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from datetime import timedelta
from typing import Any

from rca_shapley.engines.base import Dialect, Table, is_integer
from rca_shapley.engines.expressions import RowSql
from rca_shapley.engines.opening import open_source
from rca_shapley.measures.measure import Measure
from rca_shapley.periods.request import PeriodRequest, open_timeline
from rca_shapley.periods.timelines import Span, Timeline
from rca_shapley.scan import partial
from rca_shapley.scan.dimensions import Dimension
from rca_shapley.scan.rows import Rows

_MOST_PARTIAL_ROWS = 2_000_000


@dataclass(frozen=True)
class Source:
    table: Table
    dialect: Dialect
    period: str
    dimensions: Sequence[Dimension]
    condition: str

    @contextmanager
    def shortened(self, measure: Measure, request: PeriodRequest) -> Iterator["Source"]:
        """Aggregate all periods at once, if that is cheaper than listing them first."""
        result = None
        if measure.additive and not partial.is_partial(self.table):
            result = self._partial_aggregates(measure, request)
        if result is None:
            yield self
            return
        result = result.rename_columns([self.period, *result.column_names[1:]])
        dimensions = [replace(d, sql=f"rca_d{n}") for n, d in enumerate(self.dimensions)]
        with open_source(result, None) as (table, dialect):
            yield Source(table, dialect, self.period, dimensions, "rca_kept")

    def rows(self, timeline: Timeline, spans: Sequence[Span], measure: Measure) -> Rows:
        table = self.table
        if partial.is_partial(table):
            arguments = [partial.partial_arguments(table, part) for part in measure.submeasures]
        else:
            sql = RowSql(table, self.dialect.name)
            arguments = [sql.arguments(part) for part in measure.submeasures]
        tests = [timeline.condition(span) for span in spans]
        return Rows(
            table=table,
            dialect=self.dialect,
            source=timeline.rows,
            dimensions=self.dimensions,
            arguments=arguments,
            slot=f"CASE {' '.join(f'WHEN {test} THEN {n}' for n, test in enumerate(tests))} END",
            slots=len(spans),
            # Rows without a period pass, so that they can be counted and the user told.
            condition=f"({' OR '.join(tests)} OR {timeline.sql} IS NULL) AND {self.condition}",
            weight=partial.weight(table),
        )

    def _partial_aggregates(self, measure: Measure, request: PeriodRequest) -> Any:
        if self.table.is_text:
            timeline = open_timeline(self.table, self.dialect, self.period, request)
            if not request.needs_points(timeline):
                return None
            rows, tick = timeline.rows, timeline.tick
            latest = tick if tick == timeline.sql else f"max({timeline.sql})"
        elif self.table.has_statistics and self.condition == "TRUE" and self._needs_all(request):
            rows = self.table.sql
            latest = tick = self.table.label(self.period)
        else:
            return None
        keys = [f"{d.sql} AS rca_d{n}" for n, d in enumerate(self.dimensions)]
        keys.append(f"{self.condition} AS rca_kept")
        figures, _ = partial.partial_columns(measure, RowSql(self.table, self.dialect.name))
        grouped = [tick, *(str(n + 2) for n in range(len(keys) - (self.condition == "TRUE")))]
        result = self.table.query(
            f"SELECT {latest} AS rca_latest, {', '.join(keys + figures)} FROM {rows} "
            f"GROUP BY {', '.join(grouped)} LIMIT {_MOST_PARTIAL_ROWS + 1}"
        )
        return result if len(result) <= _MOST_PARTIAL_ROWS else None

    def _needs_all(self, request: PeriodRequest) -> bool:
        """Whether the table has no more periods than are asked for, so none can be skipped."""
        table, kind = self.table, self.table.types[self.period]
        if not (is_integer(kind) or kind in ("DATE", "VARCHAR", "TIMESTAMP", "BOOLEAN")):
            return False
        column = table.label(self.period)
        ends = table.query(f"SELECT min({column}) AS first, max({column}) AS last FROM {table.sql}")
        first, last = (end[0].as_py() for end in ends.columns)
        if first is None:
            return False
        if is_integer(kind) or kind == "DATE":
            steps = (last - first) // (timedelta(days=1) if kind == "DATE" else 1)
            if steps <= (request.previous or len(request.references) or request.usual_previous):
                return True
        low, high = map(self.dialect.literal, (first, last))
        between = f"SELECT 1 FROM {table.sql} WHERE {column} > {low} AND {column} < {high} LIMIT 1"
        return not len(table.query(between))
