"""`attribute`: explain the change between two tables of sub-measure totals."""

from collections.abc import Sequence
from dataclasses import replace
from string import ascii_lowercase
from typing import Any

import numpy as np
import pandas as pd

from rca_shapley.analysis.attribution import explain_references
from rca_shapley.arrays import Floats
from rca_shapley.attributors.base import Attributor
from rca_shapley.cube import Cube
from rca_shapley.cube.segment import encode
from rca_shapley.errors import RcaError, listing, unknown_name
from rca_shapley.games.base import Players
from rca_shapley.measures.autodiff import formula_of
from rca_shapley.measures.formula import Formula
from rca_shapley.measures.measure import (
    MeasureLike,
    formula_of_totals,
    function_name,
    parameters_among,
    required_parameters,
)
from rca_shapley.plugins import get_attributor
from rca_shapley.results.explanation import Explanation


def attribute(
    reference: Any,
    target: Any,
    formula: MeasureLike,
    *,
    method: str | Attributor = "auto",
    budget: int | None = None,
    seed: int = 0,
    players: Players = "both",
) -> Explanation:
    """Split the change in a formula of column sums over rows (segments) and columns.

    Args:
        reference: A (segments, sub-measures) frame or array, or a list of them to average over.
        target: The same for the period to explain. Frames are aligned on their index, and a
            segment that one lacks is zero there.
        formula: Text such as "a / b", or a function. Its names are a frame's columns. An array's
            columns are the names in order of appearance, except that a, b, c… keep that order.
        method: An attributor's name, or an `Attributor`.
        budget: The most coalitions that a sampler evaluates for each reference.
        seed: Seeds the sampler.
        players: "both", "segments" or "submeasures".

    Returns:
        An `Explanation`, whose `contributions` have the rows and columns of the tables.

    Raises:
        RcaError: If the tables do not fit each other or the formula.

    Example:
        >>> import rca_shapley as rca
        >>> why = rca.attribute([[10, 100], [30, 100]], [[40, 150], [20, 50]], "a / b")
        >>> why.contributions.round(4).to_numpy().tolist()
        [[0.15, -0.0625], [-0.05, 0.0625]]
    """
    attributor = get_attributor(method, budget=budget, seed=seed)
    several = isinstance(reference, list | tuple) and _holds_frames(reference)
    given = [*reference, target] if several else [reference, target]
    given = [table.to_pandas() if hasattr(table, "to_pandas") else table for table in given]
    if any(isinstance(table, pd.DataFrame | pd.Series) for table in given):
        parsed, index, references, after = _from_frames(given, formula)
    else:
        parsed, references, after = _from_arrays(reference, target, formula)
        index = pd.RangeIndex(len(after), name="segment")
    cube = Cube(
        **_leaves(index),
        reference=references[0] if len(references) == 1 else references.mean(axis=0),
        history=None if len(references) == 1 else references,
        target=after,
        formula=parsed,
    )
    try:
        explanation = explain_references(cube, attributor, players=players, index=index)
    except RcaError:
        # Looking only now keeps a pass over the tables off the fast path.
        _check_finite(cube.reference, "reference", index, parsed)
        _check_finite(cube.target, "target", index, parsed)
        raise
    if len(references) == 1:
        return explanation
    labels = tuple(f"reference {number + 1}" for number in range(len(references)))
    return replace(explanation, reference_periods=labels)


def _holds_frames(tables: Sequence[Any]) -> bool:
    """Return True if a list holds data frames, rather than the rows of one table."""
    return bool(tables) and all(hasattr(table, "columns") for table in tables)


def _read_formula(formula: MeasureLike, columns: list[Any] | None, count: int) -> Formula:
    """Parse a formula given as text or as a function, for tables with `count` columns."""
    if isinstance(formula, str):
        return formula_of_totals(formula)
    if not callable(formula):
        raise RcaError(f"A formula is text such as 'a / b', or a function; got {formula!r}.")
    names = required_parameters(formula) or [f"x{number + 1}" for number in range(count)]
    if columns is not None:
        names = parameters_among(formula, columns)
    return formula_of(formula, names, function_name(formula))


