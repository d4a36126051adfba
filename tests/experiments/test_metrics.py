import numpy as np
import pandas as pd
import pytest
from scipy.stats import bootstrap

from rca_experiments.metrics import f1_estimate, paired_gain


def rows(right):
    right = np.asarray(right, int)
    names = [f"case {n}" for n in range(len(right))]
    return pd.DataFrame({"case": names, "tp": right, "fp": 1 - right, "fn": 1 - right})


def scipy_interval(values):
    found = bootstrap((values,), np.mean, method="percentile", random_state=0).confidence_interval
    return pytest.approx((values.mean(), *found), abs=0.011)


def test_intervals_agree_with_scipy():
    # With one label and one answer a case, F1 is the share of right answers.
    generator = np.random.default_rng(1)
    first = generator.random(200) < 0.6
    second = first ^ (generator.random(200) < 0.1)
    assert f1_estimate(rows(first)) == scipy_interval(first * 1.0)
    assert paired_gain(rows(second), rows(first)) == scipy_interval(second * 1.0 - first)


def test_cases_are_paired_by_name():
    table = rows([1, 0, 0, 1, 1, 0, 1])
    assert paired_gain(table[::-1], table) == (0, 0, 0)


def test_repeats_do_not_narrow_an_interval():
    table = rows([1, 0, 0, 1, 1, 0, 1])
    assert f1_estimate(pd.concat([table] * 5)) == f1_estimate(table)
