import pickle
from itertools import combinations

import numpy as np
import pytest

from rca_datasets.generators import GENERATORS
from rca_shapley.errors import RcaError

SMALL = [name for name in GENERATORS if name != "H"]


def loaded(name, cases=8):
    return [case.load() for case in GENERATORS[name](cases, seed=5)]


def faulty(cube, labels):
    return np.any([cube.mask(label) for label in labels], axis=0)


@pytest.mark.parametrize("name", SMALL)
def test_a_case_depends_on_its_seed_and_number_alone(name):
    generate = GENERATORS[name]
    cube, labels = generate(2, seed=1)[1].load()
    again, same = pickle.loads(pickle.dumps(generate(5, seed=1)[1])).load()
    assert labels == same
    assert np.array_equal(cube.target, again.target)
    for other in (generate(2, seed=2)[1], generate(2, seed=1)[0]):
        assert not np.array_equal(cube.target, other.load()[0].target)


@pytest.mark.parametrize("name", SMALL)
def test_labels_are_distinct_segments_that_hold_something(name):
    for cube, labels in loaded(name):
        assert bool(labels) != name.startswith("quiet")
        assert len(set(labels)) == len(labels)
        assert all((cube.reference + cube.target)[cube.mask(label)].any() for label in labels)


def test_default_sizes_and_lazy_loading():
    counts = {name: len(generate()) for name, generate in GENERATORS.items()}
    assert counts == dict.fromkeys(GENERATORS, 100) | {"H": 10, "stalling": 40}


@pytest.mark.parametrize("arguments", [{"cases": 0}, {"seed": -1}])
def test_bad_arguments(arguments):
    with pytest.raises(RcaError, match=next(iter(arguments))):
        GENERATORS["S"](**arguments)


def test_s_faults_all_move_one_way_from_symmetric_noise():
    for cube, labels in loaded("S"):
        assert tuple(map(len, cube.levels)) == (10, 12, 10, 8, 5)
        change, inside = (cube.target - cube.reference)[:, 0], faulty(cube, labels)
        assert len({np.sign(change[cube.mask(label)].sum()) for label in labels}) == 1
        assert abs(np.sign(change[~inside]).mean()) < 0.03
        assert np.mean(cube.reference[~inside] == 0) < 0.26


def test_l_faults_are_leaves_that_share_no_value_and_lose_half():
    for cube, labels in loaded("L"):
        assert len(cube) == 36_000
        assert all(len(label) == 4 for label in labels)
        assert not any(a.items() & b.items() for a, b in combinations(labels, 2))
        sides = np.c_[cube.reference, cube.target][faulty(cube, labels)]
        assert (sides.min(axis=1) <= sides.max(axis=1) / 2).all()


def test_quiet_counts_are_poisson_over_long_tailed_traffic():
    for cube, _ in loaded("quiet-poisson"):
        periods = np.r_[cube.history, cube.target[None]][..., 0]
        means = periods.mean(axis=0)
        assert np.mean(periods.var(axis=0, ddof=1) / means) == pytest.approx(1, abs=0.06)
        assert np.sort(means)[-len(means) // 10 :].sum() > 0.4 * means.sum()


def test_a_mix_shift_moves_traffic_and_no_rate():
    for cube, labels in loaded("mix-shift"):
        inside = faulty(cube, labels)
        before, after = cube.values(inside)
        assert after == pytest.approx(before, rel=0.25)
        assert abs(np.log(cube.target[inside, 1].sum() / cube.reference[inside, 1].sum())) > 0.35


def test_stalling_incidents_look_like_the_real_ones():
    cases = loaded("stalling")
    assert sum((cube.history[..., 1] == 0).any() for cube, _ in cases) > len(cases) / 2
    for cube, labels in cases:
        assert cube.formula.names == ("value", "cnt")
        assert len(cube.history) == 4
        assert 100 < len(cube) < 1000
        before, after = cube.values(faulty(cube, labels))
        assert after > before
