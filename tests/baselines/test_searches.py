from dataclasses import fields, replace
from itertools import product

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import rca_shapley as rca
from rca_baselines import Adtributor, HotSpot, RobustSpot
from rca_baselines.hotspot import PotentialScore
from rca_shapley.plugins import get_search
from rca_shapley.search import run_search

SEARCHES = ["adtributor", "autoroot", "hotspot", "r_adtributor", "riskloc", "robustspot"]
SEARCHES += ["squeeze", "psqueeze", "tree"]
PLAIN_RULES = ["excess_share", "risk_ratio"]
FAULT = {"cdn": "b"}

pytestmark = pytest.mark.filterwarnings("error")


def planted(kind, factor, faulty=("b",)):
    generator = np.random.default_rng(1)
    labels = pd.DataFrame(product("abcdefgh", range(6), "wxyz"), columns=["cdn", "isp", "os"])
    traffic = generator.uniform(900, 1100, len(labels))
    moved = generator.normal(1, 0.01, len(labels)) * np.where(labels.cdn.isin(faulty), factor, 1)
    if kind == "sum":
        return rca.Cube.from_leaves(labels, traffic, traffic * moved)
    reference = np.c_[0.1 * traffic, traffic]
    return rca.Cube.from_leaves(labels, reference, np.c_[0.1 * traffic * moved, traffic])


@pytest.mark.parametrize("scorer", ["original", "aumann", "permutation", "one-step"])
@pytest.mark.parametrize("kind", ["sum", "ratio"])
@pytest.mark.parametrize("name", SEARCHES)
def test_a_plain_fault_is_found(name, kind, scorer):
    # As published, RobustSpot looks for rises and Squeeze has normal leaves only beside a fall.
    cube = planted(kind, 3 if name == "robustspot" else 0.3)
    best = run_search(get_search(name, scorer=scorer), cube)[0]
    assert best.segments[0] == FAULT
    assert len(best) == 1 or name == "adtributor"


def test_hotspot_joins_segments_under_either_score():
    cube = planted("sum", 0.3, faulty=("b", "g"))
    for search in HotSpot(score_threshold=0.99), HotSpot(potential_score=True):
        assert {segment["cdn"] for segment in search.search(cube)[0]} == {"b", "g"}
    assert search.scoring == PotentialScore()


def test_robustspot_finds_a_fall_when_asked_to():
    cube = planted("ratio", 0.3).rollup(["cdn", "os"])
    assert RobustSpot().search(cube) == []
    assert RobustSpot().search(replace(cube, direction="down"))[0].segments == (FAULT,)


def test_powers_for_each_dimension_pass_a_threshold_that_stacked_ones_cannot():
    cube = planted("sum", 0.3)
    assert Adtributor(value_threshold=0.5).search(cube) == []
    assert Adtributor(value_threshold=0.5, stacked=False).search(cube)[0].segments[0] == FAULT


@pytest.mark.parametrize("name", SEARCHES + PLAIN_RULES)
def test_no_change_has_no_cause(name):
    cube = planted("ratio", 3)
    assert get_search(name).search(replace(cube, target=cube.reference)) == []


@pytest.mark.parametrize("name", SEARCHES)
@given(st.integers(0, 10_000), st.integers(1, 14), st.sampled_from([1, 2]))
def test_tiny_cubes_full_of_ties_and_zeros_are_searched(name, seed, rows, columns):
    generator = np.random.default_rng(seed)
    labels = pd.DataFrame(generator.choice(np.array([None, 1, "x"]), (rows, 3)), dtype=object)
    values = generator.integers([-1, 0][:columns], 3, (2, rows, columns))
    cube = rca.Cube.from_leaves(labels, *values)
    for scorer in ("original", "aumann"):
        for answer in run_search(get_search(name, scorer=scorer), cube):
            assert all(cube.mask(segment).any() for segment in answer)


@pytest.mark.parametrize("name", SEARCHES + PLAIN_RULES)
def test_every_parameter_is_checked(name):
    for field, wrong in product(fields(get_search(name)), ["many", None, float("nan")]):
        with pytest.raises(rca.RcaError, match=f"{field.name} must be"):
            get_search(name, params={field.name: wrong})


def test_a_parameter_out_of_range_names_the_range():
    with pytest.raises(rca.RcaError, match=r"from 0 to 1; got 1\.5"):
        RobustSpot(confidence=1.5)


@pytest.mark.parametrize("name", SEARCHES + PLAIN_RULES)
def test_a_leaf_with_no_denominator_has_no_rate(name):
    """Most traffic of os=w has gone, at an unchanged rate. Only cdn=b is faulty."""
    cube = planted("ratio", 3 if name == "robustspot" else 0.3)
    gone = cube.mask({"os": "w"}) & ~cube.mask({"isp": 0})
    leaves = cube.labels()
    leaves[["predict_a", "predict_b"]] = cube.reference
    leaves[["real_a", "real_b"]] = cube.target * ~gone[:, None]
    found, without = (rca.localize(t, search=name).causes for t in (leaves, leaves[~gone]))
    assert {cause.segment for cause in found} == {cause.segment for cause in without}
    assert FAULT in [cause.segment for cause in found]


@pytest.mark.parametrize("name", ["autoroot", "hotspot", "psqueeze", "riskloc", "squeeze"])
def test_a_new_leaf_has_no_forecast_rate(name):
    cube = planted("ratio", 0.3)
    new = cube.mask({"os": "w"})
    cube = replace(cube, reference=cube.reference * ~new[:, None])
    assert get_search(name).search(cube)[0].segments == (FAULT,)


@pytest.mark.parametrize("name", ["autoroot", "hotspot", "psqueeze", "riskloc", "squeeze"])
def test_the_complement_turns_rare_failures_into_a_success_rate(name):
    rng, cube = np.random.default_rng(0), planted("ratio", 1)
    trials = rng.integers(20, 60, len(cube))
    failures = rng.binomial(trials, np.where(cube.mask(FAULT), 0.6, 0.01))
    reference, target = np.c_[0.01 * trials, trials], np.c_[failures, trials]
    failing = replace(cube, reference=reference, target=target)
    succeeding = replace(
        cube, reference=np.c_[0.99 * trials, trials], target=np.c_[trials - failures, trials]
    )
    plain, turning = get_search(name), get_search(name, params={"complement": True})
    assert turning.search(failing) == plain.search(succeeding) == turning.search(succeeding)
    if name == "autoroot":
        assert turning.search(failing)[0].segments == (FAULT,) != plain.search(failing)[0].segments
