"""`Game`, the interface between measures and attributors, and what its subclasses share.

Players form a table, with a row for each segment and a column for each sub-measure. The
sub-measures of a bundle, such as a variance's count, sum and sum of squares, share one column: a
coalition that took one without the others would describe no set of rows.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Literal

import numpy as np

from rca_shapley.arrays import Floats, Ints, Mask
from rca_shapley.errors import check_choice
from rca_shapley.measures.formula import Formula

Players = Literal["both", "segments", "submeasures"]

# Batches are cut to about this many cells, which bounds memory whatever the budget.
BATCH_CELLS = 1 << 21

ROUNDING = 1e-12
"""A sum is trusted to this fraction of the size of its terms."""


class Game(ABC):
    """A batch of coalitions in, their values out.

    A player in a coalition takes its target value; the others keep their reference values. This is
    the game of Zhou et al., *Explaining the "Why"*. A subclass needs only `n_players` and
    `__call__`; the other methods are short cuts that it may speed up.

    Example:
        >>> import numpy as np
        >>> from rca_shapley import Exact, Game
        >>> class Gloves(Game):
        ...     n_players = 3  # One left glove and two right ones; a pair is worth 6.
        ...     def __call__(self, coalitions):
        ...         return 6.0 * (coalitions[:, 0] & coalitions[:, 1:].any(axis=1))
        >>> Gloves().ends()
        (0.0, 6.0)
        >>> Exact().attribute(Gloves()).values.round(9).tolist()
        [4.0, 1.0, 1.0]
    """

    n_players: int
    costly: bool = False
    """Whether a coalition takes long, so that batches should be small enough to show progress."""

    @abstractmethod
    def __call__(self, coalitions: Mask) -> Floats:
        """The measure for each row of a boolean (coalitions, players) array; NaN if undefined."""

    def ends(self) -> tuple[float, float]:
        """The measure with no player and with all: its reference and target values."""
        before, after = self(np.repeat([[False], [True]], self.n_players, axis=1))
        return float(before), float(after)

    def active(self) -> Ints:
        """The players that may matter. The others are known dummies and get exactly 0."""
        return np.arange(self.n_players)

    def walk(self, orders: Ints) -> Floats:
        """The measure after each player joins, for each row of player numbers."""
        return walk_by_coalitions(self, orders, self.n_players)

    def alone(self, players: Ints) -> Floats:
        """The measure with just one player in, for each of the players."""
        return self.walk(players[:, None])[:, 0]

    def closed_form(self) -> Floats | None:
        """Classic Shapley values, if the game's structure gives them without enumeration."""
        return None

    def magnitude(self) -> float:
        """The size of the terms that cancel inside the measure, which sets its rounding error."""
        return 0.0

    def fallback_used(self) -> bool:
        """Whether some coalition leaves a sub-measure with no rows, so at its reference value."""
        return False


def walk_by_coalitions(value: Callable[[Mask], Floats], orders: Ints, n_players: int) -> Floats:
    """Return the value after each player of each order joins, evaluating each prefix afresh."""
    count, length = orders.shape
    values = np.empty(count * length)
    step = max(1, BATCH_CELLS // max(n_players, length, 1))
    for start in range(0, values.size, step):
        order, position = np.divmod(np.arange(start, min(start + step, values.size)), length)
        coalitions = np.zeros((order.size, n_players), bool)
        np.put_along_axis(coalitions, orders[order], np.arange(length) <= position[:, None], 1)
        values[start : start + step] = value(coalitions)
    return values.reshape(count, length)


def player_shape(players: str, segments: int, submeasures: int) -> tuple[int, int]:
    """Return the shape of the table of players, who are numbered row by row."""
    shapes = {
        "both": (segments, submeasures),
        "segments": (segments, 1),
        "submeasures": (1, submeasures),
    }
    check_choice("players", players, shapes)
    return shapes[players]


def player_columns(formula: Formula) -> tuple[str, ...]:
    """Return the names of the columns of players, in formula order."""
    return tuple(name for name, _ in _columns(formula))


def column_members(formula: Formula) -> Mask:
    """Return a (columns, sub-measures) mask of the sub-measures that each column moves."""
    positions = range(len(formula.names))
    return np.array([[each in members for each in positions] for _, members in _columns(formula)])


def _columns(formula: Formula) -> list[tuple[str, tuple[int, ...]]]:
    """Return each column of players as its name and the positions of its sub-measures."""
    bundled = {each for members in formula.bundles.values() for each in members}
    single = [(name, (each,)) for each, name in enumerate(formula.names) if each not in bundled]
    return sorted([*single, *formula.bundles.items()], key=lambda column: min(column[1]))


def snap_to_target(totals: Floats, target: Floats, sizes: Floats) -> Floats:
    """Replace the grand coalition's totals by the target's, where they differ only by rounding.

    A step or a square root would magnify that difference. A larger one is a fault, and is left to
    show.
    """
    return np.where(np.abs(totals - target) <= ROUNDING * sizes, target, totals)


def cancelling_terms(formula: Formula, ends: Floats, sizes: Floats) -> float:
    """Return the scale of the measure's rounding error: Σ |∂f/∂xⱼ| · sizeⱼ over both periods.

    `ends` holds the reference and target totals, and `sizes` the absolute size of their terms.
    """
    if not formula.differentiable:
        return 0.0
    slopes = np.abs(formula.gradient(ends))
    return float(np.sum(np.where(np.isfinite(slopes), slopes, 0.0) * sizes))
