"""A simulated curve beside the paper's, as a table and a chart."""

from typing import TYPE_CHECKING

import pandas as pd

from rca_experiments.reporting.document import Chart, Section, grid_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def curve_section(table: pd.DataFrame, *, x_label: str, y_label: str, text: str) -> Section:
    """`table` holds x, our mean and its standard deviation, then the paper's two."""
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
