"""The searches on the 135 incidents, against the reference answers and the paper's table."""

import json
from functools import cache

import pytest

from rca_datasets import load_dataset
from rca_experiments.protocols import PROTOCOLS
from rca_shapley import Segment
from rca_shapley.plugins import get_search
from rca_shapley.search import run_search

PAPER = PROTOCOLS["paper"]


@cache
def incidents(folder):
    return {case.name: case.load() for case in load_dataset(folder / "robustspot")}


@cache
def answers(folder, name, scorer):
    search = get_search(name, scorer=scorer)
    cases = incidents(folder).items()
    return {case: run_search(search, PAPER.prepare(cube, name)) for case, (cube, _) in cases}


def f1(graded):
    graded = [(set(answer), set(labels)) for answer, labels in graded]
    return 2 * sum(len(a & b) for a, b in graded) / sum(len(a) + len(b) for a, b in graded)


def paper_f1(folder, name, scorer):
    found = answers(folder, name, scorer)
    cases = incidents(folder).items()
    return f1((PAPER.answer(found[case], name), labels) for case, (_, labels) in cases)


@pytest.mark.parametrize(
    ("name", "agreement", "expected_f1", "tolerance"),
    [
        ("r_adtributor", 0.95, 0.1041, 0.01),
        ("hotspot", 0.90, 0.0444, 0.01),
        ("squeeze", 0.90, 0.0434, 0.01),
        ("autoroot", 0.85, 0.2606, 0.01),
        ("robustspot", 0.85, 0.436, 0.02),
        ("adtributor", 0.95, 0.2737, 0.01),
        ("riskloc", 0.95, 0.0246, 0.01),
        ("psqueeze", 0.95, 0.135, 0.01),
    ],
)
def test_the_original_matches_the_reference(data_folder, name, agreement, expected_f1, tolerance):
    reference = json.loads((data_folder / "reference" / f"{name}.json").read_text("utf-8"))
    found = answers(data_folder, name, "original")
    same = [
        {segment.as_text() for answer in found[case] for segment in answer}
        == {Segment(segment) for group in groups for segment in group}
        for case, groups in reference.items()
        if case in found
    ]
    print(f"{name} agrees with the reference in {sum(same)} cases")
    assert len(same) == 135
    assert sum(same) >= agreement * 135
    assert paper_f1(data_folder, name, "original") == pytest.approx(expected_f1, abs=tolerance)


@pytest.mark.parametrize(
    ("name", "papers_best"),
    [
        ("r_adtributor", 0.1199),
        ("robustspot", 0.4150),
        ("hotspot", 0.3731),
        ("squeeze", 0.2724),
        ("autoroot", 0.5090),
    ],
)
def test_aumann_reaches_the_papers_best_variant(data_folder, name, papers_best):
    swapped = paper_f1(data_folder, name, "aumann")
    assert swapped >= papers_best
    # RobustSpot passes the paper's figure with its own score, too.
    assert swapped > paper_f1(data_folder, name, "original")


def corrected_f1(cases, name, **params):
    search, corrected = get_search(name, params=params), PROTOCOLS["corrected"]
    return f1((corrected.answer(run_search(search, cube), name), y) for cube, y in cases)


def test_known_figures_on_b0(data_folder):
    cases = [case.load() for case in load_dataset(data_folder / "squeeze-b0")]
    assert corrected_f1(cases, "riskloc") == pytest.approx(0.971, abs=0.01)
    assert corrected_f1(cases, "psqueeze") == pytest.approx(0.634, abs=0.03)


@pytest.mark.parametrize("name", ["excess_share", "risk_ratio"])
def test_a_plain_rule_is_a_strong_baseline(data_folder, name):
    assert corrected_f1(incidents(data_folder).values(), name) >= 0.65


def test_autoroot_finds_the_faults_in_shop_as_a_success_rate(data_folder):
    faulty = [case.load() for case in load_dataset("shop", root=data_folder)[::2]]
    assert corrected_f1(faulty, "autoroot", complement=True) >= 0.65
