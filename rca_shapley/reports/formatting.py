"""Numbers and names as text, and the grid of cells that the terminal and the pages lay out.

Proportions are written in percent and their changes in points. Other numbers get separators.
"""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from rca_shapley.arrays import Floats, Ints, is_negligible
from rca_shapley.measures.formula import Ratio
from rca_shapley.output import printable
from rca_shapley.results.explanation import Explanation

UNDEFINED = "n/a"
OTHERS = "others"
RESIDUAL = "residual"

_MAX_DECIMALS = 9
_MAX_PLAIN_NUMBER = 1e16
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
    """How to write the values and the changes of one measure."""

    percent: bool
    whole: bool
    """Whether the measure counts things, so that whole numbers need no decimals."""
    magnitude: float
    """The size of the measure, beside which a contribution may be only rounding error."""

    @classmethod
    def of(cls, why: Explanation) -> "Units":
        """Choose the units from an explanation's measure and values."""
        ends = np.array([why.reference_value, why.target_value])
        percent = bool(np.all((ends >= 0) & (ends <= 1))) and _is_proportion(why)
        whole = not percent and why.kind != "ratio" and _all_whole(ends)
        return cls(percent, whole, float(np.abs(ends).sum()))

    @property
    def scale(self) -> int:
        return 100 if self.percent else 1

    def decimals(self, values: ArrayLike, *, digits: int = 3) -> int:
        """Return the decimals that give the largest of some numbers `digits` significant digits."""
        sizes = np.abs(np.asarray(values, float))
        sizes = sizes[np.isfinite(sizes) & self.moved(sizes)] * self.scale
        if self.whole and _all_whole(sizes):
            return 0
        if not sizes.size:
            return 2
        if self.percent:
            return max(2, _decimals_for(sizes.max(), 2))
        return _decimals_for(sizes.max(), digits)

    def level(self, value: float, decimals: int) -> str:
        """Write a value of the measure. A small one gets more decimals rather than read as zero."""
        if not math.isfinite(value):
            return UNDEFINED
        scaled = value * self.scale if self.moved(value) else 0.0
        if scaled and round(scaled, decimals) == 0:
            decimals = _decimals_for(abs(scaled), 2)
        return _number_text(scaled, decimals) + ("%" if self.percent else "")

    def ends(self, why: Explanation) -> tuple[str, str]:
        """Write an explanation's reference and target values, as `pair` does."""
        return self.pair(why.reference_value, why.target_value)

    def pair(self, before: float, after: float) -> tuple[str, str]:
        """Write two values of the measure with enough digits to tell them apart."""
        decimals = self.decimals([before, after], digits=4)
        if self.moved(after - before):
            decimals = max(decimals, self.decimals([after - before], digits=2))
        return self.level(before, decimals), self.level(after, decimals)

    def effect(self, value: float, decimals: int, *, sign: str = "+") -> str:
        """Write a change with its sign and no unit; with `sign="±"` or `""`, just its size."""
        if not math.isfinite(value):
            return UNDEFINED
        size = _number_text(abs(value) * self.scale if self.moved(value) else 0.0, decimals)
        if sign != "+":
            return sign + size
        return size if not size.strip("0.") else ("+" if value > 0 else "-") + size

    def amount(self, value: float, *, sign: str = "+") -> str:
        """Write a change for a sentence: with its own decimals, and in points for a proportion."""
        text = self.effect(value, self.decimals([value]), sign=sign)
        return f"{text} points" if self.percent else text

    def moved(self, values: Any) -> Any:
        """Return whether a value, or each of an array, is more than rounding error."""
        return ~np.isnan(values) & np.logical_not(is_negligible(values, self.magnitude))


def _is_proportion(why: Explanation) -> bool:
    """Return True if the measure looks like a count over a larger count, leaf by leaf."""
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
    return _all_whole(part) and bool(outside <= 0.02 * part.sum())


def _all_whole(values: Floats) -> bool:
    return bool(np.allclose(values, np.round(values), rtol=1e-13, atol=1e-9))


