"""The effect of a set of leaves against the rest, held to the attributors and to known values."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import rca_shapley as rca
from rca_shapley.attributors.effects import (
    group_effect,
    split_rate_mix,
    two_player_shapley,
)
from rca_shapley.measures.formula import Ratio

INSIDE = np.array([True, False, True, False, False])


def two_rows(table):
    return [table[INSIDE].sum(axis=0), table[~INSIDE].sum(axis=0)]


def leaves_effect(formula, reference, target, leaves):
    sums = (table[..., leaves, :].sum(axis=-2) for table in (reference, target))
    return group_effect(formula, *sums, (reference.sum(axis=-2), target.sum(axis=-2)))


@pytest.mark.parametrize(
    ("measure", "method"),
    [
        ("2 * a - b + c + 7", "exact"),
        ("(a - b) / c", "rate-mix"),
        ("a * b / c", "exact"),
        ("sqrt(a / b) + c", "exact"),
    ],
)
def test_each_period_gets_the_value_of_the_group_as_one_player(measure, method):
    reference, target = np.random.default_rng(0).uniform(1, 9, (2, 4, 5, 3))
    truths = [
        rca.attribute(two_rows(before), two_rows(after), measure, method=method, players="segments")
        for before, after in zip(reference, target, strict=True)
    ]
    formula, expected = truths[0].grouping.cube.formula, [t.by_segment.iloc[0] for t in truths]
    assert_allclose(leaves_effect(formula, reference, target, INSIDE), expected)
    assert_allclose(leaves_effect(formula, reference[0], target[0], np.array([0, 2])), expected[0])


def test_rate_and_mix_of_one_group_against_given_totals():
    """Department A of the Berkeley admissions, from men to women."""
    totals = np.array([1198.0, 2691]), np.array([557.0, 1835])
    sums = np.array([512.0, 825]), np.array([89.0, 108])
    rate, mix = split_rate_mix(Ratio(["a", "b"]), *sums, totals)
    assert (100 * rate, 100 * mix) == pytest.approx((3.7177, -8.6201), abs=1e-4)
    assert group_effect(Ratio(["a", "b"]), *sums, totals) == pytest.approx(rate + mix)


def test_a_period_in_which_the_ratio_is_undefined_has_no_effect():
    reference = np.array([[[1.0, 10], [1, 10]]] * 2)
    target = np.array([[[3.0, 10], [1, 10]], [[0, 0], [0, 0]]])
    assert_allclose(leaves_effect(Ratio(["a", "b"]), reference, target, np.array([0])), [0.1, 0])


def test_an_undefined_order_is_left_out_of_a_two_player_value():
    assert two_player_shapley(1, [3, np.nan, np.nan], [2, 2, np.nan], 8).tolist() == [4, 6, 0]
