"""Numbers as a reader wants them: proportions in % and points, the rest with separators.

What to call segments and periods.

A table of formatted cells, which the terminal and the pages both lay out.

Keeping the largest rows, and folding the rest into one.
"""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from rca_shapley.arrays import Floats, Ints, Mask, is_negligible
from rca_shapley.errors import check_whole
from rca_shapley.measures.formula import Ratio
from rca_shapley.output import printable
from rca_shapley.results.explanation import Explanation

UNDEFINED = "n/a"

_MOST_DECIMALS = 9
_LARGEST_PLAIN = 1e16
# Seconds or money per row can be whole and below one without being a part of anything.
_QUANTITY = re.compile(
    r"(?<![a-z])(latency|duration|delay|time|seconds|secs?|ms|minutes|hours|days"
    r"|price|cost|revenue|spend|amount|bytes)(?![a-z])",
    re.I,
)
# A condition such as `latency > 300` or `time is null` counts rows, whatever it mentions.
_COUNTING = re.compile(r"^count|[<>=]| (is|in|like|between) ", re.I)


@dataclass(frozen=True)
class Units:
    percent: bool
    whole: bool
    """Whether the measure counts things, so that whole numbers need no decimals."""
    magnitude: float
    """The size of the measure, beside which a contribution may be only rounding error."""

    @classmethod
    def of(cls, why: Explanation) -> "Units":
        ends = np.array([why.reference_value, why.target_value])
        percent = bool(np.all((ends >= 0) & (ends <= 1))) and _counts_a_part(why)
        whole = not percent and why.kind != "ratio" and _whole(ends)
        return cls(percent, whole, float(np.abs(ends).sum()))

    @property
    def scale(self) -> int:
        return 100 if self.percent else 1

    def decimals(self, values: ArrayLike, *, digits: int = 3) -> int:
        """Decimals for numbers shown together, so that the largest has enough digits."""
        sizes = np.abs(np.asarray(values, float))
        sizes = sizes[np.isfinite(sizes) & self.moved(sizes)] * self.scale
        if self.whole and _whole(sizes):
            return 0
        if not sizes.size:
            return 2
        if self.percent:
            return max(2, _decimals(sizes.max(), 2))
        return _decimals(sizes.max(), digits)

    def level(self, value: float, decimals: int) -> str:
        """A value of the measure. A small one gets more decimals rather than read as zero."""
        if not math.isfinite(value):
            return UNDEFINED
        scaled = value * self.scale if self.moved(value) else 0.0
        if scaled and round(scaled, decimals) == 0:
            decimals = _decimals(abs(scaled), 2)
        return _digits(scaled, decimals) + "%" * self.percent

    def ends(self, why: Explanation) -> tuple[str, str]:
        """The reference and target values, with enough digits to tell them apart."""
        return self.pair(why.reference_value, why.target_value)

    def pair(self, before: float, after: float) -> tuple[str, str]:
        decimals = self.decimals([before, after], digits=4)
        if self.moved(after - before):
            decimals = max(decimals, self.decimals([after - before], digits=2))
        return self.level(before, decimals), self.level(after, decimals)

    def effect(self, value: float, decimals: int, *, sign: str = "+") -> str:
        """A contribution without its unit. With `sign="±"` or `""`, just its size."""
        if not math.isfinite(value):
            return UNDEFINED
        size = _digits(abs(value) * self.scale if self.moved(value) else 0.0, decimals)
        if sign != "+":
            return sign + size
        return size if not size.strip("0.") else ("+" if value > 0 else "-") + size

    def amount(self, value: float, *, sign: str = "+") -> str:
        """A contribution in a sentence."""
        return self.effect(value, self.decimals([value]), sign=sign) + " points" * self.percent

    def moved(self, values: Any) -> Any:
        """Whether a value, or each of an array, is more than rounding error."""
        return ~np.isnan(values) & np.logical_not(is_negligible(values, self.magnitude))


def share_text(share: float) -> str:
    """A fraction in whole percent, or in tenths if it is under one."""
    if not math.isfinite(share):
        return ""
    return f"{share:z,.{int(0.0005 <= abs(share) < 0.0095)}%}"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def _digits(value: float, decimals: int) -> str:
    if value and (decimals > _MOST_DECIMALS or abs(value) >= _LARGEST_PLAIN):
        return f"{value:.3e}"
    value = round(float(value), decimals + 6)  # So that equal halves round alike.
    return f"{value:z,.{decimals if decimals <= _MOST_DECIMALS else 0}f}"


def _decimals(size: float, digits: int) -> int:
    return max(0, digits - 1 - math.floor(math.log10(size) + 1e-9))


def _whole(values: Floats) -> bool:
    return bool(np.allclose(values, np.round(values), rtol=1e-13, atol=1e-9))


