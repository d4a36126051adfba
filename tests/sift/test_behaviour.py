from dataclasses import FrozenInstanceError

import numpy as np
import pandas as pd
import pytest

import rca_shapley as rca
from rca_datasets.generators import GENERATORS
from rca_shapley.cube import Cube
from rca_shapley.sift import Sift, constants
from rca_shapley.sift.lattice import Lattice
from rca_shapley.sift.score_test import Contrast, Totals


@pytest.fixture
def labels(grid):
    return grid(10, 8, 6)


@pytest.fixture
def sizes(labels, rng):
    return rng.lognormal(5, 1, len(labels))


def scaled(labels, fault, factor):
    return np.where(labels.eval(fault), factor, 1.0)


def trials(rng, sizes, rates):
    counts = rng.poisson(5 * sizes)
    return np.c_[rng.binomial(counts, rates), counts]


@pytest.mark.parametrize("unit", [1e-9, 1, 1e12, -1])
def test_causes_of_both_signs_in_any_unit(causes, labels, sizes, rng, unit):
    after = sizes * rng.normal(1, 0.05, len(sizes))
    after *= scaled(labels, "a == 1", 1.5) * scaled(labels, "b == 2 & c == 3", 0.4)
    assert causes(labels, unit * sizes, unit * after) == {"a=1", "b=2&c=3"}


def test_a_shift_smaller_than_one_leafs_noise(causes, labels, sizes, rng):
    after = sizes * rng.normal(1, 0.05, len(sizes)) * scaled(labels, "a == 1", 0.96)
    assert causes(labels, sizes, after) == {"a=1"}


def test_a_renamed_value_is_one_new_and_one_vanished_segment(causes, labels, sizes, rng):
    after = sizes * rng.normal(1, 0.05, len(sizes)) * (labels.a != 3)
    assert causes(labels, sizes * (labels.a != 2), after) == {"a=2", "a=3"}


@pytest.mark.parametrize(("factor", "expected"), [(1, set()), (0.5, {"b=4"})])
def test_drift_is_no_cause(causes, labels, sizes, rng, factor, expected):
    after = 1.3 * sizes * rng.normal(1, 0.02, len(sizes)) * scaled(labels, "b == 4", factor)
    assert causes(labels, sizes, after) == expected


@pytest.mark.parametrize(("factor", "expected"), [(1, set()), (0.5, {"a=1&b=2"})])
def test_most_leaves_do_not_change_at_all(causes, labels, sizes, rng, factor, expected):
    wobble = np.where(rng.random(len(sizes)) < 0.2, rng.normal(1, 0.03, len(sizes)), 1)
    after = sizes * wobble * scaled(labels, "a == 1 & b == 2", factor)
    assert causes(labels, sizes, after) == expected


def test_flickers_among_zeros_do_not_rival_a_fault(causes, labels, rng):
    busy = (labels.c == 0).to_numpy()
    means = np.where(busy, rng.integers(500, 2000, len(labels)), 0.03)
    after = rng.poisson(means * scaled(labels, "a == 3 & c == 0", 0.5))
    assert causes(labels, rng.poisson(means), after) in ({"a=3"}, {"a=3&c=0"})


def test_thin_counts_against_an_exact_forecast(causes, grid, rng):
    labels = grid(20, 15, 10)
    means = rng.lognormal(0, 2, len(labels))
    assert causes(labels, means, rng.poisson(means)) == set()
    assert causes(labels, means, rng.poisson(means * scaled(labels, "b == 4", 2))) == {"b=4"}


@pytest.mark.parametrize(
    ("usual", "worse", "expected"),
    [(0.2, 1, {"a=1"}), (0.2, 2.5, {"a=1", "b=2"}), (0.05, 1, set()), (0.05, 2.5, {"b=2"})],
)
def test_traffic_is_a_cause_only_if_it_moves_the_ratio(
    causes, labels, sizes, rng, usual, worse, expected
):
    rates = np.where(labels.a == 1, usual, 0.05)
    after = trials(
        rng, sizes * scaled(labels, "a == 1", 3), rates * scaled(labels, "b == 2", worse)
    )
    assert causes(labels, trials(rng, sizes, rates), after) == expected


