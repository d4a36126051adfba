"""A table as the search for totals sees it: labels, and the values summed for each combination.

How surely some cells are the sums of others, and not equal to them by chance.

A sum that comes out at 210 in steps of 10 could have been any of some 21 values, so it is worth
log2(21) bits. Sums whose parts stand in the same proportions are one coincidence, not several.

Totals that some labels mark: the NULL of a ROLLUP, "All", "EU Total" or any other word.

Such a row adds up the unmarked rows that share its other labels.

Subtotals that only their place shows: France, Germany, Europe, Canada, Mexico, Americas.

Peeling the totals off a table, level by level.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from enum import IntEnum
from functools import cached_property
from typing import Any, Literal

import numpy as np
import pyarrow as pa

from rca_shapley.arrays import Floats, Ints, Mask, divide, total_by
from rca_shapley.cube import Cube
from rca_shapley.cube.cuboid import group_codes
from rca_shapley.io.csv_sniffer import TOTAL

_FINEST = 1e-6


@dataclass(frozen=True)
class Cells:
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

    @classmethod
    def of_rows(cls, labels: pa.Table, figures: Floats, periods: tuple[int, ...]) -> "Cells":
        """`figures` has a count of rows, then the value columns."""
        coded = [_encoded(column) for column in labels.columns]
        levels = tuple(each.dictionary.to_pylist() for each in coded)
        columns = [each.indices.to_numpy() for each in coded]
        index, codes = group_codes(columns, list(map(len, levels)), len(labels))
        sums = sums_by(index, _finite(figures), len(codes))
        return cls(levels, codes, sums[:, 1:], sums[:, 0], periods)

    @classmethod
    def of_cube(cls, cube: Cube) -> "Cells":
        codes = np.array(cube.codes, np.int32).reshape(len(cube.codes), len(cube)).T
        values = _finite(np.hstack([cube.reference, cube.target]))
        return cls(tuple(map(list, cube.levels)), codes, values, np.ones(len(cube)))

    @cached_property
    def units(self) -> Floats:
        """For each value column, the step of which all its values are multiples."""
        steps = np.rint(np.abs(self.values) / _FINEST)
        steps[steps >= 2.0**53] = 0
        return np.maximum(np.gcd.reduce(steps.astype(np.int64), axis=0), 1) * _FINEST

    def having(self, column: int, members: Ints) -> Mask:
        return np.isin(self.codes[:, column], members)

    def without(self, column: int, members: Ints) -> "Cells":
        kept = ~self.having(column, members)
        return replace(self, codes=self.codes[kept], values=self.values[kept], rows=self.rows[kept])

    def group(self, codes: Ints, columns: list[int]) -> tuple[Ints, int]:
        """Number the rows of some codes by their labels in some columns, and count the groups."""
        sizes = [len(self.labels[column]) for column in columns]
        index, groups = group_codes([codes[:, column] for column in columns], sizes, len(codes))
        return index, len(groups)


def sums_by(index: Ints, values: Floats, size: int) -> Floats:
    return np.stack([total_by(index, column, size) for column in values.T], axis=1)


def _finite(values: Floats) -> Floats:
    return np.where(np.isfinite(values), values, 0)


def _encoded(column: pa.ChunkedArray) -> pa.DictionaryArray:
    plain = column.cast(column.type.value_type) if pa.types.is_dictionary(column.type) else column
    return plain.combine_chunks().dictionary_encode(null_encoding="encode")


Hint = Literal["named", "likely", "none"]
"""What a label itself suggests: it says total; it is empty, or like "All sites"; or nothing."""

_BITS_TO_BE_SURE = {"named": 0, "likely": 5, "none": 15}
_BITS_TO_DOUBT = 4
_MOST_BITS = 10
"""For one sum. A label that suggests nothing is thus never taken for a total on one sum alone."""
_BITS_OF_A_LONE_SUM = 9
_MOST_ROUNDING, _FLOAT_NOISE = 1e-3, 2e-7
_MOSTLY = 0.75


class Verdict(IntEnum):
    SEGMENT = 0
    DOUBTFUL = 1
    TOTAL = 2


@dataclass(frozen=True)
class Sums:
    """Supposed totals and what their parts come to. Each array is (totals, value columns)."""

    stated: Floats
    added: Floats
    size: Floats
    """The sum of the parts' magnitudes."""
    squares: Floats
    parts: Floats
    """How many parts are not zero."""

    @classmethod
    def of(cls, stated: Floats, groups: Ints, parts: Floats, groups_of_parts: Ints) -> "Sums":
        count = 1 + max(groups.max(initial=0), groups_of_parts.max(initial=0))
        figures = (parts, np.abs(parts), parts**2, (parts != 0).astype(float))
        return cls(stated, *(sums_by(groups_of_parts, each, count)[groups] for each in figures))

    @classmethod
    def joined(cls, several: list["Sums"]) -> "Sums":
        return cls(*map(np.vstack, zip(*(vars(each).values() for each in several), strict=True)))


