"""The steps that `explain`, `localize` and `incidents` share around `load_cube`."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from rca_shapley.errors import RcaError, RcaWarning
from rca_shapley.games.non_additive import CellSummaries
from rca_shapley.progress import progress
from rca_shapley.query.pipeline import load_cube
from rca_shapley.query.request import QueryResult, Selection
from rca_shapley.results.explanation import Explanation


def scan_source(data: Any, read: Mapping[str, Any] | None, selection: Selection) -> QueryResult:
    """Load the cube, and issue its warnings at the line that called the public function."""
    with progress("Reading the data"):
        loaded = load_cube(data, read, selection)
    for message in loaded.warnings:
        warnings.warn(message, RcaWarning, stacklevel=3)
    return loaded


def check_defined(loaded: QueryResult, *, each_reference: bool) -> None:
    """Raise an RcaError if the measure is not finite in the target or the reference.

    With `each_reference`, every reference is checked on its own; otherwise their pooled totals are.
    """
    cube, everything = loaded.cube, np.ones(len(loaded.cube), bool)
    names = [*loaded.references, loaded.target]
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


def with_context(explanation: Explanation, loaded: QueryResult) -> Explanation:
    """Return the explanation with the query's period labels, notes, filter and comparison."""
    return replace(
        explanation,
        reference_periods=loaded.references,
        target_period=loaded.target,
        notes=(*loaded.notes, *loaded.warnings, *explanation.notes),
        warnings=loaded.warnings,
        exact=explanation.exact and loaded.exact,
        where=loaded.where,
        comparison=loaded.comparison,
    )
