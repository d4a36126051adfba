"""The charts of the bench's reports."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from rca_experiments.metrics import Estimate
from rca_experiments.reporting.document import Chart, Section, grid_of
from rca_shapley.output import printable
from rca_shapley.reports.formatting import shortened

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Series = Mapping[str, Mapping[str, Estimate]]
"""For each series, its estimate in each group."""

_MAX_LABEL_LENGTH = 36


def interval_chart(
    series: Series,
    axis_label: str,
    *,
    marks: Mapping[tuple[str, str], float] | None = None,
    first_colour: int = 0,
) -> "Figure":
    """Draw bars with their intervals. `marks` has the paper's figure for a (series, group)."""
    from rca_shapley.reports import plot_style

    groups = list(dict.fromkeys(group for each in series.values() for group in each))
    ax = plot_style.new_axes(height=1.1 + len(groups) * (0.2 + 0.11 * len(series)))
    thickness = 0.8 / len(series)
    legend: dict[str, Any] = {}
    for order, (name, estimates) in enumerate(series.items()):
        places = [groups.index(group) - 0.4 + thickness * (order + 0.5) for group in estimates]
        value, low, high = np.array(list(estimates.values())).T
        colour = plot_style.SERIES[(first_colour + order) % len(plot_style.SERIES)]
        bars = ax.barh(places, value, 0.9 * thickness, color=colour)
        ax.hlines(places, low, high, color=plot_style.INK, linewidth=0.8)
        legend[_label(name)] = bars
        if marks:
            given = [marks.get((name, group), np.nan) for group in estimates]
            (dots,) = ax.plot(given, places, "D", mfc="white", mec=plot_style.INK, markersize=4)
    if marks:
        legend["the paper"] = dots
    ax.axvline(0, color=plot_style.NEUTRAL, linewidth=0.8)
    ax.set_yticks(range(len(groups)), [_label(group) for group in groups])
    ax.set_ylim(len(groups) - 0.5, -0.5)
    ax.set_xlabel(axis_label)
    if len(series) > 1:
        ax.legend(
            legend.values(),
            legend,
            loc="lower left",
            bbox_to_anchor=(0, 1),
            ncols=2 if len(legend) == 4 else 3,
            handlelength=1,
        )
    plot_style.finish(ax, grid="x")
    return plot_style.figure_of(ax)


def size_chart(sizes: Sequence[float], curves: Mapping[str, Sequence[Estimate]]) -> "Figure":
    """Draw each search's F1 and its interval against the size of the faults, on a log scale."""
    from rca_shapley.reports import plot_style

    ax = plot_style.new_figure(width=7.0, height=3.0).add_subplot()
    lines = []
    for order, estimates in enumerate(curves.values()):
        value, low, high = np.array(estimates).T
        # A small shift keeps the searches' intervals apart.
        x = np.array(sizes) * 1.025 ** (order - (len(curves) - 1) / 2)
        colour = plot_style.SERIES[order % len(plot_style.SERIES)]
        ax.vlines(x, low, high, color=colour, linewidth=0.8, alpha=0.6)
        lines += ax.plot(x, value, color=colour, marker="osD^vP"[order % 6], markersize=4)
    ax.set(xscale="log", xlabel="Size of the faults (1 is full size)", ylabel="F1", ylim=(0, 1.02))
    ax.set_xticks(sizes, [f"{size:g}" for size in sizes])
    ax.minorticks_off()
    ax.legend(lines, map(_label, curves), loc="upper left", bbox_to_anchor=(1, 1))
    plot_style.finish(ax)
    return plot_style.figure_of(ax)


def _label(name: str) -> str:
    return shortened(printable(name), _MAX_LABEL_LENGTH)


def curve_section(table: pd.DataFrame, *, x_label: str, y_label: str, text: str) -> Section:
    """Return a simulated curve beside the paper's, as a table and a chart.

    The columns of `table` are x, our mean and standard deviation, then the paper's two.
    """
    x, ours, ours_sd, paper, paper_sd = table.to_numpy().T
    rows = [
        [f"{point:g}", f"{mean:.3f} ± {sd:.3f}", f"{theirs:.3f} ± {their_sd:.3f}"]
        for point, mean, sd, theirs, their_sd in table.to_numpy()
    ]

    def draw() -> "Figure":
        from rca_shapley.reports import plot_style

        figure = plot_style.new_figure()
        ax = figure.add_subplot()
        nudge = (x[1] - x[0]) / 12
        ax.errorbar(
            x + nudge, paper, paper_sd, fmt="s--", color=plot_style.NEUTRAL, ms=4, label="Paper"
        )
        ax.errorbar(x, ours, ours_sd, fmt="o-", color=plot_style.FALL, ms=4, label="This run")
        ax.set(xlabel=x_label, ylabel=y_label, ylim=(0, None))
        ax.legend()
        plot_style.finish(ax)
        return figure

    return Section(
        title=y_label,
        name="curve",
        grid=grid_of([x_label, "This run", "Paper"], rows),
        charts=[
            Chart("curve", draw, f"{y_label}: the mean over runs, and one standard deviation.")
        ],
        text=[text],
        role="lead",
    )
