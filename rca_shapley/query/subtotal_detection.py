"""Find the rows of a table that are totals of other rows.

`find_totals` removes them level by level, and tries two kinds. *Marked* totals have a label of
their own, such as the NULL of a ROLLUP, "All" or "EU Total", and add up the unmarked rows that
share their other labels. *Outlined* totals show only by their position, as in France, Germany,
Europe, Canada, Mexico, Americas. `subtotal_evidence` judges each candidate.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa

from rca_shapley.arrays import Floats, Ints, Mask, divide
from rca_shapley.cube import Cube
from rca_shapley.cube.cuboid import group_codes
from rca_shapley.io.total_labels import WORD, has_total_word, is_total_word
from rca_shapley.query.subtotal_evidence import Hint, Sums, Verdict, sums_by, weigh_sums

_MIN_STEP = 1e-6
_ANY = -1
"""In a key, a code that matches every label."""
_MAX_LABELS_READ = 10_000
_MAX_TRIED_ALONE = 5
_MAX_PATTERNS = 64
_MIN_BLANK_SHARE = 0.05
_ROUNDING = 2e-3

_MAX_OUTLINE_LABELS = 300
_MAX_OUTLINE_CELLS = 100_000
_OUTLINE_ROUNDING = 1e-3


@dataclass(frozen=True)
class Cells:
    """A table summed by its label columns: one cell for each combination of labels."""

    labels: tuple[list[Any], ...]
    """Each label column's values, in the order in which they first appear."""
    codes: Ints
    """(cells, label columns)."""
    values: Floats
    """(cells, value columns)."""
    rows: Floats
    """How many of the table's rows each cell stands for."""
    periods: tuple[int, ...] = ()
    """Which label columns tell periods apart."""
    measured: int = 0
    """How many of the value columns, from the first, the measure sums."""

    @classmethod
    def of_rows(
        cls, labels: pa.Table, figures: Floats, periods: tuple[int, ...], measured: int
    ) -> "Cells":
        """Sum rows by their labels. `figures` has a count of rows, then the value columns."""
        coded = [_dictionary_encode(column) for column in labels.columns]
        levels = tuple(each.dictionary.to_pylist() for each in coded)
        columns = [each.indices.to_numpy() for each in coded]
        index, codes = group_codes(columns, list(map(len, levels)), len(labels))
        sums = sums_by(index, _finite(figures), len(codes))
        return cls(levels, codes, sums[:, 1:], sums[:, 0], periods, measured)

    @classmethod
    def of_cube(cls, cube: Cube) -> "Cells":
        """Return a cube's leaves as cells, with the reference and target as value columns."""
        codes = np.array(cube.codes, np.int32).reshape(len(cube.codes), len(cube)).T
        values = _finite(np.hstack([cube.reference, cube.target]))
        return cls(tuple(map(list, cube.levels)), codes, values, np.ones(len(cube)))

    @cached_property
    def units(self) -> Floats:
        """For each value column, the step of which all its values are multiples."""
        steps = np.rint(np.abs(self.values) / _MIN_STEP)
        steps[steps >= 2.0**53] = 0
        return np.maximum(np.gcd.reduce(steps.astype(np.int64), axis=0), 1) * _MIN_STEP

    def having(self, column: int, members: Ints) -> Mask:
        """Return a mask of the cells whose label in `column` is one of `members`."""
        return np.isin(self.codes[:, column], members)

    def present(self, column: int) -> set[Any]:
        """Return the labels of a column that some cell has."""
        return {self.labels[column][code] for code in np.unique(self.codes[:, column])}

    def without(self, column: int, members: Ints) -> "Cells":
        """Return the cells whose label in `column` is none of `members`."""
        kept = ~self.having(column, members)
        return replace(self, codes=self.codes[kept], values=self.values[kept], rows=self.rows[kept])

    def group(self, codes: Ints, columns: list[int]) -> tuple[Ints, int]:
        """Number the rows of some codes by their labels in some columns, and count the groups."""
        sizes = [len(self.labels[column]) for column in columns]
        index, groups = group_codes([codes[:, column] for column in columns], sizes, len(codes))
        return index, len(groups)


@dataclass(frozen=True)
class Finding:
    """Labels of one column whose rows are, or may be, totals of other rows."""

    column: int
    members: Ints
    """The codes of the labels."""
    labels: list[Any]
    is_sure: bool


