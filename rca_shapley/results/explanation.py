"""The answer to "why did it change?"."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from rca_shapley.arrays import Floats, is_negligible
from rca_shapley.attributors.effects import ratio_effects, split_rate_mix
from rca_shapley.cube import Kind
from rca_shapley.errors import RcaError
from rca_shapley.measures.formula import Ratio
from rca_shapley.results.base import Comparison, Estimate, Viewable, views
from rca_shapley.results.bridge import STEPS, bridge_steps, quantity_and_price
from rca_shapley.results.grouping import Grouping, segment_index

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Explanation(Viewable):
    """A change split over segments and sub-measures, as `explain` and `attribute` return it.

    Attributes:
        measure: The measure as it was typed.
        name: What the user called the measure, if anything.
        kind: "linear", "ratio", "differentiable" or "non-additive".
        reference_value: The measure in the reference, or its mean over several.
        target_value: The measure in the target.
        method: The attributor that gave the contributions.
        exact: Whether they are free of sampling and approximation.
        evaluations: The coalitions that it evaluated.
        by: The dimensions that name the rows; empty if there is just the whole.
        contributions: A row for each segment, a column for each sub-measure in formula order.
        reference_periods: The names of the references.
        target_period: The name of the target.
        notes: What the reader should know, such as a rule that applied or rows left out.
        warnings: Those of the notes that were also issued as an `RcaWarning`.
        where: The rows that were selected, as text; None if all were.
        comparison: How the periods were compared; None if the data has no periods.
        estimate: The contributions as an array, with their uncertainty.
        scaled: The effects from a game at the reference's volume, if one had to be played.
        factors: Each factor of a product, explained by itself.
        grouping: The data behind each row.

    Example:
        Traffic doubles, and only the first segment converts worse.

        >>> import rca_shapley as rca
        >>> why = rca.attribute([[120, 1000], [10, 1000]], [[200, 2000], [20, 2000]], "a / b")
        >>> round(why.change, 4), why.effects.round(4).tolist()
        (-0.01, [-0.01, 0.0])
    """

    measure: str
    name: str | None = None
    kind: Kind
    reference_value: float
    target_value: float
    method: str
    exact: bool
    evaluations: int
    by: tuple[str, ...]
    contributions: pd.DataFrame
    reference_periods: tuple[str, ...] = ("reference",)
    target_period: str = "target"
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    where: str | None = None
    comparison: Comparison | None = None
    estimate: Estimate
    scaled: Estimate | None = None
    factors: tuple["ExplainedFactor", ...] = ()
    grouping: Grouping

    @property
    def change(self) -> float:
        """The target value less the reference value."""
        return self.target_value - self.reference_value

    @property
    def residual(self) -> float:
        """The change less all contributions: rounding error, except for riemann and one-step."""
        return self.change - float(self.estimate.values.sum())

    @cached_property
    def stderr(self) -> pd.DataFrame:
        """Each contribution's sampling error; 0 where nothing was sampled, NaN if unknown."""
        sampled = self.estimate.stderr
        return self._as_frame(np.zeros(self.contributions.shape) if sampled is None else sampled)

    @property
    def spread(self) -> pd.DataFrame | None:
        """Each contribution's standard deviation across the references, if there are several."""
        spread = self.estimate.spread
        return None if spread is None else self._as_frame(spread)

    @property
    def segment_spread(self) -> pd.Series | None:
        """The same for each segment's total."""
        spread = self.estimate.row_sums().spread
        return None if spread is None else pd.Series(spread, self._index, name="spread")

    @property
    def by_segment(self) -> pd.Series:
        """The row sums of `contributions`. To tell which segment is to blame, use `effects`."""
        return self.contributions.sum(axis=1).rename("contribution")

    @property
    def by_submeasure(self) -> pd.Series:
        """The column sums of `contributions`."""
        return self.contributions.sum(axis=0).rename("contribution")

    @property
    def effects(self) -> pd.Series:
        """Each segment's part of the change, at the reference's volume where that can be fixed."""
        return pd.Series(self.effect_estimate.values, self._index, name="effect", copy=True)

    @cached_property
    def effect_estimate(self) -> Estimate:
        """The effects as an array, with their uncertainty."""
        if ratio := self._ratio:
            rows = self.grouping
            return Estimate.mean_of([ratio_effects(ratio, r, rows.target) for r in rows.references])
        return self.scaled or self.estimate.row_sums()

    @property
    def factor_effects(self) -> pd.DataFrame:
        """Each segment's part of each factor. A measure that is no product is its only factor."""
        parts = {each.name: each.parts.values for each in self.factors}
        return pd.DataFrame(parts or {self.name or self.measure: self.effects}, self._index)

    @property
    def by_factor(self) -> pd.Series:
        """Each factor's Shapley value, in typed order."""
        return self.factor_effects.sum(axis=0).rename("effect")

    def rate_mix(self) -> pd.DataFrame:
        """Split each effect on a ratio or an average.

        Returns:
            Each segment's `rate` and `mix`. `attrs["simpsons_paradox"]` says whether every
            segment moved against the total.
        """
        ratio, rows = self._ratio, self.grouping
        if ratio is None:
            raise RcaError(
                f"Rate and mix need a ratio or an average, and {self.measure} is {self.kind}. "
                "Use effects instead."
            )
        rate, mix = np.mean([split_rate_mix(ratio, r, rows.target) for r in rows.references], 0)
        table = pd.DataFrame({"rate": rate, "mix": mix}, self._index)
        table.attrs["simpsons_paradox"] = self.simpsons_paradox
        return table

    def bridge(self) -> pd.DataFrame:
        """Split the change in quantity × price, such as `sum(n) * (sum(revenue) / sum(n))`.

        Returns:
            Each segment's `volume`, `price`, `mix`, `new` and `gone`, which add up to its change.
        """
        factors = [each.explanation.grouping for each in self.factors]
        if not (pair := quantity_and_price(factors)):
            raise RcaError(
                f"A bridge needs a sum times a ratio over that sum, and {self.measure} is not "
                "one. Write it like sum(units) * (sum(revenue) / sum(units))."
            )
        return pd.DataFrame(bridge_steps(*(factors[at] for at in pair)), self._index, STEPS)

    @cached_property
    def simpsons_paradox(self) -> bool:
        """Whether the measure is a ratio and every segment's rate moved against the total."""
        if self.kind != "ratio" or not self.by:
            return False
        if is_negligible(self.change, self.reference_value, self.target_value):
            return False
        before, after = self.grouping.measure_values()
        moves = (after - before)[np.isfinite(after - before)]
        if len(moves) < 2 or np.any(moves * self.change >= 0):
            return False
        return not is_negligible(np.abs(moves).min(), self.reference_value, self.target_value)

    def segment_values(self) -> pd.DataFrame:
        """The measure inside each segment, in the `reference` and the `target`."""
        ends = [self.reference_value], [self.target_value]
        before, after = self.grouping.measure_values() if self.by else ends
        return pd.DataFrame({"reference": before, "target": after}, self._index)

    def rollup(self, by: str | Sequence[str]) -> "Explanation":
        """Add the contributions and effects up to some of the dimensions.

        Args:
            by: The dimensions to keep.

        Returns:
            An explanation with a row for each of their segments.
        """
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
            scaled=self.scaled and self.scaled.summed(coarse.sum),
            factors=tuple(replace(f, explanation=f.explanation.rollup(by)) for f in self.factors),
            grouping=replace(self.grouping, by=names),
        )

    def top(self, count: int = 10) -> pd.DataFrame:
        """Tabulate the segments with the largest effects of either sign.

        Args:
            count: How many segments to name.

        Returns:
            Their rows, then "others"; together they make the change.
        """
        return views().top_segments(self, count)

    def plot(self, kind: str = "waterfall", *, ax: "Axes | None" = None, top: int = 10) -> "Axes":
        """Draw the result.

        Args:
            kind: "waterfall", "rate_mix", or "heatmap" for segments by sub-measures or factors.
            ax: The axes to draw on. By default, those of a new figure.
            top: How many segments to name.

        Returns:
            The axes.
        """
        return views().plot(self, kind, ax=ax, top=top)

    def to_shap(self) -> Any:
        """The contributions as a `shap.Explanation`, which shap's own plots accept."""
        return views().shap(self)

    @property
    def _ratio(self) -> Ratio | None:
        """Return the formula if the measure is a ratio of sums, and otherwise None."""
        formula = self.grouping.cube.formula
        return formula if self.kind == "ratio" and isinstance(formula, Ratio) else None

    @property
    def _index(self) -> pd.Index:
        return self.contributions.index

    def _as_frame(self, values: Floats) -> pd.DataFrame:
        """Label an array with the rows and columns of `contributions`."""
        return pd.DataFrame(values, self._index, self.contributions.columns)


@dataclass(frozen=True, eq=False)
class ExplainedFactor:
    """One factor of a product."""

    name: str
    explanation: Explanation
    """The factor's own change, split over the same segments."""
    multipliers: Floats
    """For each reference, what a change in the factor is worth in the product."""

    @property
    def parts(self) -> Estimate:
        """Each segment's effect on the product through this factor."""
        effects = self.explanation.effect_estimate
        each = effects.values[None] if effects.per_reference is None else effects.per_reference
        errors = None if effects.stderr is None else effects.stderr * abs(self.multipliers).mean()
        return replace(Estimate.mean_of(list(each * self.multipliers[:, None])), stderr=errors)
