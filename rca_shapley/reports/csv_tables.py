"""Results as flat tables, for CSV."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from rca_shapley.cube.segments import format_causes
from rca_shapley.reports.comparison import comparison_columns
from rca_shapley.reports.findings import Finding, cause_breakdown
from rca_shapley.reports.folding import Folding
from rca_shapley.reports.incident_list import largest
from rca_shapley.reports.json_records import (
    CAUSE_FIGURES,
    FIELD_NAMES,
    FORMAT_VERSION,
    cell_figures,
    product_figures,
    segment_labels,
    top_causes,
)
from rca_shapley.reports.names import OTHERS
from rca_shapley.reports.tables import Result, effects_of, explanation_of, has_rate_mix
from rca_shapley.results.explanation import Explanation
from rca_shapley.results.incidents import Incidents
from rca_shapley.results.localization import Localization

_PREFIXES = {"factors": "factor", "bridge": "bridge"}


def table_of(result: Result, top: int | None) -> pd.DataFrame:
    why = explanation_of(result)
    scope = {"measure": why.measure, "name": why.name, "where": why.where}
    if isinstance(result, Incidents):
        frame = _incidents(result, top)
    else:
        frame = _causes(result, top) if isinstance(result, Localization) else _cells(result, top)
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


def _causes(where: Localization, top: int | None) -> pd.DataFrame:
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


def _incidents(found: Incidents, top: int | None) -> pd.DataFrame:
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
