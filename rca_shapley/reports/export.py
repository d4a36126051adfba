"""Results as plain values that are valid as strict JSON.

Results as flat tables, for CSV.

Results for other programs: strict JSON and CSV. docs/results.md describes the formats.

An explanation in the form that shap's own plots take.
"""

import json
import math
import re
from collections.abc import Mapping
from dataclasses import replace
from datetime import date, time
from typing import Any

import numpy as np
import pandas as pd

from rca_shapley.arrays import Floats
from rca_shapley.cube.segment import format_causes
from rca_shapley.errors import RcaError, check_whole
from rca_shapley.output import UNPRINTABLE, csv_text, printable
from rca_shapley.reports.breakdown import (
    Result,
    effects_of,
    explanation_of,
    has_bridge,
    has_rate_mix,
    has_residual,
    segment_figures,
)
from rca_shapley.reports.cause_list import Finding, cause_breakdown
from rca_shapley.reports.footnotes import comparison_columns, comparison_record
from rca_shapley.reports.formatting import OTHERS, RESIDUAL, Folding, dimension_values, value_name
from rca_shapley.reports.incident_list import largest
from rca_shapley.reports.layout import summary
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


def record_of(result: Result, *, top: int | None = None) -> dict[str, Any]:
    why = explanation_of(result)
    head = {
        "format_version": FORMAT_VERSION,
        "summary": " ".join(summary(result)),
        "measure": why.measure,
        "name": why.name,
        "kind": why.kind,
        "by": list(why.by),
        "where": why.where,
        "notes": list(why.notes),
    }
    if isinstance(result, Incidents):
        return head | _incidents(result, top)
    body = _causes(result, top) if isinstance(result, Localization) else _segments(why, top)
    return head | _change(why) | body


def top_causes(where: Localization, top: int | None) -> list[Cause]:
    if top is not None:
        check_whole("top", top, least=1)
    return where.causes[:top]


def cell_figures(why: Explanation, folding: Folding) -> dict[str, Floats]:
    """A figure for each segment and sub-measure, row by row."""
    cells = why.estimate.summed(folding.sum)
    errors = np.zeros_like(cells.values) if cells.stderr is None else cells.stderr
    figures = {"contribution": cells.values, "stderr": errors, "spread": cells.spread}
    # Adding zero removes negative zeros.
    return {name: each.ravel() + 0.0 for name, each in figures.items() if each is not None}


def segment_labels(why: Explanation, folding: Folding) -> dict[str, Any]:
    """Each dimension's value in each kept row, and in "others"."""
    last = np.array([OTHERS] * bool(folding.others), object)
    return {
        name: np.concatenate([np.fromiter(map(_json_value, values), object)[codes], last])
        for name, (codes, values) in dimension_values(why, folding.kept).items()
    }


def product_figures(why: Explanation, folding: Folding) -> dict[str, dict[str, Floats]]:
    """Each kept row's part of each factor and of each step of the bridge, where they apply."""
    tables = {"factors": why.factor_effects} if why.factors else {}
    tables |= {"bridge": why.bridge()} if has_bridge(why) else {}
    return {
        key: dict(zip(table.columns, folding.sum(table.to_numpy()).T + 0.0, strict=True))
        for key, table in tables.items()
    }


def _change(why: Explanation) -> dict[str, Any]:
    return {
        "reference_periods": list(why.reference_periods),
        "target_period": why.target_period,
        "comparison": comparison_record(why.comparison),
        "reference_value": float(why.reference_value),
        "target_value": float(why.target_value),
        "change": float(why.change),
        "method": why.method,
        "exact": bool(why.exact),
        "evaluations": int(why.evaluations),
        "residual": float(why.residual),
    }