def find_totals(cells: Cells, *, in_order: bool) -> list[Finding]:
    """Return the totals among the cells, the surest and finest first.

    `in_order` says that the labels come in the order of the user's table, which may be an outline.
    """
    findings = []
    while tried := [each for each in _all_verdicts(cells, in_order) if each[0] > Verdict.SEGMENT]:
        # The finest totals go first: the coarser ones then have only details to be compared with.
        verdict, column, members = max(
            tried, key=lambda each: (each[0], cells.having(*each[1:]).sum())
        )
        labels = [cells.labels[column][member] for member in sorted(members)]
        findings.append(Finding(column, members, labels, verdict is Verdict.TOTAL))
        cells = cells.without(column, members)
    return findings


def _all_verdicts(cells: Cells, in_order: bool) -> Iterator[tuple[Verdict, int, Ints]]:
    """Yield the verdict, column and label codes of every candidate."""
    for column in range(len(cells.labels)) if len(cells.codes) else ():
        for finder in (marked_totals, outlined_totals) if in_order else (marked_totals,):
            for members, verdict in finder(cells, column):
                yield verdict, column, members


def marked_totals(cells: Cells, column: int) -> Iterator[tuple[Ints, Verdict]]:
    """Yield each set of a column's labels that might mark totals, with its verdict."""
    for members, hint in _candidates(cells, column):
        marked = cells.having(column, members)
        # A segment as large as all the others has more rows than they; a total has no more.
        has_more_rows = cells.rows[marked].max() > cells.rows[~marked].max(initial=0)
        if has_more_rows and hint in ("likely", "none"):
            continue
        keys = _part_keys(cells, column, members)
        # An empty cell in a total row may be a label that its parts share, or may stand for all.
        blank = np.array([_blank_code(labels) for labels in cells.labels])
        readings = [keys, np.where(keys == blank, _ANY, keys)][: 1 + (keys == blank).any()]
        yield members, max(_weigh_marked(cells, column, members, each, hint) for each in readings)


def _candidates(cells: Cells, column: int) -> Iterator[tuple[Ints, Hint]]:
    """Yield the sets of a column's labels that are worth testing, each with its hint.

    They are labels with a word for "total", the empty label, labels that extend another, and labels
    whose sum is a multiple of the rest.
    """
    labels, codes = cells.labels[column], cells.codes[:, column]
    present = np.flatnonzero(np.bincount(codes, minlength=len(labels)))
    if len(present) < 2:
        return
    sums = sums_by(codes, cells.values, len(labels))
    sizes = np.abs(sums).sum(axis=1)
    largest = present[np.argsort(-sizes[present], kind="stable")[:_MAX_LABELS_READ]]
    texts = {labels[code]: code for code in largest.tolist() if isinstance(labels[code], str)}
    extended = {code for text, code in texts.items() if _stem(text, texts) is not None}
    worded = [code for text, code in texts.items() if has_total_word(text)]
    named = [code for code in worded if code in extended or is_total_word(labels[code])]
    # Each is also tried alone, so that a firm called Total does not hide the true totals.
    choices: list[tuple[list[int], Hint]] = [
        (members, "named" if extended.isdisjoint(members) else "subtotal")
        for members in (named, *([code] for code in named[:_MAX_TRIED_ALONE]))
    ]
    if column not in cells.periods:
        choices += [(worded, "likely"), *(([c], "likely") for c in worded[:_MAX_TRIED_ALONE])]
        blank = _blank_code(labels)
        if blank in present and sizes[blank] > _MIN_BLANK_SHARE * sizes.sum():
            choices.append(([blank], "likely"))
        for members in (sorted(extended), sorted({*extended, int(largest[0])})) if extended else ():
            if _is_multiple_of_rest(sums[members].sum(axis=0), sums, cells):
                choices.append((members, "likely"))
        alone = np.flatnonzero(_is_multiple_of_rest(sums, sums, cells))
        choices += [([code], "none") for code in alone[:_MAX_TRIED_ALONE].tolist()]
    hints = {tuple(members): hint for members, hint in reversed(choices)}
    yield from (
        (np.array(each), hint) for each, hint in hints.items() if 0 < len(each) < len(present)
    )


def _is_multiple_of_rest(own: Floats, sums: Floats, cells: Cells) -> Any:
    """Return True where `own` is about a whole multiple of the rest, in some value column.

    This is a cheap filter: each level of totals adds the whole table once more.
    """
    times = divide(own, sums.sum(axis=0) - own)
    levels = np.rint(times).clip(1, len(cells.labels) + 1)
    return (np.abs(times - levels) <= _ROUNDING * levels).any(axis=-1)


