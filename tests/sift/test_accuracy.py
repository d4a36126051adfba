"""Floors a little below the measured figures. The test split of the incidents has none."""

from dataclasses import replace

import pytest

from rca_datasets import load_dataset
from rca_datasets.generators import GENERATORS
from rca_shapley.search import run_search
from rca_shapley.sift import Sift


def graded(cases):
    """Each case's ranked answers and its label, as sets of segments."""
    for cube, labels in cases:
        answers = [{each.as_text() for each in answer} for answer in run_search(Sift(), cube)]
        yield answers, {each.as_text() for each in labels}


def f1(results):
    pairs = [(answers[0], label) for answers, label in results]
    return 2 * sum(len(a & b) for a, b in pairs) / sum(len(a) + len(b) for a, b in pairs)


@pytest.fixture(scope="module")
def development(data_folder):
    dataset = load_dataset(data_folder / "robustspot", split="development")
    return [case.load() for case in dataset.cases]


def test_development_split(development):
    results = list(graded(development))
    assert len(results) == 100
    assert f1(results) >= 0.84
    assert sum(label in answers[:5] for answers, label in results) >= 91


@pytest.mark.parametrize(
    ("changes", "floor"),
    [({"direction": "up"}, 0.84), ({"history": None, "rows": None, "past": None}, 0.8)],
)
def test_development_split_upward_and_from_a_forecast_alone(development, changes, floor):
    assert f1(graded((replace(cube, **changes), labels) for cube, labels in development)) >= floor


def test_alarms_in_the_minutes_before_the_incidents(development):
    alarms = []
    for cube, _ in development:
        if len(minutes := cube.past.values) > 4:
            changes = {"history": minutes[:4], "reference": minutes[:4].mean(axis=0)}
            earlier = replace(cube, **changes, target=minutes[4], past=None, rows=None)
            alarms.append(len(run_search(Sift(), earlier)[0]) > 0)
    assert len(alarms) == 99
    assert sum(alarms) <= 20


def test_b0(data_folder):
    cases = load_dataset(data_folder / "squeeze-b0").cases
    assert len(cases) == 36
    assert f1(graded(case.load() for case in cases)) == 1


@pytest.mark.parametrize(
    ("name", "floor"),
    [
        ("S", 0.9),
        ("L", 0.98),
        ("poisson", 0.97),
        ("binomial", 0.95),
        ("mix-shift", 0.9),
        ("stalling", 0.9),
        ("seasonal", 0.7),
    ],
)
def test_simulated_faults(name, floor):
    assert f1(graded(case.load() for case in GENERATORS[name](30, seed=11))) >= floor


@pytest.mark.parametrize("name", [name for name in GENERATORS if name.startswith("quiet")])
def test_false_alarms(name):
    results = graded(case.load() for case in GENERATORS[name](40, seed=11))
    assert sum(bool(answers[0]) for answers, _ in results) <= (4 if name == "quiet-seasonal" else 2)
