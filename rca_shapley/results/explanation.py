"""The answer to "why did it change?"."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from rca_shapley.arrays import Floats, is_negligible
from rca_shapley.cube import Kind
from rca_shapley.errors import RcaError
from rca_shapley.measures.formula import Ratio
from rca_shapley.results.door import Viewable, views
from rca_shapley.results.estimate import Estimate
from rca_shapley.results.grouping import Grouping, segment_index
from rca_shapley.results.rate_mix import split_rate_mix

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from rca_shapley.results.comparison import Comparison


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Explanation(Viewable):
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
    estimate: Estimate
    """The contributions as an array, with their sampling errors and each reference's values."""
    grouping: Grouping
    """The data behind each row."""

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
        sampled = self.estimate.stderr
        return self._like(np.zeros(self.contributions.shape) if sampled is None else sampled)

    @property
    def spread(self) -> pd.DataFrame | None:
        """Each contribution's standard deviation across the references, if there are several."""
        spread = self.estimate.spread
        return None if spread is None else self._like(spread)

    @property
    def segment_spread(self) -> pd.Series | None:
        """The same for each segment's total."""
        spread = self.estimate.row_sums().spread
        return None if spread is None else pd.Series(spread, self._index, name="spread")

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
        ratio, rows = self.grouping.cube.formula, self.grouping
        if self.kind != "ratio" or not isinstance(ratio, Ratio):
            raise RcaError(
                f"Rate and mix need a ratio or an average, and {self.measure} is {self.kind}. "
                "Use contributions instead."
            )
        splits = [split_rate_mix(ratio, each, rows.target) for each in rows.references]
        rate, mix = np.mean(splits, axis=0)
        table = pd.DataFrame({"rate": rate, "mix": mix}, self._index)
        table.attrs["simpsons_paradox"] = self.simpsons_paradox
        return table

    @cached_property
    def simpsons_paradox(self) -> bool:
        """Whether the measure is a ratio and every segment's rate moved against the total."""
        if self.kind != "ratio" or not self.by:
            return False
        if is_negligible(self.change, self.reference_value, self.target_value):
            return False
        before, after = self.grouping.levels()
        moves = (after - before)[np.isfinite(after - before)]
        return len(moves) > 1 and bool(np.all(moves * self.change < 0))

    def segment_values(self) -> pd.DataFrame:
        """The measure inside each segment, in the `reference` and the `target`."""
        ends = [self.reference_value], [self.target_value]
        before, after = self.grouping.levels() if self.by else ends
        return pd.DataFrame({"reference": before, "target": after}, self._index)

    def rollup(self, by: str | Sequence[str]) -> "Explanation":
        """The same contributions, added up to some of the dimensions."""
        names = (by,) if isinstance(by, str) else tuple(by)
        if names == self.by:
            return self
        if len(set(names)) < len(names):
            raise RcaError(f"A dimension is named twice in {list(names)}.")
        coarse = self.grouping.coarsened(names)
        estimate, columns = self.estimate.summed(coarse.sum), self.contributions.columns
        return replace(
            self,
            by=names,
            contributions=pd.DataFrame(estimate.values, segment_index(coarse), columns),
            estimate=estimate,
            grouping=replace(self.grouping, by=names),
        )

    def top(self, count: int = 10) -> pd.DataFrame:
        """The segments that contribute most, then "others"; together they make the change."""
        return views().top_segments(self, count)

    def plot(self, kind: str = "waterfall", *, ax: "Axes | None" = None, top: int = 10) -> "Axes":
        """Draw a `waterfall`, a `heatmap` of segments by sub-measures, or `rate_mix`."""
        return views().plot(self, kind, ax=ax, top=top)

    def to_shap(self) -> Any:
        """A `shap.Explanation` that shap's own plots accept."""
        return views().shap(self)

    @property
    def _index(self) -> pd.Index:
        return self.contributions.index

    def _like(self, values: Floats) -> pd.DataFrame:
        return pd.DataFrame(values, self._index, self.contributions.columns)
