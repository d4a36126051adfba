"""The three adapters, against the checked Berkeley contributions."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from rca_adapters import ShapleyLeafPower, ShapleySegmentPower, ShapleySetScore
from rca_baselines import HotSpot, OneStepEffect
from rca_shapley import Cube, RcaError
from rca_shapley.plugins import get_search

MALE = np.array([[512, 825], [353, 560], [120, 325], [138, 417], [53, 191], [22, 373]])
FEMALE = np.array([[89, 108], [17, 25], [201, 593], [131, 375], [94, 393], [25, 341]])
POINTS = np.array([-6.7694, -5.9623, -0.9187, 0.3986, -1.5893, 0.6765])
SHARES = POINTS / POINTS.sum()
CUBE = Cube.from_leaves(
    pd.DataFrame({"dept": list("ABCDEF"), "wing": list("xxxyyy")}), MALE, FEMALE
)


def test_leaf_power_is_the_contribution():
    assert_allclose(100 * ShapleyLeafPower("aumann").effects(CUBE), POINTS, atol=2e-4)


def test_the_control_equals_the_published_leaf_power():
    assert_allclose(ShapleyLeafPower("one-step").effects(CUBE), OneStepEffect().effects(CUBE))


def test_segment_power_is_the_share_in_each_dimensions_game():
    by_dept, by_wing = ShapleySegmentPower("aumann").powers(CUBE, stacked=True)
    assert_allclose(2 * by_dept, SHARES, atol=1e-4)
    assert_allclose(2 * by_wing, SHARES.reshape(2, 3).sum(axis=1), atol=1e-4)


def test_the_control_is_not_rescaled():
    effects = OneStepEffect().effects(CUBE)
    powers = ShapleySegmentPower("one-step").powers(CUBE)[0]
    assert_allclose(powers, effects / (POINTS.sum() / 100), rtol=1e-4)
    assert abs(powers.sum() - 1) > 0.05


def test_the_set_score_charges_for_exposure_and_segments():
    scorer = ShapleySetScore("aumann", exposure_weight=0.5, segment_cost=0.2).prepare(CUBE)
    alone = SHARES - 0.5 * FEMALE[:, 1] / FEMALE[:, 1].sum()
    cuboid = CUBE.cuboid(["dept"])
    assert_allclose(scorer.each(cuboid), alone, atol=1e-4)
    assert scorer.together(cuboid, [0, 4]) == pytest.approx(alone[0] + alone[4] - 0.2, abs=1e-4)


def test_an_undefined_ratio_gives_zeros():
    cube = replace(CUBE, reference=np.zeros((6, 2)))
    assert not ShapleyLeafPower().effects(cube).any()
    assert not np.concatenate(ShapleySegmentPower().powers(cube)).any()


def test_a_scorer_swaps_the_module_and_nothing_else():
    swapped = get_search("hotspot", scorer="kernel", params={"iterations": 7}, seed=3)
    assert swapped.scoring.method.seed == 3
    assert replace(swapped, scoring=HotSpot().scoring) == HotSpot(iterations=7, seed=3)


def test_mistakes_are_named():
    with pytest.raises(RcaError, match="Did you mean 'aumann'"):
        ShapleyLeafPower("auman")
    with pytest.raises(RcaError, match="segment_cost must be a number of at least 0"):
        ShapleySetScore(segment_cost=-1)
    with pytest.raises(RcaError, match="set-score module"):
        HotSpot(scoring=ShapleyLeafPower())
