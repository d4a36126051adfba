"""Plots over time: each cause against its usual range, and a history's incidents."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from rca_shapley.cube.segment import Segment
from rca_shapley.reports import plot_style
from rca_shapley.reports.cause_list import cause_rows
from rca_shapley.reports.footnotes import period_headings
from rca_shapley.reports.formatting import OTHERS, Units
from rca_shapley.reports.incident_list import incident_name, largest_incidents, short_periods
from rca_shapley.reports.plot_style import clipped, measure_ticks, titled, wrapped
from rca_shapley.results.incidents import Incidents
from rca_shapley.results.localization import Localization

_MAX_PANELS = 3
_MAX_INCIDENTS = 10
_MAX_DOTS = 40
_MAX_SHADED = 0.2
_NARROW, _WIDE = 5.6, 9.0
_LETTERS_PER_INCH = 9


def draw_history(where: Localization, ax: Axes | None) -> Axes:
    """Draw a panel for each of the first causes, and one for the rest. `ax` gets only the first."""
    why, causes = where.explanation, cause_rows(where.cube, where.causes)
    tracks = [(each.name, _track(where, each.segments)) for each in causes[:_MAX_PANELS]]
    named = [cause.segment for cause in where.causes]
    if not named:
        tracks.append(("all", _track(where, [Segment()])))
    elif sum(cause.leaves for cause in where.causes) < len(where.cube):
        tracks.append((OTHERS, _track(where, named, outside=True)))
    width = _NARROW if len(tracks[0][1]) <= _MAX_DOTS else _WIDE
    panels = [ax] if ax else plot_style.new_panels(width, [1.35] * len(tracks))
    for panel, (name, track) in zip(panels, tracks, strict=False):
        _draw_track(panel, track, Units.of(why))
        panel.plot(0, track["actual"].iloc[-1], "o", color=plot_style.RISE, markersize=6)
        panel.annotate(
            clipped(name, 60),
            (0, 1),
            (0, 3),
            "axes fraction",
            "offset points",
            size=plot_style.FONT_SIZE,
        )
    _period_ticks(panels[-1], tracks[0][1])
    return _finish(panels, titled("History of {}", why, 44))


def draw_timeline(found: Incidents, ax: Axes | None) -> Axes:
    """Draw the whole measure, above a row for each segment with incidents.

    Given `ax`, only the whole measure is drawn.
    """
    why, timeline, shown = (
        found.explanation,
        found.timeline,
        largest_incidents(found, _MAX_INCIDENTS),
    )
    names = list(dict.fromkeys(map(incident_name, shown)))
    labels = [wrapped(name, 34, lines=3) for name in names]
    lines = max((label.count("\n") + 1 for label in labels), default=1)
    heights = [2.2, 0.3 + (0.08 + 0.15 * lines) * len(names)] if names else [2.2]
    panels = [ax] if ax else plot_style.new_panels(_WIDE, heights)
    _draw_track(panels[0], timeline, Units.of(why))
    places = dict(zip(timeline.index, -timeline["age"], strict=True))
    for incident in shown:
        start, end = places[incident.start] - 0.5, places[incident.end] + 0.5
        colour = plot_style.RISE if incident.effect > 0 else plot_style.FALL
        # Repeats and lasting changes span much of a history, and their shading would hide it.
        if incident.kind in ("spike", "outage") and end - start <= _MAX_SHADED * len(timeline) + 1:
            panels[0].axvspan(start, end, color=colour, alpha=0.25, linewidth=0.8, zorder=0)
        for rows in panels[1:]:
            row = names.index(incident_name(incident))
            if incident.kind == "intermittent":
                rows.plot([start, end], [row, row], "|:", color=colour, linewidth=2, markersize=9)
            else:
                rows.barh(row, end - start, 0.6, left=start, color=colour, edgecolor=colour)
    for rows in panels[1:]:
        rows.set_yticks(range(len(names)), labels)
        rows.set_ylim(len(names) - 0.5, -0.5)
    _period_ticks(panels[-1], timeline)
    return _finish(panels, titled("Incidents in {}", why, 60))


def _track(where: Localization, segments: Sequence[Segment], outside: bool = False) -> pd.DataFrame:
    """Return the history of some segments or, without one, their references and target."""
    if (history := where.history(*segments, outside=outside)) is not None:
        return history
    why, cube = where.explanation, where.cube
    series = cube.series(np.logical_or.reduce([cube.mask(each) for each in segments]) ^ outside)
    names, ages = [*why.reference_periods, why.target_period], np.arange(len(series))[::-1]
    if len(names) != len(series):
        names = [f"-{age}" for age in ages[:-1]] + [period_headings(why)[1]]
    return pd.DataFrame({"actual": series, "age": ages}, names)


def _draw_track(ax: Axes, track: pd.DataFrame, units: Units) -> None:
    """Draw the actual values over time, with the forecast and its band where they are known."""
    times, dots = -track["age"].to_numpy(), "o" if len(track) <= _MAX_DOTS else ""
    actual, width = track["actual"].to_numpy(), float(np.clip(400 / len(track), 0.25, 1.1))
    ax.plot(
        times, actual, f"{dots}-", color=plot_style.INK, linewidth=width, markersize=3, zorder=2
    )
    if "expected" in track:
        # A measure that was never negative is not expected to be.
        floor = 0.0 if not (actual < 0).any() else -np.inf
        low = np.maximum(track["low"], floor)
        ax.fill_between(times, low, track["high"], color=plot_style.NEUTRAL, alpha=0.3, linewidth=0)
        ax.plot(
            times, track["expected"], "--", color=plot_style.MUTED, linewidth=0.6 * width, zorder=1
        )
    measure_ticks(ax.yaxis, units, levels=True)


def _period_ticks(ax: Axes, track: pd.DataFrame) -> None:
    """Label as many periods as fit on the x axis, counting back from the last."""
    names, times, zone = list(map(str, track.index)), -track["age"].to_numpy(), ""
    if all(re.fullmatch(r"1\d{9}", name) for name in names):
        moments = pd.to_datetime([int(name) for name in names], unit="s")
        clock = "%H:%M:%S" if moments.second.any() else "%H:%M"
        names = list(moments.strftime(f"%Y-%m-%d {clock}"))
        zone = " UTC"
    names = short_periods(names)
    # Timestamps of one day need their date only once.
    day = re.match(r"\d{4}-\d\d-\d\d[ T]", names[0])
    if day and all(name.startswith(day[0]) for name in names):
        names = [name.removeprefix(day[0]) for name in names]
        zone = day[0][:-1] + zone
    ax.set_xlabel(zone, loc="right")
    names, last = [clipped(name, 22) for name in names], len(names) - 1
    room = int(
        _LETTERS_PER_INCH * ax.get_position().width * plot_style.figure_of(ax).get_figwidth()
    )
    step = -(-len(names) * (max(map(len, names)) + 2) // max(room, 1))
    shown = range(last, -1, -max(min(step, last), 1))[::-1]
    ax.set_xticks(times[shown], [names[at] for at in shown])
    margin = max(0.6, 0.015 * (times[-1] - times[0]))
    ax.set_xlim(times[0] - margin, times[-1] + margin)


def _finish(panels: Sequence[Axes], title: str) -> Axes:
    """Apply the shared style to the panels, and return the first, which has the title."""
    for panel in panels[1:]:
        plot_style.finish(panel)
    return plot_style.finish(panels[0], title=title)
