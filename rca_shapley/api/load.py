"""The steps that every question shares: scan, check, and label the result."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from rca_shapley.errors import RcaError, RcaWarning
from rca_shapley.games.non_additive import CellSummaries
from rca_shapley.measures.measure import build_measure
from rca_shapley.query.request import Scanned, Selection
from rca_shapley.query.source import open_source
from rca_shapley.query.subtotals import scan_details
from rca_shapley.results.explanation import Explanation


def scan_source(data: Any, read: Mapping[str, Any] | None, selection: Selection) -> Scanned:
    measure = None
    if selection.measure is not None:
        measure = build_measure(selection.measure, selection.submeasures)
    with open_source(data, read) as (table, dialect):
        scanned = scan_details(table, dialect, selection, measure)
        scanned = replace(scanned, where=selection.kept_rows(table).text)
    for message in scanned.warnings:
        warnings.warn(message, RcaWarning, stacklevel=3)
    return scanned


def check_defined(scanned: Scanned, *, each_reference: bool) -> None:
    cube, everything = scanned.cube, np.ones(len(scanned.cube), bool)
    names = [*scanned.references, scanned.target]
    if isinstance(cube.summaries, CellSummaries):
        ends = np.array([game.ends() for game in cube.summaries.games("submeasures")])
        values = [*ends[:, 0], ends[0, 1]]
    elif each_reference:
        values = list(cube.series(everything))
    else:
        names, values = [", ".join(names[:-1]), names[-1]], list(cube.values(everything))
    for name, value in zip(names, values, strict=True):
        if not np.isfinite(value):
            raise RcaError(
                f"The measure {cube.formula.text} is undefined in the period {name}: a total "
                "denominator is zero there, or there are too few values. Choose another period "
                "or a wider selection."
            )


def labelled(explanation: Explanation, scanned: Scanned) -> Explanation:
    return replace(
        explanation,
        reference_periods=scanned.references,
        target_period=scanned.target,
        notes=(*scanned.notes, *scanned.warnings, *explanation.notes),
        exact=explanation.exact and scanned.exact,
        where=scanned.where,
        comparison=scanned.comparison,
    )
