"""`rca-bench leaderboard`: every search on every dataset."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

import pandas as pd

from rca_datasets import Dataset
from rca_datasets.dataset import PUBLIC, dataset_names, public_location, public_path
from rca_experiments.harness.entrant import ORIGINAL, Entrant, make_entrants
from rca_experiments.harness.journal import Journal
from rca_experiments.harness.runner import Settings, run_cases
from rca_experiments.reporting.layouts import markdown, show
from rca_experiments.reporting.leaderboard import OVER_LIMIT, leaderboard_report
from rca_experiments.results import cell_name, cells
from rca_experiments.saving import provenance, save_results
from rca_shapley import plugins
from rca_shapley.errors import RcaError, RcaWarning
from rca_shapley.output import write_text

_TRIAL_CASES = 2
# One case takes the searches seven minutes together.
_ONLY_BY_NAME = ("H",)


def gather_entrants(searches: Sequence[str]) -> list[Entrant]:
    """The searches named, or every installed one that loads."""
    if searches:
        return make_entrants(searches, [ORIGINAL], {})
    working = []
    for name in plugins.names(plugins.SEARCHES):
        try:
            Entrant(name).check()
            working.append(Entrant(name))
        except RcaError as error:
            warnings.warn(f"Leaving out {name}: {error}", RcaWarning, stacklevel=2)
    return working


def usual_datasets(root: Path | None) -> list[str]:
    """The names of all that this machine has, the real ones first."""
    names = []
    for name in dataset_names():
        if name in PUBLIC and public_location(name, root) is None:
            message = f"Leaving out {name}: give --data the folder that holds {public_path(name)}."
            warnings.warn(message, RcaWarning, stacklevel=2)
        elif name not in _ONLY_BY_NAME:
            names.append(name)
    return names


def gather_datasets(
    names: Sequence[str], load: Callable[[str, str | None], Dataset], split: str | None
) -> list[Dataset]:
    """`split` narrows the datasets that have splits."""
    datasets = []
    for name in dict.fromkeys(names):
        dataset = load(name, None)
        has_splits = any(case.split for case in dataset)
        datasets.append(load(name, split) if split and has_splits else dataset)
    if len({dataset.name for dataset in datasets}) < len(datasets):
        raise RcaError("Two datasets have the same name. Rename one, or run them apart.")
    return datasets


def leaderboard(
    datasets: Sequence[Dataset],
    entrants: Sequence[Entrant],
    settings: Settings,
    out: Path,
    *,
    page: Path | None,
    resume: bool,
) -> None:
    # The journal stays, so that after a change to one search only that search runs again.
    journal = Journal(out, resume=resume)
    tables = [_run_within_limit(dataset, entrants, settings, journal) for dataset in datasets]
    table = pd.concat(tables, ignore_index=True)
    record = provenance(table, entrants, settings)
    document = leaderboard_report(table, record, trial_cases=_TRIAL_CASES)
    save_results(out, table, document, record)
    if page is not None:
        write_text(page, markdown(document, appendix=False))
    show(document, out, whole=True)


def _run_within_limit(
    dataset: Dataset, entrants: Sequence[Entrant], settings: Settings, journal: Journal
) -> pd.DataFrame:
    """Try the first cases. A search that finishes none of them is spared the rest."""
    first, rest = dataset.cases[:_TRIAL_CASES], dataset.cases[_TRIAL_CASES:]
    trial = run_cases(replace(dataset, cases=first), entrants, settings, journal)
    if not rest:
        return trial
    slow = {cell_name(r.iloc[0]) for r in cells(trial) if r["status"].isin(OVER_LIMIT).all()}
    skipped = [entrant for entrant in entrants if cell_name(entrant.identity) in slow]
    later = run_cases(replace(dataset, cases=rest), entrants, settings, journal, skipped=skipped)
    return pd.concat([trial, later], ignore_index=True)
