"""The factors of a product: the cube of each, and what its change is multiplied by.

From games to an explanation.
"""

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
from rca_shapley.arrays import Floats, Mask
from rca_shapley.attributors.aumann import PoleError
from rca_shapley.attributors.auto import Auto
from rca_shapley.attributors.base import Attribution, Attributor, run_attributor
from rca_shapley.attributors.permutation import Permutation
from rca_shapley.cube import Cube
from rca_shapley.errors import RcaWarning
from rca_shapley.games.additive import AdditiveGame
from rca_shapley.games.base import Game, Players, player_columns, player_shape
from rca_shapley.games.non_additive import CellSummaries
from rca_shapley.games.summaries import SumCells
from rca_shapley.measures.formula import Formula, Linear, Ratio
from rca_shapley.results.base import Estimate
from rca_shapley.results.explanation import ExplainedFactor, Explanation
from rca_shapley.results.grouping import Grouping, segment_index


def multipliers(before: Floats, after: Floats) -> Floats:
    """For each factor, the Shapley-weighted mean of the other factors' product.

    For a product that is the mean along the straight path: a polynomial, which Gauss–Legendre
    quadrature integrates exactly.
    """
    nodes, weights = np.polynomial.legendre.leggauss(len(before))
    path = before + (nodes[:, None] + 1) / 2 * (after - before)
    others = np.where(np.eye(len(before), dtype=bool), 1.0, path[:, None, :])
    return weights @ others.prod(axis=2) / 2


def factor_cube(cube: Cube, factor: Formula) -> Cube:
    """The same leaves with one factor as their measure. Sub-measures that it ignores are zero."""
    summaries = cube.summaries
    if not isinstance(summaries, CellSummaries):
        return replace(cube, formula=factor, given_forecast=None, past=None)
    totals = np.stack([part.ends() for part in summaries.cells[0]], axis=1)
    used, nothing = _used(factor, totals), SumCells(*np.zeros((2, len(cube))))
    cells = [
        [part if needed else nothing for part, needed in zip(parts, used, strict=True)]
        for parts in summaries.cells
    ]
    additive = all(isinstance(part, SumCells) for part in cells[0])
    return replace(
        cube,
        formula=factor,
        reference=np.where(used, cube.reference, 0.0),
        target=np.where(used, cube.target, 0.0),
        history=None if cube.history is None else np.where(used, cube.history, 0.0),
        summaries=None if additive else CellSummaries(cells, factor),
        given_forecast=None,
        past=None,
    )


def _used(factor: Formula, totals: Floats) -> Mask:
    if isinstance(factor, Linear):
        return factor.weights != 0
    if isinstance(factor, Ratio):
        return (factor.numerator != 0) | (factor.denominator != 0)
    # A sub-measure is ignored if the factor is the same without it, and when it is vast.
    alone = np.eye(totals.shape[1], dtype=bool)[:, None]
    trials = [factor(np.where(alone, value, totals)) for value in (np.nan, 0.0, 1e30)]
    return (np.stack(trials) != factor(totals)).any(axis=(0, 2))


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
