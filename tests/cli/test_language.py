"""The language, and the flags around it, as typed on a command line."""

import json
import os
import signal

import pytest

from rca_shapley.cli.arguments import parse_params
from rca_shapley.cli.running import run_app

SALES = """\
day,region,"men's, all",women's,units,revenue
2024-03-01,EU,a,x,10,100
2024-03-01,US,b,x,20,400
2024-03-07,EU,a,x,1,1
2024-03-08,EU,a,y,10,150
2024-03-08,US,b,x,30,600
"""


@pytest.fixture
def explain(run, tmp_path):
    (tmp_path / "s.csv").write_text(SALES)

    def command(*flags):
        done = run("explain", "s.csv", "-p", "day", "--reference", "-7d", "-f", "json", *flags)
        assert done.code == 0, done.err
        return json.loads(done.out)

    return command


def test_parts_have_names(explain):
    parts = ("--part", "volume=sum(units)", "--part", "price=sum(revenue) / volume")
    record = explain("-m", "volume * price", "-b", "", *parts)
    assert record["change"] == pytest.approx(250)
    assert {row["submeasure"] for row in record["contributions"]} == {"volume", "sum(revenue)"}


def test_only_commas_outside_brackets_and_quotes_part_dimensions(explain):
    by = "women's, concat(substring(region, 1, 1), ',)') as r,\"men's, all\""
    record = explain("-m", "sum(revenue)", "-b", by)
    segments = [row["segment"] for row in record["contributions"]]
    assert {"women's": "x", "r": "U,)", "men's, all": "b"} in segments


def test_conditions_and_values_all_apply(explain):
    where = ("--where", "region=EU", "--where", "region=US", "--where", "units between 5 and 25")
    assert explain("-m", "sum(revenue)", "-b", "", *where)["change"] == -350


@pytest.mark.parametrize(
    ("again", "flag"),
    [(("--measure", "sum(units)"), "--measure"), (("-pregion",), "--period")],
)
def test_a_flag_for_one_value_is_refused_the_second_time(run, again, flag):
    done = run("explain", "s.csv", "-m", "sum(revenue)", "-p", "day", *again)
    assert (done.code, done.out) == (2, "")
    assert f"{flag} is given 2 times" in done.err


def test_a_parameter_may_name_its_search():
    typed = ["max-depth=3", "my-search.min-size=0.5"]
    assert parse_params(typed) == {"max_depth": 3, "my-search.min_size": 0.5}


def test_a_request_to_end_unwinds():
    unwound = []

    def app():
        try:
            assert callable(signal.getsignal(signal.SIGTERM))
            os.kill(os.getpid(), signal.SIGTERM)
        except SystemExit:
            raise RuntimeError("Query interrupted") from None
        finally:
            unwound.append(True)

    with pytest.raises(SystemExit) as ended:
        run_app(app)
    assert (ended.value.code, unwound) == (143, [True])
    assert signal.getsignal(signal.SIGTERM) == signal.SIG_DFL


def test_a_query_takes_the_calendar_and_several_period_columns(run):
    query = ("query", "t", "--dialect", "duckdb", "-m", "sum(x)", "-b", "g")
    assert '"y", ' in run(*query, "-p", "y,m").out.replace(",\n", ", ")
    years = (
        "-p",
        "day",
        "--grain",
        "year",
        "--reference",
        "FY24",
        "--target",
        "FY25",
        "--fiscal-start",
        "April",
    )
    assert "2024-04-01" in run(*query, *years).out
