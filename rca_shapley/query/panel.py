"""Panels, which hold each leaf's aggregates in each of some spans, and their reader."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from rca_shapley.arrays import Floats, Ints, Mask
from rca_shapley.cube.cuboid import group_codes
from rca_shapley.cube.segment import encode
from rca_shapley.errors import RcaError, listing
from rca_shapley.games.non_additive import CellSummaries
from rca_shapley.measures.measure import Measure
from rca_shapley.periods.timeline import Span, Timeline
from rca_shapley.query.group_by import Rows, Totals, group_totals
from rca_shapley.query.non_additive import CellSummariser
from rca_shapley.query.source import RowSource


@dataclass(frozen=True)
class Panel:
    """Each leaf's aggregates in each of some spans. `levels` and `codes` are as in a cube."""

    spans: list[Span]
    levels: tuple[tuple[Any, ...], ...]
    codes: tuple[Ints, ...]
    values: Floats
    """The shape is (spans, leaves, sub-measures)."""
    rows: Floats
    """These are the row counts, of shape (spans, leaves)."""
    has_values: Mask
    """Whether any row had a value that is not NULL. The shape is (spans, sub-measures)."""
    has_empty_cells: Mask
    """For each sub-measure, whether some leaf had rows in a span, but only NULLs in them."""

    def slots(self, spans: Sequence[Span]) -> list[int]:
        """Return the position of each span along the first axis."""
        return [self._slots[span] for span in spans]

    def filled(self, spans: Sequence[Span]) -> Mask:
        """Return a mask of the given spans that have rows."""
        return np.asarray(self.rows.any(axis=1))[self.slots(spans)]

    def joined(self, other: "Panel", fill: Floats) -> "Panel":
        """Return the outer join of two panels. `fill` has the values of a leaf with no rows."""
        levels, columns = [], []
        for sides in zip(self.levels, other.levels, self.codes, other.codes, strict=True):
            recode, merged = encode(np.fromiter(sides[0] + sides[1], object))
            levels.append(merged)
            columns.append(recode[np.r_[sides[2], sides[3] + len(sides[0])]])
        own, size = self.rows.shape[1], self.rows.shape[1] + other.rows.shape[1]
        leaves, codes = group_codes(columns, [len(each) for each in levels], size)
        added = [span for span in other.spans if span not in self._slots]
        count, theirs = len(self.spans), other.slots(added)
        rows = np.zeros((count + len(added), len(codes)))
        values = np.zeros((*rows.shape, len(fill))) + fill
        values[:count, leaves[:own]], rows[:count, leaves[:own]] = self.values, self.rows
        values[count:, leaves[own:]] = other.values[theirs]
        rows[count:, leaves[own:]] = other.rows[theirs]
        has_values = np.concatenate([self.has_values, other.has_values[theirs]])
        empty = self.has_empty_cells | other.has_empty_cells
        spans = self.spans + added
        return Panel(spans, tuple(levels), tuple(codes.T), values, rows, has_values, empty)

    def keep(self, leaves: Mask) -> "Panel":
        """Return the panel of the masked leaves, without the levels that none of them has."""
        if leaves.all():
            return self
        used = [np.unique(column[leaves], return_inverse=True) for column in self.codes]
        return replace(
            self,
            levels=tuple(
                tuple(levels[code] for code in codes)
                for levels, (codes, _) in zip(self.levels, used, strict=True)
            ),
            codes=tuple(codes.astype(np.int32) for _, codes in used),
            values=self.values[:, leaves],
            rows=self.rows[:, leaves],
        )

    @cached_property
    def _slots(self) -> dict[Span, int]:
        return {span: slot for slot, span in enumerate(self.spans)}


