"""How a cause stands against its own past: since when, and how unusual."""

from typing import NamedTuple

import numpy as np

from rca_shapley.cube import Past
from rca_shapley.forecast import Track

_ONGOING = 0.4
"""An earlier period belongs to the same fault if its error is this part of the target's."""
_LEAST_PERIODS = 2


class Standing(NamedTuple):
    since: str | None = None
    unusual: str | None = None


def standing(track: Track, past: Past, target: str) -> Standing:
    errors = track.errors
    if len(past) < _LEAST_PERIODS or not errors[-1]:
        return Standing()
    earlier, now = errors[:-1] * np.sign(errors[-1]), abs(errors[-1])
    ongoing = earlier[::-1] > max(_ONGOING * now, track.usual_error)
    before = len(past) - int(np.argmin(ongoing))
    labels = past.labels or tuple(f"{age} {past.unit}(s) earlier" for age in past.ages)
    since = target if before == len(past) else labels[before]
    span = f"the last {before} {past.unit}s"
    if before < len(past):
        span = f"the {before} {past.unit}s before it began"
    as_far = int(np.sum(earlier[:before] >= now))
    if not as_far:
        return Standing(since, f"beyond any of {span}")
    return Standing(since, f"matched in {as_far} of {span}")
