"""The outline of a report: what the terminal, a notebook and the page all show, in order."""

from dataclasses import dataclass

from rca_shapley.errors import check_whole
from rca_shapley.output import printable
from rca_shapley.reports import footnotes
from rca_shapley.reports.breakdown import (
    Result,
    Step,
    TopRows,
    effects_of,
    explanation_of,
    has_bridge,
    has_rate_mix,
    segment_breakdown,
    step_breakdown,
    steps_of,
    submeasure_breakdown,
)
from rca_shapley.reports.cause_list import (
    cause_breakdown,
    cause_rows,
    history_sentence,
    localization_sentences,
    near_miss_breakdown,
    near_misses,
)
from rca_shapley.reports.footnotes import comparison_sentences
from rca_shapley.reports.formatting import (
    Units,
    counted,
    effect_word,
    joined,
    segment_name,
    segments_at,
)
from rca_shapley.reports.headline import NamedEffect, effect_list, explanation_sentences
from rca_shapley.reports.incident_list import incident_sentences, incident_table, largest_incidents
from rca_shapley.reports.ranking import MAX_NAMED, LeadingSegments
from rca_shapley.reports.tables import ReportTable, breakdown_table, with_factor_levels
from rca_shapley.results.explanation import Explanation
from rca_shapley.results.incidents import Incidents
from rca_shapley.results.localization import Localization

DEFAULT_ROWS = 10
_SHORT_TABLE = 4
_MAX_NEAR_MISSES = 3

_Body = tuple[list[ReportTable], list[str]]
"""A report's tables, and the remarks below them."""


@dataclass(frozen=True)
class Outline:
    """The contents of a report, as text and tables that are not yet laid out."""

    summary: list[str]
    tables: list[ReportTable]
    remarks: list[str]
    scope: list[str]
    method: str
    notes: list[str]
    warnings: list[str]
    """Those of the notes that a page shows at its top. The others are routine."""

    @classmethod
    def of(cls, result: Result, top: int | None = None) -> "Outline":
        """Outline a result. `top` limits a table's named rows."""
        if top is not None:
            check_whole("top", top, least=1)
        why, history = explanation_of(result), isinstance(result, Incidents)
        if isinstance(result, Incidents):
            tables, lines = _incidents_body(result, top or DEFAULT_ROWS)
        elif isinstance(result, Localization):
            tables, lines = _localization_body(result, top or DEFAULT_ROWS)
        else:
            tables, lines = _explanation_body(result, top or DEFAULT_ROWS)
        method = "" if history else footnotes.method_line(result)
        scope, notes = (
            footnotes.scope_lines(why, periods=not history),
            list(map(printable, why.notes)),
        )
        warnings = [printable(note) for note in why.notes if note in why.warnings]
        return cls(summary(result), tables, lines, scope, method, notes, warnings)


def summary(result: Result) -> list[str]:
    """Return the few sentences that lead every display of a result."""
    if isinstance(result, Incidents):
        return incident_sentences(result)
    why = explanation_of(result)
    if isinstance(result, Localization):
        lines = localization_sentences(result)
    else:
        lines = explanation_sentences(why)
    return [*lines, *comparison_sentences(why.comparison, Units.of(why))]


def _explanation_body(why: Explanation, top: int) -> _Body:
    """Return the tables of factors, sub-measures or segments, and the remarks on them."""
    units, steps, tables, lines = Units.of(why), steps_of(why), [], []
    if steps:
        table = breakdown_table("Factors", step_breakdown(why, steps))
        tables.append(with_factor_levels(table, why, steps))
        lines += _step_remarks(why, steps, units)
    if not why.by:
        if not steps and why.contributions.shape[1] > 1:
            rows, headings = submeasure_breakdown(why), {"effect": "contribution"}
            tables.append(breakdown_table("Sub-measures", rows, headings=headings))
        return tables, lines
    if len(why.by) > 1:
        tables += _dimension_tables(why, units, top)
    else:
        # An item's steps add up to its own change only in a bridge.
        shown = steps if has_bridge(why) else []
        more = {f"step {at}": step.parts.values for at, step in enumerate(shown)}
        rows = segment_breakdown(why, TopRows.of(effects_of(why), top), **more)
        headings = dict(zip(more, (step.name for step in shown), strict=True))
        tables.append(breakdown_table(f"{effect_word(why).capitalize()}s", rows, headings=headings))
        if has_rate_mix(why):
            lines.append(footnotes.rate_mix_totals(why, units))
    if footnotes.splits_by_submeasure(why):
        lines.append(footnotes.by_submeasure(why, units))
    return tables, lines


def _dimension_tables(why: Explanation, units: Units, top: int) -> list[ReportTable]:
    """Return a short table for each dimension, the most telling first, then their combinations."""
    found = LeadingSegments.of(why, units)
    levels = found.levels + ([found.source] if 1 < len(found.source.by) < len(why.by) else [])
    tables = []
    for level in [*levels, why]:
        count = top if level is why else min(top, _SHORT_TABLE)
        if level is not why and len(level.contributions) == count + 1 <= top:
            count += 1  # "others (1)" would take the same line.
        named = found.rows if level is found.source else ()
        rows = segment_breakdown(level, TopRows.of(effects_of(level), count, also=named))
        tables.append(breakdown_table(f"By {joined(map(printable, level.by))}", rows))
    return tables


def _step_remarks(why: Explanation, steps: list[Step], units: Units) -> list[str]:
    """Say what a bridge's steps stand for, or else name each factor's largest segments."""
    if has_bridge(why):
        meanings = [(s.name, printable(s.factor.name)) for s in steps if s.factor]
        typed = [f"{name} is {text}" for name, text in meanings if name != text]
        return [f"Here {joined(typed)}."] if typed else []
    lines = []
    for step in steps if why.by else ():
        rows = TopRows.of(step.parts.values, MAX_NAMED).kept
        rows = rows[units.moved(step.parts.values[rows])]
        parts = list(
            map(NamedEffect, map(segment_name, segments_at(why, rows)), step.parts.values[rows])
        )
        lines += [f"Largest parts of {step.name}: {effect_list(parts, units)}."] if parts else []
    return lines


def _localization_body(where: Localization, top: int) -> _Body:
    """Return the table of causes and the remarks on them, or else the table of near misses."""
    rows = cause_rows(where.cube, where.causes)[:top]
    if not rows:
        misses = near_misses(where, min(top, _MAX_NEAR_MISSES))
        if not misses:
            return [], []
        return [breakdown_table("Near misses", near_miss_breakdown(where, misses), total=False)], []
    lines = [line for each in rows[1:] for line in history_sentence(each)]
    lines += [
        f"{each.name} selects the same rows as {joined(map(segment_name, each.cause.equivalents))}."
        for each in rows
        if each.cause.equivalents
    ]
    return [breakdown_table("Causes", cause_breakdown(where, rows))], lines


def _incidents_body(found: Incidents, top: int) -> _Body:
    """Return the table of the largest incidents, and a remark that counts those left out."""
    shown = largest_incidents(found, top)
    hidden = len(found.incidents) - len(shown)
    lines = [f"Not shown: {counted(hidden, 'smaller incident')}."] if hidden else []
    return [incident_table(found, shown)] if shown else [], lines
