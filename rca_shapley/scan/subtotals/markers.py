"""Totals that some labels mark: the NULL of a ROLLUP, "All", "EU Total" or any other word.

Such a row adds up the unmarked rows that share its other labels.
"""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from rca_shapley.arrays import Floats, Ints, divide
from rca_shapley.reading.footers import TOTAL
from rca_shapley.scan.subtotals.cells import Cells, sums_by
from rca_shapley.scan.subtotals.evidence import Hint, Sums, Verdict, judge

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
