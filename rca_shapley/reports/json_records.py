"""Results as plain values that are valid as strict JSON."""

import math
from collections.abc import Mapping
from datetime import date, time
from typing import Any

import numpy as np

from rca_shapley.arrays import Floats
from rca_shapley.errors import check_whole
from rca_shapley.reports.comparison import comparison_record
from rca_shapley.reports.folding import Folding
from rca_shapley.reports.incident_list import largest
from rca_shapley.reports.names import OTHERS, dimension_values
from rca_shapley.reports.steps import has_bridge
from rca_shapley.reports.summary import summary
from rca_shapley.reports.tables import Result, effects_of, explanation_of, segment_figures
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
