"""Each cause over the reference periods and the target, against everything else."""

import re

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from rca_shapley.arrays import Floats, Mask
from rca_shapley.reports import style
from rca_shapley.reports.names import OTHERS, period_headings, segment_name
from rca_shapley.reports.plot_text import clipped, measure_ticks, wrapped
from rca_shapley.reports.units import Units
from rca_shapley.results.explanation import Explanation
from rca_shapley.results.localization import Localization

_MOST_LINES = 6
_TICK_ROOM = 52


def draw_history(where: Localization, ax: Axes | None) -> Axes:
    why, cube = where.explanation, where.cube
    lines, rest = [], np.ones(len(cube), bool)
    for cause, colour in zip(where.causes[:_MOST_LINES], style.SERIES, strict=False):
        inside = cube.mask(cause.segment)
        lines.append((wrapped(segment_name(cause.segment), 52, lines=2), inside, colour))
        rest &= ~inside
    if rest.any():
        lines.append((OTHERS if lines else "all", rest, style.NEUTRAL))
    if ax is None:
        ax = style.new_axes(height=2.6 + 0.2 * len(lines))
    handles = [
        ax.plot(_series(where, leaves), "o-", color=colour, markersize=4, label=name)[0]
        for name, leaves, colour in lines
    ]
    last = len(np.asarray(handles[0].get_xdata())) - 1
    ax.axvspan(last - 0.3, last + 0.3, color=style.RULE, alpha=0.5, linewidth=0, zorder=0)
    _period_ticks(ax, why, last)
    measure_ticks(ax.yaxis, Units.of(why), levels=True)
    if why.kind == "linear":
        ax.set_ylabel("change from reference")
    ax.legend(
        handles,
        [name for name, _, _ in lines],  # Given outright, or a leading underscore would hide one.
        loc="upper left",
        bbox_to_anchor=(0, -0.22),
        borderaxespad=0,
        fontsize=style.FONT_SIZE,
    )
    return style.finish(ax, title=f"History of {clipped(why.measure, 32)}")


def _series(where: Localization, leaves: Mask) -> Floats:
    series = where.cube.series(leaves)
    # The sum over a small cause would lie flat beside the sum over the rest.
    return series - series[:-1].mean() if where.explanation.kind == "linear" else series


def _period_ticks(ax: Axes, why: Explanation, last: int) -> None:
    names, zone = [*why.reference_periods, why.target_period], ""
    if len(names) != last + 1:
        names = [f"{step - last}" for step in range(last)] + [period_headings(why)[1]]
    if all(re.fullmatch(r"1\d{9}", name) for name in names):
        moments = pd.to_datetime([int(name) for name in names], unit="s")
        clock = "%H:%M:%S" if moments.second.any() else "%H:%M"
        names = list(moments.strftime(f"%Y-%m-%d {clock}"))
        zone = " UTC"
    # Timestamps of one day need their date only once.
    day = re.match(r"\d{4}-\d\d-\d\d[ T]", names[0])
    if day and all(name.startswith(day[0]) for name in names):
        names = [name.removeprefix(day[0]) for name in names]
        zone = day[0][:-1] + zone
    ax.set_xlabel(zone, loc="right")
    names = [clipped(name, 22) for name in names]
    step = -(-len(names) * (max(map(len, names)) + 2) // _TICK_ROOM)
    shown = range(last, -1, -min(step, last))[::-1]
    ax.set_xticks(shown, [names[at] for at in shown])
    ax.set_xlim(-0.4, last + 0.4)
