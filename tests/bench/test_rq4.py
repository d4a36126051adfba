import re
from pathlib import Path

import pytest

SCORERS = ["original", "permutation", "kernel", "aumann", "one-step"]


def test_without_data_the_incidents_are_simulated_and_said_to_be(bench, saved):
    shown = bench("rq4 --cases 2 --out out")
    summary = saved("out")
    assert len(summary) == len(summary[["protocol", "search", "scorer"]].drop_duplicates()) == 50
    assert summary["scorer"].unique().tolist() == SCORERS
    assert summary["failed"].sum() == 0
    assert len(saved("out", "cases")) == 100
    page = Path("out/report.html").read_text()
    for report in (shown.out, Path("out/report.md").read_text(), page):
        assert "simulated" in report
        assert "--download" in report
        assert "(the paper)" not in report
        assert "0.1041" not in report
    assert page.count("<svg") == 6
    assert not re.search(r'(src|href)="(?!#|data:)', page)


def test_repeats_show_the_spread(bench, saved):
    shown = bench("rq4 --cases 2 --search hotspot --scorer permutation --repeats 3 --out out")
    assert saved("out")["repeats"].tolist() == [3, 3]
    assert "seeds" in shown.out


def test_the_real_incidents_stand_beside_the_paper(bench, saved, data_folder):
    shown = bench(
        "rq4 --protocol paper --search r_adtributor --scorer original --scorer aumann --out out",
        *("--data", data_folder / "robustspot"),
    )
    f1 = saved("out").set_index("scorer")["f1"]
    assert f1["original"] == pytest.approx(0.1041, abs=0.01)
    assert re.search(r"original \(the paper\) +0.1041", shown.out)
    assert re.search(r"improvement \(the paper\) +\+0.0158", shown.out)
    assert saved("out", "gains")["gain"].tolist() == pytest.approx([f1["aumann"] - f1["original"]])
    assert "simulated" not in shown.out


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--data nowhere", "no folder nowhere"),
        ("--data .", "anomaly.yaml is missing"),
        ("--protocol papr", "Did you mean 'paper'"),
        ("--search sift", "Choose from"),
    ],
)
def test_mistakes(bench, options, message):
    assert message in bench(f"rq4 {options}", code=2).err
