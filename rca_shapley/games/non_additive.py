"""The game of a non-additive measure, played on cell summaries."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rca_shapley.arrays import Floats, Ints, Mask
from rca_shapley.games.base import (
    Game,
    Players,
    cancelling_terms,
    column_members,
    player_shape,
    snap_to_target,
)
from rca_shapley.games.cells import Cells
from rca_shapley.measures.formula import Formula, Linear


class CellGame(Game):
    """The game of a formula whose sub-measures are recomputed from cell summaries.

    A sub-measure that a coalition leaves without rows keeps its reference value.
    """

    def __init__(self, cells: Sequence[Cells], formula: Formula, players: Players) -> None:
        self._cells = cells
        self._formula = formula
        self._players = players
        self._members = column_members(formula)
        self._shape = player_shape(players, cells[0].size, len(self._members))
        self.n_players = self._shape[0] * self._shape[1]
        self.costly = any(part.costly for part in cells)
        self._ends = np.stack([part.ends() for part in cells], axis=1)
        self._sizes = np.fmax(np.abs(self._ends), np.transpose([c.term_sizes() for c in cells]))
        self._moving = self._by_player(np.stack([part.changed for part in cells], axis=1)) > 0

    def __call__(self, coalitions: Mask) -> Floats:
        switched = self._by_cell(coalitions)
        totals = [part.mixed(switched[..., j]) for j, part in enumerate(self._cells)]
        return self._measure(np.stack(totals, axis=-1), np.all(coalitions | ~self._moving, axis=1))

    def ends(self) -> tuple[float, float]:
        before, after = self._formula(self._ends)
        return float(before), float(after)

    def active(self) -> Ints:
        return np.flatnonzero(self._moving)

    def walk(self, orders: Ints) -> Floats:
        steps = orders.shape[1]
        totals = np.empty((*orders.shape, len(self._cells)))
        for order, walked in zip(orders, totals, strict=True):
            times = np.full(self.n_players, steps)
            times[order] = np.arange(steps)
            for j, (part, own) in enumerate(zip(self._cells, self._by_cell(times).T, strict=True)):
                walked[:, j] = part.walk(own, steps)
        return self._measure(totals, np.s_[:, np.count_nonzero(self._moving) - 1 :])

    def closed_form(self) -> Floats | None:
        return self._closed_form

    def magnitude(self) -> float:
        return cancelling_terms(self._formula, self._ends, self._sizes)

    def fallback_used(self) -> bool:
        return self._players != "submeasures" and any(part.can_be_empty for part in self._cells)

    @cached_property
    def _closed_form(self) -> Floats | None:
        """The Shapley values by linearity, if the formula is linear and each part has its own."""
        if not isinstance(self._formula, Linear):
            return None
        if self._players == "submeasures":
            return self._members @ ((self._ends[1] - self._ends[0]) * self._formula.weights)
        values = [part.shapley() for part in self._cells]
        solved = [each for each in values if each is not None]
        if len(solved) < len(values):
            return None
        return self._by_player(np.stack(solved, axis=1) * self._formula.weights)

    def _by_cell(self, by_player: np.ndarray) -> np.ndarray:
        """Spread an array over players into one over (segments, sub-measures)."""
        batch = by_player.shape[:-1]
        table = by_player.reshape(*batch, *self._shape)
        if self._players != "segments":
            table = table[..., self._members.argmax(axis=0)]
        return np.broadcast_to(table, (*batch, self._cells[0].size, len(self._cells)))

    def _by_player(self, table: np.ndarray) -> np.ndarray:
        """Sum a (segments, sub-measures) table into one value for each player."""
        table = table @ self._members.T
        if self._players == "both":
            return table.ravel()
        return table.sum(axis=1 if self._players == "segments" else 0)

    def _measure(self, totals: Floats, is_grand_coalition: Mask | tuple[slice, slice]) -> Floats:
        """Return the formula of the totals, with the reference value for any that is NaN."""
        totals[is_grand_coalition] = snap_to_target(
            totals[is_grand_coalition], self._ends[1], self._sizes.sum(axis=0)
        )
        return self._formula(np.where(np.isnan(totals), self._ends[0], totals))


class MeanGame(Game):
    """The mean of several games, whose Shapley values are the mean of theirs."""

    def __init__(self, games: Sequence[Game]) -> None:
        self._games = games
        self.n_players = games[0].n_players
        self.costly = any(game.costly for game in games)

    def __call__(self, coalitions: Mask) -> Floats:
        return np.mean([game(coalitions) for game in self._games], axis=0)

    def ends(self) -> tuple[float, float]:
        before, after = np.mean([game.ends() for game in self._games], axis=0)
        return float(before), float(after)

    def active(self) -> Ints:
        return np.unique(np.concatenate([game.active() for game in self._games]))

    def walk(self, orders: Ints) -> Floats:
        return np.mean([game.walk(orders) for game in self._games], axis=0)

    def closed_form(self) -> Floats | None:
        solved = [values for game in self._games if (values := game.closed_form()) is not None]
        return np.mean(solved, axis=0) if len(solved) == len(self._games) else None

    def magnitude(self) -> float:
        return max(game.magnitude() for game in self._games)

    def fallback_used(self) -> bool:
        return any(game.fallback_used() for game in self._games)


@dataclass(frozen=True)
class CellSummaries:
    """For each reference period, each sub-measure's cells in it and in the target."""

    cells: Sequence[Sequence[Cells]]
    formula: Formula

    def games(self, players: Players) -> list[Game]:
        """Return one game for each reference period."""
        return [CellGame(parts, self.formula, players) for parts in self.cells]

    def game(self, players: Players) -> Game:
        """Return the game against all reference periods, which is the mean of their games."""
        games = self.games(players)
        return games[0] if len(games) == 1 else MeanGame(games)

    def series(self, leaves: Mask) -> Floats:
        """Return the measure of some leaves in each reference period, and then in the target."""
        chosen = np.kron(np.eye(2, dtype=bool), leaves)
        totals = [[part.value(chosen) for part in parts] for parts in self.cells]
        pairs = self.formula(np.transpose(totals, (0, 2, 1)))
        return np.append(pairs[:, 0], pairs[0, 1])
