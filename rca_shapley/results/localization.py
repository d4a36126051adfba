"""The answer to "where did it change?"."""

from dataclasses import dataclass
from os import PathLike
from typing import TYPE_CHECKING, Any, Literal

from rca_shapley.cube import Cube
from rca_shapley.cube.segments import Segment
from rca_shapley.results.explanation import Explanation

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, kw_only=True)
class Cause:
    """A segment that a search names, with what it did to the measure."""

    segment: Segment
    contribution: float
    """A leaf inside several causes of one answer counts for the first."""
    share: float | None
    """The contribution over the change; None if the change is zero."""
    reference_value: float | None
    """The measure inside the segment; None where it is undefined."""
    target_value: float | None
    size: float
    """The segment's fraction of the actual denominator, of the forecast for a sum, or of rows."""
    leaves: int
    status: Literal["changed", "new", "vanished"]
    evidence: float | None
    """The natural log of the odds against noise, from searches that model noise."""
    rate: float | None
    mix: float | None
    equivalents: tuple[Segment, ...]
    """Other descriptions that select the same leaves."""


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Localization:
    """Ranked answers of a search, each a list of causes."""

    causes: list[Cause]
    """The best answer, possibly empty."""
    alternatives: list[list[Cause]]
    """Every answer in rank order, starting with `causes` unless that is empty."""
    search: str
    scorer: str
    explanation: Explanation
    """The change split over all leaves, from which the causes take their contributions."""
    _cube: Cube

    @property
    def cube(self) -> Cube:
        """The leaves that were searched."""
        return self._cube

    @property
    def measure(self) -> str:
        return self.explanation.measure

    @property
    def reference_value(self) -> float:
        return self.explanation.reference_value

    @property
    def target_value(self) -> float:
        return self.explanation.target_value

    @property
    def change(self) -> float:
        return self.explanation.change

    @property
    def notes(self) -> tuple[str, ...]:
        return self.explanation.notes

    @property
    def remainder(self) -> float:
        """The part of the change that lies outside the causes."""
        return self.change - sum(cause.contribution for cause in self.causes)

    def plot(self, kind: str = "waterfall", *, ax: "Axes | None" = None) -> "Axes":
        """Draw a `waterfall`, each cause's `history` against the rest, or `rate_mix`."""
        from rca_shapley.reports.plots import plot_localization

        return plot_localization(self, kind, ax=ax)

    def to_html(self, path: str | PathLike[str] | None = None) -> str:
        """One self-contained page, also written to `path` if given."""
        from rca_shapley.reports.page import render_page

        return render_page(self, path)

    def to_dict(self) -> dict[str, Any]:
        """Plain values that are valid as strict JSON."""
        from rca_shapley.reports.records import localization_record

        return localization_record(self)

    def __repr__(self) -> str:
        from rca_shapley.reports.text import plain_text

        return plain_text(self)

    def _repr_html_(self) -> str:
        from rca_shapley.reports.page import notebook_html

        return notebook_html(self)
