"""`rca-bench leaderboard`: every search on every dataset."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import pandas as pd

from rca_datasets import Dataset, load_dataset
from rca_datasets.dataset import PUBLIC, dataset_names, public_folder
from rca_experiments.harness.entrant import ORIGINAL, Entrant, line_up
from rca_experiments.harness.journal import Journal
from rca_experiments.harness.runner import Settings, run_cases
from rca_experiments.reporting.leaderboard import OVER_LIMIT, leaderboard_report
from rca_experiments.results import cell_name, cells
from rca_experiments.saving import provenance, save_results
from rca_shapley import registry
from rca_shapley.errors import RcaError, RcaWarning
from rca_shapley.output import write_text

_TRIAL_CASES = 2


def gather_entrants(searches: Sequence[str]) -> list[Entrant]:
    """The searches named, or every installed one that loads."""
    if searches:
        return line_up(searches, [ORIGINAL], {})
    working = []
    for name in registry.names(registry.SEARCHES):
        try:
            Entrant(name).check()
            working.append(Entrant(name))
        except RcaError as error:
            warnings.warn(f"Leaving out {name}: {error}", RcaWarning, stacklevel=2)
    return working


def gather_datasets(
    names: Sequence[str], data: Path | None, *, cases: int | None, split: str | None, seed: int
) -> list[Dataset]:
    """The datasets named, or all that this machine has. `split` narrows those that have splits."""
    if data is not None and not data.is_dir():
        raise RcaError(f"There is no folder {data}.")
    datasets = []
    for name in dict.fromkeys(names or dataset_names()):
        source = (public_folder(name, data) if name in PUBLIC else None) or name
        if source in PUBLIC and not names:
            message = f"Leaving out {name}: give --data the folder that holds {name}/."
            warnings.warn(message, RcaWarning, stacklevel=2)
            continue
        dataset = load_dataset(source, cases=cases, seed=seed)
        if split is not None and any(case.split for case in dataset):
            dataset = load_dataset(source, cases=cases, split=split, seed=seed)
        datasets.append(dataset)
    if len({dataset.name for dataset in datasets}) < len(datasets):
        raise RcaError("Two datasets have the same name. Rename one, or run them apart.")
    return datasets


def leaderboard(
    datasets: Sequence[Dataset],
    entrants: Sequence[Entrant],
    settings: Settings,
    out: Path,
    *,
    markdown: Path | None,
    resume: bool,
) -> None:
    # The journal stays, so that after a change to one search only that search runs again.
    journal = Journal(out, resume=resume)
    tables = [_run_within_limit(dataset, entrants, settings, journal) for dataset in datasets]
    table = pd.concat(tables, ignore_index=True)
    record = provenance(table, entrants, settings)
    document = leaderboard_report(table, record, trial_cases=_TRIAL_CASES)
    save_results(out, table, document, record)
    if markdown is not None:
        write_text(markdown, document.markdown())
    document.print()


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
