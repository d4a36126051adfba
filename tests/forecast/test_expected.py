"""`reference="expected"` on tables whose true expectation is known."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import rca_shapley as rca

SUM, RATIO = "sum(visits)", "sum(orders) / sum(visits)"
DAYS = pd.date_range("2024-01-03", periods=81)
WEEK = np.array([1.2, 1.1, 1.0, 1.0, 0.9, 0.5, 0.4])[DAYS.day_of_week]
GROUPS = list("abcd")


def table(times, visits, rate=0.1, *, shops=3):
    """Poisson visits and binomial orders. Both means broadcast to (times, groups), for one shop."""
    random = np.random.default_rng(0)
    shape = len(times), len(GROUPS), shops
    visits, rate = (np.broadcast_to(np.atleast_3d(each), shape).ravel() for each in (visits, rate))
    index = pd.MultiIndex.from_product([times, GROUPS, range(shops)], names=["t", "g", "shop"])
    rows = index.to_frame(index=False).assign(visits=random.poisson(visits))
    return rows.assign(orders=random.binomial(rows.visits, rate)).query("visits > 0")


def everywhere(by_time):
    return np.outer(by_time, np.ones(len(GROUPS)))


def in_first_group(factor, ages):
    """A factor on the group a, in the days that lie so long before the last."""
    factors = everywhere(np.ones(len(DAYS)))
    factors[-1 - np.asarray(ages), 0] = factor
    return factors


class Idle(rca.Search):
    any_measure = True

    def search(self, cube):
        return []


def expected(rows, measure, **options):
    """The forecast for each group, and the words for it."""
    found = rca.localize(rows, measure, by=["g", "shop"], period="t", search=Idle(), **options)
    cube = found.cube
    values = [cube.values(cube.mask({"g": group}))[0] for group in GROUPS]
    return np.array(values), found.explanation.comparison.forecast


HOURS = pd.date_range("2024-03-01", "2024-03-09 18:00", freq="h")
MONTHS = pd.date_range("2020-01-01", "2023-12-01", freq="MS")
SEASONS = {
    "weekday": (DAYS, WEEK),
    "time of day": (HOURS, np.where(HOURS.hour.isin([8, 18]), 2, 0.4 + HOURS.hour / 40)),
    "month": (MONTHS, np.where(MONTHS.month == 12, 2, 1 - MONTHS.month / 30)),
}


@pytest.mark.parametrize("season", SEASONS)
def test_a_season_in_a_sum(season):
    times, shape = SEASONS[season]
    values, words = expected(table(times, everywhere(3000 * shape)), SUM)
    assert_allclose(values, 9000 * shape[-1], rtol=0.03)
    assert f"same {season}" in words


@pytest.mark.parametrize("season", SEASONS)
def test_a_season_in_a_rate(season):
    times, shape = SEASONS[season]
    values, words = expected(table(times, 20_000, everywhere(0.2 * shape)), RATIO)
    assert_allclose(values, 0.2 * shape[-1], rtol=0.03)
    assert f"same {season}" in words


def test_each_leaf_has_its_own_week():
    visits = 3000 * np.column_stack([WEEK, WEEK, 2 - WEEK, np.ones(len(DAYS))])
    assert_allclose(expected(table(DAYS, visits), SUM)[0], 3 * visits[-1], rtol=0.03)


def test_no_season_is_found_in_noise():
    values, words = expected(table(DAYS, 3000), SUM)
    assert_allclose(values, 9000, rtol=0.01)
    assert "same" not in words


@pytest.mark.parametrize("weekly", [False, True])
@pytest.mark.parametrize("factor", [0, 0.5, 3])
@pytest.mark.parametrize("age", [8, 13, 30])
def test_a_sum_follows_a_level_shift(age, factor, weekly):
    visits = 3000 * in_first_group(factor, range(age + 1)) * everywhere(WEEK**weekly)
    rows = pd.concat([table(DAYS, visits), table(DAYS, 1)])
    assert_allclose(expected(rows, SUM)[0], 3 * visits[-1], rtol=0.05, atol=20)


@pytest.mark.parametrize("weekly", [False, True])
@pytest.mark.parametrize("factor", [0.5, 3])
@pytest.mark.parametrize("age", [8, 13, 30])
def test_a_rate_follows_a_level_shift(age, factor, weekly):
    rate = 0.2 * in_first_group(factor, range(age + 1)) * everywhere(WEEK**weekly)
    rows = table(DAYS, everywhere(20_000 * WEEK), rate)
    assert_allclose(expected(rows, RATIO)[0], rate[-1], rtol=0.05)


@pytest.mark.parametrize("age", [8, 13, 30])
def test_a_shift_of_the_whole_is_followed(age):
    visits = 3000 * WEEK * in_first_group(1.5, range(age + 1))[:, 0]
    assert_allclose(expected(table(DAYS, everywhere(visits)), SUM)[0], 3 * visits[-1], rtol=0.05)


def test_a_small_shift_is_followed_across_a_quiet_weekend():
    visits = 1000 * everywhere(WEEK) * in_first_group(1.2, range(9))
    assert_allclose(expected(table(DAYS, visits), SUM)[0], 3 * visits[-1], rtol=0.05)


@pytest.mark.parametrize("age", [8, 13, 30])
def test_a_new_group_is_expected_at_its_level(age):
    visits = 3000 * everywhere(WEEK) * in_first_group(0, range(age + 1, len(DAYS)))
    assert_allclose(expected(table(DAYS, visits), SUM)[0], 3 * visits[-1], rtol=0.05)


INCIDENTS = {"yesterday": [1], "a week ago": [7], "five days": range(1, 6), "over": range(4, 9)}
# Both have about as many visits in a group, but a thin leaf has one or two a day.
LEAVES = {"thick": (300, 3), "thin": (3, 300)}


@pytest.mark.parametrize("leaves", LEAVES)
@pytest.mark.parametrize("factor", [0, 4])
@pytest.mark.parametrize("incident", INCIDENTS)
def test_an_incident_does_not_bend_a_sum(incident, factor, leaves):
    visits, shops = LEAVES[leaves]
    means = visits * everywhere(WEEK) * in_first_group(factor, INCIDENTS[incident])
    assert_allclose(expected(table(DAYS, means, shops=shops), SUM)[0], 900 * WEEK[-1], rtol=0.08)


@pytest.mark.parametrize("leaves", LEAVES)
@pytest.mark.parametrize("rate", [0, 0.9])
@pytest.mark.parametrize("incident", INCIDENTS)
def test_an_incident_does_not_bend_a_rate(incident, rate, leaves):
    visits, shops = LEAVES[leaves]
    rates = 0.3 * in_first_group(rate / 0.3, INCIDENTS[incident])
    rows = table(DAYS, visits * everywhere(WEEK), rates, shops=shops)
    assert_allclose(expected(rows, RATIO)[0], 0.3, rtol=0.08)


@pytest.mark.parametrize("weeks", [3, 4, 6])
@pytest.mark.parametrize("age", [1, 7])
def test_an_incident_does_not_bend_a_short_history(age, weeks):
    rows = table(DAYS, 3000 * everywhere(WEEK) * in_first_group(4, [age]))
    values, _ = expected(rows[rows.t >= DAYS[-1 - 7 * weeks]], SUM)
    assert_allclose(values, 9000 * WEEK[-1], rtol=0.03)


@pytest.mark.parametrize("incident", INCIDENTS)
def test_an_incident_does_not_bend_a_rare_rate(incident):
    rows = table(DAYS, 30, 0.001 * in_first_group(300, INCIDENTS[incident]))
    assert expected(rows, RATIO)[0].max() < 0.02


@pytest.mark.parametrize("measure", [SUM, RATIO, "median(visits)"])
def test_neither_the_target_nor_a_later_period_is_seen(measure):
    rows, target = table(DAYS, everywhere(300 * WEEK)), DAYS[-15]
    later = rows.t >= target
    changed = rows.assign(visits=rows.visits * np.where(later, 9, 1), orders=rows.orders * ~later)
    cut, whole = (expected(r, measure, target=target) for r in (rows[rows.t <= target], changed))
    assert_allclose(whole[0], cut[0], rtol=1e-12)
    assert whole[1] == cut[1]


@pytest.mark.parametrize("periods", [1, 2, 3, 4])
def test_few_periods_give_their_mean(periods):
    rows = table(DAYS[: periods + 1], everywhere([900, 30, 300, 100, 50][: periods + 1]))
    totals = rows[rows.t < DAYS[periods]].groupby("g")[["visits", "orders"]].sum()
    assert_allclose(expected(rows, SUM)[0], totals.visits / periods)
    assert_allclose(expected(rows, RATIO)[0], totals.orders / totals.visits)


@pytest.mark.parametrize("weekly, lag", [(False, 2), (True, 10)])
@pytest.mark.parametrize("daily", [-0.01, 0.005, 0.02])
def test_steady_growth_is_followed_at_a_short_lag(daily, weekly, lag):
    trend = 30_000 * (1 + daily) ** np.arange(len(DAYS))
    values, _ = expected(table(DAYS, everywhere(trend * WEEK**weekly)), SUM)
    lags = np.log(3 * trend[-1] * WEEK[-1] ** weekly / values) / np.log1p(daily)
    assert ((lags > -1) & (lags < lag + 1)).all()


@pytest.mark.parametrize("measure", [SUM, RATIO])
def test_explain_and_localize_expect_the_same(measure):
    rows = table(DAYS, everywhere(300 * WEEK))
    why = rca.explain(rows, measure, by=["g", "shop"], period="t", reference="expected")
    where = rca.localize(rows, measure, by=["g", "shop"], period="t")
    assert why.reference_value == pytest.approx(where.reference_value)
