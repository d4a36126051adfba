"""Effects: each segment's blame, which traffic that grows alike everywhere cannot move."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from rca_shapley.arrays import Floats
from rca_shapley.attributors.auto import Auto
from rca_shapley.attributors.base import Attribution, Attributor, run_attributor
from rca_shapley.attributors.permutation import Permutation
from rca_shapley.attributors.rate_mix import scaled_game, volume_weights, with_leftover
from rca_shapley.errors import RcaError
from rca_shapley.games.additive import AdditiveGame
from rca_shapley.games.base import Game, Players
from rca_shapley.games.non_additive import CellSummaries
from rca_shapley.games.summaries import Cells, RowCells
from rca_shapley.measures.formula import Formula, Linear
from rca_shapley.results.base import Estimate
from rca_shapley.results.grouping import Grouping

# A smaller relative move of the volume shifts too little blame to mention.
_NOTABLE_GROWTH = 0.02


def scaled_games(rows: Grouping, games: Sequence[Game], players: Players) -> list[Game] | None:
    """The games at their references' volumes; None if the measure has no such scaling.

    A game whose volume did not move is returned itself.
    """
    summaries = rows.cube.summaries
    if not isinstance(summaries, CellSummaries):
        scaled = [scaled_game(game) for game in games if isinstance(game, AdditiveGame)]
        return None if None in scaled else [game for game in scaled if game]
    cells = [_scaled_cells(parts, summaries.formula) for parts in summaries.cells]
    if None in cells:
        return None
    if cells == [list(parts) for parts in summaries.cells]:
        return list(games)
    level = CellSummaries([parts for parts in cells if parts], summaries.formula)
    return level.games(players) if rows.each_reference else [level.game(players)]


def scaled_effects(
    rows: Grouping, games: Sequence[Game], scaled: Sequence[Game], attributor: Attributor
) -> Estimate:
    """Attribute the scaled games, and add up each segment's players."""
    values, errors = [], []
    for game, level in zip(games, scaled, strict=True):
        result, shape = attribute_somehow(attributor, level), (len(rows.cube), -1)
        sampled = None if result.stderr is None else result.stderr.reshape(shape)
        totals = Estimate(result.values.reshape(shape), sampled).row_sums()
        values.append(with_leftover(totals.values, game.ends()[1] - level.ends()[1], rows.sizes))
        errors.append(totals.stderr)
    return Estimate.mean_of(values, errors)


def attribute_somehow(attributor: Attributor, game: Game) -> Attribution:
    """Attribute a game that the user did not set, which their method or budget may not suit."""
    seed = getattr(attributor, "seed", 0)
    for method in (attributor, Auto(seed=seed)):
        with suppress(RcaError):
            return run_attributor(method, game)
    return run_attributor(Permutation(seed=seed), game)


def volume_note(rows: Grouping) -> str | None:
    """A caution for a measure that has no scaling, if its volume moved."""
    cube, summaries = rows.cube, rows.cube.summaries
    if isinstance(summaries, CellSummaries):
        parts, ends = summaries.cells[-1], _ends(summaries.cells[-1])
        if isinstance(cube.formula, Linear) and not any(map(_is_typical_value, parts)):
            return None  # Growth is the very change that a count measures.
    else:
        ends = np.stack([cube.reference.sum(axis=0), cube.target.sum(axis=0)])
    volumes = cube.formula.denominators(ends)
    if cube.rows is not None:
        volumes.append(np.array([cube.rows[:-1].sum(axis=1).mean(), cube.rows[-1].sum()]))
    growths = (after / before - 1 for before, after in volumes if before * after > 0)
    growth = next((each for each in growths if abs(each) > _NOTABLE_GROWTH), None)
    if growth is None:
        return None
    return (
        f"Volume {'rose' if growth > 0 else 'fell'} by {abs(growth):.0%}, and {cube.formula.text} "
        "cannot be scaled to a fixed volume: a segment's effect includes growing or shrinking "
        "along with the rest."
    )


def _is_typical_value(part: Cells) -> bool:
    return isinstance(part, RowCells) or part.rows is not None


def _ends(parts: Sequence[Cells]) -> Floats:
    return np.stack([part.ends() for part in parts], axis=1)


def _scaled_cells(parts: Sequence[Cells], formula: Formula) -> list[Cells] | None:
    if any(part.degree is None for part in parts):
        return None
    weights = volume_weights(formula, _ends(parts), np.array([part.degree == 1 for part in parts]))
    if weights is None:
        return None
    for position, part in enumerate(parts):
        if part.rows is not None and part.rows.all():
            weights[position] = part.rows[0] / part.rows[1]
    return [part if w == 1 else part.rescaled(w) for part, w in zip(parts, weights, strict=True)]
