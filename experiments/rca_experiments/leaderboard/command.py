"""`rca-bench leaderboard`: every search on every dataset, with its defaults and tuned."""

import os
import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from io import BytesIO
from pathlib import Path

import pandas as pd

from rca_datasets import Dataset, load_dataset
from rca_datasets.dataset import INCIDENTS, PUBLIC, dataset_names, public_location, public_path
from rca_experiments.commands.score import grade_files
from rca_experiments.commands.tune import assign_folds, out_of_fold
from rca_experiments.harness.entrant import ORIGINAL, Entrant, make_entrants
from rca_experiments.harness.journal import Journal
from rca_experiments.harness.runner import Settings, run_cases
from rca_experiments.leaderboard import plan
from rca_experiments.leaderboard.report import OVER_LIMIT, TRIAL_CASES, Leaderboard
from rca_experiments.metrics import faulty_runs
from rca_experiments.reporting.document import Document
from rca_experiments.reporting.layouts import markdown, show
from rca_experiments.results import cell_name, cells
from rca_experiments.saving import make_folder, provenance, save_results
from rca_shapley import plugins
from rca_shapley.errors import RcaError, RcaWarning
from rca_shapley.output import write_bytes, write_text


def gather_entrants(searches: Sequence[str]) -> list[Entrant]:
    """Return the searches named, or every one that loads and the paper's five with `aumann`.

    A name may have a scorer after a slash, as in `hotspot/aumann`.
    """
    if searches:
        scored = [s for s in searches if s.partition("/")[0] in plugins.names(plugins.SEARCHES)]
        scored = [s for s in dict.fromkeys(scored) if "/" in s and ".py" not in s]
        plain = make_entrants([s for s in searches if s not in scored], [ORIGINAL], {})
        return [*plain, *(Entrant(s.partition("/")[0], s.partition("/")[2]) for s in scored)]
    working = []
    for name in plugins.names(plugins.SEARCHES):
        try:
            Entrant(name).check()
            working.append(Entrant(name))
        except RcaError as error:
            warnings.warn(f"Leaving out {name}: {error}", RcaWarning, stacklevel=2)
    return [*working, *(Entrant(name, "aumann") for name in plan.WITH_AUMANN)]


def gather_datasets(
    names: Sequence[str],
    load: Callable[[str, int | None, str | None], Dataset],
    *,
    cases: int | None,
    split: str | None,
    root: Path | None,
) -> list[Dataset]:
    """Load the datasets named, or all that this machine has, by `load(name, cases, split)`.

    `split` narrows the datasets that have splits.
    """
    datasets = []
    for name in dict.fromkeys(names or _available_datasets(root)):
        count = plan.CASES.get(name) if cases is None else cases
        dataset = load(name, count, None)
        has_splits = any(case.split for case in dataset)
        datasets.append(load(name, count, split) if split and has_splits else dataset)
    if len({dataset.name for dataset in datasets}) < len(datasets):
        raise RcaError("Two datasets have the same name. Rename one, or run them apart.")
    return datasets


def _available_datasets(root: Path | None) -> list[str]:
    """Return the names of all that this machine has, the real ones first."""
    names = []
    for name in dataset_names():
        if name in PUBLIC and public_location(name, root) is None:
            message = f"Leaving out {name}: give --data the folder that holds {public_path(name)}."
            warnings.warn(message, RcaWarning, stacklevel=2)
        elif name not in plan.ONLY_BY_NAME:
            names.append(name)
    return names


def authors_file(root: Path | None) -> Path | None:
    """Return the file of RobustSpot's authors' own answers, if it lies beside their incidents."""
    folder = root or os.environ.get("RCA_SHAPLEY_DATA")
    if folder and (path := Path(folder).expanduser() / plan.AUTHORS_FILE).is_file():
        return path if (path.parents[1] / INCIDENTS).is_dir() else None
    return None


def leaderboard(
    datasets: Sequence[Dataset],
    entrants: Sequence[Entrant],
    settings: Settings,
    out: Path,
    *,
    authors: Path | None,
    page: Path | None,
    tune: bool,
    resume: bool,
) -> None:
    """Run what the journal in `out` lacks, and write the results and reports there."""
    # The journal stays, so that after a change to one search only that search runs again.
    journal = Journal(out, resume=resume)
    tables = []
    for dataset in datasets:
        runs = [each for e in entrants for each in plan.candidates(e, dataset.name, tune=tune)]
        table = _run_within_limit(dataset, runs, settings, journal)
        tables += [table, *_tuned(table, dataset)]
        if authors and dataset.name == INCIDENTS:
            whole = load_dataset(authors.parents[1] / INCIDENTS)
            if {case.name for case in dataset} <= {case.name for case in whole}:
                tables.append(grade_files([authors], dataset, whole, plan.AUTHORS))
    table = pd.concat(tables, ignore_index=True)
    record = provenance(table, entrants, settings)
    grids = {cell_name(e.identity): plan.grid_for(e) for e in entrants} if tune else {}
    board = Leaderboard(table, record, grids)
    save_results(out, table, board.report(), record)
    if page is not None:
        _write_page(board.page(), page)
    show(board.screen(), out, whole=True)


def _run_within_limit(
    dataset: Dataset, entrants: Sequence[Entrant], settings: Settings, journal: Journal
) -> pd.DataFrame:
    """Try the first cases. A search that finishes none of them is spared the rest."""
    first, rest = dataset.cases[:TRIAL_CASES], dataset.cases[TRIAL_CASES:]
    trial = run_cases(replace(dataset, cases=first), entrants, settings, journal)
    if not rest:
        return trial
    slow = {cell_name(r.iloc[0]) for r in cells(trial) if r["status"].isin(OVER_LIMIT).all()}
    skipped = [entrant for entrant in entrants if cell_name(entrant.identity) in slow]
    later = run_cases(replace(dataset, cases=rest), entrants, settings, journal, skipped=skipped)
    return pd.concat([trial, later], ignore_index=True)


def _tuned(table: pd.DataFrame, dataset: Dataset) -> list[pd.DataFrame]:
    """Return each search's runs under the parameters that the other folds' faulty cases chose.

    Where there is a development split, the folds lie inside it, and the whole of it chooses for
    the other cases. Nothing is tuned on fewer than two groups of faulty cases.
    """
    choosing = [case for case in dataset if case.split == "development"] or list(dataset)
    faulty = set(faulty_runs(table)["case"])
    if len({case.group or case.name for case in choosing if case.name in faulty}) < 2:
        return []
    folds = assign_folds(replace(dataset, cases=tuple(choosing)), None)
    table = table.assign(
        fold=table["case"].map(folds).fillna(0).astype(int), chosen=table["params"]
    )
    return [
        out_of_fold(runs, faulty_only=True)[0]
        for _, runs in table.groupby(["search", "scorer"], sort=False)
        if runs["params"].nunique() > 1
    ]


def _write_page(document: Document, page: Path) -> None:
    """Write the document as Markdown, and its chart into the folder `images` beside it."""
    images = {}
    for chart in (chart for section in document.sections for chart in section.charts):
        images[chart.name] = f"images/{page.stem}.png"
        image = BytesIO()
        chart.draw().savefig(image, format="png", dpi=110)
        make_folder(page.parent / "images")
        write_bytes(page.parent / images[chart.name], image.getvalue())
    write_text(page, markdown(document, images))