@pytest.mark.parametrize(("factor", "shift"), [(1.5, 0), (1, 0.03)])
def test_rates_that_all_rise_are_no_cause(causes, labels, sizes, rng, factor, shift):
    rates = np.where(labels.a == 1, 0.2, 0.05)
    after = trials(rng, sizes, rates * factor + shift)
    assert causes(labels, trials(rng, sizes, rates), after) == set()


def test_twelve_dimensions_whose_leaves_never_recur(causes, rng):
    labels = pd.DataFrame(rng.integers(0, 4, (12_000, 12)), columns=list("abcdefghijkl"))
    later = np.arange(len(labels)) % 2
    rows = np.c_[rng.lognormal(3, 0.5, len(labels)), np.ones(len(labels))]
    before, after = rows * (1 - later)[:, None], rows * later[:, None]
    assert causes(labels, before, after) == set()
    after[:, 0] *= scaled(labels, "c == 1 & k == 2", 3)
    assert causes(labels, before, after) == {"c=1&k=2"}


@pytest.mark.parametrize(
    ("spared", "factor", "expected"),
    [(0.01, 0.5, "a=1"), (0.1, 0.5, "a=1&b=0"), (1, 500, "a=1&b=0")],
)
def test_a_term_must_exclude_something_of_size(causes, grid, rng, spared, factor, expected):
    labels = grid(10, 2, 6)
    before = rng.uniform(1e5, 2e5, len(labels)) * scaled(labels, "b == 1", spared)
    after = before * rng.normal(1, 0.01, len(labels)) * scaled(labels, "a == 1 & b == 0", factor)
    assert causes(labels, before, after) == {expected}


@pytest.mark.parametrize("part", [0.1, 0.5, 0.9])
def test_a_segments_own_move_does_not_depend_on_its_size(part):
    def totals(share, factor):
        expected = 1e6 * share
        excess = expected * (factor - 1)
        return Totals(excess, expected, expected, None, excess, share)

    # The segment rose by 2% and the rest fell by 18%, so a tenth of the gap is its own.
    inside, rest = totals(part, 1.02), totals(1 - part, 0.82)
    contrast = Contrast.of(inside, inside.map(np.add, rest), drift=0.0)
    assert contrast.own_move * constants.OWN_MOVE == pytest.approx(0.1)


def test_the_depth_limit_can_be_raised(causes, rng):
    labels = pd.DataFrame(rng.integers(0, 2, (8000, 12)), columns=list("abcdefghijkl"))
    before = rng.lognormal(5, 1, len(labels))
    after = before * rng.normal(1, 0.05, len(labels))
    after *= scaled(labels, " & ".join(f"{name} == 1" for name in "abcdefg"), 0.3)
    assert max(cause.count("=") for cause in causes(labels, before, after)) == 6
    assert causes(labels, before, after, max_depth=7) == {"a=1&b=1&c=1&d=1&e=1&f=1&g=1"}


@pytest.mark.parametrize(
    "measure",
    [
        "avg(x)",
        "median(x)",
        "quantile(x, 0.95)",
        "max(x)",
        "variance(x)",
        "sum(x) * count(*)",
        "count(distinct id)",
        "sum(x) / count(distinct id)",
    ],
)
def test_any_measure(rng, measure):
    count = 20_000
    rows = pd.DataFrame(rng.integers(0, [5, 4, 3, 3, 20_000], (count, 5)))
    rows.columns = ["day", "a", "b", "c", "id"]
    rows["x"] = rng.lognormal(3, 0.3, count)
    hit = rows.eval("day == 4 & a == 2 & b == 1")
    faulty = rows.assign(x=rows.x.mask(hit, 4 * rows.x), id=rows.id.mask(hit, rows.id % 50))
    quiet, found = (
        rca.localize(each, measure, by=["a", "b", "c"], period="day") for each in (rows, faulty)
    )
    assert quiet.causes == []
    assert [cause.segment for cause in found.causes] == [{"a": 2, "b": 1}]