def _part_keys(cells: Cells, column: int, members: Ints) -> Ints:
    """Return, for each marked cell, the label codes that its parts must have.

    A label that no unmarked cell has stands for its stem (EU for "EU Total"), or else for any
    label.
    """
    marked = cells.having(column, members)
    keys = cells.codes[marked].copy()
    for place, labels in enumerate(cells.labels):
        seen = np.bincount(cells.codes[~marked, place], minlength=len(labels)) > 0
        meant = np.where(seen, np.arange(len(labels)), _ANY)
        unseen = np.unique(keys[~seen[keys[:, place]], place])
        if len(unseen) and len(labels) <= _MAX_LABELS_READ:
            texts = {labels[code]: code for code in np.flatnonzero(seen).tolist()}
            for code in unseen.tolist():
                stem = _stem(labels[code], texts)
                meant[code] = _ANY if stem is None else stem
        keys[:, place] = meant[keys[:, place]]
    return keys


def _weigh_marked(cells: Cells, column: int, members: Ints, keys: Ints, hint: Hint) -> Verdict:
    """Compare each marked cell with the sum of the unmarked cells that match its key."""
    marked = cells.having(column, members)
    stated, parts, codes = cells.values[marked], cells.values[~marked], cells.codes[~marked]
    patterns = (keys != _ANY) @ (1 << np.arange(keys.shape[1]))
    if len(distinct := np.unique(patterns)) > _MAX_PATTERNS:
        return Verdict.SEGMENT
    sums = []
    for pattern in distinct:
        own = keys[patterns == pattern]
        groups, _ = cells.group(np.vstack([own, codes]), np.flatnonzero(own[0] != _ANY).tolist())
        sums.append(
            Sums.of(stated[patterns == pattern], groups[: len(own)], parts, groups[len(own) :])
        )
    return weigh_sums(Sums.joined(sums), cells.units, cells.measured, hint)


def _stem(label: Any, texts: dict[Any, int]) -> int | None:
    """Return the code of the longest label that this one extends by a word or two, or None.

    For example, "EU Total" extends "EU".
    """
    if not isinstance(label, str) or label.isalnum():
        return None
    words = list(WORD.finditer(label))
    for count in range(1, min(3, len(words))):
        for rest in (label[: words[-count].start()], label[words[count - 1].end() :]):
            for stem in (rest.strip(), rest.strip(" :-–(")):
                if stem in texts:
                    return texts[stem]
    return None


def _blank_code(labels: list[Any]) -> int:
    """Return the code of the empty label or, if there is none, a code that no cell has."""
    return next((labels.index(blank) for blank in (None, "") if blank in labels), len(labels))


def outlined_totals(cells: Cells, column: int) -> Iterator[tuple[Ints, Verdict]]:
    """Yield the labels that each sum a run of those above, with a verdict; then likewise below."""
    present = np.unique(cells.codes[:, column])
    periods, count = cells.group(cells.codes, list(cells.periods))
    if column in cells.periods or not 3 < len(present) <= min(
        _MAX_OUTLINE_LABELS, _MAX_OUTLINE_CELLS / count
    ):
        return
    places = np.searchsorted(present, cells.codes[:, column]) * count + periods
    values = sums_by(places, cells.values, len(present) * count).reshape(len(present), count, -1)
    for step in (1, -1):
        runs = _summed_runs(values[::step, :, 0])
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
        verdict = weigh_sums(
            Sums.joined(sums), cells.units, cells.measured, "none", choices=2 * len(present)
        )
        yield present[::step][list(runs)], verdict


def _summed_runs(values: Floats) -> dict[int, list[int]]:
    """Map each row that is the sum of the rows just above it to those rows.

    Once summed, the rows are replaced by their total, so that nested totals are found too.
    """
    runs: dict[int, list[int]] = {}
    opened: list[int] = []
    overall = values.sum(axis=1)
    for row in range(len(values)):
        errors = np.abs(np.cumsum(overall[opened[::-1]]) - overall[row])
        for length in np.flatnonzero(errors[1:] < _OUTLINE_ROUNDING * abs(overall[row])) + 2:
            if np.allclose(values[opened[-length:]].sum(axis=0), values[row], _OUTLINE_ROUNDING, 0):
                runs[row], opened = opened[-length:], opened[:-length]
                break
        opened.append(row)
    return runs


def _finite(values: Floats) -> Floats:
    """Replace NaN and infinities by 0."""
    return np.where(np.isfinite(values), values, 0)


def _dictionary_encode(column: pa.ChunkedArray) -> pa.DictionaryArray:
    plain = column.cast(column.type.value_type) if pa.types.is_dictionary(column.type) else column
    return plain.combine_chunks().dictionary_encode(null_encoding="encode")
