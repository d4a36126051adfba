"""Events that anyone can see in a pivot of the public tables."""

import pandas as pd
import pytest

import rca_shapley as rca

pytestmark = pytest.mark.filterwarnings("ignore::rca_shapley.RcaWarning")


def table(data_folder, name):
    return pd.read_parquet(data_folder / "tables" / f"{name}.parquet")


def test_covid_has_two_backlogs_and_no_fall_after_them(data_folder):
    found = rca.incidents(table(data_folder, "covid"), "sum(value)", period="date").incidents
    largest = max(found, key=lambda each: abs(each.effect))
    assert (largest.segment, largest.start, largest.periods) == (
        {"country": "Turkey"},
        "2020-12-10",
        1,
    )
    assert [each for each in found if each.segment == largest.segment] == [largest]
    assert any(e.segment == {"province": "Hubei"} and e.start == "2020-02-13" for e in found)


def test_each_long_gap_of_a_sensor_is_an_outage(data_folder):
    rows = table(data_folder, "footfall")
    options = {"period": "date", "grain": "day", "timezone": "Australia/Melbourne"}
    found = rca.incidents(rows, "sum(value)", by="sensor", **options).incidents
    days = rows.groupby([rows.date.dt.strftime("%Y-%m-%d"), "sensor"]).size().unstack()
    silent = days["Birrarung Marr"].isna()
    gaps = [(g.index[0], g.index[-1]) for _, g in silent[silent].groupby((~silent).cumsum())]
    outages = [
        (each.start, each.end)
        for each in found
        if each.segment == {"sensor": "Birrarung Marr"}
        and each.kind == "outage"
        and not each.actual
    ]
    assert ("2015-05-07", "2015-05-31") in gaps
    assert outages == gaps


def test_transit_has_its_holidays_and_no_weekly_run(data_folder):
    rows = table(data_folder, "transit")
    found = rca.incidents(rows, "sum(value)", by="station", period="date", since="2015-12-01")
    assert any(not e.segment and e.start <= "2015-12-25" <= e.end for e in found.incidents)
    assert sum(e.periods for e in found.incidents if e.segment == {"station": "Clark_Lake"}) < 10
    assert not rca.localize(rows, "sum(value)", period="date", target="2016-01-08").causes


def test_retail_has_no_incident_each_december(data_folder):
    rows = table(data_folder, "retail")
    found = rca.incidents(rows, "sum(value)", by=["industry", "state"], period="date")
    assert sum(each.start.endswith("-12-01") for each in found.incidents) <= 1
    assert rca.localize(rows, "sum(value)", period="date", target="2018-12").verdict == "usual"


def test_retail_rose_ahead_of_a_new_tax(data_folder):
    rows = table(data_folder, "retail")
    found = rca.localize(rows, "sum(value)", period="date", target="2000-06")
    named = {value for cause in found.causes for value in cause.segment.values()}
    assert {"Department stores", "Household goods"} <= named
