import itertools

import numpy as np
import pandas as pd
import pytest

from rca_shapley.cube import Cube
from rca_shapley.search import run_search
from rca_shapley.sift import Sift


@pytest.fixture
def rng():
    return np.random.default_rng(7)


@pytest.fixture
def grid():
    """The labels of a full cross of dimensions a, b, …"""

    def build(*sizes):
        rows = itertools.product(*map(range, sizes))
        return pd.DataFrame(rows, columns=list("abcdef")[: len(sizes)])

    return build


@pytest.fixture
def causes():
    """The first answer, as a set of segment strings. The last period is the target."""

    def find(labels, *periods, direction="any", **parameters):
        *earlier, target = (np.asarray(period, float) for period in periods)
        history = np.stack(earlier) if len(earlier) > 1 else None
        cube = Cube.from_leaves(
            labels, np.mean(earlier, axis=0), target, history=history, direction=direction
        )
        return {str(segment) for segment in run_search(Sift(**parameters), cube)[0]}

    return find
