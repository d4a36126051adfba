"""Who plays: a table of players, with a row for each segment and a column for each sub-measure.

The sub-measures of a bundle share one column. A variance's count, sum and sum of squares are one:
a coalition that took one without the others would be no set of rows.
"""

import numpy as np

from rca_shapley.arrays import Mask
from rca_shapley.measures.formula import Formula


def player_columns(formula: Formula) -> tuple[str, ...]:
    """The names of the columns of players, in formula order."""
    return tuple(name for name, _ in _columns(formula))


def column_members(formula: Formula) -> Mask:
    """Which sub-measures each column of players moves: (columns, sub-measures)."""
    everyone = range(len(formula.names))
    return np.array([[each in members for each in everyone] for _, members in _columns(formula)])


def _columns(formula: Formula) -> list[tuple[str, tuple[int, ...]]]:
    bundled = {each for members in formula.bundles.values() for each in members}
    single = [(name, (each,)) for each, name in enumerate(formula.names) if each not in bundled]
    return sorted([*single, *formula.bundles.items()], key=lambda column: min(column[1]))
