"""From games to an explanation."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np
import pandas as pd

from rca_shapley.attributors.auto import Auto
from rca_shapley.attributors.base import Attributor
from rca_shapley.attributors.checked import run_attributor
from rca_shapley.cube import Cube
from rca_shapley.errors import RcaWarning
from rca_shapley.games.additive import AdditiveGame
from rca_shapley.games.base import Game, Players, player_shape
from rca_shapley.games.general import CellSummaries
from rca_shapley.games.players import player_columns
from rca_shapley.measures.formula import Linear
from rca_shapley.results.estimate import Estimate
from rca_shapley.results.explanation import Explanation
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
    if isinstance(cube.summaries, CellSummaries):
        games = cube.summaries.games(players)
    elif history is None:
        games = [cube.game(players=players)]
    elif isinstance(formula, Linear) and type(attributor) is Auto and players == "both":
        # The mean of linear splits is the split of the mean, so a thousand references cost one.
        mean = explain_cube(cube, [cube.game()], attributor, index=index)
        each = (cube.target - history) * formula.weights
        return replace(
            mean,
            estimate=replace(mean.estimate, per_reference=each),
            grouping=replace(mean.grouping, each_reference=True),
        )
    else:
        games = [AdditiveGame(each, cube.target, formula, players=players) for each in history]
    return explain_cube(cube, games, attributor, players=players, index=index)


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
    names = player_columns(cube.formula)
    shape = player_shape(players, len(cube), len(names))
    estimate = Estimate.mean_of(
        [result.values.reshape(shape) for result in results],
        [result.stderr.reshape(shape) for result in results if result.stderr is not None],
    )
    by = () if players == "submeasures" else cube.dimensions
    if index is None or not by:
        index = segment_index(cube.cuboid(by))
    columns = (cube.formula.text,) if players == "segments" else names
    undefined = any(result.undefined for result in results)
    if undefined:
        warnings.warn(UNDEFINED_NOTE, RcaWarning, stacklevel=3)
    ends = np.array([game.ends() for game in games])
    return Explanation(
        measure=cube.formula.text,
        kind=cube.kind,
        reference_value=float(ends[:, 0].mean()),
        target_value=float(ends[0, 1]),
        method=min(results, key=lambda result: result.exact).method,
        exact=all(result.exact for result in results),
        evaluations=sum(result.evaluations for result in results),
        by=by,
        contributions=pd.DataFrame(
            estimate.values, index, _column_index(columns).copy(), copy=False
        ),
        notes=(UNDEFINED_NOTE,) * undefined,
        estimate=estimate,
        grouping=Grouping(cube, by, each_reference=len(games) > 1),
    )


@lru_cache(maxsize=64)
def _column_index(names: tuple[str, ...]) -> pd.Index:
    """Building an index of text takes as long as attributing a small game."""
    return pd.Index(names)
