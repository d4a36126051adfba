"""`explain`: why did a measure change?"""

from collections.abc import Mapping, Sequence
from typing import Any

from rca_shapley.analysis.explaining import explain_references
from rca_shapley.api.scanning import check_defined, labelled, scan_source
from rca_shapley.attributors.auto import Auto
from rca_shapley.attributors.base import Attributor
from rca_shapley.attributors.exact import Exact
from rca_shapley.games.base import Players, player_shape
from rca_shapley.measures.measure import Aggregator, MeasureLike
from rca_shapley.measures.rows import WhereLike
from rca_shapley.periods.request import PeriodRequest
from rca_shapley.registry import get_attributor
from rca_shapley.results.explanation import Explanation
from rca_shapley.scan.selection import Selection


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
        periods=PeriodRequest(
            reference, target, previous, grain, timezone, week_start, fiscal_start, like_for_like
        ),
        where=where,
        bins=bins,
        closed_form_suffices=type(attributor) in (Auto, Exact),
    )
    scanned = scan_source(data, read, selection)
    check_defined(scanned, each_reference=True)
    return labelled(explain_references(scanned.cube, attributor, players=players), scanned)
