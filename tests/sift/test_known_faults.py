"""Small made-up files, and known events in the real flights."""

from pathlib import Path

import pytest

import rca_shapley as rca

SAMPLES = Path(__file__).parent / "samples"
RATE = "sum(failed) / sum(n)"


@pytest.mark.parametrize(
    ("name", "measure", "expected"),
    [
        ("burst", None, {"a=1&b=4&c=4"}),
        ("cancel", None, {"a=a0", "a=a1"}),
        ("two_sites", RATE, {"site=s0", "site=s1"}),
        ("majority", RATE, {"shift=noon", "shift=evening"}),
        ("saturday", "sum(v)", set()),
        ("tuesday", "sum(v)", {"os=o2"}),
    ],
)
def test_sample(name, measure, expected):
    where = rca.localize(SAMPLES / f"{name}.csv", measure, period=measure and "day")
    assert {str(cause.segment) for cause in where.causes} == expected
    assert where.verdict == ("local" if expected else "usual")


@pytest.fixture
def flights(data_folder):
    def ask(day, measure, *more):
        path, by = data_folder / "tables" / "flights.parquet", ["origin", "carrier", *more]
        return rca.localize(path, measure, by=by, period="date", target=day)

    return ask


@pytest.mark.parametrize("more", [(), ("daypart",), ("dest",), ("hour", "dest")])
@pytest.mark.parametrize("measure", ["avg(cancelled)", "sum(cancelled)"])
def test_an_outage_of_two_airlines_and_a_closed_airport(flights, measure, more):
    outage, closure = (flights(day, measure, *more) for day in ("2013-04-16", "2013-07-22"))
    assert {cause.segment.get("carrier") for cause in outage.causes} == {"AA", "MQ"}
    assert {cause.segment.get("origin") for cause in closure.causes} == {"LGA"}


def test_a_storm_is_in_the_late_hours_or_else_everywhere(flights):
    hours = [
        cause.segment["hour"] for cause in flights("2013-02-08", "avg(cancelled)", "hour").causes
    ]
    assert set(range(15, 22)) <= set(hours) and min(hours) >= 12
    assert flights("2013-02-08", "avg(cancelled)").verdict == "everywhere"


@pytest.mark.parametrize("day", ["2013-04-20", "2013-07-27", "2013-10-19"])
def test_an_ordinary_saturday(flights, day):
    assert flights(day, "count(*)", "daypart").verdict == "usual"
