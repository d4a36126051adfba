"""Each kind of fault is one incident, with its segment and its periods, on nine draws in ten."""

import numpy as np
import pandas as pd
import pytest

import rca_shapley as rca

RATE = "sum(failed) / sum(orders)"
EAST = "region=east"
HOURS = pd.date_range("2025-06-02", periods=168, freq="h")


def mostly(check):
    failed = [seed for seed in range(10) if not check(seed)]
    assert len(failed) <= 1, failed


def test_a_service_that_is_still_down_is_ongoing_and_a_cause(shop):
    times = pd.date_range("2025-06-18", periods=144, freq="5min")

    def check(seed):
        rows = shop.rows(times, seed, failing=shop.when("t >= 108 & region == 'east'", 0.2, 0.01))
        only, *others = shop.ask(rca.incidents, rows, RATE).incidents[::-1]
        if others:
            return False
        causes = shop.ask(rca.localize, rows, RATE).causes
        return (str(only.segment), only.kind, only.periods, only.ongoing) == (
            EAST,
            "outage",
            36,
            True,
        ) and [(str(each.segment), each.since) for each in causes] == [(EAST, only.start)]

    mostly(check)


@pytest.mark.parametrize(("first", "last"), [(100, 117), (60, 119), (120, 165), (150, 166)])
@pytest.mark.parametrize("factor", [0.3, 3])
def test_a_recovery_ends_an_outage_and_is_no_incident(shop, first, last, factor):
    fault = shop.when(f"{first} <= t <= {last} & region == 'east'", factor)
    mostly(
        lambda s: shop.listed(shop.rows(HOURS, s, factor=fault)) == [(EAST, "outage", first, last)]
    )


def test_the_effect_of_a_sum_is_what_a_pivot_lost(shop):
    rows = shop.rows(HOURS, factor=shop.when("100 <= t <= 117 & region == 'east'", 0.3))
    east = rows[rows.region == "east"].groupby("t").orders.sum()
    (only,) = shop.ask(rca.incidents, rows).incidents
    assert only.actual == east.loc[100:117].sum()
    assert only.effect == pytest.approx(only.actual - 18 * east.loc[:99].mean(), rel=0.05)
    assert only.effect == pytest.approx(only.actual - only.expected)


def test_the_effect_of_a_ratio_is_the_mean_over_its_periods(shop):
    rows = shop.rows(HOURS, failing=shop.when("100 <= t <= 105 & region == 'east'", 0.2, 0.01))
    totals = rows.groupby("t")[["failed", "orders"]].sum()
    rates = totals.failed / totals.orders
    (only,) = shop.ask(rca.incidents, rows, RATE).incidents
    assert only.effect == pytest.approx(rates.loc[100:105].mean() - rates.loc[:99].mean(), rel=0.05)


def test_a_spike_on_a_shift_has_no_echo(shop):
    shift, spike = (
        shop.when(f"{t} & region == 'east'", f) for t, f in [("t >= 84", 4), ("t == 90", 25)]
    )

    def check(seed):
        rows = shop.rows(shop.days(120), seed, factor=lambda rows: shift(rows) * spike(rows))
        return shop.listed(rows) == [(EAST, "shift", 84, 119), (EAST, "spike", 90, 90)]

    mostly(check)


def test_an_uneven_outage_freezes_no_weekday(shop):
    days, depths = shop.days(210), np.ones(210)
    depths[70:81] = [0.7, 0.4, 0.1, 0.7, 0.6, 0.6, 0.7, 0.7, 0.5, 0.1, 0.7]

    def fault(rows):
        return np.where(rows.region == "east", depths[rows.t], 1)

    def check(seed):
        rows = shop.rows(days, seed, factor=fault, season=shop.week(days))
        return shop.listed(rows) == [(EAST, "outage", 70, 80)]

    mostly(check)


def test_a_holiday_in_hourly_data(shop):
    times = pd.date_range("2024-01-01", periods=1008, freq="h")
    season = np.select([times.hour < 6, times.hour.isin([8, 17])], [0.15, 3.3], 1) * shop.week(
        times
    )
    fault = shop.when("846 <= t <= 863 & region == 'east'", 0.1)

    def check(seed):
        rows = shop.rows(times, seed, factor=fault, season=season)
        return shop.listed(rows) == [(EAST, "outage", 846, 863)]

    mostly(check)


def test_a_weekday_that_changes_for_good_is_one_shift(shop):
    days, fault = shop.days(210), shop.when("t >= 75 & t % 7 == 5 & region == 'east'", 2.5)

    def check(seed):
        rows = shop.rows(days, seed, factor=fault, season=shop.week(days))
        return shop.listed(rows) == [(EAST, "shift", 75, 208)]

    mostly(check)


def test_scattered_repeats_are_one_row(shop):
    def check(seed):
        hit = sorted(np.random.default_rng(seed).choice(range(10, 115), 16, replace=False).tolist())
        failing = shop.when(f"t in {hit} & region == 'east'", 0.2, 0.01)
        found = shop.ask(rca.incidents, shop.rows(shop.days(120), seed, failing=failing), RATE)
        return [(str(i.segment), i.kind, i.periods) for i in found.incidents] == [
            (EAST, "intermittent", 16)
        ]

    mostly(check)


@pytest.mark.parametrize("pattern", ["t % 2 == 0", "t % 3 < 2", "t % 6 < 3"])
def test_flapping_is_one_intermittent_incident(shop, pattern):
    failing = shop.when(f"120 <= t < 144 & {pattern} & region == 'east'", 0.2, 0.01)

    def check(seed):
        found = shop.listed(shop.rows(HOURS, seed, failing=failing), RATE)
        return [each[:3] for each in found] == [(EAST, "intermittent", 120)]

    mostly(check)


