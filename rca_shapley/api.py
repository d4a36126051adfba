"""`explain` and `localize`: from a table or a file to an answer."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from rca_shapley.attribution import explain_cube, explain_references
from rca_shapley.attributors.auto import Auto
from rca_shapley.attributors.base import Attributor
from rca_shapley.attributors.exact import Exact
from rca_shapley.attributors.path import PoleError
from rca_shapley.attributors.permutation import Permutation
from rca_shapley.causes import describe
from rca_shapley.cube import DIRECTION_SIGNS, Cube, Direction
from rca_shapley.errors import RcaError, RcaWarning, check_choice
from rca_shapley.explanation import Explanation
from rca_shapley.games.base import Players, player_shape
from rca_shapley.games.general import CellSummaries
from rca_shapley.localization import Localization
from rca_shapley.measures.measure import Aggregator, MeasureLike, build_measure
from rca_shapley.registry import get_attributor, get_search
from rca_shapley.scan.engine import open_source
from rca_shapley.scan.leaf_table import scan_leaf_table
from rca_shapley.scan.period_table import scan_period_table
from rca_shapley.scan.periods import PeriodRequest
from rca_shapley.scan.selection import Scanned, Selection
from rca_shapley.search import Search, run_search

_EARLIER_PERIODS_TO_LOCALIZE = 4


def explain(
    data: Any,
    measure: MeasureLike | None = None,
    *,
    by: str | Sequence[str] | None = None,
    period: str | None = None,
    reference: Any = None,
    target: Any = None,
    previous: int | None = None,
    grain: str | None = None,
    timezone: str | None = None,
    where: Mapping[str, Any] | None = None,
    bins: Mapping[str, int | Sequence[float]] | None = None,
    submeasures: Mapping[str, Aggregator] | None = None,
    read: Mapping[str, Any] | None = None,
    method: str | Attributor = "auto",
    budget: int | None = None,
    seed: int = 0,
    players: Players = "both",
) -> Explanation:
    """Split the change in a measure over segments and sub-measures.

    Args:
        data: A pandas, Polars or Arrow table, a file path or glob, a DuckDB relation, a Spark
            DataFrame, or a (reference, target) tuple of two of them.
        measure: A SQL aggregate expression, a function of the rows, or a formula of
            `submeasures`. A table with `real` and `predict` columns needs none.
        by: The dimensions; [] for none. By default, the columns with few values.
        period: The column that tells the reference from the target.
        reference: One period, a range "a..b" to pool, or a list to average over.
        target: The period, or range, to explain. By default the last.
        previous: Instead of `reference`, this many periods before the target. By default 1.
        grain: The bucket for times, such as "15min", "day" or "month".
        timezone: The zone of buckets and of times given without one. By default UTC.
        where: For some columns, the value or values to keep.
        bins: For some numeric columns, a number of bins or their edges. Each becomes a dimension.
        submeasures: Names for aggregates, each SQL, a function of the rows, or a
            (column, function) pair, that `measure` then uses.
        read: How to read a file, where it is ambiguous.
        method: An attributor's name, or an `Attributor`.
        budget: The most coalitions that a sampler evaluates for each reference.
        seed: Seeds the sampler.
        players: "both", "segments" or "submeasures".
    """
    attributor = get_attributor(method, budget=budget, seed=seed)
    player_shape(players, 1, 1)
    selection = Selection(
        measure=measure,
        submeasures=submeasures,
        by=by,
        period=period,
        periods=PeriodRequest(reference, target, previous, grain, timezone),
        where=where,
        bins=bins,
        closed_form_suffices=type(attributor) in (Auto, Exact),
    )
    scanned = _scan(data, read, selection)
    _check_defined(scanned, each_reference=True)
    return _labelled(explain_references(scanned.cube, attributor, players=players), scanned)


def localize(
    data: Any,
    measure: MeasureLike | None = None,
    *,
    by: str | Sequence[str] | None = None,
    period: str | None = None,
    reference: Any = None,
    target: Any = None,
    previous: int | None = None,
    grain: str | None = None,
    timezone: str | None = None,
    where: Mapping[str, Any] | None = None,
    bins: Mapping[str, int | Sequence[float]] | None = None,
    submeasures: Mapping[str, Aggregator] | None = None,
    read: Mapping[str, Any] | None = None,
    search: str | Search = "sift",
    scorer: str | Attributor = "original",
    params: Mapping[str, Any] | None = None,
    direction: Direction = "any",
    seed: int = 0,
) -> Localization:
    """Find the few segments behind the change in a measure.

    The data is selected as in `explain`, except that `previous` defaults to up to 4 periods. The
    forecast is the mean of the references.

    Args:
        search: A search's name, or a `Search`.
        scorer: "original", or an attributor that replaces the search's scoring module.
        params: Parameters for a search given by name.
        direction: Whether to name causes that push the measure "up", "down" or "any" way.
        seed: Seeds the search and the scorer.
    """
    finder = get_search(search, scorer=scorer, params=params, seed=seed)
    check_choice("direction", direction, DIRECTION_SIGNS)
    periods = PeriodRequest(
        reference, target, previous, grain, timezone, usual_previous=_EARLIER_PERIODS_TO_LOCALIZE
    )
    selection = Selection(
        measure=measure,
        submeasures=submeasures,
        by=by,
        period=period,
        periods=periods,
        where=where,
        bins=bins,
    )
    scanned = _scan(data, read, selection)
    _check_defined(scanned, each_reference=False)
    cube = replace(scanned.cube, direction=direction)
    answers = run_search(finder, cube)
    explanation = _labelled(_over_leaves(cube, seed), scanned)
    return describe(cube, explanation, answers, search=_name(search), scorer=_name(scorer))


def _scan(data: Any, read: Mapping[str, Any] | None, selection: Selection) -> Scanned:
    measure = None
    if selection.measure is not None:
        measure = build_measure(selection.measure, selection.submeasures)
    with open_source(data, read) as (table, dialect):
        if measure is None:
            scanned = scan_leaf_table(table, dialect, selection)
        else:
            scanned = scan_period_table(table, dialect, selection, measure)
    for message in scanned.warnings:
        warnings.warn(message, RcaWarning, stacklevel=3)
    return scanned


def _check_defined(scanned: Scanned, *, each_reference: bool) -> None:
    cube, everything = scanned.cube, np.ones(len(scanned.cube), bool)
    names = [*scanned.references, scanned.target]
    if isinstance(cube.summaries, CellSummaries):
        ends = np.array([game.ends() for game in cube.summaries.games("submeasures")])
        values = [*ends[:, 0], ends[0, 1]]
    elif each_reference:
        values = list(cube.series(everything))
    else:
        names, values = [", ".join(names[:-1]), names[-1]], list(cube.values(everything))
    for name, value in zip(names, values, strict=True):
        if not np.isfinite(value):
            raise RcaError(
                f"The measure {cube.formula.text} is undefined in the period {name}: a total "
                "denominator is zero there, or there are too few values. Choose another period "
                "or a wider selection."
            )


def _over_leaves(cube: Cube, seed: int) -> Explanation:
    try:
        return explain_cube(cube, [cube.game()], Auto(seed=seed))
    except PoleError:
        return explain_cube(cube, [cube.game()], Permutation(seed=seed))


def _labelled(explanation: Explanation, scanned: Scanned) -> Explanation:
    return replace(
        explanation,
        reference_periods=scanned.references,
        target_period=scanned.target,
        notes=(*scanned.notes, *scanned.warnings, *explanation.notes),
        exact=explanation.exact and scanned.exact,
    )


def _name(given: Any) -> str:
    if isinstance(given, str):
        return given
    return given.__name__ if isinstance(given, type) else type(given).__name__
