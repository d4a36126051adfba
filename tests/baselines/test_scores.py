"""The published scores and curves, against their definitions and other libraries."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from kneed import KneeLocator
from numpy.testing import assert_allclose
from scipy.stats import gaussian_kde

from rca_baselines import ExplanatoryPower, GeneralisedPotentialScore, OneStepEffect
from rca_baselines.autoroot import NewPotentialScore
from rca_baselines.curves import gaussian_density, knee
from rca_baselines.hotspot import PotentialScore
from rca_baselines.squeeze import ClusterPotentialScore
from rca_shapley.testing.searches import faulty_cubes

CUBES = [faulty_cubes()[f"a {kind} with two causes"] for kind in ("sum", "ratio")]
seeds = st.integers(0, 10_000)


@given(seeds, st.sampled_from([0.0, 1.0, 6.0]))
def test_the_knee_is_kneeds(seed, sensitivity):
    generator = np.random.default_rng(seed)
    x = np.sort(generator.random(generator.integers(3, 200)))
    y = np.cumsum(generator.exponential(size=len(x)) * np.exp(-3 * x))
    assert knee(x, y, sensitivity) == KneeLocator(x, y, S=sensitivity).knee


@given(seeds)
def test_the_density_is_scipys(seed):
    sample = np.random.default_rng(seed).standard_cauchy(300).round(1)
    grid = np.linspace(sample.min(), sample.max(), 400)
    oracle = gaussian_kde(sample)
    ours, theirs = gaussian_density(sample, grid, oracle.factor), oracle(grid)
    assert_allclose(ours / ours.sum(), theirs / theirs.sum(), rtol=1e-7, atol=1e-200)


def gps(left, residual, inside):
    outside = residual[~inside].mean()
    return 1 - (left[inside].mean() + outside) / (residual[inside].mean() + outside)


@pytest.mark.parametrize("cube", CUBES)
def test_set_scores_follow_their_definitions(cube):
    cuboid, order = cube.cuboid(["region", "device"]), np.array([9, 2, 4])
    v, f = cube.actual, cube.forecast
    deduced, inside = f.copy(), np.isin(cuboid.index, order)
    for number in order:
        own = cuboid.index == number
        deduced[own] *= v[own].sum() / f[own].sum()
    before, after = cube.values(inside)
    expected = {
        GeneralisedPotentialScore(): gps(abs(v - deduced), abs(v - f), inside),
        NewPotentialScore(): gps(abs(v - deduced) / v, abs(v - f) / v, inside),
        PotentialScore(): 1 - np.linalg.norm(v - deduced) / np.linalg.norm(v - f),
        ClusterPotentialScore(): gps(abs(v - f * after / before), abs(v - f), inside),
    }
    for module, value in expected.items():
        scorer = module.prepare(cube)
        assert scorer.together(cuboid, order.tolist()) == pytest.approx(value)
        prefixes = scorer.prefixes(cuboid, order)
        assert prefixes[[0, -1]] == pytest.approx([scorer.each(cuboid)[9], value])


@pytest.mark.parametrize("cube", CUBES)
def test_one_step_effects_replace_one_leaf(cube):
    assert_allclose(
        OneStepEffect().effects(cube),
        cube.game(players="segments")(np.eye(len(cube), dtype=bool)) - cube.game().ends()[0],
        atol=1e-9,
    )


@pytest.mark.parametrize("cube", CUBES)
def test_powers_add_up_within_a_dimension_or_over_all(cube):
    assert_allclose([each.sum() for each in ExplanatoryPower().powers(cube)], 1)
    stacked = [each.sum() for each in ExplanatoryPower().powers(cube, stacked=True)]
    assert sum(stacked) == pytest.approx(1)
    assert_allclose(stacked, 1 / 3, atol=0.01)
