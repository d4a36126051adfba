"""Results for other programs: strict JSON and CSV. docs/results.md describes the formats."""

import json
import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from datetime import date, time
from typing import Any

import numpy as np
import pandas as pd

from rca_shapley import __version__
from rca_shapley.arrays import Floats
from rca_shapley.cube.segment import format_causes
from rca_shapley.errors import check_whole
from rca_shapley.output import UNPRINTABLE, csv_text
from rca_shapley.reports.breakdown import (
    Result,
    TopRows,
    effects_of,
    explanation_of,
    has_bridge,
    has_rate_mix,
    segment_figures,
)
from rca_shapley.reports.cause_list import CauseRow, cause_breakdown
from rca_shapley.reports.formatting import OTHERS, dimension_values
from rca_shapley.reports.incident_list import largest_incidents
from rca_shapley.reports.layout import summary
from rca_shapley.results.base import Comparison
from rca_shapley.results.explanation import Explanation
from rca_shapley.results.incidents import Incident, Incidents
from rca_shapley.results.localization import Cause, Localization

FORMAT_VERSION = 1
FIELD_NAMES = {"reference": "reference_value", "target": "target_value"}
CAUSE_FIGURES = (
    "contribution",
    "share",
    "reference_value",
    "target_value",
    "size",
    "evidence",
    "rate",
    "mix",
)
_LATER_INCIDENT_FIELDS = ("kind", "of_volume", "earlier_years")
_PREFIXES = {"factors": "factor", "bridge": "bridge"}
# Python indents JSON several times slower than it writes it, and nobody reads so much.
_MAX_INDENTED_ROWS = 10_000


def to_json(result: Result, *, top: int | None = None) -> str:
    """Return strict JSON, ending in a newline. With `top`, the rest is folded into one row."""
    record = record_of(result, top=top)
    indent = 2 if len(record.get("contributions", ())) <= _MAX_INDENTED_ROWS else None
    text = json.dumps(record, indent=indent, ensure_ascii=False, allow_nan=False)
    if not text.isascii():
        text = UNPRINTABLE.sub(_json_escape, text)
    return text + "\n"


def to_csv(result: Result, *, top: int | None = None) -> str:
    """Return CSV with a row for each contribution, cause or incident. `top` keeps the largest."""
    return csv_text(_table_of(result, top))


def record_of(result: Result, *, top: int | None = None) -> dict[str, Any]:
    """Return a result as plain values that are valid as strict JSON."""
    why = explanation_of(result)
    head = {
        "format_version": FORMAT_VERSION,
        "rca_shapley_version": __version__,
        "summary": " ".join(summary(result)),
        "measure": why.measure,
        "name": why.name,
        "kind": why.kind,
        "by": list(why.by),
        "where": why.where,
        "notes": list(why.notes),
    }
    if isinstance(result, Incidents):
        return head | _incidents_fields(result, top)
    body = (
        _localization_fields(result, top)
        if isinstance(result, Localization)
        else _explanation_fields(why, top)
    )
    return head | _change_fields(why) | body


def _change_fields(why: Explanation) -> dict[str, Any]:
    """Return the fields that explanations and localizations share: periods, totals and method."""
    return {
        "reference_periods": list(why.reference_periods),
        "target_period": why.target_period,
        "comparison": _comparison_record(why.comparison),
        "reference_value": float(why.reference_value),
        "target_value": float(why.target_value),
        "change": float(why.change),
        "method": why.method,
        "exact": bool(why.exact),
        "evaluations": int(why.evaluations),
        "residual": float(why.residual),
    }


def _comparison_record(comparison: Comparison | None) -> dict[str, Any] | None:
    """Return the value of the field "comparison"."""
    if comparison is None:
        return None
    return asdict(comparison) | {"partial": list(comparison.partial)}


def _explanation_fields(why: Explanation, top: int | None) -> dict[str, Any]:
    top_rows = TopRows.of(effects_of(why), top)
    names, labels = (
        [str(name) for name in why.contributions.columns],
        _segment_labels(why, top_rows),
    )
    count = len(top_rows.kept) + bool(top_rows.others)
    segments = _records(labels) if labels else [{}] * count
    cells = {
        "segment": [dict(segment) for segment in segments for _ in names],
        "submeasure": names * count,
        **{
            name: _json_numbers(values)
            for name, values in _contribution_figures(why, top_rows).items()
        },
    }
    figures, products = segment_figures(why, top_rows), _product_figures(why, top_rows)
    totals: dict[str, Any] = {
        FIELD_NAMES.get(key, key): _json_numbers(figures[key]) for key in figures
    }
    for key, columns in products.items():
        totals[key] = _records({name: _json_numbers(values) for name, values in columns.items()})
    contributions, by_segment = _records(cells), _records({"segment": segments, **totals})
    if top_rows.others:
        for row in [*contributions[-len(names) :], by_segment[-1]]:
            row[OTHERS] = top_rows.others
    factors = [
        {
            "factor": each.name,
            "reference_value": each.explanation.reference_value,
            "target_value": each.explanation.target_value,
            "effect": float(each.parts.values.sum()),
        }
        for each in why.factors
    ]
    bridge = {step: float(parts.sum()) for step, parts in products.get("bridge", {}).items()}
    return {
        "simpsons_paradox": why.simpsons_paradox,
        "factors": factors,
        "bridge": bridge or None,
        "contributions": contributions,
        "segments": by_segment,
    }


