"""What every attributor takes and gives."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from rca_shapley.arrays import Floats, Ints, Mask
from rca_shapley.errors import RcaError, check_whole
from rca_shapley.games.base import BATCH_CELLS, Game

_SECONDS_BEFORE_PROGRESS = 2.0


@dataclass(frozen=True, eq=False)
class Attribution:
    """A contribution for each player, with how it was found and what it cost."""

    values: Floats
    stderr: Floats | None = None
    """Standard errors; None where nothing was sampled."""
    evaluations: int = 0
    method: str = ""
    exact: bool = False
    undefined: bool = False
    """Whether a coalition left the measure undefined, and so at its reference value."""


class Attributor(ABC):
    """A game in; contributions, standard errors and evaluations spent out."""

    complete: ClassVar[bool] = True
    """Whether contributions add up to the change. If so, that is checked at run time."""

    @abstractmethod
    def attribute(self, game: Game) -> Attribution: ...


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
        if self.budget is not None and self.budget < least:
            raise RcaError(
                f"A budget of {self.budget:,} is too small for {players:,} changed players: "
                f"give at least {least:,}, or leave it out."
            )
        return default if self.budget is None else self.budget


class Worth:
    """A game as enumeration and sampling see it: dummies dropped, the empty coalition at 0.

    A coalition that leaves the measure undefined is worth 0, as if nothing had changed.
    """

    def __init__(self, game: Game) -> None:
        self._game = game
        self._active = game.active()
        self._base, top = game.ends()
        self._undefined = game.fallback_used()
        self._evaluations = 0
        self.n = len(self._active)
        self.change = top - self._base

    def of(self, coalitions: Mask) -> Floats:
        if self.n < self._game.n_players:
            everyone = np.zeros((len(coalitions), self._game.n_players), bool)
            everyone[:, self._active] = coalitions
            coalitions = everyone
        return self._settle(self._game(coalitions))

    def along(self, orders: Ints) -> Floats:
        return self._settle(self._game.walk(self._active[orders]))

    def alone(self) -> Floats:
        return self._settle(self._game.alone(self._active))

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

    def _settle(self, values: Floats) -> Floats:
        self._evaluations += values.size
        worth = values - self._base
        defined = np.isfinite(worth)
        if not defined.all():
            self._undefined = True
            worth[~defined] = 0.0
        return worth