def test_a_cause_inside_another_comes_first_and_keeps_its_contribution(labels, sizes, rng):
    after = sizes * rng.normal(1, 0.05, len(sizes))
    after *= scaled(labels, "a == 1", 0.95) * scaled(labels, "a == 1 & b < 1", 0.1)
    found = rca.localize(labels.assign(predict=sizes, real=after)).causes
    assert [cause.segment for cause in found] == [{"a": 1, "b": 0}, {"a": 1}]
    assert all(cause.contribution < 0 for cause in found)


@pytest.mark.parametrize("name", ["stalling", "quiet-binomial"])
def test_alternatives_are_distinct_and_carry_evidence(name):
    cube, labels = GENERATORS[name](1, seed=3)[0].load()
    answers = Sift().search(cube)
    assert set(answers[0]) == set(labels)
    assert all(odds > 0 for odds in answers[0].evidence)
    assert len({frozenset(answer) for answer in answers}) == len(answers) >= 5
    assert all(len(answer.evidence) == len(answer) for answer in answers)
    assert len(Sift(alternatives=2).search(cube)) == 2


def test_renaming_changes_no_answer_on_a_cube_large_enough_to_be_sampled():
    cube, _ = GENERATORS["S"](1, seed=3)[0].load()
    names = cube.labels().map(lambda value: value[::-1]).iloc[::-1, ::-1]
    renamed = Cube.from_leaves(names, cube.reference[::-1], cube.target[::-1])
    first, second = Sift().search(cube)[0], Sift().search(renamed)[0]
    assert len(first) > 0
    assert [{k: v[::-1] for k, v in segment.items()} for segment in second] == list(first)
    assert second.evidence == pytest.approx(first.evidence, rel=0.1)


def test_max_causes(causes, labels, sizes):
    after = sizes * scaled(labels, "a < 3", 0.5)
    assert len(causes(labels, sizes, after, max_causes=2)) == 2


@pytest.mark.parametrize("name", ["max_depth", "max_causes", "alternatives"])
def test_parameters_are_checked_and_frozen(name):
    with pytest.raises(rca.RcaError, match=name):
        Sift(**{name: 0})
    with pytest.raises(FrozenInstanceError):
        setattr(Sift(), name, 3)


@pytest.mark.parametrize("kept", [1.0, 0.9, 0.02])
def test_totals_equal_direct_ones_and_miss_no_set_of_leaves(grid, rng, kept):
    labels = grid(9, 7, 8, 6).sample(frac=kept, random_state=0)
    cube = Cube.from_leaves(labels, np.zeros(len(labels)), rng.random(len(labels)))
    lattice, values = Lattice(cube, 4, periods=1), cube.target[:, 0]
    totals = lattice.totals(values)
    direct = np.concatenate([cuboid.sum(values) for cuboid in cube.cuboids()])
    assert set(totals.round(7)) - {0} == set(direct.round(7))
    for number in rng.choice(len(lattice), 50):
        segment = lattice.segment(lattice.place(number))
        assert values[cube.mask(segment)].sum() == pytest.approx(totals[number])


def test_most_of_a_dimension_fails(causes, grid, rng):
    labels = grid(4, 10)
    before = rng.lognormal(6, 0.5, len(labels))
    after = before * rng.normal(1, 0.03, len(labels)) * scaled(labels, "a > 0", 0.5)
    assert causes(labels, before, after) == {"a=1", "a=2", "a=3"}


def test_leaves_that_are_zero_throughout_do_not_break_up_a_segment(causes, labels, sizes, rng):
    inside = np.flatnonzero(labels.eval("a == 1 & b == 2"))
    sizes[inside[:3]] = 0
    after = sizes * rng.normal(1, 0.01, len(sizes)) * scaled(labels, "a == 1 & b == 2", 0.6)
    assert causes(labels, sizes, after) == {"a=1&b=2"}
