"""The plots of a result, by name. Each draws on the axes given, or on a new figure."""

from matplotlib.axes import Axes

from rca_shapley.errors import RcaError, check_choice
from rca_shapley.reports.history_plot import draw_history
from rca_shapley.reports.row_plots import draw_heatmap, draw_rate_mix, draw_waterfall
from rca_shapley.reports.tables import Result, breakdown, explanation_of, has_rate_mix
from rca_shapley.results.explanation import Explanation
from rca_shapley.results.localization import Localization

_MOST_CAUSES = 10


def plot_explanation(why: Explanation, kind: str, *, ax: Axes | None, top: int) -> Axes:
    check_choice("plot", kind, ("waterfall", "heatmap", "rate_mix"))
    return draw_heatmap(why, top, ax) if kind == "heatmap" else _plot_rows(why, kind, top, ax)


def plot_localization(where: Localization, kind: str, *, ax: Axes | None) -> Axes:
    check_choice("plot", kind, ("waterfall", "history", "rate_mix"))
    if kind == "history":
        return draw_history(where, ax)
    return _plot_rows(where, kind, _MOST_CAUSES, ax)


def _plot_rows(result: Result, kind: str, top: int, ax: Axes | None) -> Axes:
    if kind == "waterfall":
        return draw_waterfall(result, breakdown(result, top), ax)
    why = explanation_of(result)
    if not has_rate_mix(why):
        lack = "has no segments" if why.kind == "ratio" else f"is {why.kind}"
        raise RcaError(
            f"Rate and mix need a ratio or an average over segments, and this result for "
            f"{why.measure} {lack}. Draw the 'waterfall' instead."
        )
    return draw_rate_mix(result, breakdown(result, top), ax)