@dataclass(frozen=True)
class PanelReader:
    """Aggregates a measure over any spans of a source's timeline."""

    source: RowSource
    raw: RowSource
    """These are the rows that `source` was pre-aggregated from, or else the same source."""
    timeline: Timeline
    measure: Measure
    where: str | None
    """This is the row filter in words, for messages."""

    def no_rows(self, spans: Sequence[Span]) -> RcaError:
        """Return the error for a selection that has no rows in any of these spans."""
        names = listing(dict.fromkeys(span.label for span in spans))
        if self.where is None:
            return RcaError(f"None of the periods {names} has rows. Choose others.")
        return RcaError(f"No row of the periods {names} matches {self.where}.")

    def can_read(self, spans: Sequence[Span]) -> bool:
        """Return False if a span's edge may cut through rows that a warehouse has aggregated."""
        return self.raw.column.earliest is None or not self.timeline.splits(spans)

    def panel(self, spans: Sequence[Span], limit: int | None = None) -> Panel:
        """Return each leaf's aggregates in some disjoint spans. `limit` caps the values read."""
        ordered, rows, totals = self._totals(spans, limit)
        for position, part in enumerate(self.measure.submeasures):
            if part.operation == "distinct":
                _count_distinct(rows, totals, position)
            elif not part.additive:
                CellSummariser(rows, totals, [], 0, False).cells(position, part)
        return _panel(ordered, totals)

    def summarised(
        self, references: Sequence[Span], target: Span, *, closed_form: bool
    ) -> tuple[Panel, CellSummaries, list[str]]:
        """Return a non-additive measure's panel, its cell summaries, and any rounding warnings.

        With `closed_form`, the summary of a count distinct holds only its Shapley values.
        """
        ordered, rows, totals = self._totals([*references, target], None)
        if not totals.rows.size:
            raise self.no_rows(ordered)
        slots = [ordered.index(span) for span in references]
        summariser = CellSummariser(rows, totals, slots, ordered.index(target), closed_form)
        by_part = [summariser.cells(n, part) for n, part in enumerate(self.measure.submeasures)]
        summaries = CellSummaries(list(zip(*by_part, strict=True)), self.measure.formula)
        return _panel(ordered, totals), summaries, summariser.approximations

    def overall(self, spans: Sequence[Span]) -> Floats | None:
        """Return the (spans, sub-measures) aggregates over all leaves, or None if too costly."""
        measure, reader = self.measure, self
        if any(part.operation == "python" for part in measure.submeasures):
            return None
        if measure.semi_additive and not measure.additive:
            return None
        if not measure.semi_additive:
            source, raw = (replace(each, dimensions=[]) for each in (self.source, self.raw))
            reader = replace(self, source=source, raw=raw)
        panel = reader.panel(spans)
        return panel.values[panel.slots(spans)].sum(axis=1)

    def _totals(self, spans: Sequence[Span], limit: int | None) -> tuple[list[Span], Rows, Totals]:
        """Run the GROUP BY, and return the spans in time order, the rows' SQL and the totals."""
        ordered = sorted(set(spans), key=lambda span: span.first)
        if not self.can_read(ordered):
            raise RcaError(
                "Some rows of this warehouse result reach across the edge of a period. Write the "
                "query with the grain and the time zone that you read it with."
            )
        source = self.raw if self.timeline.splits(ordered) else self.source
        rows = source.rows(self.timeline, ordered, self.measure)
        return ordered, rows, group_totals(rows, self.measure, limit)


def _panel(spans: list[Span], totals: Totals) -> Panel:
    """Return the totals as a panel, noting where a sub-measure had only NULLs."""
    has_values = np.ones((len(spans), totals.values.shape[2]), bool)
    empty = np.zeros(totals.values.shape[2], bool)
    for position in range(totals.values.shape[2]):
        if f"v{position}" in totals.result.column_names:
            known = np.asarray(totals.result[f"v{position}"].is_valid())
            has_values[:, position] = np.bincount(totals.slots, known, len(spans)) > 0
            empty[position] = not known.all()
    return Panel(spans, totals.levels, totals.codes, totals.values, totals.rows, has_values, empty)


def _count_distinct(rows: Rows, totals: Totals, position: int) -> None:
    """Write each cell's number of distinct ids into `totals.values`, for one sub-measure."""
    ids = [f"x{n}" for n in range(len(rows.arguments[position]))]
    known = " AND ".join(f"{name} IS NOT NULL" for name in ids)
    result = rows.table.query(
        f"SELECT cell, count(*) AS n FROM (SELECT DISTINCT cell, {', '.join(ids)} "
        f"FROM {rows.of_submeasure(position)} WHERE {known}) GROUP BY cell"
    )
    own = totals.values[:, :, position]
    own[:] = 0
    own[totals.place(result["cell"])] = result["n"].to_numpy()
