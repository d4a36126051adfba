"""The threshold, the scale of falls, and what is said when nothing passes."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from rca_shapley.cube import Cube, Forecast, Past
from rca_shapley.sift import Sift
from rca_shapley.sift.calibration import threshold
from rca_shapley.sift.score_test import Contrast, SegmentNoise, Totals

SHOPS, DAYS = 40, 60


def search(actual, expected=1000.0, direction="any"):
    """Search the last row of (days, shops), each day against a known, flat forecast."""
    flat = np.full((*actual.shape, 1), expected)
    labels = pd.DataFrame({"shop": [f"s{number:02}" for number in range(actual.shape[1])]})
    cube = Cube.from_leaves(labels, flat[-1], actual[-1], direction=direction)
    weights = np.full(DAYS, 1 / DAYS)
    forecast = Forecast(
        values=flat[-1], fitted=flat[1:], rows=None, weights=weights, description=""
    )
    past = Past(values=actual[:-1, :, None], ages=np.arange(DAYS, 0, -1)).with_forecast(forecast)
    return Sift().search(replace(cube, past=past))


@pytest.fixture
def days(rng):
    return 1000 * rng.lognormal(0, 0.05, (DAYS + 1, SHOPS))


def test_the_threshold_is_capped_when_the_top_periods_are_all_incidents(rng):
    quiet = rng.gumbel(size=100)
    stormy = np.r_[quiet[:85], np.full(15, 200.0)]
    assert np.quantile(quiet, 0.9) < threshold(quiet) < threshold(stormy) < 20


def test_about_one_in_eighty_exponential_maxima_pass(rng):
    for scale in (2, 4):
        maxima = rng.exponential(scale, 50_000)
        passed = np.mean(maxima > threshold(maxima))
        assert passed == pytest.approx(0.08**2 / 0.5, rel=0.15)


def test_the_margin_has_bounds(rng):
    steady, stormy = (rng.exponential(scale, 50_000) for scale in (0.1, 10))
    assert threshold(steady) == pytest.approx(np.quantile(steady, 0.92) + 2)
    assert threshold(stormy, max_margin=3) == pytest.approx(np.quantile(stormy, 0.92) + 3)


def test_past_bursts_do_not_hide_the_fall_of_one_small_shop(rng):
    days = 1000 * np.exp(0.03 * rng.standard_t(2, (DAYS + 1, 200)).clip(-5, 60))
    days[-1, 20] *= 0.5
    assert list(map(str, search(days)[0])) == ["shop=s20"]


@pytest.mark.parametrize(("z", "separate", "power"), [(5, True, 2), (-5, True, 0), (-5, False, 2)])
def test_odds_grow_with_the_excess_except_for_a_fall_with_its_own_threshold(z, separate, power):
    noise = SegmentNoise(
        leaf_degrees_of_freedom=2, counted=False, movement=1000, separate_falls=separate
    )
    excess = z * np.array([1, 10])
    contrast = Contrast(z=z, precision=1, own_move=1, drift_variance=0, excess=excess, share=0.1)
    small, large = noise.log_odds(contrast)
    assert large - small == pytest.approx(power * np.log(10))


def test_a_fault_that_comes_and_goes_is_judged_against_its_calm_minutes(rng):
    rates = np.full((11, 6), 0.02)
    rates[[3, 6, 8, 10], 2] = [0.3, 0.35, 0.3, 0.25]
    viewers = rng.poisson(2000, rates.shape)
    minutes = np.stack([rng.binomial(viewers, rates), viewers], axis=-1).astype(float)
    labels = pd.DataFrame({"cdn": list("abcdef")})
    cube = Cube.from_leaves(labels, minutes[6:10].mean(axis=0), minutes[10], history=minutes[6:10])
    past = Past(values=minutes[:10], ages=np.arange(10, 0, -1))
    assert list(map(str, Sift().search(replace(cube, past=past))[0])) == ["cdn=c"]
    assert not Sift().search(cube)[0]  # The four references alone cannot show what is calm.


def test_a_past_full_of_worse_faults_does_not_hide_a_clear_one(days):
    days[np.arange(0, 50, 5), np.arange(10)] *= 0.02
    days[-1, 20] *= 0.4
    assert list(map(str, search(days)[0])) == ["shop=s20"]


def test_the_threshold_follows_a_past_in_which_such_faults_are_daily(days):
    days[-1, 20] *= 0.7
    assert list(map(str, search(days)[0])) == ["shop=s20"]
    days[np.arange(DAYS), np.arange(DAYS) % 20 + 20] *= 0.6
    assert not search(days)[0]


@pytest.mark.parametrize("ratio", [0.9, 0.5, 0.01])
def test_a_fall_is_the_signed_root_of_its_gamma_deviance(ratio):
    mean, shape = 1e9, 25.0
    inside = Totals((ratio - 1) * mean, mean**2 / shape, mean, None, 0.0, 0.0)
    whole = inside._replace(expected=1e7 * mean)
    fitted, null = (stats.gamma.logpdf(ratio, shape, scale=m / shape) for m in (ratio, 1))
    z = Contrast.of(inside, whole, 0.0).z
    assert z == pytest.approx(-np.sqrt(2 * (fitted - null)), rel=1e-3)


@pytest.mark.parametrize(("direction", "shop"), [("down", "s07"), ("up", "s11")])
def test_the_best_guess_comes_first_when_nothing_passes(days, direction, shop):
    days[-1] = np.clip(days[-1], 950, 1050)
    days[-1, [7, 11]] = 880, 1120
    best, guess, *_ = search(days, direction=direction)
    assert not best
    assert list(guess) == [{"shop": shop}]
    assert -10 < guess.evidence[0] < 0


def test_a_segment_and_everything_can_both_be_true(days):
    days[-1, 3] *= 0.1
    alone = search(days)[0]
    days[-1] *= 0.5
    both = search(days)[0]
    assert list(alone) == list(both) == [{"shop": "s03"}]
    assert (alone.everywhere, both.everywhere) == (False, True)
