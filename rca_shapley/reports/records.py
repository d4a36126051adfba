"""Results for other programs: strict JSON and CSV. docs/results.md describes the formats."""

import json
import math
import re
from collections.abc import Callable, Mapping
from datetime import date, time
from typing import Any

import numpy as np
import pandas as pd

from rca_shapley.arrays import Floats
from rca_shapley.cube.segments import format_causes
from rca_shapley.errors import check_whole
from rca_shapley.output import UNPRINTABLE, csv_text
from rca_shapley.reports.names import OTHERS, RESIDUAL, dimension_values
from rca_shapley.reports.sentence import sentence
from rca_shapley.reports.tables import (
    Folding,
    Result,
    cause_breakdown,
    explanation_of,
    has_residual,
    segment_figures,
)
from rca_shapley.results.explanation import Explanation
from rca_shapley.results.localization import Cause, Localization

FORMAT_VERSION = 1

# Python indents JSON several times slower than it writes it, and nobody reads so much.
_MOST_INDENTED_ROWS = 10_000
_FIELD_NAMES = {"reference": "reference_value", "target": "target_value"}
_CAUSE_FIGURES = (
    "contribution",
    "share",
    "reference_value",
    "target_value",
    "size",
    "evidence",
    "rate",
    "mix",
)


def to_json(result: Result, *, top: int | None = None) -> str:
    """Strict JSON, ending in a newline. With `top`, the rest is folded into one row."""
    if isinstance(result, Localization):
        record = localization_record(result, top=top)
    else:
        record = explanation_record(result, top=top)
    indent = 2 if len(record.get("contributions", ())) <= _MOST_INDENTED_ROWS else None
    text = json.dumps(record, indent=indent, ensure_ascii=False, allow_nan=False)
    if not text.isascii():
        text = UNPRINTABLE.sub(_json_escape, text)
    return text + "\n"


def to_csv(result: Result, *, top: int | None = None) -> str:
    """A row for each contribution or cause. With `top`, the rest is folded into one row."""
    if isinstance(result, Localization):
        return csv_text(_cause_frame(result, top))
    return csv_text(_contribution_frame(result, top))


def explanation_record(why: Explanation, *, top: int | None = None) -> dict[str, Any]:
    folding, names = Folding.of(why, top), [str(name) for name in why.contributions.columns]
    labels = _labels(why, folding, _json_value)
    count = len(folding.kept) + bool(folding.others)
    segments = _records(labels) if labels else [{}] * count
    cells = {
        "segment": [dict(segment) for segment in segments for _ in names],
        "submeasure": names * count,
        **{name: _numbers(values) for name, values in _cell_figures(why, folding).items()},
    }
    figures = segment_figures(why, folding).items()
    totals = {_FIELD_NAMES.get(name, name): _numbers(values) for name, values in figures}
    contributions, by_segment = _records(cells), _records({"segment": segments, **totals})
    if folding.others:
        for row in [*contributions[-len(names) :], by_segment[-1]]:
            row[OTHERS] = folding.others
    return _summary(why) | {
        "simpsons_paradox": why.simpsons_paradox,
        "contributions": contributions,
        "segments": by_segment,
    }


def localization_record(where: Localization, *, top: int | None = None) -> dict[str, Any]:
    causes = _top_causes(where, top)
    return _summary(where) | {
        "search": where.search,
        "scorer": where.scorer,
        "causes": [_cause_record(cause) for cause in causes],
        "remainder": where.change - sum(cause.contribution for cause in causes),
        "alternatives": [[_cause_record(cause) for cause in each] for each in where.alternatives],
    }


def _summary(result: Result) -> dict[str, Any]:
    why = explanation_of(result)
    return {
        "format_version": FORMAT_VERSION,
        "summary": sentence(result),
        "measure": why.measure,
        "kind": why.kind,
        "by": list(why.by),
        "reference_periods": list(why.reference_periods),
        "target_period": why.target_period,
        "reference_value": float(why.reference_value),
        "target_value": float(why.target_value),
        "change": float(why.change),
        "method": why.method,
        "exact": bool(why.exact),
        "evaluations": int(why.evaluations),
        "residual": float(why.residual),
        "notes": list(why.notes),
    }


def _cause_record(cause: Cause) -> dict[str, Any]:
    figures = np.array([getattr(cause, name) for name in _CAUSE_FIGURES], float)
    return {
        "segment": _json_segment(cause.segment),
        **dict(zip(_CAUSE_FIGURES, _numbers(figures), strict=True)),
        "leaves": int(cause.leaves),
        "status": cause.status,
        "equivalents": [_json_segment(segment) for segment in cause.equivalents],
    }


def _top_causes(where: Localization, top: int | None) -> list[Cause]:
    if top is not None:
        check_whole("top", top, least=1)
    return where.causes[:top]


def _cell_figures(why: Explanation, folding: Folding) -> dict[str, Floats]:
    """A figure for each segment and sub-measure, row by row."""
    figures = {
        "contribution": folding.sum(why.contributions.to_numpy()),
        "stderr": folding.stderr(why.stderr.to_numpy()),
    }
    if why.estimate.per_reference is not None:
        figures["spread"] = folding.spread(why.estimate.per_reference)
    return {name: values.ravel() + 0.0 for name, values in figures.items()}  # No negative zero.


def _labels(why: Explanation, folding: Folding, convert: Callable[[Any], Any]) -> dict[str, Any]:
    """Each dimension's value in each kept row, and in "others"."""
    last = np.array([OTHERS] * bool(folding.others), object)
    return {
        name: np.concatenate([np.fromiter(map(convert, values), object)[codes], last])
        for name, (codes, values) in dimension_values(why, folding.kept).items()
    }


def _contribution_frame(why: Explanation, top: int | None) -> pd.DataFrame:
    folding, names = Folding.of(why, top), why.contributions.columns.to_numpy(object)
    figures = _cell_figures(why, folding)
    count = len(figures["contribution"]) // len(names)
    frame = pd.DataFrame({"submeasure": np.tile(names, count), **figures})
    if top is not None:
        frame[OTHERS] = np.where(frame.index < len(folding.kept) * len(names), 0, folding.others)
    frame["format_version"] = FORMAT_VERSION
    for position, (name, values) in enumerate(_labels(why, folding, _json_value).items()):
        while name in frame:
            name = f"segment.{name}"
        frame.insert(position, name, pd.Series(np.repeat(values, len(names)), dtype=object))
    return frame


def _cause_frame(where: Localization, top: int | None) -> pd.DataFrame:
    causes = _top_causes(where, top)
    table = cause_breakdown(where, causes).table.rename(columns=_FIELD_NAMES)
    frame = table.reindex(columns=[*_CAUSE_FIGURES, "stderr"])
    last = [RESIDUAL] * has_residual(where.explanation)
    last = [OTHERS] * (len(frame) - len(causes) - len(last)) + last
    frame.insert(0, "segment", [format_causes([cause.segment]) for cause in causes] + last)
    frame["status"] = pd.Series([cause.status for cause in causes], dtype=object)
    frame["equivalents"] = pd.Series([format_causes(c.equivalents) for c in causes], dtype=object)
    frame["format_version"] = FORMAT_VERSION
    return frame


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


def _json_escape(found: re.Match[str]) -> str:
    # A newline inside a string is escaped already, so this one is indentation.
    return found[0] if found[0] == "\n" else f"\\u{ord(found[0]):04x}"