def _localization_fields(where: Localization, top: int | None) -> dict[str, Any]:
    causes = _top_causes(where, top)
    return {
        "search": where.search,
        "scorer": where.scorer,
        "verdict": where.verdict,
        "everywhere": bool(where.everywhere),
        "causes": [_cause_record(cause) for cause in causes],
        "remainder": where.change - sum(cause.contribution for cause in causes),
        "alternatives": [[_cause_record(cause) for cause in each] for each in where.alternatives],
    }


def _cause_record(cause: Cause) -> dict[str, Any]:
    figures = np.array([getattr(cause, name) for name in CAUSE_FIGURES], float)
    return {
        "segment": _json_segment(cause.segment),
        **dict(zip(CAUSE_FIGURES, _json_numbers(figures), strict=True)),
        "leaves": int(cause.leaves),
        "status": cause.status,
        "equivalents": [_json_segment(segment) for segment in cause.equivalents],
        "since": cause.since,
        "unusual": cause.unusual,
        "marginal": bool(cause.marginal),
        "span": cause.span and _json_segment(cause.span._asdict()),
    }


def _incidents_fields(found: Incidents, top: int | None) -> dict[str, Any]:
    shown, timeline = _top_incidents(found, top), found.timeline
    levels = {
        name: _json_numbers(timeline[name].to_numpy(float)) for name in timeline if name != "age"
    }
    return {
        "unit": found.unit,
        "incidents": [_incident_record(each) for each in shown],
        "others": len(found.incidents) - len(shown),
        "timeline": _records({"period": list(map(str, timeline.index)), **levels}),
    }


def _incident_record(incident: Incident) -> dict[str, Any]:
    names = ("effect", "expected", "actual", "evidence")
    figures = np.array([getattr(incident, name) for name in names], float)
    return {
        "segment": _json_segment(incident.segment),
        "start": incident.start,
        "end": incident.end,
        "periods": int(incident.periods),
        **dict(zip(names, _json_numbers(figures), strict=True)),
        "ongoing": bool(incident.ongoing),
        "marginal": bool(incident.marginal),
        **{name: getattr(incident, name) for name in _LATER_INCIDENT_FIELDS},
    }


def _table_of(result: Result, top: int | None) -> pd.DataFrame:
    """Return the table that `to_csv` writes."""
    why = explanation_of(result)
    scope = {"measure": why.measure, "name": why.name, "where": why.where}
    if isinstance(result, Incidents):
        frame = _incidents_table(result, top)
    else:
        frame = (
            _localization_table(result, top)
            if isinstance(result, Localization)
            else _explanation_table(result, top)
        )
        scope |= _comparison_columns(why.comparison, why.reference_periods, why.target_period)
    _append_columns(frame, scope)
    frame["format_version"] = FORMAT_VERSION
    _append_columns(frame, {"rca_shapley_version": __version__})
    return frame


def _explanation_table(why: Explanation, top: int | None) -> pd.DataFrame:
    """Return a row for each segment and sub-measure."""
    top_rows, names = TopRows.of(effects_of(why), top), why.contributions.columns.to_numpy(object)
    figures = _contribution_figures(why, top_rows)
    count = len(figures["contribution"]) // len(names)
    frame = pd.DataFrame({"submeasure": np.tile(names, count), **figures})
    if top is not None:
        frame[OTHERS] = np.where(frame.index < len(top_rows.kept) * len(names), 0, top_rows.others)
    for position, (name, values) in enumerate(_segment_labels(why, top_rows).items()):
        while name in frame or name == "format_version":
            name = f"segment.{name}"
        frame.insert(position, name, pd.Series(np.repeat(values, len(names)), dtype=object))
    own = {"effect": top_rows.sum(effects_of(why))}
    if has_rate_mix(why):
        own["rate"], own["mix"] = top_rows.sum(why.rate_mix().to_numpy()).T
    for key, columns in _product_figures(why, top_rows).items():
        own |= {f"{_PREFIXES[key]}.{name}": values for name, values in columns.items()}
    # A segment's own figures stand in its first row only, so that each column adds up.
    firsts = frame.index[:: len(names)]
    _append_columns(frame, {name: pd.Series(values + 0.0, firsts) for name, values in own.items()})
    return frame


