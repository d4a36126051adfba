"""The factors of a product: the cube of each, and what its change is multiplied by."""

from dataclasses import replace

import numpy as np

from rca_shapley.arrays import Floats, Mask
from rca_shapley.cube import Cube
from rca_shapley.games.cells.totals import SumCells
from rca_shapley.games.general import CellSummaries
from rca_shapley.measures.formula import Formula, Linear, Ratio


def multipliers(before: Floats, after: Floats) -> Floats:
    """For each factor, the Shapley-weighted mean of the other factors' product.

    For a product that is the mean along the straight path: a polynomial, which Gauss–Legendre
    quadrature integrates exactly.
    """
    nodes, weights = np.polynomial.legendre.leggauss(len(before))
    path = before + (nodes[:, None] + 1) / 2 * (after - before)
    others = np.where(np.eye(len(before), dtype=bool), 1.0, path[:, None, :])
    return weights @ others.prod(axis=2) / 2


def factor_cube(cube: Cube, factor: Formula) -> Cube:
    """The same leaves with one factor as their measure. Sub-measures that it ignores are zero."""
    summaries = cube.summaries
    if not isinstance(summaries, CellSummaries):
        return replace(cube, formula=factor, given_forecast=None, past=None)
    totals = np.stack([part.ends() for part in summaries.cells[0]], axis=1)
    used, nothing = _used(factor, totals), SumCells(*np.zeros((2, len(cube))))
    cells = [
        [part if needed else nothing for part, needed in zip(parts, used, strict=True)]
        for parts in summaries.cells
    ]
    additive = all(isinstance(part, SumCells) for part in cells[0])
    return replace(
        cube,
        formula=factor,
        reference=np.where(used, cube.reference, 0.0),
        target=np.where(used, cube.target, 0.0),
        history=None if cube.history is None else np.where(used, cube.history, 0.0),
        summaries=None if additive else CellSummaries(cells, factor),
        given_forecast=None,
        past=None,
    )


def _used(factor: Formula, totals: Floats) -> Mask:
    if isinstance(factor, Linear):
        return factor.weights != 0
    if isinstance(factor, Ratio):
        return (factor.numerator != 0) | (factor.denominator != 0)
    # A sub-measure is ignored if the factor is the same without it, and when it is vast.
    alone = np.eye(totals.shape[1], dtype=bool)[:, None]
    trials = [factor(np.where(alone, value, totals)) for value in (np.nan, 0.0, 1e30)]
    return (np.stack(trials) != factor(totals)).any(axis=(0, 2))
