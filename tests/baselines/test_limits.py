import numpy as np
import pandas as pd
import pytest

from rca_baselines import HotSpot, Squeeze
from rca_shapley import Cube, RcaError


def wide_cube(leaves, *, plain):
    """Twelve dimensions, with one plain fault or with drops scattered so that no segment fits."""
    rng = np.random.default_rng(0)
    labels = pd.DataFrame(rng.integers(0, 4, (leaves, 12))).add_prefix("d")
    hit = labels["d3"] == 1 if plain else rng.random(leaves) < 0.2
    return Cube.from_leaves(
        labels, np.full(leaves, 100), np.where(hit, 30, 100) + rng.normal(0, 0.5, leaves)
    )


@pytest.mark.parametrize("search", [Squeeze, HotSpot])
def test_a_deep_descent_is_refused_before_it_starts(search, monkeypatch):
    visited, group = [], Cube.cuboid
    cube = wide_cube(1000, plain=False)
    monkeypatch.setattr(Cube, "cuboid", lambda *a: visited.append(group(*a)) or visited[-1])
    with pytest.raises(RcaError, match=r"0\.1 GB of memory for 4,095 combinations of 12 dim"):
        search(memory_gb=0.05).search(cube)
    assert max(cuboid.layer for cuboid in visited) == 3


@pytest.mark.parametrize("search", [Squeeze, HotSpot])
def test_a_shallow_answer_is_still_given(search):
    assert search(memory_gb=0.05).search(wide_cube(1000, plain=True))[0].segments == ({"d3": 1},)
