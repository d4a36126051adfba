"""From a cube to an `Explanation`.

An attributor plays one game for each reference period, and the results are averaged. The effects
(see `attributors.effects`) and the factors of a product are then added.
"""

import warnings
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache

import numpy as np
import pandas as pd

from rca_shapley.arrays import Floats, Mask
from rca_shapley.attributors.aumann import PoleError
from rca_shapley.attributors.auto import Auto
from rca_shapley.attributors.base import Attribution, Attributor, run_attributor
from rca_shapley.attributors.effects import (
    cell_totals,
    scaled_game,
    scaled_summaries,
    spread_remainder,
)
from rca_shapley.attributors.permutation import Permutation
from rca_shapley.cube import Cube
from rca_shapley.errors import RcaError, RcaWarning
from rca_shapley.games.additive import AdditiveGame
from rca_shapley.games.base import Game, Players, player_columns, player_shape
from rca_shapley.games.cells import Cells
from rca_shapley.games.non_additive import CellSummaries
from rca_shapley.games.summaries import RowCells, SumCells
from rca_shapley.measures.formula import Formula, Linear, Ratio
from rca_shapley.results.base import Estimate
from rca_shapley.results.explanation import ExplainedFactor, Explanation
from rca_shapley.results.grouping import Grouping, segment_index

UNDEFINED_NOTE = (
    "Some mixes of reference and target leave the measure undefined (no rows, or a zero "
    "denominator); what was undefined kept its reference value."
)
# A smaller relative move of the volume shifts too little blame to mention.
_NOTABLE_GROWTH = 0.02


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
    return explain_cube(
        cube, _reference_games(cube, players), attributor, players=players, index=index
    )


def explain_leaves(cube: Cube, seed: int = 0) -> Explanation:
    """Split the change from a cube's one reference over its leaves, for a search's result.

    The user chose no method here, so a pole on the path leads to sampling and not to an error.
    """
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
    why = _mean_explanation(cube, games, results, players, index)
    if why.notes:
        warnings.warn(UNDEFINED_NOTE, RcaWarning, stacklevel=3)
    why = _with_effects(why, games, attributor, players)
    return _with_factors(why, attributor) if cube.formula.factors else why


def _reference_games(cube: Cube, players: Players) -> list[Game]:
    """Return a game for each reference period."""
    if isinstance(cube.summaries, CellSummaries):
        return cube.summaries.games(players)
    references = [cube.reference] if cube.history is None else cube.history
    return [AdditiveGame(each, cube.target, cube.formula, players=players) for each in references]


def _mean_explanation(
    cube: Cube,
    games: Sequence[Game],
    results: Sequence[Attribution],
    players: Players,
    index: pd.Index | None,
) -> Explanation:
    """Return the explanation whose contributions are the mean of each game's attribution."""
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
        notes=(UNDEFINED_NOTE,) if any(result.undefined for result in results) else (),
        estimate=estimate,
        grouping=Grouping(cube, by, each_reference=len(games) > 1),
    )


@lru_cache(maxsize=64)
def _column_index(names: tuple[str, ...]) -> pd.Index:
    """Return a cached index: building one of text takes as long as attributing a small game."""
    return pd.Index(names)


def _with_effects(
    why: Explanation, games: Sequence[Game], attributor: Attributor, players: Players
) -> Explanation:
    """Add the effects of a measure that needs a second game, at the reference's volume.

    A sum needs no scaling, and `Explanation` computes a ratio's effects in closed form.
    """
    if why.kind in ("linear", "ratio") or len(why.contributions) == 1:
        return why
    rows = why.grouping
    scaled = _scaled_games(rows, games, players)
    if scaled is None:
        # A product's volume is a factor of its own.
        note = None if rows.cube.formula.factors else _volume_note(rows)
        return replace(why, notes=(*why.notes, note)) if note else why
    if scaled == list(games):
        return why
    return replace(why, scaled=_scaled_effects(rows, games, scaled, attributor))


def _scaled_games(rows: Grouping, games: Sequence[Game], players: Players) -> list[Game] | None:
    """Return the games at their references' volumes, or None if the measure cannot be scaled.

    A game whose volume did not move is returned itself.
    """
    summaries = rows.cube.summaries
    if not isinstance(summaries, CellSummaries):
        scaled = [scaled_game(game) for game in games if isinstance(game, AdditiveGame)]
        return None if None in scaled else [game for game in scaled if game]
    at_volume = scaled_summaries(summaries)
    if at_volume is None:
        return None
    if at_volume is summaries:
        return list(games)
    return at_volume.games(players) if rows.each_reference else [at_volume.game(players)]


