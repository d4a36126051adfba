"""What the scan finds."""

from dataclasses import dataclass

from rca_shapley.anomalies.segments import Terms
from rca_shapley.arrays import Floats, Ints


@dataclass(frozen=True, eq=False, kw_only=True)
class Anomaly:
    """A segment that left its baseline. Amounts are those of the sum, or of a ratio's numerator."""

    terms: Terms
    leaves: Ints
    periods: Ints
    """Those that were hit, in order. They are not in a row if, say, only Saturdays changed."""
    expected: Floats
    """The segment's baseline in each."""
    excess: Floats
    """What the anomaly added in each, leaving out what stronger anomalies account for."""
    size: float
    """The log of its factor on the series, as `Series` recodes it."""
    evidence: float
    """The log odds against noise, less the threshold."""
    lasting: bool
    """Whether it became the new level."""
    ramp: int
    """How many periods a lasting change took to arrive; 0 for a step."""
    emptied: bool
    """Whether a sum lost everything."""
    ongoing: bool
    """Whether it was still there when last seen."""
