"""Choosing a result's plot, and drawing those that have a row for each segment.

These are the waterfall, rate against mix, and the heat map; `time_plots` has the rest. Each draws
on the axes given, or on a new figure.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap

from rca_shapley.arrays import Floats
from rca_shapley.errors import RcaError, check_choice, check_whole
from rca_shapley.output import printable
from rca_shapley.reports import plot_style
from rca_shapley.reports.breakdown import (
    Breakdown,
    Result,
    TopRows,
    effects_of,
    explanation_of,
    has_rate_mix,
    segment_breakdown,
    step_breakdown,
    steps_of,
    submeasure_breakdown,
)
from rca_shapley.reports.cause_list import cause_breakdown, cause_rows
from rca_shapley.reports.footnotes import period_headings
from rca_shapley.reports.formatting import Units
from rca_shapley.reports.plot_style import (
    FALL,
    FONT_SIZE,
    INK,
    MUTED,
    RISE,
    measure_ticks,
    titled,
    wrapped,
)
from rca_shapley.reports.ranking import LeadingSegments
from rca_shapley.reports.tables import effect_format
from rca_shapley.reports.time_plots import draw_history, draw_timeline
from rca_shapley.results.explanation import Explanation
from rca_shapley.results.incidents import Incidents
from rca_shapley.results.localization import Localization

_RATE, _MIX = plot_style.SERIES[2:4]
_WHISKERS = {"effect_stderr": "standard error", "effect_spread": "spread across references"}
_SIGNED = LinearSegmentedColormap.from_list("signed", [FALL, "#f7f8fa", RISE])


def plot_result(result: Result, kind: str, *, ax: Axes | None, top: int) -> Axes:
    """Draw one kind of plot of a result, and refuse a kind that it does not have."""
    check_whole("top", top, least=1)
    if isinstance(result, Incidents):
        check_choice("plot", kind, ("timeline",))
        return draw_timeline(result, ax)
    own = "history" if isinstance(result, Localization) else "heatmap"
    check_choice("plot", kind, ("waterfall", own, "rate_mix"))
    if kind == "waterfall":
        return draw_waterfall(_main_breakdown(result, top), ax)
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
    return draw_rate_mix(_main_breakdown(result, top), ax)


def _main_breakdown(result: Explanation | Localization, top: int) -> Breakdown:
    """Return the rows that the summary speaks of: causes, factors, sub-measures or segments."""
    if isinstance(result, Localization):
        return cause_breakdown(result, cause_rows(result.cube, result.causes)[:top])
    if steps := steps_of(result):
        return step_breakdown(result, steps)
    if not result.by and result.contributions.shape[1] > 1:
        return submeasure_breakdown(result)
    why = result
    if len(result.by) > 1:
        found = LeadingSegments.of(result, Units.of(result))
        why = found.source if found.rows.size else found.levels[0]
    return segment_breakdown(why, TopRows.of(effects_of(why), top))


def draw_waterfall(rows: Breakdown, ax: Axes | None) -> Axes:
    """Draw each row's effect as a step on the way from the reference value to the target value."""
    why, steps = rows.why, rows.table["effect"].to_numpy()
    heading, names = rows.heading, rows.names
    before, after = period_headings(why)
    ax = _row_axes(ax, [before, *names, after], heading)
    levels = why.reference_value + np.concatenate([[0], np.cumsum(steps)])
    places = np.arange(1, len(steps) + 1)
    colours = [RISE if step > 0 else FALL for step in steps]
    bars = ax.barh(places, steps, 0.62, left=levels[:-1], color=colours)
    for bar in bars[rows.named :]:
        bar.set_alpha(0.5)
    # Each level runs from the step that reaches it to the step that leaves it.
    spans = np.clip(np.arange(len(levels)) + np.array([[-0.31], [1.31]]), 0, len(levels))
    ax.vlines(levels, spans[0], spans[1], MUTED, linewidth=0.7)
    ax.plot([why.reference_value, why.target_value], [0, len(steps) + 1], "o", color=INK)
    for column, meaning in _WHISKERS.items():
        if column in rows.table and rows.units.moved(rows.table[column]).any():
            ax.errorbar(levels[1:], places, xerr=rows.table[column], fmt="none", color=INK, lw=1)
            ax.set_xlabel(f"whiskers: ± {meaning}")
            break
    effect, ends = effect_format(rows), rows.units.ends(why)
    texts = [ends[0], *map(effect, steps), ends[1]]
    _number_column(
        ax, texts, bold=(0, len(steps) + 1), heading="points" if rows.units.percent else ""
    )
    ax.use_sticky_edges = False
    ax.autoscale(axis="x")
    measure_ticks(ax.xaxis, rows.units, levels=True)
    return _finish(ax, "{}", why, "x", bold=(0, -1))


