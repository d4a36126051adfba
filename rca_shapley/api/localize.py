"""`localize`: where did a measure change?"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from rca_shapley.analysis.describing import describe
from rca_shapley.analysis.explaining import explain_cube
from rca_shapley.api.scanning import check_defined, labelled, scan_source
from rca_shapley.attributors.auto import Auto
from rca_shapley.attributors.base import Attributor
from rca_shapley.attributors.path import PoleError
from rca_shapley.attributors.permutation import Permutation
from rca_shapley.cube import DIRECTION_SIGNS, Cube, Direction
from rca_shapley.errors import check_choice
from rca_shapley.measures.measure import Aggregator, MeasureLike
from rca_shapley.measures.rows import WhereLike
from rca_shapley.periods.request import PeriodRequest
from rca_shapley.registry import get_search
from rca_shapley.results.explanation import Explanation
from rca_shapley.results.localization import Localization
from rca_shapley.scan.selection import Selection
from rca_shapley.search import Search, run_search


def localize(
    data: Any,
    measure: MeasureLike | None = None,
    *,
    by: str | Sequence[str] | None = None,
    period: str | Sequence[str] | None = None,
    reference: Any = None,
    target: Any = None,
    previous: int | None = None,
    grain: str | None = None,
    timezone: str | None = None,
    week_start: str | None = None,
    fiscal_start: str | int | None = None,
    like_for_like: bool = False,
    where: WhereLike | None = None,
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
        reference,
        target,
        previous,
        grain,
        timezone,
        week_start,
        fiscal_start,
        like_for_like,
        question="localize",
    )
    selection = Selection(
        measure=measure,
        submeasures=submeasures,
        by=by,
        period=period,
        periods=periods,
        where=where,
        bins=bins,
        for_search=True,
    )
    scanned = scan_source(data, read, selection)
    check_defined(scanned, each_reference=False)
    cube = replace(scanned.cube, direction=direction)
    answers = run_search(finder, cube)
    explanation = labelled(_over_leaves(cube, seed), scanned)
    return describe(cube, explanation, answers, search=_name(search), scorer=_name(scorer))


def _over_leaves(cube: Cube, seed: int) -> Explanation:
    try:
        return explain_cube(cube, [cube.game()], Auto(seed=seed))
    except PoleError:
        return explain_cube(cube, [cube.game()], Permutation(seed=seed))


def _name(given: Any) -> str:
    if isinstance(given, str):
        return given
    return given.__name__ if isinstance(given, type) else type(given).__name__
