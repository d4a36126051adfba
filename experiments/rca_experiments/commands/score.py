"""`rca-bench score`: grade the answers of a program in any language."""

import warnings
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from rca_datasets import Dataset
from rca_datasets.labels import has_value, matched
from rca_experiments.commands.answer_files import FileAnswer, answer_files, read_answers
from rca_experiments.commands.run import run_report
from rca_experiments.harness.grading import Outcome, case_columns, grade, truth_of
from rca_experiments.reporting.layouts import show
from rca_experiments.results import results_table
from rca_experiments.saving import provenance, save_results
from rca_shapley.errors import RcaError, RcaWarning, listing, unknown_name

_MISSING = Outcome(status="missing", error="The answers say nothing of this case.")


def score(
    locations: Sequence[Path], dataset: Dataset, whole: Dataset, *, name: str, out: Path | None
) -> None:
    """Grade the cases of `dataset`. The answers may also cover the rest of `whole`."""
    files = answer_files(locations)
    table = grade_files(files, dataset, whole, name)
    document = run_report(table)
    if out is not None:
        save_results(out, table, document, provenance(table), inputs=files)
    show(document, out)


def grade_files(files: Sequence[Path], dataset: Dataset, whole: Dataset, name: str) -> pd.DataFrame:
    """Return the results table of the files' answers on `dataset`, under the search `name`."""
    answers = _by_case(files, {case.name for case in (*dataset, *whole)})
    run = {"protocol": "corrected", "search": name, "scorer": "original", "params": "", "repeat": 0}
    return results_table(run | row for row in _graded(dataset, answers))


def _by_case(files: Sequence[Path], names: set[str]) -> dict[str, FileAnswer]:
    """Read the files, and return each answer under the full name of its case."""
    by_ending = defaultdict(list)
    for name in sorted(names):
        by_ending[name.rpartition("/")[2]].append(name)
    answers: dict[str, FileAnswer] = {}
    for path in files:
        for given in read_answers(path):
            name = _find_case(given, by_ending, path)
            if answers.setdefault(name, given) is not given:
                raise RcaError(f"{path} answers the case {name!r} a second time. Keep one answer.")
    return answers


def _find_case(given: FileAnswer, by_ending: dict[str, list[str]], path: Path) -> str:
    """Return the one case that an answer's name and folder can mean."""
    name = given.name.removesuffix(".csv")
    candidates = by_ending.get(name.rpartition("/")[2], [])
    if "/" in name:
        candidates = [case for case in candidates if case == name]
    if not candidates:
        known = (case for cases in by_ending.values() for case in cases)
        raise unknown_name(f"case in {path}:", name, known)
    if len(candidates) > 1:
        wanted = given.folder.replace("/", "-")
        placed = [c for c in candidates if c.rpartition("/")[0].replace("/", "-") == wanted]
        if len(placed) != 1:
            raise RcaError(
                f"The case {name!r} in {path} could be {listing(candidates)}. Give its whole "
                "name, name a JSON file after its folder, or pass that folder as --dataset."
            )
        return placed[0]
    return candidates[0]


def _graded(dataset: Dataset, answers: dict[str, FileAnswer]) -> Iterator[dict[str, Any]]:
    """Yield a row of results for each case, answered or not."""
    unknown: dict[str, set[str]] = {"dimension": set(), "value": set()}
    for case in dataset:
        cube, labels = case.load()
        truth = truth_of(cube, labels)
        given = answers.get(case.name, FileAnswer("", case.name, _MISSING))
        source = f"The answer to {case.name!r}"
        ranked = [matched(segments, cube, source) for segments in given.outcome.ranked]
        outcome = replace(given.outcome, answer=ranked[0] if ranked else (), ranked=ranked)
        for name, value in {item for answer in ranked for each in answer for item in each.items()}:
            if name not in cube.dimensions:
                unknown["dimension"].add(repr(name))
            elif not has_value(cube, name, value):
                unknown["value"].add(f"{name}={value} in {case.name}")
        counts = given.counts
        if counts and counts["tp"] + counts["fn"] != len(truth.labels):
            raise RcaError(
                f"The table gives TP + FN = {counts['tp'] + counts['fn']} for {case.name!r}, which "
                f"has {len(truth.labels)} labelled segments. Check that --dataset is the same."
            )
        yield case_columns(dataset.name, case, truth) | grade(outcome, truth) | counts
    for kind, names in unknown.items():
        if names:
            message = f"Some answers name a {kind} that their case lacks, and so are wrong"
            warnings.warn(f"{message}: {listing(sorted(names))}.", RcaWarning, stacklevel=2)