def draw_rate_mix(rows: Breakdown, ax: Axes | None) -> Axes:
    """Draw a bar for each row's rate effect, and one for its mix effect."""
    heading, names = rows.heading, rows.names
    effects = rows.table[["rate", "mix"]].dropna().to_numpy()
    effects = np.vstack([effects, effects.sum(axis=0)])
    ax = _row_axes(ax, [*names[: len(effects) - 1], "total"], heading, spare=0.3)
    places, effect = np.arange(len(effects)), effect_format(rows)
    ax.barh(places - 0.18, effects[:, 0], 0.34, color=_RATE, label="rate: within segments")
    ax.barh(places + 0.18, effects[:, 1], 0.34, color=_MIX, label="mix: between them")
    ax.axvline(0, color=MUTED, linewidth=0.8)
    texts = [[effect(value) for value in column] for column in effects.T]
    offset = _number_column(ax, texts[0], bold=(len(effects) - 1,), heading="rate")
    _number_column(ax, texts[1], bold=(len(effects) - 1,), heading="mix", offset=offset)
    ax.use_sticky_edges = False
    ax.autoscale(axis="x")
    measure_ticks(ax.xaxis, rows.units, levels=False)
    ax.legend(
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        borderaxespad=2,
        ncols=2,
        fontsize=FONT_SIZE,
        handlelength=1,
        columnspacing=1,
    )
    return _finish(ax, "Rate and mix of {}" + _unit_suffix(rows), rows.why, "x", bold=(-1,))


def draw_heatmap(why: Explanation, top: int, ax: Axes | None) -> Axes:
    """Draw the largest segments against the sub-measures, or against the steps of a product."""
    top_rows = TopRows.of(effects_of(why), top)
    parts, table = list(why.contributions.columns), why.estimate.values
    if steps := steps_of(why):
        parts, table = [step.name for step in steps], np.stack([s.parts.values for s in steps], 1)
    rows, cells = segment_breakdown(why, top_rows), top_rows.sum(table)
    heading, names = rows.heading, rows.names
    count, columns = cells.shape
    ax = _row_axes(ax, [*names[:count], "total"], heading, width=max(5.2, 2.8 + 0.9 * columns))
    # "others" can dwarf every named row, so it does not set the scale.
    largest = np.abs(cells[: rows.named]).max()
    reach = 1.15 * largest if rows.units.moved(largest) else 1.0
    ax.pcolormesh(
        np.arange(columns + 1) - 0.5,
        np.arange(count + 1) - 0.5,
        cells,
        cmap=_SIGNED,
        vmin=-reach,
        vmax=reach,
        edgecolors="white",
        linewidth=1.5,
    )
    _label_cells(ax, np.vstack([cells, cells.sum(axis=0)]), rows, reach)
    room = max(10, 36 // columns)
    ax.set_xticks(range(columns), [wrapped(printable(name), room) for name in parts])
    ax.set_xlim(-0.5, columns - 0.5)
    return _finish(ax, "Parts of {}" + _unit_suffix(rows), why, "", bold=(-1,))


def _label_cells(ax: Axes, cells: Floats, rows: Breakdown, reach: float) -> None:
    """Write the heat map's values in its cells, and each row's total beside it."""
    decimals, last = rows.units.decimals(cells[: rows.named]), len(cells) - 1
    for (row, column), value in np.ndenumerate(cells):
        ax.text(
            column,
            row,
            rows.units.effect(value, decimals),
            ha="center",
            va="center",
            fontsize=FONT_SIZE,
            fontweight="bold" if row == last else "normal",
            color="white" if row < last and abs(value) > 0.72 * reach else INK,
        )
    totals = [rows.units.effect(total, decimals) for total in cells.sum(axis=1)]
    _number_column(ax, totals, bold=(last,), heading="total")


def _unit_suffix(rows: Breakdown) -> str:
    return ", in points" if rows.units.percent else ""


def _row_axes(
    ax: Axes | None, names: Sequence[str], heading: str, *, width: float = 5.2, spare: float = 0.0
) -> Axes:
    """Return axes with a labelled row for each name, from the top down."""
    labels = [wrapped(name) for name in names]
    lines = max(label.count("\n") for label in labels) + 1
    if ax is None:
        ax = plot_style.new_axes(width, 1.1 + spare + len(labels) * (0.16 + 0.13 * lines))
    ax.set_yticks(range(len(labels)), labels)
    ax.set_ylim(len(labels) - 0.5, -0.5)
    ax.annotate(
        wrapped(heading),
        (0, 1),
        (-4, 2),
        xycoords="axes fraction",
        textcoords="offset points",
        ha="right",
        va="bottom",
        fontsize=FONT_SIZE - 1,
        color=MUTED,
    )
    return ax


def _number_column(
    ax: Axes, texts: Sequence[str], *, bold: Sequence[int], heading: str = "", offset: float = 0.0
) -> float:
    """Write a column of numbers to the right of the axes, and return its far edge in points."""
    offset += 8 + 0.66 * FONT_SIZE * max(map(len, [*texts, heading]))
    place: dict[str, Any] = {"textcoords": "offset points", "ha": "right"}
    for row, text in enumerate(texts):
        label = ax.annotate(text, (1, row), (offset, 0), ("axes fraction", "data"), **place)
        label.set(va="center_baseline", fontsize=FONT_SIZE, color=INK)
        label.set_fontweight("bold" if row in bold else "normal")
    if heading:
        label = ax.annotate(heading, (1, 1), (offset, 2), "axes fraction", **place)
        label.set(va="bottom", fontsize=FONT_SIZE - 1, color=MUTED)
    return offset


def _finish(ax: Axes, title: str, why: Explanation, grid: str, *, bold: Sequence[int]) -> Axes:
    """Embolden some rows' labels, add the title, and apply the shared style."""
    labels = ax.get_yticklabels()
    for row in bold:
        labels[row].set_fontweight("bold")
    # The title starts at the axes, so long row names leave it less room.
    longest = max(len(line) for label in labels for line in label.get_text().split("\n"))
    return plot_style.finish(ax, title=titled(title, why, 46 - longest), grid=grid)