def _localization_table(where: Localization, top: int | None) -> pd.DataFrame:
    """Return a row for each cause, and one for the leaves outside them."""
    causes = _top_causes(where, top)
    table = cause_breakdown(where, list(map(CauseRow.alone, causes))).table
    table = table.rename(
        columns=FIELD_NAMES | {"effect": "contribution", "effect_stderr": "stderr"}
    )
    frame = table.reindex(columns=[*CAUSE_FIGURES, "stderr"])
    last = [OTHERS] * (len(frame) - len(causes))
    frame.insert(0, "segment", [format_causes([cause.segment]) for cause in causes] + last)
    texts = {
        "status": [cause.status for cause in causes],
        "equivalents": [format_causes(cause.equivalents) for cause in causes],
        "since": [cause.since for cause in causes],
        "unusual": [cause.unusual for cause in causes],
        "marginal": [cause.marginal for cause in causes],
        "span": [cause.span and "{}={}..{}".format(*cause.span) for cause in causes],
    }
    _append_columns(
        frame, {name: pd.Series(values, dtype=object) for name, values in texts.items()}
    )
    return frame.assign(verdict=where.verdict)


def _incidents_table(found: Incidents, top: int | None) -> pd.DataFrame:
    shown = _top_incidents(found, top)
    frame = replace(found, incidents=shown).to_frame()
    frame.insert(frame.columns.get_loc("kind"), "marginal", [each.marginal for each in shown])
    return frame.assign(segment=[format_causes([each.segment]) for each in shown])


def _top_incidents(found: Incidents, top: int | None) -> list[Incident]:
    """Return the `top` largest incidents, in the order in which they began."""
    kept = {id(each) for each in largest_incidents(found, top)}
    return [each for each in found.incidents if id(each) in kept]


def _comparison_columns(
    comparison: Comparison | None, periods: Sequence[str], target: str
) -> dict[str, str]:
    """Return the columns that say what was compared, which are the same in every row."""
    how: str = comparison.combination if comparison else "single"
    if comparison and (alike := comparison.like_for_like) and alike.applied:
        how += ", like for like"
    forecast = comparison and comparison.forecast
    return {
        "reference_period": forecast or "; ".join(periods),
        "target_period": target,
        "comparison": how,
    }


def _append_columns(frame: pd.DataFrame, columns: Mapping[str, Any]) -> None:
    """Add columns in place, with the prefix `result.` for a name that a dimension has taken.

    The dimension keeps its name, so that programs that read the format's first columns still work.
    """
    for name, values in columns.items():
        while name in frame:
            name = f"result.{name}"
        frame[name] = values


def _top_causes(where: Localization, top: int | None) -> list[Cause]:
    if top is not None:
        check_whole("top", top, least=1)
    return where.causes[:top]


def _contribution_figures(why: Explanation, top_rows: TopRows) -> dict[str, Floats]:
    """Return columns with a figure for each segment and sub-measure, row by row."""
    cells = why.estimate.summed(top_rows.sum)
    errors = np.zeros_like(cells.values) if cells.stderr is None else cells.stderr
    figures = {"contribution": cells.values, "stderr": errors, "spread": cells.spread}
    # Adding zero removes negative zeros.
    return {name: each.ravel() + 0.0 for name, each in figures.items() if each is not None}


def _segment_labels(why: Explanation, top_rows: TopRows) -> dict[str, Any]:
    """Return each dimension's value in each kept row, and in "others"."""
    last = np.array([OTHERS] if top_rows.others else [], object)
    return {
        name: np.concatenate([np.fromiter(map(_json_value, values), object)[codes], last])
        for name, (codes, values) in dimension_values(why, top_rows.kept).items()
    }


def _product_figures(why: Explanation, top_rows: TopRows) -> dict[str, dict[str, Floats]]:
    """Return each kept row's part of each factor and each step of the bridge, where they apply."""
    tables = {"factors": why.factor_effects} if why.factors else {}
    tables |= {"bridge": why.bridge()} if has_bridge(why) else {}
    return {
        key: dict(zip(table.columns, top_rows.sum(table.to_numpy()).T + 0.0, strict=True))
        for key, table in tables.items()
    }


def _records(columns: Mapping[str, Any]) -> list[dict[str, Any]]:
    """Turn a mapping of columns into a list of rows."""
    names = list(columns)
    return [dict(zip(names, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def _json_numbers(values: Floats) -> list[float | None]:
    """Return an array as a list, with None for each value that is not finite."""
    plain = values.astype(object)
    plain[~np.isfinite(values)] = None
    return plain.tolist()


def _json_segment(segment: Mapping[str, Any]) -> dict[str, Any]:
    return {name: _json_value(value) for name, value in segment.items()}


def _json_value(value: object) -> object:
    """Return a dimension's value as JSON can hold it. Dates and times become ISO 8601 text."""
    if value is None or isinstance(value, str | int):
        return value
    if isinstance(value, float) and math.isfinite(value):
        return value
    return value.isoformat() if isinstance(value, date | time) else str(value)


def _json_escape(found: re.Match[str]) -> str:
    """Return the JSON escape for an unprintable character."""
    # A newline inside a string is escaped already, so this one is indentation.
    return found[0] if found[0] == "\n" else f"\\u{ord(found[0]):04x}"
