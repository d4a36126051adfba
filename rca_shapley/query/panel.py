"""Each leaf's values in some spans of time, and reading them from a source."""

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
from rca_shapley.query.group_by import Rows, Totals, total_rows
from rca_shapley.query.non_additive import Summariser
from rca_shapley.query.source import Source


@dataclass(frozen=True)
class Panel:
    spans: list[Span]
    levels: tuple[tuple[Any, ...], ...]
    codes: tuple[Ints, ...]
    values: Floats
    """(spans, leaves, sub-measures)."""
    rows: Floats
    """(spans, leaves)."""
    valued: Mask
    """(spans, sub-measures): whether any row had a value."""

    def slots(self, spans: Sequence[Span]) -> list[int]:
        return [self._slots[span] for span in spans]

    def filled(self, spans: Sequence[Span]) -> Mask:
        """Which of some spans have rows."""
        return np.asarray(self.rows.any(axis=1))[self.slots(spans)]

    def joined(self, other: "Panel", blank: Floats) -> "Panel":
        """The spans and leaves of both. `blank` has the values of a leaf without rows."""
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
        values = np.zeros((*rows.shape, len(blank))) + blank
        values[:count, leaves[:own]], rows[:count, leaves[:own]] = self.values, self.rows
        values[count:, leaves[own:]] = other.values[theirs]
        rows[count:, leaves[own:]] = other.rows[theirs]
        valued = np.concatenate([self.valued, other.valued[theirs]])
        return Panel(self.spans + added, tuple(levels), tuple(codes.T), values, rows, valued)

    def keep(self, leaves: Mask) -> "Panel":
        """Some leaves, with only the levels that they have."""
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
class Reader:
    source: Source
    whole: Source
    """What the source was shortened from, or else the same."""
    timeline: Timeline
    measure: Measure
    where: str | None
    """The selection, in words."""

    def no_rows(self, spans: Sequence[Span]) -> RcaError:
        """A segment may be absent from some of the compared periods, but not from all."""
        names = listing(dict.fromkeys(span.label for span in spans))
        if self.where is None:
            return RcaError(f"None of the periods {names} has rows. Choose others.")
        return RcaError(f"No row of the periods {names} matches {self.where}.")

    def can_read(self, spans: Sequence[Span]) -> bool:
        """A warehouse's rows cannot be cut."""
        return self.whole.column.earliest is None or not self.timeline.splits(spans)

    def panel(self, spans: Sequence[Span], limit: int | None = None) -> Panel:
        """Each leaf's own values in some disjoint spans."""
        ordered, rows, totals = self._totals(spans, limit)
        for position, part in enumerate(self.measure.submeasures):
            if part.operation == "distinct":
                _count_distinct(rows, totals, position)
            elif not part.additive:
                Summariser(rows, totals, [], 0, False).cells(position, part)
        return _panel(ordered, totals)

    def summarised(
        self, references: Sequence[Span], target: Span, *, solvable: bool
    ) -> tuple[Panel, CellSummaries, list[str]]:
        """The same, with what a non-additive measure's game needs, and what was approximated."""
        ordered, rows, totals = self._totals([*references, target], None)
        if not totals.rows.size:
            raise self.no_rows(ordered)
        slots = [ordered.index(span) for span in references]
        summariser = Summariser(rows, totals, slots, ordered.index(target), solvable)
        by_part = [summariser.cells(n, part) for n, part in enumerate(self.measure.submeasures)]
        summaries = CellSummaries(list(zip(*by_part, strict=True)), self.measure.formula)
        return _panel(ordered, totals), summaries, summariser.approximations

    def overall(self, spans: Sequence[Span]) -> Floats | None:
        """(spans, sub-measures) over all leaves; None if that is not cheap."""
        measure, reader = self.measure, self
        if any(part.operation == "python" for part in measure.submeasures):
            return None
        if measure.timed and not measure.additive:
            return None
        if not measure.timed:
            source, whole = (replace(each, dimensions=[]) for each in (self.source, self.whole))
            reader = replace(self, source=source, whole=whole)
        panel = reader.panel(spans)
        return panel.values[panel.slots(spans)].sum(axis=1)

    def _totals(self, spans: Sequence[Span], limit: int | None) -> tuple[list[Span], Rows, Totals]:
        ordered = sorted(set(spans), key=lambda span: span.first)
        if not self.can_read(ordered):
            raise RcaError(
                "Some rows of this warehouse result reach across the edge of a period. Write the "
                "query with the grain and the time zone that you read it with."
            )
        source = self.whole if self.timeline.splits(ordered) else self.source
        rows = source.rows(self.timeline, ordered, self.measure)
        return ordered, rows, total_rows(rows, self.measure, limit)


def _panel(spans: list[Span], totals: Totals) -> Panel:
    valued = np.ones((len(spans), totals.values.shape[2]), bool)
    for position in range(totals.values.shape[2]):
        if f"v{position}" in totals.result.column_names:
            known = np.asarray(totals.result[f"v{position}"].is_valid())
            valued[:, position] = np.bincount(totals.slots, known, len(spans)) > 0
    return Panel(spans, totals.levels, totals.codes, totals.values, totals.rows, valued)


def _count_distinct(rows: Rows, totals: Totals, position: int) -> None:
    ids = [f"x{n}" for n in range(len(rows.arguments[position]))]
    known = " AND ".join(f"{name} IS NOT NULL" for name in ids)
    result = rows.table.query(
        f"SELECT cell, count(*) AS n FROM (SELECT DISTINCT cell, {', '.join(ids)} "
        f"FROM {rows.of_submeasure(position)} WHERE {known}) GROUP BY cell"
    )
    own = totals.values[:, :, position]
    own[:] = 0
    own[totals.place(result["cell"])] = result["n"].to_numpy()
