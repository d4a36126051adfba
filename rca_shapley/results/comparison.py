"""What was compared with what, and how else the comparison may be read."""

from dataclasses import dataclass
from typing import Literal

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
class Usual:
    """What the calendar alone does to the measure."""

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
    usual: Usual | None = None
    """Set if the change is the usual one for the target's weekday or season."""
