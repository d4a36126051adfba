"""Tables whose leaves have heavy tails, and whose faults spill over."""

import numpy as np
import pytest

SEEDS = range(10)


@pytest.fixture
def stalling(grid, causes):
    """The causes named when each condition adds to a rate of 2%, after four calm minutes."""

    def find(seed, added):
        rng, labels = np.random.default_rng(seed), grid(10, 5, 4)
        viewers = rng.poisson(3000, (5, len(labels)))
        rates = 0.02 * np.exp(0.1 * rng.standard_t(2, viewers.shape).clip(-15, 15))
        for condition, rate in added.items():
            rates[-1, labels.eval(condition)] += rate
        return causes(labels, *np.stack([rng.binomial(viewers, rates), viewers], axis=-1))

    return find


def share(found, expected):
    return np.mean([each == expected for each in found])


def test_a_faint_move_is_a_cause_alone_but_an_echo_beside_an_intense_fault(stalling):
    faint, intense = {"a == 1": 0.04}, {"a == 0": 0.3}
    assert all("a=1" in stalling(seed, faint) for seed in SEEDS)
    assert share((stalling(seed, faint | intense) for seed in SEEDS), {"a=0"}) >= 0.8


def test_a_small_fault_of_the_same_intensity_is_no_echo(stalling):
    both = {"a == 0": 0.3, "a == 1 & b == 2": 0.3}
    assert share((stalling(seed, both) for seed in SEEDS), {"a=0", "a=1&b=2"}) >= 0.8


def test_a_faint_move_that_makes_most_of_the_change_is_no_echo(stalling):
    both = {"c == 0": 0.012, "a == 1 & c == 2": 0.06}
    assert np.mean(["c=0" in stalling(seed, both) for seed in SEEDS]) >= 0.9


def test_a_fault_is_not_widened_to_where_it_spilled(stalling):
    spilled = {"a == 0": 0.011, "a == 0 & b == 0": 0.3}
    assert share((stalling(seed, spilled) for seed in SEEDS), {"a=0&b=0"}) >= 0.8
