"""The game of a measure whose sub-measures add up over segments."""

from functools import cached_property

import numpy as np

from rca_shapley.arrays import Floats, Ints, Mask
from rca_shapley.games.base import Game, Players, player_shape
from rca_shapley.measures.formula import Formula, Linear

# NumPy is slow along a short last axis, so tall tables are viewed this many rows abreast.
_ABREAST = 512


class AdditiveGame(Game):
    """A formula of the column sums of two (segments, sub-measures) tables."""

    def __init__(
        self, reference: Floats, target: Floats, formula: Formula, *, players: Players = "both"
    ) -> None:
        self.reference = reference
        self.target = target
        self.formula = formula
        self.players = players
        self.shape = player_shape(players, *reference.shape)
        self.n_players = self.shape[0] * self.shape[1]
        self.reference_totals = column_sums(reference)
        self.target_totals = column_sums(target)
        before, after = formula(np.stack([self.reference_totals, self.target_totals]))
        self._ends = float(before), float(after)

    @cached_property
    def moves(self) -> Floats:
        """What each player adds to the totals on joining: (players, sub-measures)."""
        change = self.target - self.reference
        if self.players == "segments":
            return change
        if self.players == "submeasures":
            return np.diag(change.sum(axis=0))
        return (change[:, :, None] * np.eye(change.shape[1])).reshape(-1, change.shape[1])

    def weighted_changes(self, slopes: Floats) -> Floats:
        """Each player's change, with each sub-measure multiplied by its slope."""
        if self.players != "both":
            return self.moves @ slopes
        changes = np.subtract(self.target, self.reference, order="C")
        wide, rest = _abreast(changes)
        wide *= np.tile(slopes, _ABREAST)
        rest *= slopes
        return changes.ravel()

    def __call__(self, coalitions: Mask) -> Floats:
        return self._measure(coalitions.astype(float) @ self.moves)

    def ends(self) -> tuple[float, float]:
        return self._ends

    def active(self) -> Ints:
        return np.flatnonzero(self.moves.any(axis=1))

    def walk(self, orders: Ints) -> Floats:
        moved = np.cumsum(self.moves.T.take(orders, axis=1), axis=2)
        return self._measure(np.moveaxis(moved, 0, -1))

    def closed_form(self) -> Floats | None:
        if isinstance(self.formula, Linear):
            return self.weighted_changes(self.formula.weights)
        return None

    def magnitude(self) -> float:
        if not self.formula.differentiable:
            return 0.0
        slopes = np.abs(
            self.formula.gradient(np.stack([self.reference_totals, self.target_totals]))
        )
        sizes = np.stack([column_sums(np.abs(side)) for side in (self.reference, self.target)])
        return float(np.sum(slopes * sizes, where=np.isfinite(slopes)))

    def _measure(self, moved: Floats) -> Floats:
        totals = moved + self.reference_totals
        # A total that cancels to rounding error is zero; dividing by it would give 1e16.
        totals[np.abs(totals) <= 1e-14 * np.abs(self.reference_totals)] = 0.0
        return self.formula(totals)


def column_sums(table: Floats) -> Floats:
    if len(table) < _ABREAST or not table.flags.c_contiguous:
        return table.sum(axis=0)
    wide, rest = _abreast(table)
    return wide.sum(axis=0).reshape(_ABREAST, -1).sum(axis=0) + rest.sum(axis=0)


def _abreast(table: Floats) -> tuple[Floats, Floats]:
    whole = len(table) - len(table) % _ABREAST
    return table[:whole].reshape(-1, _ABREAST * table.shape[1]), table[whole:]
