"""A cube's leaves, grouped into the rows of an explanation."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from rca_shapley.arrays import Floats, Mask, divide
from rca_shapley.cube import Cube
from rca_shapley.cube.cuboid import Cuboid, group_codes
from rca_shapley.errors import unknown_name


@dataclass(frozen=True, eq=False)
class Grouping:
    """The data behind each row of an explanation."""

    cube: Cube
    by: tuple[str, ...]
    each_reference: bool
    """Whether the change is explained from each reference period, or from their mean."""

    @cached_property
    def cuboid(self) -> Cuboid:
        """Return the cuboid whose segments are the rows, in the rows' order."""
        cube = self.cube
        if not self.by or self.by != cube.dimensions:
            return cube.cuboid(self.by)
        axes, rows = tuple(range(len(self.by))), np.arange(len(cube))
        return Cuboid(axes, self.by, cube.levels, rows, np.stack(cube.codes, axis=1))

    @property
    def leaf_references(self) -> Floats:
        """Return the tables to explain the change from: (references, leaves, sub-measures)."""
        cube = self.cube
        separate = self.each_reference or cube.summaries is not None
        return cube.history if separate and cube.history is not None else cube.reference[None]

    @cached_property
    def references(self) -> Floats:
        """Return each row's sums in each reference: (references, rows, sub-measures)."""
        return np.stack([self.cuboid.sum(period) for period in self.leaf_references])

    @cached_property
    def target(self) -> Floats:
        """Return each row's sums in the target: (rows, sub-measures)."""
        return self.cuboid.sum(self.cube.target)

    @cached_property
    def sizes(self) -> Floats:
        """Return each row's fraction of the cube's exposure."""
        exposure = self.cuboid.sum(self.cube.exposure)
        return divide(exposure, exposure.sum())

    def measure_values(self) -> tuple[Floats, Floats]:
        """Return the measure inside each row, in the reference and the target; NaN if unknown."""
        if self.cube.summaries is not None and len(self.cuboid) < len(self.cube):
            unknown = np.full(len(self.cuboid), np.nan)
            return unknown, unknown
        return self._evaluate(self.references, self.target)

    def pooled_values(self, rows: Mask) -> tuple[float, float]:
        """Return the measure over some rows together, in the reference and in the target."""
        if self.cube.summaries is not None:
            return np.nan, np.nan  # An explanation need not keep what it takes to pool them.
        before, after = self._evaluate(
            self.references[:, rows].sum(axis=1), self.target[rows].sum(axis=0)
        )
        return float(before), float(after)

    def coarsened(self, by: tuple[str, ...]) -> Cuboid:
        """Group the rows by some of their dimensions."""
        fine = self.cuboid
        if unknown := [name for name in by if name not in self.by]:
            raise unknown_name("dimension", unknown[0], self.by)
        axes = tuple(map(self.by.index, by))
        levels = tuple(fine.levels[axis] for axis in axes)
        columns = [fine.codes[:, axis] for axis in axes]
        return Cuboid(axes, by, levels, *group_codes(columns, list(map(len, levels)), len(fine)))

    def _evaluate(self, references: Floats, target: Floats) -> tuple[Floats, Floats]:
        """Return the measure's mean over the references that define it, and its target value."""
        each = self.cube.formula(references)
        known = np.isfinite(each)
        before = divide(np.sum(each, axis=0, where=known), known.sum(axis=0), otherwise=np.nan)
        return before, self.cube.formula(target)


def segment_index(cuboid: Cuboid) -> pd.Index:
    """Return a cuboid's segments as row labels. Integers stay integers beside a missing value."""
    if not cuboid.dimensions:
        return pd.Index(["all"])
    if cuboid.layer == 1:
        levels = cuboid.levels[0]
        index = pd.Index(levels, object if None in levels else None, tupleize_cols=False)
        return index.take(cuboid.codes[:, 0]).rename(cuboid.dimensions[0])
    return pd.MultiIndex(
        levels=[pd.Index(levels, object, tupleize_cols=False) for levels in cuboid.levels],
        codes=cuboid.codes.T,
        names=cuboid.dimensions,
    )
