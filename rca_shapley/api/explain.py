"""`explain`: why did a measure change?"""

from collections.abc import Mapping, Sequence
from typing import Any

from rca_shapley.analysis.attribution import explain_references
from rca_shapley.api.load import check_defined, scan_source, with_context
from rca_shapley.attributors.auto import Auto
from rca_shapley.attributors.base import Attributor
from rca_shapley.attributors.exact import Exact
from rca_shapley.games.base import Players, player_shape
from rca_shapley.measures.measure import Aggregator, MeasureLike
from rca_shapley.periods.request import PeriodRequest
from rca_shapley.plugins import get_attributor
from rca_shapley.query.request import CubeSettings, Selection, WhereLike
from rca_shapley.results.explanation import Explanation


def explain(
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
    method: str | Attributor = "auto",
    budget: int | None = None,
    seed: int = 0,
    players: Players = "both",
) -> Explanation:
    """Split the change in a measure over segments and sub-measures.

    The games are those of Zhou et al., "Explaining the 'Why': A Unified Framework for the Additive
    Attribution of Changes in Arbitrary Measures".

    Args:
        data: A pandas, Polars or Arrow table, a file path or glob, a DuckDB relation, a Spark
            DataFrame, a database's table from `from_sql`, or a (reference, target) tuple of two.
        measure: A SQL aggregate expression, perhaps ending in `as name`; a function of the rows;
            or a formula of `submeasures`. A table with `real` and `predict` columns needs none.
        by: The dimensions: columns, or expressions such as "weekday(date)"; [] for none. By
            default the columns with few values, which a note names.
        period: The column that tells the reference from the target, or several (year, month).
        reference: One period, a range "a..b" to pool, an offset such as "-7d", a list to average
            over, or "expected" for a forecast. By default the period before the target. With no
            measure, a column of values.
        target: The period or range to explain; by default the last. With no measure, a column.
        previous: Instead of `reference`, this many periods before the target.
        grain: The bucket for times, such as "15min", "day" or "month".
        timezone: The zone of buckets and of times given without one. By default UTC.
        week_start: The name of the week's first day. By default Monday.
        fiscal_start: The first month of the year and its quarters, by name or from 1 to 12.
        like_for_like: Whether to compare unequal or unfinished periods per day or to date.
        where: The rows to keep: a SQL condition, a mapping from columns to a value or values, or
            a list of these.
        bins: For some numeric columns, a number of bins or their edges. Each becomes a dimension.
        submeasures: Named parts that `measure` uses. Each is SQL (an aggregate, a ratio or any
            formula), a function of the rows, or a (column, function) pair.
        read: How to read a file, where it is ambiguous: such as {"decimal": ","}.
        method: An attributor's name, or an `Attributor`.
        budget: The most coalitions that a sampler evaluates for each reference.
        seed: Seeds the sampler.
        players: What to split over: "both", "segments" or "submeasures".

    Returns:
        An `Explanation`. Its `effects` give each segment's part of the change, and its
        `contributions` the Shapley value of each segment and sub-measure.

    Raises:
        RcaError: If the data or an argument cannot be used. The message names the cause.

    Example:
        >>> import pandas as pd
        >>> import rca_shapley as rca
        >>> sales = pd.DataFrame({
        ...     "month": ["2024-04", "2024-04", "2024-05", "2024-05"],
        ...     "region": ["EU", "US", "EU", "US"],
        ...     "revenue": [400, 600, 410, 400],
        ... })
        >>> why = rca.explain(sales, "sum(revenue)", by="region", period="month")
        >>> why.change, why.effects.to_dict()
        (-190.0, {'EU': 10.0, 'US': -200.0})
    """
    attributor = get_attributor(method, budget=budget, seed=seed)
    player_shape(players, 1, 1)
    selection = Selection(
        measure=measure,
        submeasures=submeasures,
        by=by,
        period=period,
        periods=PeriodRequest(
            reference, target, previous, grain, timezone, week_start, fiscal_start, like_for_like
        ),
        where=where,
        bins=bins,
        settings=CubeSettings(
            match_target_length=False,
            pools_ratios=False,
            drop_retired_leaves=True,
            drop_empty_leaves=True,
            closed_form_suffices=type(attributor) in (Auto, Exact),
        ),
    )
    loaded = scan_source(data, read, selection)
    check_defined(loaded, each_reference=True)
    return with_context(explain_references(loaded.cube, attributor, players=players), loaded)
