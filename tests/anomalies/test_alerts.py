"""`localize` beside `incidents`, and the options that decide what is worth an alert."""

import io
import re
import sys
import time
from datetime import date

import numpy as np
import pandas as pd
import pytest

import rca_shapley as rca
from rca_shapley import progress

EAST = "region=east"


def named(where):
    return [str(cause.segment) for cause in where.causes]


def summary(result):
    return result.to_dict()["summary"]


@pytest.fixture(scope="module")
def shifted(shop):
    return shop.rows(shop.days(130), factor=shop.when("90 <= t < 125 & region == 'east'", 0.4))


@pytest.mark.parametrize("age", [0, 1, 3, 6])
def test_a_young_change_is_a_cause(shop, shifted, age):
    assert named(shop.ask(rca.localize, shifted[shifted.t <= 90 + age])) == [EAST]


@pytest.mark.parametrize("age", [7, 12, 30])
def test_a_change_that_has_lasted_is_a_note(shop, shifted, age):
    where = shop.ask(rca.localize, shifted[shifted.t <= 90 + age])
    assert named(where) == []
    assert any("region=east shifted down by" in n and "2024-03-31" in n for n in where.notes)


@pytest.mark.parametrize("age", [0, 1, 4])
def test_a_return_to_normal_is_no_cause(shop, shifted, age):
    assert named(shop.ask(rca.localize, shifted[shifted.t <= 125 + age])) == []


@pytest.mark.parametrize(("hours", "causes"), [(8, [EAST]), (23, [EAST]), (26, [])])
def test_nothing_is_the_new_level_in_under_a_day(shop, hours, causes):
    times = pd.date_range("2025-06-02", periods=400 + 4 * hours, freq="15min")
    rows = shop.rows(times, factor=shop.when("t >= 400 & region == 'east'", 0.4))
    assert named(shop.ask(rca.localize, rows)) == causes


@pytest.fixture(scope="module")
def july(shop):
    """Three years and a month, in which east dips on each 4 July, the last day among them."""
    days = pd.date_range("2021-06-01", "2024-07-04")
    fourth = (days.month == 7) & (days.day == 4)
    return shop.rows(
        days, factor=lambda rows: np.where(fourth[rows.t] & (rows.region == "east"), 0.3, 1)
    )


def test_a_yearly_move_is_said_to_be_yearly(shop, july):
    where = shop.ask(rca.localize, july)
    assert named(where) == [EAST]
    assert any("yearly" in note and "3 earlier years" in note for note in where.notes)
    assert [each.earlier_years for each in shop.ask(rca.incidents, july).incidents] == [0, 1, 2, 3]


FOURTHS = [date(year, 7, 4) for year in range(2021, 2025)]


@pytest.mark.parametrize(
    ("holidays", "name"),
    [
        ("US", "Independence Day"),
        ("us-ny", "Independence Day"),
        (FOURTHS, "4 July"),
        (pd.DatetimeIndex(FOURTHS), "4 July"),
        (dict.fromkeys(map(str, FOURTHS), "Fourth"), "Fourth"),
    ],
)
def test_a_holiday_is_no_alarm(shop, july, holidays, name):
    where, found = (shop.ask(ask, july, holidays=holidays) for ask in (rca.localize, rca.incidents))
    assert (named(where), where.verdict, found.incidents) == ([], "usual", [])
    assert name in where.notes[-1] and name in found.notes[-1]