def _number_text(value: float, decimals: int) -> str:
    """Write a number with separators, or in scientific notation if it is huge or tiny."""
    if value and (decimals > _MAX_DECIMALS or abs(value) >= _MAX_PLAIN_NUMBER):
        return f"{value:.3e}"
    value = round(float(value), decimals + 6)  # So that equal halves round alike.
    return f"{value:z,.{decimals if decimals <= _MAX_DECIMALS else 0}f}"


def _decimals_for(size: float, digits: int) -> int:
    """Return the decimals that show a positive number to `digits` significant digits."""
    return max(0, digits - 1 - math.floor(math.log10(size) + 1e-9))


def share_text(share: float) -> str:
    """Write a fraction in whole percent, or in tenths if it is under 1%."""
    if not math.isfinite(share):
        return ""
    return f"{share:z,.{int(0.0005 <= abs(share) < 0.0095)}%}"


def counted(count: int, noun: str) -> str:
    """Write a count with its noun, such as "1 day" or "1,200 days"."""
    return f"{count:,} {noun}{'s' * (count != 1)}"


def value_name(value: object) -> str:
    """Write a dimension's value so that missing, empty and blank values can be seen."""
    if value is None:
        return "(missing)"
    text = printable(value)
    return "(empty)" if not text else text if text.strip() else f"'{text}'"


def segment_name(segment: Mapping[str, Any]) -> str:
    """Write a segment as "a=1 & b=2", or "all" if it has no terms."""
    terms = (f"{printable(name)}={value_name(value)}" for name, value in segment.items())
    return " & ".join(terms) or "all"


def shortened(text: str, length: int) -> str:
    """Cut text to `length` characters, the last of which is then an ellipsis."""
    return text if len(text) <= length else text[: length - 1] + "…"


def joined(names: Iterable[str]) -> str:
    """Join names as "a, b and c"."""
    *most, last = names
    return f"{', '.join(most)} and {last}" if most else last


def measure_name(why: Explanation) -> str:
    """Return the user's name for the measure, or else for its factors, or else its formula."""
    factors = [each.name for each in why.factors]
    named = factors and not any("(" in name for name in factors) and " * ".join(factors)
    return printable(why.name or named or why.measure)


def effect_word(why: Explanation) -> str:
    """Return "effect", or "contribution" for a sum, whose effects are its contributions."""
    return "contribution" if why.kind == "linear" else "effect"


def dimension_values(why: Explanation, rows: Ints) -> dict[str, tuple[Ints, list[Any]]]:
    """Return, for each dimension, some rows' codes and the plain values that they stand for."""
    index = why.contributions.index[rows]
    by_level = index.nlevels == len(why.by) and isinstance(index, pd.MultiIndex)
    coded = {}
    for position, name in enumerate(why.by):
        labels = index.get_level_values(position) if by_level else index.to_flat_index()
        codes, values = pd.factorize(labels)
        plain = [each.item() if isinstance(each, np.generic) else each for each in values.tolist()]
        coded[name] = (codes, [*plain, None])  # pandas codes a missing value as -1.
    return coded


def segments_at(why: Explanation, rows: Ints) -> list[dict[str, Any]]:
    """Return the segments of some of an explanation's rows."""
    coded = dimension_values(why, rows).items()
    return [{name: values[codes[at]] for name, (codes, values) in coded} for at in range(len(rows))]


@dataclass(frozen=True)
class Cell:
    """One formatted entry of a table."""

    text: str
    value: float | None = None
    """What a page sorts the cell by; without it, the text."""
    bar: float | None = None
    """From -1 to 1: the length and side of a bar that a page draws beside the text."""


@dataclass(frozen=True)
class Grid:
    """The headers and cells of a table, ready for the terminal or a page."""

    headers: Sequence[str]
    rows: Sequence[Sequence[Cell]]
    footer: Sequence[Sequence[Cell]] = ()
    """Rows that stay last however the table is sorted, such as "others" and the total."""
    text_columns: int = 1
    """The leading columns that hold names. The rest hold numbers, and align to the right."""