def _segments(why: Explanation, top: int | None) -> dict[str, Any]:
    folding = Folding.of(effects_of(why), top)
    names, labels = [str(name) for name in why.contributions.columns], segment_labels(why, folding)
    count = len(folding.kept) + bool(folding.others)
    segments = _records(labels) if labels else [{}] * count
    cells = {
        "segment": [dict(segment) for segment in segments for _ in names],
        "submeasure": names * count,
        **{name: _numbers(values) for name, values in cell_figures(why, folding).items()},
    }
    figures, products = segment_figures(why, folding), product_figures(why, folding)
    totals: dict[str, Any] = {FIELD_NAMES.get(key, key): _numbers(figures[key]) for key in figures}
    for key, columns in products.items():
        totals[key] = _records({name: _numbers(values) for name, values in columns.items()})
    contributions, by_segment = _records(cells), _records({"segment": segments, **totals})
    if folding.others:
        for row in [*contributions[-len(names) :], by_segment[-1]]:
            row[OTHERS] = folding.others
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


def _causes(where: Localization, top: int | None) -> dict[str, Any]:
    causes = top_causes(where, top)
    return {
        "search": where.search,
        "scorer": where.scorer,
        "verdict": where.verdict,
        "causes": [_cause(cause) for cause in causes],
        "remainder": where.change - sum(cause.contribution for cause in causes),
        "alternatives": [[_cause(cause) for cause in each] for each in where.alternatives],
    }


def _cause(cause: Cause) -> dict[str, Any]:
    figures = np.array([getattr(cause, name) for name in CAUSE_FIGURES], float)
    return {
        "segment": _json_segment(cause.segment),
        **dict(zip(CAUSE_FIGURES, _numbers(figures), strict=True)),
        "leaves": int(cause.leaves),
        "status": cause.status,
        "equivalents": [_json_segment(segment) for segment in cause.equivalents],
        "since": cause.since,
        "unusual": cause.unusual,
        "marginal": bool(cause.marginal),
        "span": cause.span and _json_segment(cause.span._asdict()),
    }


def _incidents(found: Incidents, top: int | None) -> dict[str, Any]:
    shown, timeline = largest(found, top), found.timeline
    levels = {name: _numbers(timeline[name].to_numpy(float)) for name in timeline if name != "age"}
    return {
        "unit": found.unit,
        "incidents": [_incident(each) for each in shown],
        "others": len(found.incidents) - len(shown),
        "timeline": _records({"period": list(map(str, timeline.index)), **levels}),
    }


def _incident(incident: Incident) -> dict[str, Any]:
    names = ("effect", "expected", "actual", "evidence")
    figures = np.array([getattr(incident, name) for name in names], float)
    return {
        "segment": _json_segment(incident.segment),
        "start": incident.start,
        "end": incident.end,
        "periods": int(incident.periods),
        **dict(zip(names, _numbers(figures), strict=True)),
        "ongoing": bool(incident.ongoing),
        "marginal": bool(incident.marginal),
    }