def test_a_slow_leak_is_a_drift(shop):
    def leak(rows):
        return np.where(rows.region == "east", 1 - np.maximum(rows.t - 79, 0) / 100, 1)

    def check(seed):
        found = shop.listed(shop.rows(shop.days(120), seed, factor=leak))
        return [(*each[:2], abs(each[2] - 80) < 10, each[3]) for each in found] == [
            (EAST, "drift", True, 119)
        ]

    mostly(check)


def test_a_restless_segment_that_sends_no_rows(shop):
    def check(seed):
        swings = np.random.default_rng(seed).lognormal(0, 0.5, 120)
        swings[80:105] = 0
        rows = shop.rows(
            shop.days(120), seed, factor=lambda r: np.where(r.region == "east", swings[r.t], 1)
        )
        later = shop.ask(rca.localize, rows, target="2024-03-24")
        named = [str(each.segment) for each in later.causes]
        return shop.listed(rows) == [(EAST, "outage", 80, 104)] and named == [EAST]

    mostly(check)


@pytest.mark.parametrize("measure", ["sum(orders)", RATE])
def test_empty_periods_are_an_outage(shop, measure):
    rows = shop.rows(shop.days(56), factor=shop.when("19 <= t < 54", 0))
    assert shop.listed(rows, measure) == [("", "outage", 19, 53)]


def test_a_weekday_that_stopped_is_an_outage_but_a_closed_one_is_not(shop):
    stopped, closed = (shop.when(f"t >= {t} & t % 7 == 6", 0) for t in (125, 0))
    assert shop.listed(shop.rows(shop.days(181), factor=stopped)) == [("", "outage", 125, 174)]
    assert shop.listed(shop.rows(shop.days(181), factor=closed)) == []


def test_a_shift_in_the_mix_is_blamed_on_the_segment_whose_volume_moved(shop):
    surge = shop.when("60 <= t < 66 & region == 'east'", 4)
    failing = shop.when("region == 'east'", 0.2, 0.02)

    def check(seed):
        rows = shop.rows(shop.days(120), seed, factor=surge, failing=failing)
        found = shop.ask(rca.incidents, rows, RATE).incidents
        totals = rows.groupby("t")[["failed", "orders"]].sum()
        rates = totals.failed / totals.orders
        rise = pytest.approx(rates.loc[60:65].mean() - rates.loc[:59].mean(), rel=0.15)
        return [(str(i.segment), i.of_volume, i.periods, i.effect) for i in found] == [
            (EAST, True, 6, rise)
        ]

    mostly(check)


def test_weak_evidence_adds_up_over_time(shop):
    def found(length, seed):
        fault = shop.when(f"100 <= t < {100 + length} & region == 'east'", 0.55)
        return [e[0] for e in shop.listed(shop.rows(HOURS, seed, factor=fault, noise=0.2))] == [
            EAST
        ]

    assert sum(found(1, seed) for seed in range(10)) <= 3
    assert sum(found(15, seed) for seed in range(10)) >= 7


def test_neighbouring_values_are_one_range(shop):
    rng = np.random.default_rng(0)
    rows = pd.MultiIndex.from_product([shop.days(60), range(24)], names=["day", "hour"]).to_frame(
        False
    )
    hit = (rows.day == "2024-02-10") & rows.hour.between(14, 20)
    rows["n"] = rng.poisson(np.where(hit, 60, 300))
    (only,) = rca.incidents(rows, "sum(n)", by="hour", period="day").incidents
    assert only.segment == {"hour": "14..20"}


def test_steady_poisson_counts_have_no_incident(shop):
    assert sum(bool(shop.listed(shop.rows(HOURS, seed, mean=0.7))) for seed in range(20)) <= 1


@pytest.mark.parametrize("noise", [0.02, 0.1, 0.3])
def test_growth_and_seasons_are_no_incident(shop, noise):
    days = shop.days(200)
    season = shop.week(days) * 1.005 ** np.arange(200) * np.where(days.is_month_end, 2, 1)
    mostly(lambda seed: not shop.listed(shop.rows(days, seed, noise=noise, season=season)))


def test_the_first_mornings_rise_is_followed_and_an_outage_in_it_is_not(shop):
    times = pd.date_range("2025-06-02", periods=120, freq="5min")
    day = np.interp(np.arange(120), [0, 70, 95, 120], [0.2, 0.2, 1, 1])

    def check(seed):
        rows = shop.rows(times, seed, season=day)
        why = shop.ask(rca.explain, rows, reference="expected")
        down = shop.rows(times, seed, season=day, factor=shop.when("t >= 110", 0.3))
        held = shop.ask(rca.explain, down, reference="expected")
        return abs(why.change) < 0.1 * why.target_value < -held.change / 5

    mostly(check)


def test_seasons_follow_the_columns_own_clock(shop):
    times = pd.date_range("2025-03-08", periods=576, freq="h", tz="Europe/Berlin")
    season = np.where(times.hour.isin(range(8, 20)), 1, 0.2)
    mostly(lambda seed: not shop.listed(shop.rows(times, seed, season=season)))


@pytest.mark.parametrize("scale", [1e-9, 1e9, -1])
def test_the_units_of_a_sum_do_not_matter(shop, scale):
    rows = shop.rows(HOURS, factor=shop.when("100 <= t <= 117 & region == 'east'", 0.3))
    assert shop.listed(rows.assign(orders=rows.orders * scale)) == [(EAST, "outage", 100, 117)]
