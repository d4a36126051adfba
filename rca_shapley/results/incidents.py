"""The answer to "when and where did it go wrong?"."""

from dataclasses import dataclass, fields
from typing import TYPE_CHECKING

import pandas as pd

from rca_shapley.anomalies import Kind
from rca_shapley.cube.segment import Segment
from rca_shapley.results.base import Viewable, views
from rca_shapley.results.explanation import Explanation
from rca_shapley.results.localization import MARGINAL_EVIDENCE

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, kw_only=True)
class Incident:
    """A segment that left its usual range, and the periods in which it did.

    Attributes:
        segment: A mapping from dimension to value; empty if everything moved together. A range of
            neighbouring values is the text "14..23".
        start: The first period.
        end: The last period.
        effect: What it did to the whole measure: added up over its periods for a sum, and
            otherwise their mean.
        periods: How many periods were hit.
        expected: The measure inside the segment over those periods, had nothing happened.
        actual: The same as it was.
        evidence: The natural log of the odds against noise, beyond the threshold.
        ongoing: Whether it reaches the last period.
        kind: "spike" for one period; "outage" for a stretch that returned, has not yet become the
            new level, or lost everything; "intermittent" for repeats of one fault; "shift" for a
            step to a new level; "drift" for a slide to one.
        of_volume: For a ratio, whether it was the segment's denominator that moved, and so the mix.
        earlier_years: In how many earlier years the same move came on the same date.

    Example:
        >>> import pandas as pd
        >>> import rca_shapley as rca
        >>> rows = pd.DataFrame({"day": pd.date_range("2025-03-01", periods=30).repeat(3)})
        >>> rows = rows.assign(os=list("abc") * 30, orders=500)
        >>> rows.loc[[61, 64], "orders"] = 100
        >>> first = rca.incidents(rows, "sum(orders)", by="os", period="day").incidents[0]
        >>> first.segment, first.start, first.end, round(first.effect)
        ({'os': 'b'}, '2025-03-21', '2025-03-22', -800)
    """

    segment: Segment
    start: str
    end: str
    effect: float
    periods: int
    expected: float | None
    actual: float | None
    evidence: float
    ongoing: bool
    kind: Kind = "outage"
    of_volume: bool = False
    earlier_years: int = 0

    @property
    def marginal(self) -> bool:
        """Whether it only just stands out from the noise."""
        return self.evidence < MARGINAL_EVIDENCE


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Incidents(Viewable):
    """Every incident in a history.

    Attributes:
        incidents: In the order in which they began.
        timeline: For the whole, a row for each period: `actual`, `expected`, the usual band from
            `low` to `high`, and its `age` in periods.
        unit: What one period is called, such as "day".
        explanation: The last period against its forecast. It holds the measure and the notes.

    Example:
        >>> import pandas as pd
        >>> import rca_shapley as rca
        >>> rows = pd.DataFrame({"day": pd.date_range("2025-03-01", periods=30).repeat(3)})
        >>> rows = rows.assign(os=list("abc") * 30, orders=500)
        >>> rows.loc[[61, 64], "orders"] = 100
        >>> found = rca.incidents(rows, "sum(orders)", by="os", period="day")
        >>> found.to_frame()[["segment", "start", "end", "effect"]].round()
               segment       start         end  effect
        0  {'os': 'b'}  2025-03-21  2025-03-22  -800.0
    """

    incidents: list[Incident]
    timeline: pd.DataFrame
    unit: str
    explanation: Explanation
    _searched_from: int = 0
    """The position in the timeline of the period that `since` named."""
    _settled: bool = False
    """Whether every incident had become the new level before that period."""

    @property
    def measure(self) -> str:
        return self.explanation.measure

    @property
    def notes(self) -> tuple[str, ...]:
        return self.explanation.notes

    def to_frame(self) -> pd.DataFrame:
        """A row for each incident, with the fields of `Incident` as columns."""
        names = [field.name for field in fields(Incident)]
        rows = [[getattr(each, name) for name in names] for each in self.incidents]
        return pd.DataFrame(rows, columns=names)

    def plot(self, kind: str = "timeline", *, ax: "Axes | None" = None) -> "Axes":
        """Draw the `timeline`: the whole measure with its usual band, and each incident."""
        return views().plot(self, kind, ax=ax)