def _records(columns: Mapping[str, Any]) -> list[dict[str, Any]]:
    names = list(columns)
    return [dict(zip(names, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def _numbers(values: Floats) -> list[float | None]:
    plain = values.astype(object)
    plain[~np.isfinite(values)] = None
    return plain.tolist()


def _json_segment(segment: Mapping[str, Any]) -> dict[str, Any]:
    return {name: _json_value(value) for name, value in segment.items()}


def _json_value(value: object) -> object:
    if value is None or isinstance(value, str | int):
        return value
    if isinstance(value, float) and math.isfinite(value):
        return value
    return value.isoformat() if isinstance(value, date | time) else str(value)


_PREFIXES = {"factors": "factor", "bridge": "bridge"}


def table_of(result: Result, top: int | None) -> pd.DataFrame:
    why = explanation_of(result)
    scope = {"measure": why.measure, "name": why.name, "where": why.where}
    if isinstance(result, Incidents):
        frame = _incident_rows(result, top)
    else:
        frame = (
            _cause_rows(result, top) if isinstance(result, Localization) else _cells(result, top)
        )
        scope |= comparison_columns(why.comparison, why.reference_periods, why.target_period)
    _append(frame, scope)
    frame["format_version"] = FORMAT_VERSION
    return frame


def _cells(why: Explanation, top: int | None) -> pd.DataFrame:
    folding, names = Folding.of(effects_of(why), top), why.contributions.columns.to_numpy(object)
    figures = cell_figures(why, folding)
    count = len(figures["contribution"]) // len(names)
    frame = pd.DataFrame({"submeasure": np.tile(names, count), **figures})
    if top is not None:
        frame[OTHERS] = np.where(frame.index < len(folding.kept) * len(names), 0, folding.others)
    for position, (name, values) in enumerate(segment_labels(why, folding).items()):
        while name in frame or name == "format_version":
            name = f"segment.{name}"
        frame.insert(position, name, pd.Series(np.repeat(values, len(names)), dtype=object))
    own = {"effect": folding.sum(effects_of(why))}
    if has_rate_mix(why):
        own["rate"], own["mix"] = folding.sum(why.rate_mix().to_numpy()).T
    for key, columns in product_figures(why, folding).items():
        own |= {f"{_PREFIXES[key]}.{name}": values for name, values in columns.items()}
    # A segment's own figures stand in its first row only, so that each column adds up.
    firsts = frame.index[:: len(names)]
    _append(frame, {name: pd.Series(values + 0.0, firsts) for name, values in own.items()})
    return frame


def _cause_rows(where: Localization, top: int | None) -> pd.DataFrame:
    causes = top_causes(where, top)
    table = cause_breakdown(where, list(map(Finding.alone, causes))).table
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
    _append(frame, {name: pd.Series(values, dtype=object) for name, values in texts.items()})
    return frame.assign(verdict=where.verdict)


def _incident_rows(found: Incidents, top: int | None) -> pd.DataFrame:
    shown = largest(found, top)
    frame = replace(found, incidents=shown).to_frame()
    segments = [format_causes([each.segment]) for each in shown]
    return frame.assign(segment=segments, marginal=[each.marginal for each in shown])


def _append(frame: pd.DataFrame, columns: Mapping[str, Any]) -> None:
    """These columns are newer than the format, so a dimension of the same name keeps it."""
    for name, values in columns.items():
        while name in frame:
            name = f"result.{name}"
        frame[name] = values


# Python indents JSON several times slower than it writes it, and nobody reads so much.
_MOST_INDENTED_ROWS = 10_000


def to_json(result: Result, *, top: int | None = None) -> str:
    """Strict JSON, ending in a newline. With `top`, the rest is folded into one row."""
    record = record_of(result, top=top)
    indent = 2 if len(record.get("contributions", ())) <= _MOST_INDENTED_ROWS else None
    text = json.dumps(record, indent=indent, ensure_ascii=False, allow_nan=False)
    if not text.isascii():
        text = UNPRINTABLE.sub(_json_escape, text)
    return text + "\n"


def to_csv(result: Result, *, top: int | None = None) -> str:
    """A row for each contribution, cause or incident. `top` keeps the largest."""
    return csv_text(table_of(result, top))


def _json_escape(found: re.Match[str]) -> str:
    # A newline inside a string is escaped already, so this one is indentation.
    return found[0] if found[0] == "\n" else f"\\u{ord(found[0]):04x}"


def to_shap(why: Explanation) -> Any:
    """One feature for each segment and sub-measure; the base value is the reference value."""
    try:
        import shap
    except ImportError as error:
        raise RcaError(
            "to_shap() needs the shap package. Install it with: pip install shap"
        ) from error
    values, names = why.contributions.to_numpy().flatten(), _feature_names(why)
    if has_residual(why):
        values, names = np.append(values, why.residual), [*names, RESIDUAL]
    return shap.Explanation(
        values=values,
        base_values=float(why.reference_value),
        feature_names=[_literal(name) for name in names],
    )


def _feature_names(why: Explanation) -> list[str]:
    submeasures = np.array([printable(name) for name in why.contributions.columns], object)
    segments = None
    for name, (codes, values) in dimension_values(why, np.arange(len(why.contributions))).items():
        terms = np.array([f"{printable(name)}={value_name(value)}" for value in values], object)
        segments = terms[codes] if segments is None else segments + " & " + terms[codes]
    if segments is None:
        return submeasures.tolist()
    if len(submeasures) == 1:
        return segments.tolist()
    return (segments[:, None] + ": " + submeasures).ravel().tolist()


def _literal(name: str) -> str:
    """shap draws `$x$` as mathematics, and its force plot puts names inside a script element."""
    if name.count("$") > 1:
        name = name.replace("$", r"\$")
    return name.replace("</", "<\u200b/").replace("<!", "<\u200b!")