def _from_arrays(
    reference: Any, target: Any, formula: MeasureLike
) -> tuple[Formula, Floats, Floats]:
    """Return the formula, the stacked references and the target, with columns in its order."""
    references, after = _numbers(reference, "reference"), _numbers(target, "target")
    if references.ndim == after.ndim:
        references = references[None]
    if after.ndim not in (1, 2) or references.shape[1:] != after.shape or not references.size:
        raise RcaError(
            "reference and target must be tables of the same shape (segments, sub-measures); "
            f"got {np.shape(reference)} and {np.shape(target)}."
        )
    parsed = _read_formula(formula, None, after.shape[-1] if after.ndim == 2 else 1)
    names = parsed.names
    if after.ndim == 1:
        after = after[:, None] if len(names) == 1 else after[None]
        references = references.reshape(-1, *after.shape)
    if after.shape[1] != len(names):
        raise RcaError(
            f"The formula names {len(names)} sub-measures ({listing(names)}), but the tables "
            f"have {after.shape[1]} columns."
        )
    letters = list(ascii_lowercase[: len(names)])
    if isinstance(formula, str) and sorted(names) == letters != list(names):
        order = [letters.index(name) for name in names]
        references, after = references[..., order], after[:, order]
    return parsed, references, after


def _from_frames(
    given: Sequence[Any], formula: MeasureLike
) -> tuple[Formula, pd.Index, Floats, Floats]:
    """Align frames, the last of which is the target, on the union of their indexes.

    Return the formula, that index, the stacked references and the target.
    """
    if not all(isinstance(table, pd.DataFrame | pd.Series) for table in given):
        raise RcaError("Give reference and target both as frames, or both as arrays.")
    frames = [pd.DataFrame(table).rename(columns=str) for table in given]
    index = frames[0].index
    for frame in frames:
        if not frame.index.is_unique:
            repeated = frame.index[frame.index.duplicated()][0]
            raise RcaError(f"The segment {repeated!r} has several rows. Add them up first.")
        index = index.union(frame.index, sort=False)
    frames = [frame.reindex(index, fill_value=0) for frame in frames]
    if _by_position(formula, frames):
        parsed, references, after = _from_arrays(np.stack(frames[:-1]), frames[-1], formula)
        return parsed, index, references, after
    parsed = _read_formula(formula, list(frames[-1].columns), frames[-1].shape[1])
    for frame in frames:
        for name in parsed.names:
            if name not in frame.columns:
                raise unknown_name("column", name, frame.columns)
    *before, after = (_numbers(frame[list(parsed.names)], "tables") for frame in frames)
    return parsed, index, before[0][None] if len(before) == 1 else np.stack(before), after


def _by_position(formula: MeasureLike, frames: Sequence[pd.DataFrame]) -> bool:
    """Return True if the frames' columns have no names, or the formula calls them a, b, c…"""
    columns = list(frames[-1].columns)
    if any(list(frame.columns) != columns for frame in frames):
        return False
    names = sorted(formula_of_totals(formula).names) if isinstance(formula, str) else []
    lettered = names == list(ascii_lowercase[: len(columns)]) and not set(names) & set(columns)
    return lettered or columns == [str(number) for number in range(len(columns))]


def _numbers(table: Any, name: str) -> Floats:
    """Return a table as an array of floats, or raise an RcaError that names it."""
    try:
        return np.asarray(table, float)
    except (TypeError, ValueError) as error:
        raise RcaError(f"The {name} must hold only numbers: {error}.") from None


def _leaves(index: pd.Index) -> dict[str, Any]:
    """Return the `dimensions`, `levels` and `codes` of a cube with a leaf for each index entry."""
    if isinstance(index, pd.RangeIndex):
        levels: Any = range(index.start, index.stop, index.step)
        name = str(index.name or "segment")
        return {"dimensions": (name,), "levels": (levels,), "codes": (np.arange(len(index)),)}
    coded = [encode(index.get_level_values(level)) for level in range(index.nlevels)]
    unnamed = ["segment"] if index.nlevels == 1 else [f"level_{n}" for n in range(index.nlevels)]
    return {
        "dimensions": tuple(str(a or b) for a, b in zip(index.names, unnamed, strict=True)),
        "levels": tuple(levels for _, levels in coded),
        "codes": tuple(codes for codes, _ in coded),
    }


def _check_finite(table: Floats, period: str, index: pd.Index, formula: Formula) -> None:
    """Raise an RcaError that names the first cell that is NaN or infinite, if there is one."""
    if not np.isfinite(table).all():
        row, column = np.argwhere(~np.isfinite(table))[0]
        raise RcaError(
            f"The {period} has {table[row, column]} for {formula.names[column]!r} in the segment "
            f"{index[row]!r}. Fill in a number, such as 0."
        ) from None