def judge(sums: Sums, units: Floats, hint: Hint, *, choices: float = 1) -> Verdict:
    """`choices` is how many ways there were to pick the parts, any of which might have fitted."""
    error = np.abs(sums.stated - sums.added)
    rounding = np.minimum(units, 1) * (0.5 + np.sqrt(sums.parts))
    fits = error <= np.minimum(rounding, _MOST_ROUNDING * sums.size) + _FLOAT_NOISE * sums.size
    tried = (sums.stated != 0) | (sums.added != 0)
    share = divide((fits & tried).sum(axis=0), tried.sum(axis=0), np.nan)
    # A column of prices or rates does not add up even in a true total.
    exact, mostly = share == 1, share >= _MOSTLY
    if hint == "named":
        return Verdict.TOTAL if exact.any() else Verdict(int(mostly.any()))

    bits = np.log2(np.maximum(sums.size / np.maximum(units, 2 * error), 1)).clip(max=_MOST_BITS)
    several = fits & tried & (sums.parts > 1)
    shapes = divide(np.sqrt(sums.squares), sums.size).round(3)
    cost = np.log2(choices)
    found, _ = _distinct(bits, shapes, several & exact)
    agreed = hint == "likely" or not (share < 1).any()
    if agreed and found - cost >= _BITS_TO_BE_SURE[hint]:
        return Verdict.TOTAL
    # A total of one part is just an equal segment, unless its label suggests more.
    counted = fits & tried if hint == "likely" else several
    shapes = np.where(sums.parts > 1, shapes, sums.stated)
    found, count = _distinct(bits, shapes, counted & mostly)
    needed = _BITS_TO_DOUBT if count > 1 or hint == "likely" else _BITS_OF_A_LONE_SUM
    if not (agreed or mostly.all()):
        needed = _BITS_TO_BE_SURE[hint]
    return Verdict(int(found - cost >= needed))


def _distinct(bits: Floats, shapes: Floats, counted: np.ndarray) -> tuple[float, int]:
    """The bits and the number of the counted sums, taking each shape once, at its weakest."""
    order = np.argsort(bits[counted])
    _, first = np.unique(shapes[counted][order], return_index=True)
    return float(bits[counted][order][first].sum()), len(first)


_ALL = re.compile("(?i)all|alle|overall|tous|todos|全部")
_WORD = re.compile(r"\w+")
_ANY = -1
_MOST_LABELS_READ = 10_000
_MOST_TRIED_ALONE = 5
_MOST_PATTERNS = 64
_LEAST_BLANK_SHARE = 0.05
_ROUNDING = 2e-3


def marked_totals(cells: Cells, column: int) -> Iterator[tuple[Ints, Verdict]]:
    """Each set of a column's labels that might mark totals, and whether it does."""
    for members, hint in _candidates(cells, column):
        marked = cells.having(column, members)
        # A segment as large as all the others has more rows than they; a total has no more.
        if hint != "named" and cells.rows[marked].max() > cells.rows[~marked].max(initial=0):
            continue
        keys = _keys(cells, column, members)
        # An empty cell in a total row may be a label that its parts share, or may stand for all.
        blank = np.array([_blank_code(labels) for labels in cells.labels])
        readings = [keys, np.where(keys == blank, _ANY, keys)][: 1 + (keys == blank).any()]
        yield members, max(_verdict(cells, column, members, each, hint) for each in readings)


