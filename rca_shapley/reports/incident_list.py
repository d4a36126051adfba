"""Incidents in words and as a table."""

import math
import re
from collections.abc import Sequence
from typing import Any

from rca_shapley.errors import check_whole
from rca_shapley.output import printable
from rca_shapley.reports.footnotes import EVIDENCE
from rca_shapley.reports.formatting import Cell, Grid, Units, counted, segment_name, shortened
from rca_shapley.reports.headline import MAX_NAME_LENGTH, subject
from rca_shapley.reports.tables import ReportTable
from rca_shapley.results.incidents import Incident, Incidents

_COLUMNS = ("kind", "start", "end", "expected", "actual", "effect", "evidence")
_KIND_WORDS = {
    "spike": "a spike",
    "outage": "an outage",
    "intermittent": "an intermittent fault",
    "shift": "a shift",
    "drift": "a drift",
}
_MARKS = {
    "ongoing": "ongoing",
    "marginal": "marginal",
    "earlier_years": "yearly",
    "of_volume": "volume",
}


def incident_name(incident: Incident) -> str:
    """Return the name of an incident's segment, or "everything"."""
    return segment_name(incident.segment) if incident.segment else "everything"


def short_periods(labels: Sequence[Any]) -> list[str]:
    """Return periods' labels for display. Months that are named by their first day lose the day."""
    names = [printable(label) for label in labels]
    are_months = len(names) > 1 and all(re.fullmatch(r"\d{4}-\d\d-01", name) for name in names)
    return [name[:-3] for name in names] if are_months else names


def _period_names(found: Incidents) -> dict[str, str]:
    """Return the name to show for each period's label."""
    return dict(zip(found.timeline.index, short_periods(found.timeline.index), strict=True))


def largest_incidents(found: Incidents, top: int | None) -> list[Incident]:
    """Return the `top` incidents by their effect over their whole length, the largest first."""
    if top is not None:
        check_whole("top", top, least=1)
    summed = found.explanation.kind == "linear"
    return sorted(
        found.incidents, key=lambda each: -abs(each.effect) * (1 if summed else each.periods)
    )[:top]


def incident_sentences(found: Incidents) -> list[str]:
    """Return the summary: how many incidents there were, the largest, and how many go on."""
    why, periods = found.explanation, short_periods(found.timeline.index)[found._searched_from :]
    number = counted(len(found.incidents), "incident") if found.incidents else "no incident"
    lines = [f"{subject(why)} had {number} from {periods[0]} to {periods[-1]}."]
    for first in largest_incidents(found, 1):
        place = "everywhere"
        if first.segment:
            place = f"in {shortened(incident_name(first), MAX_NAME_LENGTH)}"
        which = "It" if len(found.incidents) == 1 else "The largest"
        size = Units.of(why).amount(first.effect)
        is_surge = first.kind == "outage" and first.effect > 0 and why.kind == "linear"
        what = "a surge" if is_surge else _KIND_WORDS[first.kind]
        lines.append(f"{which} was {what} {place}, {_when(found, first)} ({size}).")
        if first.earlier_years:
            lines.append(
                f"It is yearly: it also came in {counted(first.earlier_years, 'earlier year')}."
            )
    if ongoing := sum(each.ongoing for each in found.incidents):
        lines.append(f"{ongoing:,} {'is' if ongoing == 1 else 'are'} still going on.")
    return lines


def _when(found: Incidents, incident: Incident) -> str:
    """Return words such as "from 2024-03-11 to 2024-03-21"."""
    start, end = map(_period_names(found).get, (incident.start, incident.end))
    if start == end:
        return f"{'on' if found.unit == 'day' else 'in'} {start}"
    if incident.kind == "intermittent":
        return f"in {counted(incident.periods, found.unit)} from {start} to {end}"
    return f"since {start}" if incident.ongoing else f"from {start} to {end}"


def incident_table(found: Incidents, shown: list[Incident]) -> ReportTable:
    """Return the table with a row for each incident in `shown`."""
    why, units = found.explanation, Units.of(found.explanation)
    levels = [value for each in shown for value in (each.expected, each.actual)]
    level_places = units.decimals([value or 0.0 for value in levels], digits=4)
    effects, names = [each.effect for each in shown], _period_names(found)
    effect_places, reach = units.decimals(effects), max(map(abs, effects)) or 1.0

    def level(value: float | None) -> Cell:
        return Cell(units.level(math.nan if value is None else value, level_places), value)

    def row(incident: Incident) -> list[Cell]:
        marks = [mark for field, mark in _MARKS.items() if getattr(incident, field)]
        effect = incident.effect
        return [
            Cell(incident_name(incident) + (f" ({', '.join(marks)})" if marks else "")),
            Cell(incident.kind),
            *(
                Cell(names[period], found.timeline.index.get_indexer_for([period])[0])
                for period in (incident.start, incident.end)
            ),
            level(incident.expected),
            level(incident.actual),
            Cell(units.effect(effect, effect_places), effect, effect / reach),
            Cell(f"{incident.evidence:,.1f}", incident.evidence),
        ]

    how = "added up" if why.kind == "linear" else "averaged"
    legend = {
        "effect": f"Effect is on the whole measure, {how} over the incident's {found.unit}s"
        + (", in percentage points." if units.percent else "."),
        "evidence": EVIDENCE,
    }
    grid = Grid(["segment", *_COLUMNS], [row(each) for each in shown], text_columns=4)
    return ReportTable("Incidents", grid, _COLUMNS, legend)
