"""Raw rows with a week, and with noise that every store's rows share."""

from itertools import product

import numpy as np
import pandas as pd
import pytest

import rca_shapley as rca

DAYS = pd.date_range("2025-01-06", periods=80)
BY = ["store", "os"]


def rows_of(seed, factor=lambda rows: 1, failing=lambda rows: 0.03):
    rng = np.random.default_rng(seed)
    levels = [range(len(DAYS)), list("abcdef"), ["ios", "web", "tv"], range(12)]
    rows = pd.MultiIndex.from_product(levels, names=["t", "store", "os", "hour"]).to_frame(False)
    rows["day"] = DAYS[rows.t]
    weather = rng.lognormal(0, 0.04, (len(DAYS), 6)).ravel().repeat(36)
    week = np.where(rows.t % 7 > 4, np.where(rows.store == "a", 0.3, 0.8), 1)
    rows["n"] = rng.poisson(60 * weather * week * factor(rows))
    rows["failed"] = rng.binomial(rows.n, failing(rows))
    return rows


def when(condition, value, otherwise=1):
    return lambda rows: np.where(rows.eval(condition), value, otherwise)


def localize(rows, measure="sum(n)", by=BY):
    return rca.localize(rows, measure, by=by, period="day")


def named(where):
    return {str(cause.segment) for cause in where.causes}


def test_shared_noise_is_no_cause():
    assert [localize(rows_of(seed)).verdict for seed in range(10)].count("usual") >= 9


def test_everything_moves_together():
    verdicts = [localize(rows_of(seed, when("t == 79", 0.6))).verdict for seed in range(6)]
    assert verdicts.count("everywhere") >= 5


def test_a_cause_says_since_when_and_how_unusual():
    fresh, lasting = (
        localize(rows_of(1, when(f"t >= {start} & store == 'c'", 0.5))) for start in (79, 77)
    )
    assert named(fresh) == named(lasting) == {"store=c"}
    assert (fresh.causes[0].since, lasting.causes[0].since) == ("2025-03-26", "2025-03-24")
    assert fresh.causes[0].unusual == "beyond any of the last 79 days"
    assert lasting.causes[0].unusual == "beyond any of the 77 days before it began"


def test_the_history_is_the_pivot_and_its_band_holds_the_usual_days():
    rows = rows_of(1, when("t == 79 & store == 'c'", 0.5))
    history = localize(rows).history({"store": "c"})
    assert history.actual.tolist() == rows[rows.store == "c"].groupby("day").n.sum().tolist()
    inside = history.actual.between(history.low, history.high)
    assert inside.mean() > 0.9 and not inside.iloc[-1]


def test_a_dimension_of_single_rows_hides_nothing():
    rng = np.random.default_rng(2)
    rows = pd.DataFrame({"day": DAYS.repeat(600)})
    rows = rows.assign(store=rng.choice(list("abcdef"), len(rows)), user=rng.choice(900, len(rows)))
    hit = (rows.day == DAYS[-1]) & (rows.store == "c")
    rows["failed"] = rng.random(len(rows)) < np.where(hit, 0.3, 0.02)
    assert named(localize(rows, "avg(failed)", ["store", "user"])) == {"store=c"}


@pytest.mark.parametrize(("within", "terms"), [("True", {}), ("os == 'tv'", {"os": "tv"})])
def test_neighbouring_hours_are_one_range(within, terms):
    rows = rows_of(3, failing=when(f"t == 79 and 6 <= hour <= 10 and {within}", 0.09, 0.03))
    where = localize(rows, "sum(failed) / sum(n)", [*BY, "hour"])
    assert [cause.segment for cause in where.causes] == [{**terms, "hour": h} for h in range(6, 11)]
    assert {cause.span for cause in where.causes} == {("hour", 6, 10)}


def incidents(rows, measure="sum(n)", **options):
    found = rca.incidents(rows, measure, by=BY, period="day", **options).incidents
    return [(str(each.segment), each.start, each.end) for each in found], found


def test_each_incident_is_listed_once_with_its_effect():
    faults = [
        when("20 <= t <= 24 & store == 'b'", 0.4),
        when("t == 45", 0.5),
        when("t >= 78 & os == 'tv'", 1.6),
    ]
    rows = rows_of(4, lambda rows: np.prod([fault(rows) for fault in faults], axis=0))
    listed, found = incidents(rows)
    assert listed == [
        ("store=b", "2025-01-26", "2025-01-30"),
        ("", "2025-02-20", "2025-02-20"),
        ("os=tv", "2025-03-25", "2025-03-26"),
    ]
    left = rows.query("20 <= t <= 24 & store == 'b'").n.sum()
    assert found[0].actual == left
    assert found[0].effect == pytest.approx(left - left / 0.4, rel=0.1)
    assert [each.ongoing for each in found] == [False, False, True]
    assert incidents(rows, direction="up")[0] == listed[2:]


def test_an_incident_in_a_rate_and_none_in_a_quiet_history():
    rows = rows_of(5, failing=when("30 <= t <= 32 & store == 'd' & os == 'web'", 0.2, 0.03))
    assert incidents(rows, "sum(failed) / sum(n)")[0] == [
        ("store=d&os=web", "2025-02-05", "2025-02-07")
    ]
    assert incidents(rows)[0] == []


def test_an_incident_among_thousands_of_periods():
    rng = np.random.default_rng(6)
    hours = pd.date_range("2025-01-01", periods=1700, freq="h")
    rows = pd.DataFrame({"day": hours.repeat(4), "store": list("abcd") * len(hours), "os": "web"})
    hit = (rows.store == "b") & rows.day.isin(hours[1498:1502])
    rows["n"] = rng.poisson((300 + 20 * rows.day.dt.hour) * np.where(hit, 0.3, 1))
    assert incidents(rows)[0] == [("store=b", "2025-03-04 10:00", "2025-03-04 13:00")]


def test_incidents_need_a_history():
    with pytest.raises(rca.RcaError, match="at least 10 periods, and there are 5"):
        incidents(rows_of(0).query("t < 5"))


def test_a_sum_of_gains_and_losses():
    rows = rows_of(7)
    rows["profit"] = np.random.default_rng(7).normal(0, 5, len(rows))
    rows["profit"] -= when("t == 79 & store == 'b'", 15, 0)(rows)
    assert named(localize(rows, "sum(profit)")) == {"store=b"}
    assert incidents(rows, "sum(profit)")[0] == [("store=b", "2025-03-26", "2025-03-26")]


@pytest.mark.parametrize(
    ("measure", "usual"),
    [*product(["sum(failed)", "sum(failed) / sum(n)"], [0, 2e-5]), ("100 * avg(failed)", 0)],
)
def test_failures_where_there_were_next_to_none(measure, usual):
    rows = rows_of(8, failing=when("t in (50, 79) & store == 'b'", 0.1, usual))
    assert named(localize(rows, measure)) == {"store=b"}
    assert named(localize(rows[rows.t > 74], measure)) == {"store=b"}
    assert named(localize(rows[rows.t > 74], measure, [*BY, "hour"])) == {"store=b"}
    listed, faults = incidents(rows, measure)[0], ["2025-02-25", "2025-03-26"]
    assert [each for each in listed if each[1] in faults] == [("store=b", d, d) for d in faults]
    assert len(listed) <= (4 if usual else 2)