def _candidates(cells: Cells, column: int) -> Iterator[tuple[Ints, Hint]]:
    labels, codes = cells.labels[column], cells.codes[:, column]
    present = np.flatnonzero(np.bincount(codes, minlength=len(labels)))
    if len(present) < 2:
        return
    sums = sums_by(codes, cells.values, len(labels))
    sizes = np.abs(sums).sum(axis=1)
    largest = present[np.argsort(-sizes[present], kind="stable")[:_MOST_LABELS_READ]]
    texts = {labels[code]: code for code in largest.tolist() if isinstance(labels[code], str)}
    extended = {code for text, code in texts.items() if _stem(text, texts) is not None}
    worded = [code for text, code in texts.items() if _has_total_word(text)]
    named = [code for code in worded if code in extended or _is_total_word(labels[code])]
    # Each is also tried alone, so that a firm called Total does not hide the true totals.
    choices: list[tuple[list[int], Hint]] = [
        (named, "named"),
        *(([code], "named") for code in named[:_MOST_TRIED_ALONE]),
    ]
    if column not in cells.periods:
        choices += [(worded, "likely"), *(([c], "likely") for c in worded[:_MOST_TRIED_ALONE])]
        blank = _blank_code(labels)
        if blank in present and sizes[blank] > _LEAST_BLANK_SHARE * sizes.sum():
            choices.append(([blank], "likely"))
        for members in (sorted(extended), sorted({*extended, int(largest[0])})) if extended else ():
            if _repeats_the_rest(sums[members].sum(axis=0), sums, cells):
                choices.append((members, "likely"))
        alone = np.flatnonzero(_repeats_the_rest(sums, sums, cells))
        choices += [([code], "none") for code in alone[:_MOST_TRIED_ALONE].tolist()]
    hints = {tuple(members): hint for members, hint in reversed(choices)}
    yield from (
        (np.array(each), hint) for each, hint in hints.items() if 0 < len(each) < len(present)
    )


def _repeats_the_rest(own: Floats, sums: Floats, cells: Cells) -> Any:
    """The cheap test: each level of totals adds the whole table once more."""
    times = divide(own, sums.sum(axis=0) - own)
    levels = np.rint(times).clip(1, len(cells.labels) + 1)
    return (np.abs(times - levels) <= _ROUNDING * levels).any(axis=-1)


def _is_total_word(text: str) -> bool:
    return bool(TOTAL.fullmatch(text) or _ALL.fullmatch(text))


def _has_total_word(text: str) -> bool:
    return any(map(_is_total_word, _WORD.findall(text)))


def _keys(cells: Cells, column: int, members: Ints) -> Ints:
    """For each marked cell, the labels that its parts must have."""
    marked = cells.having(column, members)
    keys = cells.codes[marked].copy()
    for place, labels in enumerate(cells.labels):
        seen = np.bincount(cells.codes[~marked, place], minlength=len(labels)) > 0
        meant = np.where(seen, np.arange(len(labels)), _ANY)
        unseen = np.unique(keys[~seen[keys[:, place]], place])
        if len(unseen) and len(labels) <= _MOST_LABELS_READ:
            texts = {labels[code]: code for code in np.flatnonzero(seen).tolist()}
            for code in unseen.tolist():
                stem = _stem(labels[code], texts)
                meant[code] = _ANY if stem is None else stem
        keys[:, place] = meant[keys[:, place]]
    return keys


def _verdict(cells: Cells, column: int, members: Ints, keys: Ints, hint: Hint) -> Verdict:
    marked = cells.having(column, members)
    stated, parts, codes = cells.values[marked], cells.values[~marked], cells.codes[~marked]
    patterns = (keys != _ANY) @ (1 << np.arange(keys.shape[1]))
    if len(distinct := np.unique(patterns)) > _MOST_PATTERNS:
        return Verdict.SEGMENT
    sums = []
    for pattern in distinct:
        own = keys[patterns == pattern]
        groups, _ = cells.group(np.vstack([own, codes]), np.flatnonzero(own[0] != _ANY).tolist())
        sums.append(
            Sums.of(stated[patterns == pattern], groups[: len(own)], parts, groups[len(own) :])
        )
    return judge(Sums.joined(sums), cells.units, hint)


def _stem(label: Any, texts: dict[Any, int]) -> int | None:
    """The code of the longest other label that this one extends by a word or two, as EU Total."""
    if not isinstance(label, str) or label.isalnum():
        return None
    words = list(_WORD.finditer(label))
    for count in range(1, min(3, len(words))):
        for rest in (label[: words[-count].start()], label[words[count - 1].end() :]):
            for stem in (rest.strip(), rest.strip(" :-–(")):
                if stem in texts:
                    return texts[stem]
    return None


def _blank_code(labels: list[Any]) -> int:
    """A code that no cell has, if no label is empty."""
    return next((labels.index(blank) for blank in (None, "") if blank in labels), len(labels))


_MOST_LABELS = 300
_MOST_CELLS = 100_000
_OUTLINE_ROUNDING = 1e-3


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
        for length in np.flatnonzero(errors[1:] < _OUTLINE_ROUNDING * abs(overall[row])) + 2:
            if np.allclose(values[opened[-length:]].sum(axis=0), values[row], _OUTLINE_ROUNDING, 0):
                runs[row], opened = opened[-length:], opened[:-length]
                break
        opened.append(row)
    return runs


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
