"""The few sentences that lead every display of every result.

What the terminal, a notebook and the page all show of a result, in order.
"""

from dataclasses import dataclass

from rca_shapley.errors import check_whole
from rca_shapley.output import printable
from rca_shapley.reports import footnotes
from rca_shapley.reports.breakdown import (
    Result,
    Step,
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
    findings_of,
    history_sentence,
    localization_sentences,
    near_miss_breakdown,
    near_misses,
)
from rca_shapley.reports.footnotes import comparison_sentences
from rca_shapley.reports.formatting import (
    Folding,
    Table,
    Units,
    counted,
    effect_word,
    joined,
    segment_name,
    segments_at,
)
from rca_shapley.reports.headline import MOST_NAMED, Part, Standouts, explanation_sentences, listed
from rca_shapley.reports.incident_list import incident_sentences, incident_table, largest
from rca_shapley.reports.tables import breakdown_table, with_factor_levels
from rca_shapley.results.explanation import Explanation
from rca_shapley.results.incidents import Incidents
from rca_shapley.results.localization import Localization


def summary(result: Result) -> list[str]:
    if isinstance(result, Incidents):
        return incident_sentences(result)
    why = explanation_of(result)
    if isinstance(result, Localization):
        lines = localization_sentences(result)
    else:
        lines = explanation_sentences(why)
    return [*lines, *comparison_sentences(why.comparison, Units.of(why))]


ROWS = 10
_SHORT_TABLE = 4
_MOST_NEAR_MISSES = 3

_Body = tuple[list[Table], list[str]]


@dataclass(frozen=True)
class Outline:
    summary: list[str]
    tables: list[Table]
    remarks: list[str]
    scope: list[str]
    method: str
    notes: list[str]

    @classmethod
    def of(cls, result: Result, top: int | None = None) -> "Outline":
        """`top` limits each table's named rows. By default, incidents are all listed."""
        if top is not None:
            check_whole("top", top, least=1)
        why, history = explanation_of(result), isinstance(result, Incidents)
        if isinstance(result, Incidents):
            tables, lines = _incidents(result, top)
        elif isinstance(result, Localization):
            tables, lines = _causes(result, top or ROWS)
        else:
            tables, lines = _explanation(result, top or ROWS)
        method = "" if history else footnotes.method(result)
        scope, notes = footnotes.scope(why, periods=not history), list(map(printable, why.notes))
        return cls(summary(result), tables, lines, scope, method, notes)


def _explanation(why: Explanation, top: int) -> _Body:
    units, steps, tables, lines = Units.of(why), steps_of(why), [], []
    if steps:
        table = breakdown_table("Factors", step_breakdown(why, steps))
        tables.append(with_factor_levels(table, why, steps))
        lines += _steps(why, steps, units)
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
        rows = segment_breakdown(why, Folding.of(effects_of(why), top), **more)
        headings = dict(zip(more, (step.name for step in shown), strict=True))
        tables.append(breakdown_table(f"{effect_word(why).capitalize()}s", rows, headings=headings))
        if has_rate_mix(why):
            lines.append(footnotes.rate_and_mix(why, units))
    if footnotes.splits_by_submeasure(why):
        lines.append(footnotes.by_submeasure(why, units))
    return tables, lines


def _dimension_tables(why: Explanation, units: Units, top: int) -> list[Table]:
    """A short table for each dimension, the most telling first, then their combinations."""
    found = Standouts.of(why, units)
    levels = found.levels + [found.source] * (1 < len(found.source.by) < len(why.by))
    tables = []
    for level in [*levels, why]:
        count = top if level is why else min(top, _SHORT_TABLE)
        if level is not why and len(level.contributions) == count + 1 <= top:
            count += 1  # "others (1)" would take the same line.
        named = found.rows if level is found.source else ()
        rows = segment_breakdown(level, Folding.of(effects_of(level), count, also=named))
        tables.append(breakdown_table(f"By {joined(map(printable, level.by))}", rows))
    return tables


def _steps(why: Explanation, steps: list[Step], units: Units) -> list[str]:
    """What a bridge's steps stand for, or else each factor's largest segments."""
    if has_bridge(why):
        meanings = [(s.name, printable(s.factor.name)) for s in steps if s.factor]
        typed = [f"{name} is {text}" for name, text in meanings if name != text]
        return [f"Here {joined(typed)}."] if typed else []
    lines = []
    for step in steps if why.by else ():
        rows = Folding.of(step.parts.values, MOST_NAMED).kept
        rows = rows[units.moved(step.parts.values[rows])]
        parts = list(map(Part, map(segment_name, segments_at(why, rows)), step.parts.values[rows]))
        lines += [f"Largest parts of {step.name}: {listed(parts, units)}."] if parts else []
    return lines


def _causes(where: Localization, top: int) -> _Body:
    findings = findings_of(where.cube, where.causes)[:top]
    if not findings:
        misses = near_misses(where, min(top, _MOST_NEAR_MISSES))
        if not misses:
            return [], []
        return [breakdown_table("Near misses", near_miss_breakdown(where, misses), total=False)], []
    lines = [line for each in findings[1:] for line in history_sentence(each)]
    lines += [
        f"{each.name} selects the same rows as {joined(map(segment_name, each.cause.equivalents))}."
        for each in findings
        if each.cause.equivalents
    ]
    return [breakdown_table("Causes", cause_breakdown(where, findings))], lines


def _incidents(found: Incidents, top: int | None) -> _Body:
    shown = largest(found, top)
    hidden = len(found.incidents) - len(shown)
    lines = [f"Not shown: {counted(hidden, 'smaller incident')}."] * bool(hidden)
    return [incident_table(found, shown)] if shown else [], lines
