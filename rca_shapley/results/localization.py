"""The answer to "where did it change?"."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from itertools import groupby
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd

from rca_shapley.arrays import Mask
from rca_shapley.attributors.effects import split_rate_mix
from rca_shapley.cube import Cube
from rca_shapley.cube.segment import Segment
from rca_shapley.measures.formula import Ratio
from rca_shapley.results.base import Viewable, views
from rca_shapley.results.explanation import Explanation
from rca_shapley.search import Span

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Verdict = Literal["local", "everywhere", "usual"]

MARGINAL_EVIDENCE = 1.0


@dataclass(frozen=True, kw_only=True)
class Cause:
    """A segment that a search names, with what it did to the measure.

    Attributes:
        segment: A mapping from dimension to value.
        contribution: Its effect on the measure. A leaf inside several causes counts for the first.
        share: The contribution over the change; None if the change is zero.
        reference_value: The measure inside the segment; None where it is undefined.
        target_value: The same in the target.
        size: Its fraction of the actual denominator, of the forecast for a sum, or of rows.
        leaves: How many leaves it holds.
        status: "changed", "new" or "vanished".
        evidence: The natural log of the odds against noise, from searches that model noise.
        rate: For a ratio, the part of the contribution that its own rate made.
        mix: The part that its share of the denominator made.
        equivalents: Other descriptions that select the same leaves.
        since: The period in which it left its usual range; None without a history.
        unusual: Words such as "beyond any of the last 70 days"; None without a history.
        span: The `(dimension, first, last)` of the neighbouring values that it was found with.

    Example:
        >>> import pandas as pd
        >>> import rca_shapley as rca
        >>> leaves = pd.DataFrame({"os": list("abc"), "predict": 900, "real": [905, 450, 897]})
        >>> cause = rca.localize(leaves).causes[0]
        >>> cause.segment, cause.contribution, cause.marginal
        ({'os': 'b'}, -450.0, False)
    """

    segment: Segment
    contribution: float
    share: float | None
    reference_value: float | None
    target_value: float | None
    size: float
    leaves: int
    status: Literal["changed", "new", "vanished"]
    evidence: float | None
    rate: float | None
    mix: float | None
    equivalents: tuple[Segment, ...]
    since: str | None = None
    unusual: str | None = None
    span: Span | None = None

    @property
    def marginal(self) -> bool:
        """Whether it only just stands out from the noise."""
        return self.evidence is not None and self.evidence < MARGINAL_EVIDENCE


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Localization(Viewable):
    """Ranked answers of a search, each a list of causes.

    Attributes:
        causes: The best answer, possibly empty.
        alternatives: Every answer in rank order, starting with `causes` unless that is empty.
        search: The search's name.
        scorer: The scorer's name.
        explanation: The change split over all leaves, from which causes take their contributions.
        verdict: "local" if there are causes, "everywhere" if the whole moved together by more
            than is usual, and otherwise "usual".
        everywhere: Whether the leaves outside the causes moved together too.

    Example:
        >>> import pandas as pd
        >>> import rca_shapley as rca
        >>> leaves = pd.DataFrame({"os": list("abc"), "predict": 900, "real": [451, 450, 447]})
        >>> where = rca.localize(leaves)
        >>> where.verdict, where.causes, where.change
        ('everywhere', [], -1352.0)
    """

    causes: list[Cause]
    alternatives: list[list[Cause]]
    search: str
    scorer: str
    explanation: Explanation
    verdict: Verdict = "local"
    everywhere: bool = False
    _passed_over: bool = False
    """Whether the search named something that an option or the history then explained away."""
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

    def history(self, *segments: Mapping[str, Any], outside: bool = False) -> pd.DataFrame | None:
        """The measure in each period of the long history, and in the target.

        Args:
            segments: Taken together. By default, the whole.
            outside: Whether to take the leaves outside them instead.

        Returns:
            A row for each period: `actual`, `expected`, the usual band from `low` to `high`, and
            its `age` in periods. None without a history, or for a non-additive measure.
        """
        inside = np.logical_or.reduce([self._cube.mask(each) for each in segments or [{}]])
        return history_table(self._cube, inside ^ outside, self.explanation.target_period)

    def plot(self, kind: str = "waterfall", *, ax: "Axes | None" = None) -> "Axes":
        """Draw a `waterfall`, each cause's `history`, or `rate_mix`."""
        return views().plot(self, kind, ax=ax)


def group_ranges(causes: Iterable[Cause]) -> list[list[Cause]]:
    """Group the causes that make up one range of an ordered dimension, in their order.

    A search answers with a segment for each value of a range, such as the hours 14 to 17, and gives
    them the same `span`. A cause without a span is a group by itself.
    """

    def range_of(cause: Cause) -> object:
        if cause.span is None:
            return cause.segment
        return cause.span, {k: v for k, v in cause.segment.items() if k != cause.span.dimension}

    return [list(members) for _, members in groupby(causes, range_of)]


def pooled_rate_mix(cube: Cube, leaves: Mask) -> tuple[float, float] | tuple[None, None]:
    """Return the rate and mix effects of some leaves as one segment, or None unless it is a ratio.

    Summing the leaves' own would call it mix whenever thin leaves come and go inside the segment.
    """
    if cube.kind != "ratio" or not isinstance(cube.formula, Ratio):
        return None, None
    sides = np.stack([leaves, ~leaves]).astype(float)
    rate, mix = split_rate_mix(cube.formula, sides @ cube.reference, sides @ cube.target)
    return float(rate[0]), float(mix[0])


def history_table(cube: Cube, leaves: Mask, target: str) -> pd.DataFrame | None:
    """Return the measure over some leaves in each period, with its forecast and usual band.

    The last row is labelled `target`. The result is None if the cube has fewer than two past
    periods, or if its measure is not a formula of sums.
    """
    past = cube.past
    if past is None or len(past) < 2 or cube.summaries is not None:
        return None
    from rca_shapley.forecast import Track  # It loads SciPy, which `explain` does without.

    track = Track.of(cube, leaves)
    reach = track.usual_error * track.scale
    labels = past.labels or tuple(f"-{age}" for age in past.ages)
    columns = {
        "actual": track.actual,
        "expected": track.expected,
        "low": track.expected - reach,
        "high": track.expected + reach,
        "age": np.append(past.ages, 0),
    }
    return pd.DataFrame(columns, pd.Index([*labels, target], name="period"))
