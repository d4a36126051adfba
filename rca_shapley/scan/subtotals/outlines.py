"""Subtotals that only their place shows: France, Germany, Europe, Canada, Mexico, Americas."""

from collections.abc import Iterator

import numpy as np

from rca_shapley.arrays import Floats, Ints
from rca_shapley.scan.subtotals.cells import Cells, sums_by
from rca_shapley.scan.subtotals.evidence import Sums, Verdict, judge

_MOST_LABELS = 300
_MOST_CELLS = 100_000
_ROUNDING = 1e-3


def outlined_totals(cells: Cells, column: int) -> Iterator[tuple[Ints, Verdict]]:
    """The labels that add up a run of those above them, then a run of those below."""
    present = np.unique(cells.codes[:, column])
    periods, count = cells.group(cells.codes, list(cells.periods))
    if column in cells.periods or not 3 < len(present) <= min(_MOST_LABELS, _MOST_CELLS / count):
        return
    places = np.searchsorted(present, cells.codes[:, column]) * count + periods
    values = sums_by(places, cells.values, len(present) * count).reshape(len(present), count, -1)
    for step in (1, -1):
        runs = _runs(values[::step, :, 0])
        # An outline takes in most of a column. A run or two among many labels is chance.
        if 2 * sum(map(len, runs.values())) < len(present) or len(runs) < 2:
            continue
        each = np.arange(count)
        sums = [
            Sums.of(
                values[::step][total],
                each,
                np.vstack(list(values[::step][parts])),
                np.tile(each, len(parts)),
            )
            for total, parts in runs.items()
        ]
        verdict = judge(Sums.joined(sums), cells.units, "none", choices=2 * len(present))
        yield present[::step][list(runs)], verdict


def _runs(values: Floats) -> dict[int, list[int]]:
    """For each row that is the sum of the last few open rows, those rows, which it closes."""
    runs: dict[int, list[int]] = {}
    opened: list[int] = []
    overall = values.sum(axis=1)
    for row in range(len(values)):
        errors = np.abs(np.cumsum(overall[opened[::-1]]) - overall[row])
        for length in np.flatnonzero(errors[1:] < _ROUNDING * abs(overall[row])) + 2:
            if np.allclose(values[opened[-length:]].sum(axis=0), values[row], _ROUNDING, 0):
                runs[row], opened = opened[-length:], opened[:-length]
                break
        opened.append(row)
    return runs
