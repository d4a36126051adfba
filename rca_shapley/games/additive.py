"""The game of a measure whose sub-measures add up over segments."""

from functools import cached_property

import numpy as np

from rca_shapley.arrays import Floats, Ints, Mask
from rca_shapley.games.base import (
    Game,
    Players,
    cancelling_terms,
    column_members,
    player_columns,
    player_shape,
    snap_to_target,
)
from rca_shapley.measures.formula import Formula, Linear

# NumPy is slow along a short last axis, so tall tables are viewed with this many rows in one.
_FOLDED_ROWS = 512


class AdditiveGame(Game):
    """The game of a formula f of the column sums of two (segments, sub-measures) tables.

    A coalition S is worth f(reference totals + Σ movesᵢ), summed over the players i in S.
    """

    def __init__(
        self, reference: Floats, target: Floats, formula: Formula, *, players: Players = "both"
    ) -> None:
        self.reference = reference
        self.target = target
        self.formula = formula
        self.players = players
        self.shape = player_shape(players, len(reference), len(player_columns(formula)))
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
            change = change.sum(axis=0, keepdims=True)
        return (change[:, None] * column_members(self.formula)).reshape(-1, change.shape[1])

    def weighted_changes(self, slopes: Floats) -> Floats:
        """Return each player's change, with each sub-measure multiplied by its slope."""
        if self.players != "both" or self.formula.bundles:
            return self.moves @ slopes
        changes = np.subtract(self.target, self.reference, order="C")
        wide, rest = _fold_rows(changes)
        wide *= np.tile(slopes, _FOLDED_ROWS)
        rest *= slopes
        return changes.ravel()

    def __call__(self, coalitions: Mask) -> Floats:
        is_grand_coalition = np.all(coalitions | ~self._moving, axis=1)
        return self._measure(coalitions.astype(float) @ self.moves, is_grand_coalition)

    def ends(self) -> tuple[float, float]:
        return self._ends

    def active(self) -> Ints:
        return np.flatnonzero(self._moving)

    def walk(self, orders: Ints) -> Floats:
        moved = np.cumsum(self.moves.T.take(orders, axis=1), axis=2)
        is_grand_coalition = np.s_[:, np.count_nonzero(self._moving) - 1 :]
        return self._measure(np.moveaxis(moved, 0, -1), is_grand_coalition)

    def closed_form(self) -> Floats | None:
        if isinstance(self.formula, Linear):
            return self.weighted_changes(self.formula.weights)
        return None

    def magnitude(self) -> float:
        ends = np.stack([self.reference_totals, self.target_totals])
        return cancelling_terms(self.formula, ends, self._sizes)

    @cached_property
    def _moving(self) -> Mask:
        """Whether each player changes any total."""
        return np.any(self.moves, axis=1)

    @cached_property
    def _sizes(self) -> Floats:
        """The sums of absolute values in each period: (2, sub-measures)."""
        return np.stack([column_sums(np.abs(side)) for side in (self.reference, self.target)])

    def _measure(self, moved: Floats, is_grand_coalition: Mask | tuple[slice, slice]) -> Floats:
        """Return the formula at the reference totals plus `moved`.

        `is_grand_coalition` indexes the entries in which every moving player has joined.
        """
        totals = moved + self.reference_totals
        # A total that cancels to rounding error is zero; dividing by it would give 1e16.
        totals[np.abs(totals) <= 1e-14 * np.abs(self.reference_totals)] = 0.0
        totals[is_grand_coalition] = snap_to_target(
            totals[is_grand_coalition], self.target_totals, self._sizes.sum(axis=0)
        )
        return self.formula(totals)


def column_sums(table: Floats) -> Floats:
    """Return `table.sum(axis=0)`, computed faster for a tall table."""
    if len(table) < _FOLDED_ROWS or not table.flags.c_contiguous:
        return table.sum(axis=0)
    wide, rest = _fold_rows(table)
    return wide.sum(axis=0).reshape(_FOLDED_ROWS, -1).sum(axis=0) + rest.sum(axis=0)


def _fold_rows(table: Floats) -> tuple[Floats, Floats]:
    """Return a view with `_FOLDED_ROWS` rows side by side in each row, and the rows left over."""
    whole = len(table) - len(table) % _FOLDED_ROWS
    return table[:whole].reshape(-1, _FOLDED_ROWS * table.shape[1]), table[whole:]
