"""Peeling the totals off a table, level by level."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from rca_shapley.arrays import Ints
from rca_shapley.scan.subtotals.cells import Cells
from rca_shapley.scan.subtotals.evidence import Verdict
from rca_shapley.scan.subtotals.markers import marked_totals
from rca_shapley.scan.subtotals.outlines import outlined_totals


@dataclass(frozen=True)
class Finding:
    """The rows that have any of some labels in a column add up other rows."""

    column: int
    members: Ints
    """The codes of the labels."""
    labels: list[Any]
    is_sure: bool


def find_totals(cells: Cells, *, in_order: bool) -> list[Finding]:
    """`in_order` says that the labels come as in the user's table, which may be an outline."""
    findings = []
    while tried := [each for each in _trials(cells, in_order) if each[0] > Verdict.SEGMENT]:
        # The finest totals go first: the coarser ones then have only details to be compared with.
        verdict, column, members = max(
            tried, key=lambda each: (each[0], cells.having(*each[1:]).sum())
        )
        labels = [cells.labels[column][member] for member in sorted(members)]
        findings.append(Finding(column, members, labels, verdict is Verdict.TOTAL))
        cells = cells.without(column, members)
    return findings


def _trials(cells: Cells, in_order: bool) -> Iterator[tuple[Verdict, int, Ints]]:
    for column in range(len(cells.labels)) if len(cells.codes) else ():
        for finder in (marked_totals, outlined_totals) if in_order else (marked_totals,):
            for members, verdict in finder(cells, column):
                yield verdict, column, members
