"""`incidents`: when and where did a measure go wrong?"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from rca_shapley.analysis.alerts import AlertOptions
from rca_shapley.analysis.attribution import explain_leaves
from rca_shapley.analysis.incidents import find_incidents
from rca_shapley.anomalies.detect import MIN_PERIODS
from rca_shapley.api.load import check_defined, scan_source, with_context
from rca_shapley.cube import DIRECTION_SIGNS, Direction
from rca_shapley.errors import RcaError, check_choice
from rca_shapley.measures.measure import Aggregator, MeasureLike
from rca_shapley.periods.request import PeriodRequest
from rca_shapley.progress import progress
from rca_shapley.query.auto_dimensions import MANY_VALUES
from rca_shapley.query.request import CubeSettings, Selection, WhereLike
from rca_shapley.results.incidents import Incidents


def incidents(
    data: Any,
    measure: MeasureLike,
    *,
    by: str | Sequence[str] | None = None,
    period: str | Sequence[str] | None = None,
    target: Any = None,
    grain: str | None = None,
    timezone: str | None = None,
    week_start: str | None = None,
    fiscal_start: str | int | None = None,
    where: WhereLike | None = None,
    bins: Mapping[str, int | Sequence[float]] | None = None,
    submeasures: Mapping[str, Aggregator] | None = None,
    read: Mapping[str, Any] | None = None,
    direction: Direction = "any",
    holidays: Any = None,
    min_effect: float | str | None = None,
    since: Any = None,
) -> Incidents:
    """Find every incident in a history, each with its segment, start, end and effect.

    Args:
        data: A table, a file or a relation, as for `localize`.
        measure: A SQL aggregate expression, a function of the rows, or a formula of `submeasures`.
        by: The dimensions. By default the columns that are no ids or measurements.
        period: The column of times, or several (year, month).
        target: The last period to look at. By default the last that is complete.
        grain: The bucket for times, such as "15min", "day" or "month".
        timezone: The zone of buckets and of times given without one. By default UTC.
        week_start: The name of the week's first day. By default Monday.
        fiscal_start: The first month of the year and its quarters, by name or from 1 to 12.
        where: The rows to keep: a SQL condition, or a mapping from columns to values.
        bins: For some numeric columns, a number of bins or their edges.
        submeasures: Named parts that `measure` uses.
        read: How to read a file, where it is ambiguous: such as {"decimal": ","}.
        direction: Whether to list incidents that push the measure "up", "down" or "any" way.
        holidays: Days on which a move is no alarm: a country code such as "US" or "DE-BY", some
            dates, or a mapping from dates to names.
        min_effect: Name nothing smaller: a number in the measure's units, or a part of the
            expected total such as "5%".
        since: List only incidents that reach this period, or an offset such as "-7d" from the last.

    Returns:
        An `Incidents`. Its `to_frame()` has a row for each.

    Raises:
        RcaError: If the data or an argument cannot be used, or there are under 10 periods.

    Example:
        >>> import pandas as pd
        >>> import rca_shapley as rca
        >>> log = pd.DataFrame(
        ...     (day, cdn, 400 if cdn == "b" and 20 <= day <= 24 else 1000)
        ...     for day in range(1, 41) for cdn in "abcd"
        ... ).set_axis(["day", "cdn", "plays"], axis=1)
        >>> found = rca.incidents(log, "sum(plays)", by="cdn", period="day")
        >>> [(str(one.segment), one.start, one.end, round(one.effect)) for one in found.incidents]
        [('cdn=b', '20', '24', -3000)]
    """
    check_choice("direction", direction, DIRECTION_SIGNS)
    options = AlertOptions.parse(min_effect=min_effect, holidays=holidays, since=since)
    periods = PeriodRequest(
        target=target,
        grain=grain,
        timezone=timezone,
        week_start=week_start,
        fiscal_start=fiscal_start,
        default_reference="expected",
        history="all",
        skip_partial_last=True,
    )
    selection = Selection(
        measure=measure,
        submeasures=submeasures,
        by=by,
        period=period,
        periods=periods,
        where=where,
        bins=bins,
        settings=CubeSettings(max_dimension_values=MANY_VALUES),
    )
    loaded = scan_source(data, read, selection)
    cube = replace(loaded.cube, direction=direction)
    if (count := 1 + len(cube.past or ())) < MIN_PERIODS:
        raise RcaError(
            f"Finding incidents needs a history of at least {MIN_PERIODS} periods, and there "
            f"are {count}. Use a finer grain, or ask localize about one period."
        )
    check_defined(loaded, each_reference=False)
    with progress("Searching the history"):
        return find_incidents(cube, with_context(explain_leaves(cube), loaded), options)
