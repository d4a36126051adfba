"""The long history of some leaves as a table."""

import numpy as np
import pandas as pd

from rca_shapley.arrays import Mask
from rca_shapley.cube import Cube
from rca_shapley.forecast import Track


def history_table(cube: Cube, leaves: Mask, target: str) -> pd.DataFrame | None:
    """None if the cube has no past, or if its measure does not follow from sums."""
    past = cube.past
    if past is None or len(past) < 2 or cube.summaries is not None:
        return None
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
