"""What all results share: the periods compared, estimates with errors, and output methods."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from os import PathLike
from types import ModuleType
from typing import Any, Literal

import numpy as np

from rca_shapley.arrays import Floats

Combination = Literal["single", "pooled", "averaged", "expected"]


@dataclass(frozen=True, kw_only=True)
class LikeForLike:
    """The measure in a reference and a target of unequal length, made comparable."""

    basis: str
    """Such as "per day", or "to date (8 hours of each)"."""
    reference_value: float
    target_value: float
    applied: bool
    """Whether the result compares equal lengths already."""


@dataclass(frozen=True, kw_only=True)
class SeasonalChange:
    """The change that is typical of the target's weekday or season."""

    occasion: str
    """Such as "a Saturday"."""
    change: float
    """The typical change on earlier occasions."""


@dataclass(frozen=True, kw_only=True)
class Comparison:
    """How the reference was made from periods."""

    column: str
    unit: str = "period"
    """What one period is called, such as "day"."""
    combination: Combination = "single"
    """Whether the reference is one period, the rows of several added up, the mean of several
    periods' values, or a forecast."""
    forecast: str | None = None
    """For "expected": the forecast that won, such as "the mean of the last 4 days"."""
    partial: tuple[str, ...] = ()
    """The compared periods that the data covers only in part."""
    like_for_like: LikeForLike | None = None
    usual: SeasonalChange | None = None
    """Set if the change is the usual one for the target's weekday or season."""


@dataclass(frozen=True, eq=False)
class Estimate:
    """Values whose first axis is segments, averaged over the references."""

    values: Floats
    stderr: Floats | None = None
    """Sampling errors in the same shape; None if nothing was sampled."""
    per_reference: Floats | None = None
    """The values against each reference, along a new first axis; None with one reference."""

    @classmethod
    def mean_of(cls, values: Sequence[Floats], errors: Sequence[Floats | None] = ()) -> "Estimate":
        """Average the values and sampling errors found against each reference."""
        sampled = [each for each in errors if each is not None]
        # The references share their samples, so their errors add rather than cancel.
        stderr = np.sum(sampled, axis=0) / len(values) if sampled else None
        if len(values) == 1:
            return cls(values[0], stderr)
        each = np.stack(values)
        return cls(each.mean(axis=0), stderr, each)

    @property
    def spread(self) -> Floats | None:
        """Return each value's standard deviation across the references, or None with only one."""
        return None if self.per_reference is None else self.per_reference.std(axis=0, ddof=1)

    def summed(self, add_up: Callable[[Floats], Floats]) -> "Estimate":
        """Apply a function that adds up values. Sampling errors combine as if independent."""
        errors, each = self.stderr, self.per_reference
        return Estimate(
            add_up(self.values),
            None if errors is None else np.sqrt(add_up(errors**2)),
            None if each is None else np.stack([add_up(one) for one in each]),
        )

    def row_sums(self) -> "Estimate":
        """Return each segment's total over the columns."""
        return self.summed(lambda table: table @ np.ones(table.shape[1]))


def views() -> ModuleType:
    """Import `reports.views` on first use.

    This is the only import of `reports` from a lower layer. It is late because `reports` imports
    the results.
    """
    from rca_shapley.reports import views

    return views


class Viewable:
    """A base class that gives a result its text, HTML and JSON forms."""

    def to_html(self, path: str | PathLike[str] | None = None) -> str:
        """Make one self-contained page.

        Args:
            path: A file to write the page to, if any.

        Returns:
            The page's HTML.
        """
        return views().page(self, path)

    def to_dict(self) -> dict[str, Any]:
        """Give the result as plain values that are valid as strict JSON."""
        return views().record(self)

    def __repr__(self) -> str:
        return views().text(self)

    def _repr_html_(self) -> str:
        return views().notebook(self)
