"""What to call segments and periods."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from rca_shapley.arrays import Ints
from rca_shapley.output import printable
from rca_shapley.results.explanation import Explanation

OTHERS = "others"
RESIDUAL = "residual"

_LONGEST_HEADING = 10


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


def period_names(why: Explanation) -> tuple[str, str]:
    """The reference and the target, for a sentence."""
    periods = [printable(period) for period in why.reference_periods]
    before = periods[0]
    if len(periods) > 1:
        listed = joined(periods) if len(periods) <= 3 else f"{periods[0]} to {periods[-1]}"
        before = f"the mean of {len(periods)} references ({listed})"
    return before, printable(why.target_period)


def period_headings(why: Explanation) -> tuple[str, str]:
    """The same for the heads of two narrow columns."""
    before, after = period_names(why)
    timestamp = after.isdigit() and len(after) > 8
    if timestamp or after in (before, "target") or max(len(before), len(after)) > _LONGEST_HEADING:
        return "before", "after"
    return before, after
