"""The attributor interface, and what its implementations share.

`run_attributor` is the one way to call an attributor: it checks the game and the result.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from rca_shapley.arrays import Floats, Ints, Mask
from rca_shapley.errors import RcaError, check_whole
from rca_shapley.games.base import BATCH_CELLS, ROUNDING, Game

RELATIVE_TOLERANCE = 1e-9
_SECONDS_BEFORE_PROGRESS = 2.0


@dataclass(frozen=True, eq=False)
class Attribution:
    """What an attributor returns: a contribution for each player, and how it was found.

    Args:
        values: One contribution for each player.
        stderr: Their standard errors, such that a value ± 1.96 errors is a 95% interval. NaN where
            too little was sampled to know, and None if nothing was sampled.
        evaluations: How many coalitions were evaluated.
        method: The method's name; by default, that of the attributor's class.
        exact: Whether the values are free of sampling and discretisation error.
        undefined: Whether a coalition left the measure undefined, and so at its reference value.

    Example:
        >>> import numpy as np
        >>> from rca_shapley import Attribution
        >>> Attribution(np.array([2.0, -0.5]), exact=True).values.tolist()
        [2.0, -0.5]
    """

    values: Floats
    stderr: Floats | None = None
    evaluations: int = 0
    method: str = ""
    exact: bool = False
    undefined: bool = False


class Attributor(ABC):
    """A way to split a game's change over its players. Subclass it, and pass it as `method`.

    Example:
        >>> import numpy as np
        >>> import rca_shapley as rca
        >>> class InOrder(rca.Attributor):
        ...     def attribute(self, game):
        ...         steps = game.walk(np.arange(game.n_players)[None])[0]
        ...         return rca.Attribution(np.diff(steps, prepend=game.ends()[0]))
        >>> rca.attribute([[1, 2]], [[3, 4]], "a * b", method=InOrder()).by_submeasure.tolist()
        [4.0, 6.0]
    """

    complete: ClassVar[bool] = True
    """Whether contributions add up to the change. If so, that is checked at run time."""
    fixed_volume: ClassVar[bool] = False
    """Whether it scales the target to the reference's volume, so that shares of it matter."""

    @abstractmethod
    def attribute(self, game: Game) -> Attribution:
        """Give each of the `game`'s players its contribution, or refuse with an `RcaError`."""


def run_attributor(attributor: Attributor, game: Game) -> Attribution:
    """Attribute a game whose two ends are defined, and check that contributions add up."""
    before, after = game.ends()
    for period, value in (("reference", before), ("target", after)):
        if not np.isfinite(value):
            raise RcaError(
                f"The measure is undefined in the {period} period, as with a zero total "
                "denominator. Choose another period or a wider selection."
            )
    result = attributor.attribute(game)
    name = type(attributor).__name__
    if not isinstance(result, Attribution) or np.shape(result.values) != (game.n_players,):
        raise RcaError(f"{name} must return an Attribution with one value for each player.")
    result = replace(result, values=np.asarray(result.values, float), method=result.method or name)
    total, change = float(result.values.sum()), after - before
    if not np.isfinite(total):
        raise RcaError(f"The method {result.method!r} gave contributions that are not finite.")
    excess = abs(total - change) - RELATIVE_TOLERANCE * abs(change)
    if getattr(attributor, "complete", True) and excess > 0:
        # A change near zero is the difference of larger numbers, and no more precise than they.
        size = abs(before) + abs(after) + np.abs(result.values).sum()
        if excess > ROUNDING * (size + game.magnitude()):
            raise RcaError(
                f"The contributions from {result.method!r} add up to {total!r}, but the change "
                f"is {change!r}."
            )
    return result


@dataclass(frozen=True, kw_only=True)
class Sampler(Attributor):
    """An attributor that may sample: `budget` is the most coalitions it evaluates."""

    budget: int | None = None
    seed: int = 0

    def __post_init__(self) -> None:
        if self.budget is not None:
            check_whole("budget", self.budget, least=1)
        check_whole("seed", self.seed, least=0)

    def budget_for(self, players: int, *, least: int, default: int) -> int:
        """Return the user's budget or the default, and refuse one below `least`."""
        if self.budget is not None and self.budget < least:
            raise RcaError(
                f"A budget of {self.budget:,} is too small for {players:,} changed players: "
                f"give at least {least:,}, or leave it out."
            )
        return default if self.budget is None else self.budget


class ReducedGame:
    """A game as enumeration and sampling need it: without dummy players, and with v(∅) = 0.

    A coalition that leaves the measure undefined is worth 0, as if nothing had changed. `n` is the
    number of players that are left, and `change` is the value of all of them together.
    """

    def __init__(self, game: Game) -> None:
        self._game = game
        self._active = game.active()
        self._base, top = game.ends()
        self._undefined = game.fallback_used()
        self._evaluations = 0
        self.n = len(self._active)
        self.change = top - self._base

    def values(self, coalitions: Mask) -> Floats:
        """Return the value of each coalition in a (coalitions, players) mask."""
        if self.n < self._game.n_players:
            everyone = np.zeros((len(coalitions), self._game.n_players), bool)
            everyone[:, self._active] = coalitions
            coalitions = everyone
        return self._relative(self._game(coalitions))

    def walk(self, orders: Ints) -> Floats:
        """Return the value after each player has joined, for each of some orders."""
        return self._relative(self._game.walk(self._active[orders]))

    def alone(self) -> Floats:
        """Return the value of each player by itself."""
        return self._relative(self._game.alone(self._active))

    def batches(self, count: int, cells_each: int | None = None) -> Iterator[slice]:
        """Cut `count` pieces of work into batches, with a progress bar if they take long."""
        step = max(1, BATCH_CELLS // max(cells_each or self._game.n_players, 1))
        if self._game.costly:
            step = min(step, max(1, count // 50))
        starts = range(0, count, step)
        if len(starts) > 1:
            from tqdm import tqdm

            starts = tqdm(
                starts, "attributing", delay=_SECONDS_BEFORE_PROGRESS, leave=False, disable=None
            )
        return (slice(start, min(start + step, count)) for start in starts)

    def result(
        self, method: str, values: Floats, stderr: Floats | None = None, *, exact: bool = False
    ) -> Attribution:
        """Return the attribution of the full game, in which dummy players get exactly 0."""
        return Attribution(
            values=self._with_dummies(values),
            stderr=None if stderr is None else self._with_dummies(stderr),
            evaluations=self._evaluations,
            method=method,
            exact=exact,
            undefined=self._undefined,
        )

    def _with_dummies(self, values: Floats) -> Floats:
        full = np.zeros(self._game.n_players)
        full[self._active] = values
        return full

    def _relative(self, values: Floats) -> Floats:
        """Subtract the reference value, set undefined values to 0, and count the evaluations."""
        self._evaluations += values.size
        worth = values - self._base
        defined = np.isfinite(worth)
        if not defined.all():
            self._undefined = True
            worth[~defined] = 0.0
        return worth
