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
