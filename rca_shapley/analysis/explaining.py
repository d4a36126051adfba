"""From games to an explanation."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np
import pandas as pd

from rca_shapley.analysis.effects import (
    attribute_somehow,
    scaled_effects,
    scaled_games,
    volume_note,
)
from rca_shapley.analysis.factors import factor_cube, multipliers
from rca_shapley.attributors.auto import Auto
from rca_shapley.attributors.base import Attribution, Attributor
from rca_shapley.attributors.checked import run_attributor
from rca_shapley.attributors.path import PoleError
from rca_shapley.attributors.permutation import Permutation
from rca_shapley.cube import Cube
from rca_shapley.errors import RcaWarning
from rca_shapley.games.additive import AdditiveGame
from rca_shapley.games.base import Game, Players, player_shape
from rca_shapley.games.general import CellSummaries
from rca_shapley.games.players import player_columns
from rca_shapley.measures.formula import Linear
from rca_shapley.results.estimate import Estimate
from rca_shapley.results.explanation import ExplainedFactor, Explanation
from rca_shapley.results.grouping import Grouping, segment_index

UNDEFINED_NOTE = (
    "Some mixes of reference and target leave the measure undefined (no rows, or a zero "
    "denominator); what was undefined kept its reference value."
)


def explain_references(
    cube: Cube, attributor: Attributor, *, players: Players = "both", index: pd.Index | None = None
) -> Explanation:
    """Explain the change from each of a cube's reference periods, and average."""
    formula, history = cube.formula, cube.history
    plain = cube.summaries is None and type(attributor) is Auto and players == "both"
    if plain and history is not None and isinstance(formula, Linear):
        # The mean of linear splits is the split of the mean, so a thousand references cost one.
        mean = explain_cube(cube, [cube.game()], attributor, index=index)
        each = (cube.target - history) * formula.weights
        return replace(
            mean,
            estimate=replace(mean.estimate, per_reference=each),
            grouping=replace(mean.grouping, each_reference=True),
        )
    return explain_cube(cube, _games(cube, players), attributor, players=players, index=index)


def explain_leaves(cube: Cube, seed: int = 0) -> Explanation:
    """The change from a cube's one reference, split over its leaves."""
    try:
        return explain_cube(cube, [cube.game()], Auto(seed=seed))
    except PoleError:
        return explain_cube(cube, [cube.game()], Permutation(seed=seed))


def explain_cube(
    cube: Cube,
    games: Sequence[Game],
    attributor: Attributor,
    *,
    players: Players = "both",
    index: pd.Index | None = None,
) -> Explanation:
    """Attribute one game for each reference and average them (Expected Shapley)."""
    results = [run_attributor(attributor, game) for game in games]
    why = _averaged(cube, games, results, players, index)
    if why.notes:
        warnings.warn(UNDEFINED_NOTE, RcaWarning, stacklevel=3)
    why = _with_effects(why, games, attributor, players)
    return _with_factors(why, attributor) if cube.formula.factors else why


def _games(cube: Cube, players: Players) -> list[Game]:
    """A game for each reference period."""
    if isinstance(cube.summaries, CellSummaries):
        return cube.summaries.games(players)
    references = [cube.reference] if cube.history is None else cube.history
    return [AdditiveGame(each, cube.target, cube.formula, players=players) for each in references]


def _averaged(
    cube: Cube,
    games: Sequence[Game],
    results: Sequence[Attribution],
    players: Players,
    index: pd.Index | None,
) -> Explanation:
    names = player_columns(cube.formula)
    shape = player_shape(players, len(cube), len(names))
    estimate = Estimate.mean_of(
        [result.values.reshape(shape) for result in results],
        [result.stderr.reshape(shape) for result in results if result.stderr is not None],
    )
    by = () if players == "submeasures" else cube.dimensions
    if index is None or not by:
        index = segment_index(cube.cuboid(by))
    columns = _column_index((cube.formula.text,) if players == "segments" else names).copy()
    ends = np.array([game.ends() for game in games])
    return Explanation(
        measure=cube.formula.text,
        name=cube.formula.name,
        kind=cube.kind,
        reference_value=float(ends[:, 0].mean()),
        target_value=float(ends[0, 1]),
        method=min(results, key=lambda result: result.exact).method,
        exact=all(result.exact for result in results),
        evaluations=sum(result.evaluations for result in results),
        by=by,
        contributions=pd.DataFrame(estimate.values, index, columns, copy=False),
        notes=(UNDEFINED_NOTE,) * any(result.undefined for result in results),
        estimate=estimate,
        grouping=Grouping(cube, by, each_reference=len(games) > 1),
    )


def _with_effects(
    why: Explanation, games: Sequence[Game], attributor: Attributor, players: Players
) -> Explanation:
    """Sums need no scaling, and a ratio's has a closed form. Other measures are played again."""
    if why.kind in ("linear", "ratio") or len(why.contributions) == 1:
        return why
    rows = why.grouping
    scaled = scaled_games(rows, games, players)
    if scaled is None:
        # A product's volume is a factor of its own.
        note = None if rows.cube.formula.factors else volume_note(rows)
        return replace(why, notes=(*why.notes, note)) if note else why
    if scaled == list(games):
        return why
    return replace(why, scaled=scaled_effects(rows, games, scaled, attributor))


def _with_factors(why: Explanation, attributor: Attributor) -> Explanation:
    rows, method = why.grouping, Auto(seed=getattr(attributor, "seed", 0))
    players: Players = "segments" if why.by else "submeasures"
    separate, explained, ends = len(rows.leaf_references) > 1, [], []
    for factor in rows.cube.formula.factors:
        cube = factor_cube(rows.cube, factor.formula)
        games = _games(cube, players) if separate else [cube.game(players=players)]
        results = [attribute_somehow(method, game) for game in games]
        part = _averaged(cube, games, results, players, why.contributions.index)
        explained.append(_with_effects(replace(part, name=factor.name), games, method, players))
        ends.append([game.ends() for game in games])
    worths = np.array([multipliers(*each.T) for each in np.swapaxes(ends, 0, 1)])
    names = [factor.name for factor in rows.cube.formula.factors]
    notes = [note for part in (why, *explained) for note in part.notes]
    return replace(
        why,
        factors=tuple(map(ExplainedFactor, names, explained, worths.T)),
        notes=tuple(dict.fromkeys(notes)),
    )


@lru_cache(maxsize=64)
def _column_index(names: tuple[str, ...]) -> pd.Index:
    """Building an index of text takes as long as attributing a small game."""
    return pd.Index(names)
