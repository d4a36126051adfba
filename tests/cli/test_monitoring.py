"""`incidents`, and the exit status that cron and CI read."""

import json

import pandas as pd
import pytest

ORDERS = ("orders.csv", "-m", "sum(orders)", "-p", "day")


@pytest.fixture(autouse=True)
def orders(tmp_path):
    """A month in which os=b lost 400 orders on the 21st and on the 22nd."""
    rows = pd.DataFrame({"day": pd.date_range("2025-03-01", periods=30).repeat(3)})
    rows = rows.assign(os=list("abc") * 30, orders=500)
    rows.loc[[61, 64], "orders"] = 100
    rows.to_csv(tmp_path / "orders.csv", index=False)


@pytest.mark.parametrize("command", ["localize", "incidents"])
@pytest.mark.parametrize(
    ("flags", "code"),
    [
        (["--target", "2025-03-21", "--exit-code"], 1),
        (["--target", "2025-03-20", "--exit-code"], 0),
        (["--target", "2025-03-21", "--exit-code", "--direction", "up"], 0),
        (["--target", "2025-03-21"], 0),
    ],
)
def test_the_status_is_1_only_if_asked_and_something_is_named(run, command, flags, code):
    done = run(command, *ORDERS, *flags)
    assert done.code == code
    assert "sum(orders)" in done.out


def test_incidents_writes_each_output(run, tmp_path):
    done = run("incidents", *ORDERS, "-f", "json", "--report", "a.html", "--plot", "a.svg")
    (found,) = json.loads(done.out)["incidents"]
    assert found["segment"] == {"os": "b"}
    assert (found["start"], found["end"]) == ("2025-03-21", "2025-03-22")
    assert found["effect"] == pytest.approx(-800)
    assert "os=b" in (tmp_path / "a.html").read_text()
    assert "<svg" in (tmp_path / "a.svg").read_text()
    assert len(run("incidents", *ORDERS, "-f", "csv").out.splitlines()) == 2


def test_incidents_takes_no_reference(run):
    assert run("incidents", *ORDERS, "--previous", "2").code == 2


@pytest.mark.parametrize(
    ("flags", "code"),
    [
        (["--since", "-9d"], 1),
        (["--since", "-7d"], 0),
        (["--min-effect", "20%"], 1),
        (["--min-effect", "900"], 0),
        (["--holidays", "US"], 1),
        (["--holidays", "2025-03-21=Nowruz,2025-03-22"], 0),
    ],
)
def test_the_options_for_alerts_decide_the_status(run, flags, code):
    assert run("incidents", *ORDERS, "--exit-code", *flags).code == code


@pytest.mark.parametrize(("since", "code"), [("2025-03-12", 1), ("-1d", 0)])
def test_a_shift_stops_alerting_once_it_is_the_new_level(run, tmp_path, since, code):
    rows = pd.read_csv(tmp_path / "orders.csv").assign(orders=500)
    rows.loc[(rows.os == "a") & (rows.day >= "2025-03-11"), "orders"] = 1500
    rows.to_csv(tmp_path / "orders.csv", index=False)
    done = run("incidents", *ORDERS, "--exit-code", "--since", since)
    assert (done.code, "shift" in done.out) == (code, True)
