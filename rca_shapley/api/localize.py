"""`localize`: where did a measure change?"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from rca_shapley.analysis.alerts import AlertOptions
from rca_shapley.analysis.attribution import explain_leaves
from rca_shapley.analysis.causes import build_localization
from rca_shapley.analysis.review import review
from rca_shapley.api.load import check_defined, scan_source, with_context
from rca_shapley.attributors.base import Attributor
from rca_shapley.cube import DIRECTION_SIGNS, Direction
from rca_shapley.errors import check_choice
from rca_shapley.measures.measure import Aggregator, MeasureLike
from rca_shapley.periods.request import EXPECTED, PeriodRequest
from rca_shapley.plugins import get_search
from rca_shapley.progress import progress
from rca_shapley.query.auto_dimensions import MANY_VALUES
from rca_shapley.query.request import CubeSettings, Selection, WhereLike
from rca_shapley.results.localization import Localization
from rca_shapley.search import Search, run_search
from rca_shapley.sift import Sift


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
    holidays: Any = None,
    min_effect: float | str | None = None,
    seed: int = 0,
) -> Localization:
    """Find the few segments behind the change in a measure.

    Args:
        data: A pandas, Polars or Arrow table, a file path or glob, a DuckDB relation, a Spark
            DataFrame, a database's table from `from_sql`, or a (reference, target) tuple of two.
        measure: A SQL aggregate expression, perhaps ending in `as name`; a function of the rows;
            or a formula of `submeasures`. A table with `real` and `predict` columns needs none.
        by: The dimensions: columns, or expressions such as "hour(time)". By default the columns
            that are no ids or measurements, which a note names.
        period: The column that tells the reference from the target, or several (year, month).
        reference: By default "expected", a forecast from the history. Else one period, a range
            "a..b", an offset such as "-7d", or a list, whose mean is the forecast. With no
            measure, a column of values.
        target: The period or range to search; by default the last. With no measure, a column.
        previous: Instead of `reference`, the mean of this many periods before the target.
        grain: The bucket for times, such as "15min", "day" or "month".
        timezone: The zone of buckets and of times given without one. By default UTC.
        week_start: The name of the week's first day. By default Monday.
        fiscal_start: The first month of the year and its quarters, by name or from 1 to 12.
        like_for_like: As in `explain`. A search compares equal lengths with or without it.
        where: The rows to keep: a SQL condition, a mapping from columns to a value or values, or
            a list of these.
        bins: For some numeric columns, a number of bins or their edges. Each becomes a dimension.
        submeasures: Named parts that `measure` uses. Each is SQL (an aggregate, a ratio or any
            formula), a function of the rows, or a (column, function) pair.
        read: How to read a file, where it is ambiguous: such as {"decimal": ","}.
        search: A search's name, or a `Search`.
        scorer: "original", or an attributor that replaces the search's scoring module.
        params: Parameters for a search given by name.
        direction: Whether to name causes that push the measure "up", "down" or "any" way.
        holidays: Days on which a move is no alarm: a country code such as "US" or "DE-BY", some
            dates, or a mapping from dates to names.
        min_effect: Name nothing smaller: a number in the measure's units, or a part of the
            expected total such as "5%".
        seed: Seeds the search and the scorer.

    Returns:
        A `Localization`. Its `causes` are the best answer, which may be empty, and its `verdict`
        is "local", "everywhere" or "usual".

    Raises:
        RcaError: If the data or an argument cannot be used. The message names the cause.

    Example:
        >>> import pandas as pd
        >>> import rca_shapley as rca
        >>> log = pd.DataFrame(
        ...     (day, cdn, os, 400 if (day, cdn) == (14, "b") else 1000)
        ...     for day in range(1, 15) for cdn in "abcd" for os in ("ios", "web")
        ... ).set_axis(["day", "cdn", "os", "plays"], axis=1)
        >>> where = rca.localize(log, "sum(plays)", by=["cdn", "os"], period="day")
        >>> [(str(cause.segment), round(cause.contribution)) for cause in where.causes]
        [('cdn=b', -1200)]
    """
    finder = get_search(search, scorer=scorer, params=params, seed=seed)
    check_choice("direction", direction, DIRECTION_SIGNS)
    options = AlertOptions.parse(min_effect=min_effect, holidays=holidays)
    periods = PeriodRequest(
        reference,
        target,
        previous,
        grain,
        timezone,
        week_start,
        fiscal_start,
        like_for_like,
        default_reference="expected",
        history="recent",
    )
    selection = Selection(
        measure=measure,
        submeasures=submeasures,
        by=by,
        period=period,
        periods=periods,
        where=where,
        bins=bins,
        settings=CubeSettings(max_dimension_values=MANY_VALUES, drop_retired_leaves=True),
    )
    loaded = scan_source(data, read, selection)
    check_defined(loaded, each_reference=False)
    cube = replace(loaded.cube, direction=direction)
    with progress("Searching"):
        answers = run_search(finder, cube)
        explanation = with_context(explain_leaves(cube, seed), loaded)
    # The published searches are left to answer by themselves.
    with_incidents = isinstance(finder, Sift) and loaded.references == (EXPECTED,)
    had_finding = bool(answers and (answers[0] or answers[0].everywhere))
    answers, notes = review(cube, explanation, answers, options, with_incidents=with_incidents)
    explanation = replace(explanation, notes=(*explanation.notes, *notes))
    found = build_localization(
        cube, explanation, answers, search=_name(search), scorer=_name(scorer)
    )
    return replace(found, _passed_over=had_finding and bool(notes) and found.verdict == "usual")


def _name(given: Any) -> str:
    """Return the name to record for a search or a scorer, given as a name, class or instance."""
    if isinstance(given, str):
        return given
    return given.__name__ if isinstance(given, type) else type(given).__name__
