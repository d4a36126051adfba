"""The plots of a result, by name. Each draws on the axes given, or on a new figure."""

from matplotlib.axes import Axes

from rca_shapley.errors import RcaError, check_choice, check_whole
from rca_shapley.reports.findings import cause_breakdown, findings_of
from rca_shapley.reports.folding import Folding
from rca_shapley.reports.history_plot import draw_history, draw_timeline
from rca_shapley.reports.row_plots import draw_heatmap, draw_rate_mix, draw_waterfall
from rca_shapley.reports.standouts import Standouts
from rca_shapley.reports.steps import step_breakdown, steps_of
from rca_shapley.reports.tables import (
    Breakdown,
    Result,
    effects_of,
    explanation_of,
    has_rate_mix,
    segment_breakdown,
    submeasure_breakdown,
)
from rca_shapley.reports.units import Units
from rca_shapley.results.explanation import Explanation
from rca_shapley.results.incidents import Incidents
from rca_shapley.results.localization import Localization


def plot_result(result: Result, kind: str, *, ax: Axes | None, top: int) -> Axes:
    check_whole("top", top, least=1)
    if isinstance(result, Incidents):
        check_choice("plot", kind, ("timeline",))
        return draw_timeline(result, ax)
    own = "history" if isinstance(result, Localization) else "heatmap"
    check_choice("plot", kind, ("waterfall", own, "rate_mix"))
    if kind == "waterfall":
        return draw_waterfall(_rows(result, top), ax)
    if kind == own:
        if isinstance(result, Localization):
            return draw_history(result, ax)
        return draw_heatmap(result, top, ax)
    why = explanation_of(result)
    if not has_rate_mix(why):
        lack = "has no segments" if why.kind == "ratio" else f"is {why.kind}"
        raise RcaError(
            f"Rate and mix need a ratio or an average over segments, and this result for "
            f"{why.measure} {lack}. Draw the 'waterfall' instead."
        )
    return draw_rate_mix(_rows(result, top), ax)


def _rows(result: Explanation | Localization, top: int) -> Breakdown:
    """What the summary speaks of: causes, factors, segments, or else sub-measures."""
    if isinstance(result, Localization):
        return cause_breakdown(result, findings_of(result.cube, result.causes)[:top])
    if steps := steps_of(result):
        return step_breakdown(result, steps)
    if not result.by and result.contributions.shape[1] > 1:
        return submeasure_breakdown(result)
    why = result
    if len(result.by) > 1:
        found = Standouts.of(result, Units.of(result))
        why = found.source if found.rows.size else found.levels[0]
    return segment_breakdown(why, Folding.of(effects_of(why), top))