def _counts_a_part(why: Explanation) -> bool:
    """Whether the measure is a count over a larger count, leaf by leaf."""
    formula = why.grouping.cube.formula
    if not isinstance(formula, Ratio):
        return False
    if not np.isin([formula.numerator, formula.denominator], (-1, 0, 1)).all():
        return False
    summed = [
        name for name, used in zip(formula.names, formula.numerator, strict=True) if used != 0
    ]
    if any(_QUANTITY.search(name) and not _COUNTING.search(name) for name in summed):
        return False
    part, total = formula.parts(np.nan_to_num(why.grouping.cube.target))
    # Real counters overshoot now and then.
    outside = np.abs(part - np.clip(part, 0, np.abs(total))).sum()
    return _whole(part) and bool(outside <= 0.02 * part.sum())


OTHERS = "others"
RESIDUAL = "residual"


def value_name(value: object) -> str:
    if value is None:
        return "(missing)"
    text = printable(value)
    return "(empty)" if not text else text if text.strip() else f"'{text}'"


def segment_name(segment: Mapping[str, Any]) -> str:
    terms = (f"{printable(name)}={value_name(value)}" for name, value in segment.items())
    return " & ".join(terms) or "all"


def shortened(text: str, length: int) -> str:
    return text if len(text) <= length else text[: length - 1] + "…"


def joined(names: Iterable[str]) -> str:
    *most, last = names
    return f"{', '.join(most)} and {last}" if most else last


def dimension_values(why: Explanation, rows: Ints) -> dict[str, tuple[Ints, list[Any]]]:
    """For each dimension, some rows' codes and the plain values that the codes stand for."""
    index = why.contributions.index[rows]
    by_level = index.nlevels == len(why.by) and isinstance(index, pd.MultiIndex)
    coded = {}
    for position, name in enumerate(why.by):
        if by_level:
            used = index.remove_unused_levels()
            codes, values = used.codes[position], used.levels[position]
        else:
            codes, values = pd.factorize(index.to_flat_index())
        plain = [each.item() if isinstance(each, np.generic) else each for each in values.tolist()]
        coded[name] = (codes, [*plain, None])  # pandas codes a missing value as -1.
    return coded


def segments_at(why: Explanation, rows: Ints) -> list[dict[str, Any]]:
    coded = dimension_values(why, rows).items()
    return [{name: values[codes[at]] for name, (codes, values) in coded} for at in range(len(rows))]


def measure_name(why: Explanation) -> str:
    """The user's name for the measure, or the product of their names for its factors."""
    factors = [each.name for each in why.factors]
    named = factors and not any("(" in name for name in factors) and " * ".join(factors)
    return printable(why.name or named or why.measure)


def effect_word(why: Explanation) -> str:
    """A sum's effects are its contributions, and go by the plainer name."""
    return "contribution" if why.kind == "linear" else "effect"


@dataclass(frozen=True)
class Cell:
    text: str
    value: float | None = None
    """What a page sorts the cell by; without it, the text."""
    bar: float | None = None
    """From -1 to 1: the length and side of a bar that a page draws beside the text."""


@dataclass(frozen=True)
class Grid:
    headers: Sequence[str]
    rows: Sequence[Sequence[Cell]]
    footer: Sequence[Sequence[Cell]] = ()
    """Rows that stay last however the table is sorted, such as "others" and the total."""
    text_columns: int = 1
    """The leading columns that hold names. The rest hold numbers, and align to the right."""


@dataclass(frozen=True)
class Table:
    """A grid whose columns a display may choose among."""

    title: str
    grid: Grid
    columns: Sequence[str]
    """A key for each column after the first."""
    legend: Mapping[str, str]
    """What some of the columns mean, by key."""

    def only(self, columns: Sequence[str]) -> "Table":
        places = [0, *(self.columns.index(column) + 1 for column in columns)]
        rows, footer = (
            [[cells[place] for place in places] for cells in lines]
            for lines in (self.grid.rows, self.grid.footer)
        )
        headers = [self.grid.headers[place] for place in places]
        grid = replace(self.grid, headers=headers, rows=rows, footer=footer)
        return replace(self, grid=grid, columns=columns)


def legend_of(tables: Sequence[Table]) -> str:
    lines = (t.legend[key] for t in tables for key in t.legend if key in t.columns)
    return " ".join(dict.fromkeys(lines))


@dataclass(frozen=True)
class Folding:
    """The rows that are kept, in order. The rest become one last row."""

    kept: Ints
    rest: Mask

    @classmethod
    def of(cls, effects: Floats, top: int | None, *, also: Ints | Sequence[int] = ()) -> "Folding":
        """Keep the largest effects of either sign, or with no `top` all rows as they are."""
        sizes = np.abs(effects)
        kept = np.arange(len(sizes))
        if top is not None:
            check_whole("top", top, least=1)
            if top < len(sizes):
                kept = np.flatnonzero(sizes >= np.partition(sizes, -top)[-top])
            kept = kept[np.argsort(-sizes[kept], kind="stable")[:top]]
            kept = np.append(kept, np.array([row for row in also if row not in kept], int))
        rest = np.ones(len(sizes), bool)
        rest[kept] = False
        return cls(kept, rest)

    @property
    def others(self) -> int:
        return len(self.rest) - len(self.kept)

    def sum(self, values: Floats) -> Floats:
        if not self.others:
            return values[self.kept]
        return np.concatenate([values[self.kept], values[self.rest].sum(axis=0, keepdims=True)])
