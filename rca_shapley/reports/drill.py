"""The figures that a page embeds so that a reader can drill down without a server."""

from typing import Any

import numpy as np

from rca_shapley.arrays import Floats, Ints
from rca_shapley.cube.cuboid import Cuboid
from rca_shapley.measures.formula import Linear, Ratio
from rca_shapley.output import printable
from rca_shapley.reports.folding import Folding
from rca_shapley.reports.names import OTHERS, dimension_values, effect_word, value_name
from rca_shapley.reports.remarks import period_headings
from rca_shapley.reports.tables import effects_of
from rca_shapley.reports.units import Units
from rca_shapley.results.explanation import Explanation

# Keeps a page to a few megabytes. Past it, each dimension is embedded by itself.
_MOST_NUMBERS = 400_000
_MOST_VALUES = 200


def drill_data(why: Explanation) -> dict[str, Any]:
    """Tables of segments, with each dimension in exactly one of them."""
    units, references = Units.of(why), len(_effects(why))
    deep = len(why.contributions) * (len(why.by) + 3 * references + 2) <= _MOST_NUMBERS
    if deep:
        tables = [_table(why, Folding.of(effects_of(why), None))]
    else:
        rollups = (why.rollup(dimension) for dimension in why.by)
        tables = [_table(each, Folding.of(effects_of(each), _MOST_VALUES)) for each in rollups]
    return {
        "tables": tables,
        "deep": deep,
        "percent": units.percent,
        "whole": units.whole,
        "smallest": _smallest(why, units),
        "change": why.change if units.moved(why.change) else 0,
        "constant": getattr(why.grouping.cube.formula, "constant", 0.0),
        "word": effect_word(why),
        "headings": period_headings(why),
    }


def _smallest(why: Explanation, units: Units) -> float:
    """The size below which a figure is not worth more decimals."""
    largest = float(np.abs(effects_of(why)).max())
    return largest * 1e-9 if units.moved(largest) else largest * len(why.contributions)


def _table(why: Explanation, folding: Folding) -> dict[str, Any]:
    """Each dimension's codes and names, and figures with a list for each period."""
    dimensions = [
        _dimension(name, codes, values, folding.others)
        for name, (codes, values) in dimension_values(why, folding.kept).items()
    ]
    figures = {"effects": _effects(why), **_parts(why, why.grouping.cuboid)}
    return {
        "dimensions": dimensions,
        **{name: [_plain(folding.sum(row)) for row in rows] for name, rows in figures.items()},
    }


def _dimension(name: str, codes: Ints, values: list[Any], others: int) -> dict[str, Any]:
    return {
        "name": printable(name),
        "values": [*map(value_name, values), f"{OTHERS} ({others:,})"],
        "codes": (codes.astype(int) % len(values)).tolist() + [len(values)] * bool(others),
    }


def _effects(why: Explanation) -> Floats:
    each = why.effect_estimate.per_reference
    return effects_of(why)[None] if each is None else each


def _parts(why: Explanation, cuboid: Cuboid) -> dict[str, Floats]:
    """What a page needs to work out a sum or a ratio in any segment; nothing for other kinds."""
    cube, formula = why.grouping.cube, why.grouping.cube.formula
    if why.kind == "ratio" and isinstance(formula, Ratio):
        weights = {"numerators": formula.numerator, "denominators": formula.denominator}
    elif why.kind == "linear" and isinstance(formula, Linear):
        weights = {"numerators": formula.weights}
    else:
        return {}
    periods = [*why.grouping.leaf_references, cube.target]
    return {
        name: np.stack([cuboid.sum(period @ weight) for period in periods])
        for name, weight in weights.items()
    }


def _plain(values: Floats) -> list[float]:
    """Whole numbers without `.0`, which halves the size of a page of counts."""
    whole = np.all(values == np.round(values)) and np.abs(values).max() < 2**53
    return (values.astype(np.int64) if whole else values).tolist()
