"""The answer to "why did it change?"."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from rca_shapley.arrays import Floats, divide
from rca_shapley.cube import Cube, Kind
from rca_shapley.cube.cuboid import Cuboid
from rca_shapley.errors import RcaError
from rca_shapley.measures.formula import Ratio
from rca_shapley.results.rate_mix import split_rate_mix

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from rca_shapley.results.comparison import Comparison


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Explanation:
    """A change split over segments and sub-measures."""

    measure: str
    kind: Kind
    reference_value: float
    target_value: float
    method: str
    exact: bool
    evaluations: int
    by: tuple[str, ...]
    """The dimensions that name the rows; empty if there is just the whole."""
    contributions: pd.DataFrame
    """A row for each segment, a column for each sub-measure in formula order."""
    reference_periods: tuple[str, ...] = ("reference",)
    target_period: str = "target"
    notes: tuple[str, ...] = ()
    """What the reader should know, such as a rule that applied or rows left out."""
    where: str | None = None
    """The rows that were selected, as text; None if all were."""
    comparison: "Comparison | None" = None
    """Which periods were compared and how; None if the data has no periods."""
    _stderr: Floats | None = None
    _per_reference: Floats | None = None
    """(references, segments, sub-measures), if there are several references."""
    _cube: Cube = field(repr=False)
    """Its leaves are the rows of `contributions`, or of the explanation that was rolled up."""

    @property
    def change(self) -> float:
        return self.target_value - self.reference_value

    @property
    def residual(self) -> float:
        """The change less all contributions: rounding error, except for riemann and one-step."""
        return self.change - float(self.contributions.to_numpy().sum())

    @cached_property
    def stderr(self) -> pd.DataFrame:
        """Each contribution's sampling error; zero where nothing was sampled."""
        sampled = self._stderr
        return self._like(np.zeros(self.contributions.shape) if sampled is None else sampled)

    @property
    def spread(self) -> pd.DataFrame | None:
        """Each contribution's standard deviation across the references, if there are several."""
        each = self._per_reference
        return None if each is None else self._like(each.std(axis=0, ddof=1))

    @property
    def segment_spread(self) -> pd.Series | None:
        """The same for each segment's total."""
        if self._per_reference is None:
            return None
        deviations = self._per_reference.sum(axis=2).std(axis=0, ddof=1)
        return pd.Series(deviations, self.contributions.index, name="spread")

    @property
    def by_segment(self) -> pd.Series:
        return self.contributions.sum(axis=1).rename("contribution")

    @property
    def by_submeasure(self) -> pd.Series:
        return self.contributions.sum(axis=0).rename("contribution")

    def rate_mix(self) -> pd.DataFrame:
        """For a ratio or an average: each segment's `rate` and `mix` effects.

        `attrs["simpsons_paradox"]` says whether every segment moved against the total.
        """
        ratio, cuboid = self._cube.formula, self._cuboid
        if self.kind != "ratio" or not isinstance(ratio, Ratio):
            raise RcaError(
                f"Rate and mix need a ratio or an average, and {self.measure} is {self.kind}. "
                "Use contributions instead."
            )
        target = cuboid.sum(self._cube.target)
        splits = [split_rate_mix(ratio, cuboid.sum(each), target) for each in self._references]
        rate, mix = np.mean(splits, axis=0)
        table = pd.DataFrame({"rate": rate, "mix": mix}, self.contributions.index)
        table.attrs["simpsons_paradox"] = self.simpsons_paradox
        return table

    @cached_property
    def simpsons_paradox(self) -> bool:
        """Whether the measure is a ratio and every segment's rate moved against the total."""
        if self.kind != "ratio" or not self.by:
            return False
        if abs(self.change) <= 1e-12 * abs(self.reference_value):
            return False
        before, after = self._segment_values()
        moves = (after - before)[np.isfinite(after - before)]
        return len(moves) > 1 and bool(np.all(moves * self.change < 0))

    def segment_values(self) -> pd.DataFrame:
        """The measure inside each segment, in the `reference` and the `target`."""
        before, after = self._segment_values()
        return pd.DataFrame({"reference": before, "target": after}, self.contributions.index)

    def rollup(self, by: str | Sequence[str]) -> "Explanation":
        """The same contributions, added up to some of the dimensions."""
        names = (by,) if isinstance(by, str) else tuple(by)
        if names == self.by:
            return self
        if len(set(names)) < len(names):
            raise RcaError(f"A dimension is named twice in {list(names)}.")
        fine = self._cuboid
        stub = np.zeros((len(fine), len(self._cube.formula.names)))
        rows = Cube(
            dimensions=fine.dimensions,
            levels=fine.levels,
            codes=tuple(fine.codes.T),
            reference=stub,
            target=stub,
            formula=self._cube.formula,
        )
        coarse, each = rows.cuboid(names), self._per_reference
        totals = coarse.sum(self.contributions.to_numpy())
        return replace(
            self,
            by=names,
            contributions=pd.DataFrame(totals, segment_index(coarse), self.contributions.columns),
            # Sampling errors are combined as if independent.
            _stderr=None if self._stderr is None else np.sqrt(coarse.sum(self._stderr**2)),
            _per_reference=None if each is None else np.stack([coarse.sum(one) for one in each]),
        )

    def top(self, count: int = 10) -> pd.DataFrame:
        """The segments that contribute most, then "others"; together they make the change."""
        from rca_shapley.reports.tables import top_segments

        return top_segments(self, count)

    def plot(self, kind: str = "waterfall", *, ax: "Axes | None" = None, top: int = 10) -> "Axes":
        """Draw a `waterfall`, a `heatmap` of segments by sub-measures, or `rate_mix`."""
        from rca_shapley.reports.plots import plot_explanation

        return plot_explanation(self, kind, ax=ax, top=top)

    def to_html(self, path: str | PathLike[str] | None = None) -> str:
        """One self-contained page, also written to `path` if given."""
        from rca_shapley.reports.page import render_page

        return render_page(self, path)

    def to_dict(self) -> dict[str, Any]:
        """Plain values that are valid as strict JSON."""
        from rca_shapley.reports.records import explanation_record

        return explanation_record(self)

    def to_shap(self) -> Any:
        """A `shap.Explanation` that shap's own plots accept."""
        from rca_shapley.reports.shap_export import to_shap

        return to_shap(self)

    def __repr__(self) -> str:
        from rca_shapley.reports.text import plain_text

        return plain_text(self)

    def _repr_html_(self) -> str:
        from rca_shapley.reports.page import notebook_html

        return notebook_html(self)

    @property
    def _cuboid(self) -> Cuboid:
        """Groups the cube's leaves into the rows of `contributions`."""
        cube = self._cube
        if not self.by or self.by != cube.dimensions:
            return cube.cuboid(self.by)
        axes, rows = tuple(range(len(self.by))), np.arange(len(cube))
        return Cuboid(axes, self.by, cube.levels, rows, np.stack(cube.codes, axis=1))

    @property
    def _references(self) -> Floats:
        """The tables that were played against: each reference period, or just their mean."""
        cube = self._cube
        separate = self._per_reference is not None or cube.summaries is not None
        return cube.history if separate and cube.history is not None else cube.reference[None]

    def _segment_values(self) -> tuple[Floats, Floats]:
        cube, cuboid = self._cube, self._cuboid
        if cube.summaries is not None and len(cuboid) < len(cube):
            if not self.by:
                return np.array([self.reference_value]), np.array([self.target_value])
            return np.full(len(cuboid), np.nan), np.full(len(cuboid), np.nan)
        each = np.array([cube.formula(cuboid.sum(period)) for period in self._references])
        known = np.isfinite(each)
        before = divide(np.sum(each, axis=0, where=known), known.sum(axis=0), otherwise=np.nan)
        return before, cube.formula(cuboid.sum(cube.target))

    def _like(self, values: Floats) -> pd.DataFrame:
        return pd.DataFrame(values, self.contributions.index, self.contributions.columns)


def segment_index(cuboid: Cuboid) -> pd.Index:
    """A cuboid's segments as row labels. Integers stay integers beside a missing value."""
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