def _scaled_effects(
    rows: Grouping, games: Sequence[Game], scaled: Sequence[Game], attributor: Attributor
) -> Estimate:
    """Attribute the scaled games, and add up each segment's players."""
    values, errors = [], []
    for game, at_volume in zip(games, scaled, strict=True):
        result, shape = _attribute_with_fallback(attributor, at_volume), (len(rows.cube), -1)
        sampled = None if result.stderr is None else result.stderr.reshape(shape)
        totals = Estimate(result.values.reshape(shape), sampled).row_sums()
        values.append(
            spread_remainder(totals.values, game.ends()[1] - at_volume.ends()[1], rows.sizes)
        )
        errors.append(totals.stderr)
    return Estimate.mean_of(values, errors)


def _attribute_with_fallback(attributor: Attributor, game: Game) -> Attribution:
    """Attribute a derived game with the user's method, or else `Auto`, or else `Permutation`.

    The user chose the method and the budget for the original game, and they may not suit this one.
    """
    seed = getattr(attributor, "seed", 0)
    for method in (attributor, Auto(seed=seed)):
        with suppress(RcaError):
            return run_attributor(method, game)
    return run_attributor(Permutation(seed=seed), game)


def _volume_note(rows: Grouping) -> str | None:
    """Return a note that effects include growth, if an unscalable measure's volume moved."""
    cube, summaries = rows.cube, rows.cube.summaries
    if isinstance(summaries, CellSummaries):
        parts, ends = summaries.cells[-1], cell_totals(summaries.cells[-1])
        if isinstance(cube.formula, Linear) and not any(map(_is_row_statistic, parts)):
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


def _is_row_statistic(part: Cells) -> bool:
    """Return True for a sub-measure such as a quantile, which describes rows and counts nothing."""
    return isinstance(part, RowCells) or part.rows is not None


def _with_factors(why: Explanation, attributor: Attributor) -> Explanation:
    """Add each factor of a product, explained as a measure of its own, with its multipliers."""
    rows, method = why.grouping, Auto(seed=getattr(attributor, "seed", 0))
    players: Players = "segments" if why.by else "submeasures"
    separate, explained, ends = len(rows.leaf_references) > 1, [], []
    for factor in rows.cube.formula.factors:
        cube = _factor_cube(rows.cube, factor.formula)
        games = _reference_games(cube, players) if separate else [cube.game(players=players)]
        results = [_attribute_with_fallback(method, game) for game in games]
        part = _mean_explanation(cube, games, results, players, why.contributions.index)
        explained.append(_with_effects(replace(part, name=factor.name), games, method, players))
        ends.append([game.ends() for game in games])
    per_reference = np.array([_factor_multipliers(*each.T) for each in np.swapaxes(ends, 0, 1)])
    names = [factor.name for factor in rows.cube.formula.factors]
    notes = [note for part in (why, *explained) for note in part.notes]
    return replace(
        why,
        factors=tuple(map(ExplainedFactor, names, explained, per_reference.T)),
        notes=tuple(dict.fromkeys(notes)),
    )


def _factor_cube(cube: Cube, factor: Formula) -> Cube:
    """Return the same leaves with one factor as their measure, and unused sub-measures zeroed."""
    summaries = cube.summaries
    if not isinstance(summaries, CellSummaries):
        return replace(cube, formula=factor, given_forecast=None, past=None)
    totals = cell_totals(summaries.cells[0])
    used, nothing = _used_submeasures(factor, totals), SumCells(*np.zeros((2, len(cube))))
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


def _used_submeasures(factor: Formula, totals: Floats) -> Mask:
    """Return a mask of the sub-measures on which a factor depends."""
    if isinstance(factor, Linear):
        return factor.weights != 0
    if isinstance(factor, Ratio):
        return (factor.numerator != 0) | (factor.denominator != 0)
    # A sub-measure is ignored if the factor is the same without it, and when it is huge.
    alone = np.eye(totals.shape[1], dtype=bool)[:, None]
    trials = [factor(np.where(alone, value, totals)) for value in (np.nan, 0.0, 1e30)]
    return (np.stack(trials) != factor(totals)).any(axis=(0, 2))


def _factor_multipliers(before: Floats, after: Floats) -> Floats:
    """Return, for each factor, the number by which its change is multiplied in its Shapley value.

        m_i = ∫₀¹ Π_{j≠i} (x_j + t · Δx_j) dt

    This is the multilinear extension of Owen, "Multilinear Extensions of Games" (1972). The
    integrand is a polynomial, which Gauss–Legendre quadrature integrates exactly.
    """
    nodes, weights = np.polynomial.legendre.leggauss(len(before))
    path = before + (nodes[:, None] + 1) / 2 * (after - before)
    others = np.where(np.eye(len(before), dtype=bool), 1.0, path[:, None, :])
    return weights @ others.prod(axis=2) / 2
