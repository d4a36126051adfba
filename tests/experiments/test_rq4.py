import re
from pathlib import Path

import numpy as np
import pytest

import rca_shapley as rca
from rca_datasets import load_dataset
from rca_experiments.harness.entrant import Entrant, Rescaled
from rca_experiments.protocols import PROTOCOLS
from rca_experiments.studies.rq4 import SEARCHES
from rca_shapley.search import run_search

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
        assert "in brackets" not in report
        assert not re.search(r"0\.1041\b", report)  # A measured time may begin with these digits.
    for report in (shown.out, page, Path("out/f1-paper.tex").read_text().split("end{tabular}")[1]):
        words = " ".join(report.split())
        assert "the Shapley rows use ours" in words
        assert "first 100 of the 135" in words
    assert not re.search(r"[-−]0\.0+\b", Path("out/report.md").read_text())
    assert page.count("<svg") == len(list(Path("out").glob("*.pdf"))) == 6
    assert not re.search(r'(src|href)="(?!#|data:)', page)


def test_every_control_fits_on_one_screen(bench, saved):
    lines = bench("rq4 --cases 2 --protocol paper --controls --out out").out.splitlines()
    assert saved("out")["scorer"].unique().tolist() == [*SCORERS, "rescaled", "rate-mix"]
    assert saved("out")["failed"].sum() == 0
    assert len(lines) <= 40
    assert max(map(len, lines)) <= 100
    order = [
        "Rate of gain",
        "Control one-step",
        "the control one-step",
        "control rescaled",
        "control rate-mix",
        "report.html",
    ]
    places = [next(n for n, line in enumerate(lines) if text in line) for text in order]
    assert places == sorted(places)


@pytest.mark.parametrize("protocol", PROTOCOLS)
@pytest.mark.parametrize("search", SEARCHES)
def test_each_search_heeds_the_scorer(search, protocol, plug):
    """Shapley values can agree with a search's own score, so the scorer here is a wrong one."""

    def right_answers(scorer):
        built, count = Entrant(search, scorer).build(0), 0
        for cube, labels in (case.load() for case in load_dataset("stalling", cases=6)):
            answers = run_search(built, PROTOCOLS[protocol].prepare(cube, search))
            count += len({s for answer in answers[:1] for s in answer} & set(labels))
        return count

    assert right_answers("aumann") > right_answers(plug("Reversed"))


def test_rescaled_values_keep_the_one_step_proportions_and_add_up():
    why = rca.attribute(
        [[1, 10], [2, 10]], [[4, 20], [5, 10]], "a / b", players="segments", method=Rescaled()
    )
    steps = np.array([6 / 30, 6 / 20]) - 3 / 20
    assert why.by_segment.tolist() == pytest.approx(steps / steps.sum() * (9 / 30 - 3 / 20))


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
    assert re.search(r"original +0.1041 \(0.1041\)", shown.out)
    assert re.search(r"Shapley gain +0.0361 \(0.0158\)", shown.out)
    assert re.search(r"Rate of gain +34.7% \(15.2%\)", shown.out)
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