def test_a_fault_that_the_holiday_never_brought_is_still_named(shop, july):
    broken = (july.time == "2024-07-04") & (july.region == "west")
    rows = july.assign(orders=july.orders.mask(broken, july.orders // 10))
    assert named(shop.ask(rca.localize, rows, holidays="US")) == ["region=west"]
    assert [each[0] for each in shop.listed(rows, holidays="US")] == ["region=west"]


@pytest.fixture(scope="module")
def two_faults(shop):
    """East loses 70% for five days; on the last day, west loses 50%."""
    early, late = "30 <= t < 35 & region == 'east'", "t == 59 & region == 'west'"
    return shop.rows(
        shop.days(60), factor=lambda r: shop.when(early, 0.3)(r) * shop.when(late, 0.5)(r)
    )


@pytest.mark.parametrize(
    ("options", "regions"),
    [
        ({}, ["east", "west"]),
        ({"min_effect": 2000}, ["east"]),
        ({"min_effect": "5%"}, ["east", "west"]),
        ({"min_effect": "30%"}, []),
        ({"since": "2024-02-04"}, ["east", "west"]),
        ({"since": date(2024, 2, 5)}, ["west"]),
        ({"since": "2024-02"}, ["east", "west"]),
        ({"since": "-25d"}, ["east", "west"]),
        ({"since": "-24d"}, ["west"]),
        ({"since": "2020-01-01"}, ["east", "west"]),
    ],
)
def test_min_effect_and_since_choose_what_is_listed(shop, two_faults, options, regions):
    assert [each[0] for each in shop.listed(two_faults, **options)] == [
        f"region={r}" for r in regions
    ]


@pytest.mark.parametrize(("least", "count"), [(100, 1), ("5%", 1), (2000, 0), ("30%", 0)])
def test_min_effect_in_localize(shop, two_faults, least, count):
    where = shop.ask(rca.localize, two_faults, min_effect=least)
    assert len(where.causes) == count
    assert ("not named: region=west" in " ".join(where.notes)) == (not count)
    assert "stands out" not in summary(where)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"min_effect": -1}, "0 or more"),
        ({"min_effect": "lots"}, "'5%'"),
        ({"holidays": "Atlantis"}, "ATLANTIS"),
        ({"holidays": ["01/02/2024"]}, "01/02/2024"),
        ({"since": "recently"}, "offset such as"),
        ({"since": "2024-03-01"}, "after the last period"),
    ],
)
def test_a_bad_option_is_named(shop, two_faults, options, words):
    with pytest.raises(rca.RcaError, match=words):
        shop.ask(rca.incidents, two_faults, **options)


def test_the_list_shows_the_ten_largest_first(shop):
    rng = np.random.default_rng(0)
    rows = pd.MultiIndex.from_product([shop.days(150), range(12)], names=["day", "n"]).to_frame(
        False
    )
    rows["store"] = "s" + rows.n.astype(str)
    hit = rows.day == shop.days(150)[10 + 11 * rows.n]
    rows["orders"] = rng.poisson(np.where(hit, 3000 + 500 * rows.n, 1000))
    found = rca.incidents(rows, "sum(orders)", by="store", period="day")
    shown = [line.split()[0] for line in repr(found).splitlines() if line.startswith("store=")]
    assert shown == [f"store=s{n}" for n in range(11, 1, -1)]
    assert "Not shown: 2 smaller incidents" in repr(found)
    assert [each.start for each in found.incidents] == sorted(e.start for e in found.incidents)


def test_as_usual_needs_a_history_in_which_the_whole_is_usual(shop):
    swings = np.random.default_rng(0).lognormal(0, 0.12, 120)
    usual, rare = (
        summary(
            shop.ask(rca.localize, shop.rows(shop.days(120), season=np.append(swings[:-1], last)))
        )
        for last in (1.0, 0.74)
    )
    assert "as usual" in usual
    assert "as usual" not in rare and "no segment stands out" in rare and "of the last 119" in rare
    leaves = pd.DataFrame({"os": list("abc"), "predict": 900, "real": [905, 890, 897]})
    assert "as usual" not in summary(rca.localize(leaves))


def test_a_segment_and_everything_can_both_be_true(shop):
    fault = shop.when("t == 99 & region == 'east'", 0.15)
    rows = shop.rows(shop.days(100), factor=fault, season=np.append(np.ones(99), 0.15), mean=6000)
    where = shop.ask(rca.localize, rows)
    assert (named(where), where.everywhere, where.verdict) == ([EAST], True, "local")
    assert re.search("Everything fell by about 8[4-6]%, and region=east", summary(where))


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.mark.parametrize(("stream", "shown"), [(Terminal, True), (io.StringIO, False)])
def test_slow_work_shows_progress_only_on_a_terminal(monkeypatch, stream, shown):
    monkeypatch.setattr(progress, "DELAY", 0.01)
    monkeypatch.setattr(sys, "stderr", stream())
    with progress.progress("Reading"):
        for _ in range(500 if shown else 5):
            if not sys.stderr.getvalue():
                time.sleep(0.01)
    assert ("Reading" in sys.stderr.getvalue()) == shown
    assert sys.stderr.getvalue().endswith("\r") == shown
