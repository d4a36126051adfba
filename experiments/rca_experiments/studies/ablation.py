"""What each of sift's rules is worth: its accuracy with that one rule switched off."""

from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from math import inf
from multiprocessing import get_context
from pathlib import Path
from typing import Any
from unittest.mock import patch

import pandas as pd
from threadpoolctl import threadpool_limits
from tqdm import tqdm

from rca_datasets import Case, load_dataset
from rca_datasets.case import Loaded
from rca_datasets.dataset import find_public
from rca_datasets.tables.cases import TABLES
from rca_experiments.harness.grading import count_matches
from rca_experiments.harness.machine import cores
from rca_experiments.metrics import f1, false_alarms, faulty_runs
from rca_experiments.reporting.document import Cell, Document, Section, grid_of, number
from rca_shapley.cube.cube import Past
from rca_shapley.search import run_search
from rca_shapley.sift import Sift

_ALL_RULES = "(With every rule)"
RULES: dict[str, dict[str, Any]] = {
    _ALL_RULES: {},
    "Undisturbed references": {"constants.DISTURBED": inf},
    "The choice of the power p": {"constants.DISPERSION_POWERS": (1.0,)},
    "The root of the weights": {"constants.HISTORY_WEIGHT_POWER": 1.0},
    "A burst's unbounded influence": {"constants.BURST_SHARE": 1e9},
    "The deviance for falls": {"score_test._deviance_scale": lambda log_factor, gamma: 1.0},
    "The segment's own move": {"constants.OWN_MOVE": 1e-9},
    "The segment's own variance": {"constants.PRIOR_PERIODS": 1e9},
    "Shared noise": {
        f"{module}.fit_shared_variance": lambda contrast: 0.0
        for module in ("calibration", "residual_model")
    },
    "The drift's unevenness": {"constants.UNEVEN_DRIFT": 0.0},
    "Heavy tails for small segments": dict.fromkeys(
        ["constants.SMALL_SHARE", "constants.SMALL_FALLING_SHARE"], 1e-12
    ),
    "Impact": {"constants.IMPACT_WEIGHT": 0.0},
    "A threshold for falls": {"calibration._separates_falls": lambda earlier: False},
    "A beam wider than one": {"constants.BEAM_WIDTH": 1},
    "Multiples of the effect": {"constants.EFFECT_MULTIPLES": (1.0,)},
    "The added rate": {"beam_search._added_rate": lambda residuals: None},
    "The share of the excess": {"constants.FOCUS": 0.0},
    "A bound on the cost of a spared leaf": {"constants.SPARED_COST": inf},
    "The discount for volume": {"constants.WIDTH_POWER": 0.0},
    "The discount for terms": {"constants.TERM_COST": 0.0},
    "A sibling's own description": {"forward_selection._on_its_own": lambda piece, *_: piece},
    "The second test": {"forward_selection._unmasked": lambda path, model: (path, model)},
    "The holder of an unusual move": {
        "forward_selection._with_unusual_move": lambda path, start: path
    },
    "Echoes": dict.fromkeys(["constants.ECHO", "constants.ECHO_OF_WHOLE"], 0.0),
}
"""For each rule, the names in `rca_shapley.sift` that switch it off, and their values then."""

_TABLES = {"flights": (150, 120), "shop": (60, 120), "traffic": (30, 36)}
"""How many cases each table gives with one full fault or none, and with faults of several sizes."""
_DATASETS = ("robustspot", *_TABLES, "squeeze-b0", "S")
_SIMULATED_CASES = 30
_SHORT_PAST, _SHORT_REFERENCE = 10, 4
"""A short history has these numbers of periods, as most of the incidents do."""


def measure(root: Path | None, *, cases: int | None) -> pd.DataFrame:
    """Return the TP, FP and FN of each case without each rule. The test split is left out."""
    asked = [(name, case) for name in _DATASETS for case in _cases(name, root, cases)]
    with ProcessPoolExecutor(cores(), get_context("spawn"), threadpool_limits, (1,)) as pool:
        results = pool.map(grade, [case for _, case in asked])
        shown = tqdm(results, "searching", len(asked), leave=False, disable=None)
        tables = (rows.assign(dataset=name) for (name, _), rows in zip(asked, shown, strict=True))
        return pd.concat(tables, ignore_index=True)


def _cases(name: str, root: Path | None, most: int | None) -> list[Case]:
    """Return a dataset's cases. A table adds faults of several sizes, and a short history."""
    if name not in _TABLES:
        split = "development" if name == "robustspot" else None
        cases = most or (_SIMULATED_CASES if name == "S" else None)
        return [*load_dataset(name, root=root, split=split, cases=cases)]
    table, path = TABLES[name], find_public(name, root)
    full, by_size = (min(count, most or count) for count in _TABLES[name])
    plain = table.make(path, full)
    short = [Case(name=f"short/{each.name}", load=partial(_shortened, each)) for each in plain]
    return [*plain, *replace(table, by_size=True).make(path, by_size), *short]


def _shortened(case: Case) -> Loaded:
    """Return a case with only its last periods, the last few of them as the reference."""
    cube, labels = case.load()
    assert cube.past is not None
    past = Past(values=cube.past.values[-_SHORT_PAST:], ages=cube.past.ages[-_SHORT_PAST:])
    history = past.values[-_SHORT_REFERENCE:]
    shortened = replace(cube, past=past, history=history, reference=history.mean(axis=0), rows=None)
    return shortened, labels


def grade(case: Case) -> pd.DataFrame:
    """Return a row for each rule: the counts of sift's answer to one case without it."""
    cube, labels = case.load()
    truth, records = {segment.as_text() for segment in labels}, []
    for rule, values in RULES.items():
        with ExitStack() as patches:
            for name, value in values.items():
                patches.enter_context(patch(f"rca_shapley.sift.{name}", value))
            named = {each.as_text() for each in run_search(Sift(alternatives=1), cube)[0]}
        records.append({"case": case.name, "without": rule, **count_matches(named, truth)})
    return pd.DataFrame(records)


def report(table: pd.DataFrame) -> Document:
    """Return F1 and false alarms with every rule, and how each changes without one."""
    counts = faulty_runs(table).groupby(["without", "dataset"])[["tp", "fp", "fn"]].sum()
    figures = pd.Series(f1(counts), counts.index).unstack()[list(_DATASETS)]
    short = table["case"].str.startswith("short/")
    for title, runs in {
        "False alarms": table[~short],
        "With a short history": table[short],
    }.items():
        figures[title] = runs.groupby("without")[["tp", "fp", "fn"]].apply(false_alarms)
    figures.loc[list(RULES)[1:]] -= figures.loc[_ALL_RULES]
    rows: list[list[Cell | str]] = [
        [rule, *(number(100 * each, "+.1f" if off else ".1f") for each in figures.loc[rule])]
        for rule, off in RULES.items()
    ]
    text = [
        "The first row is F1 on the faulty cases, and the share of the others in which a cause is "
        "named, both in points. Each further row is their change without one rule. robustspot is "
        "the development split. Each table's cases have one fault, or faults of several sizes, or "
        "a short history."
    ]
    grid = grid_of(["Without", *figures.columns], rows)
    return Document(
        title="What each of sift's rules is worth",
        subtitle=f"{len(table) // len(RULES):,} cases.",
        sections=[Section(title="Rules", name="rules", grid=grid, text=text, role="lead")],
    )
