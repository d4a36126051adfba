"""`rca-bench tune`: choose parameters on some folds, and grade them on the fold left out."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from math import prod
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from rca_datasets import Dataset
from rca_experiments.harness.entrant import Entrant
from rca_experiments.harness.journal import Journal
from rca_experiments.harness.runner import Settings, run_cases
from rca_experiments.metrics import f1_estimate, f1_of, faulty_runs
from rca_experiments.reporting import sections
from rca_experiments.reporting.document import Document, Section, grid_of, number
from rca_experiments.reporting.layouts import show
from rca_experiments.results import cells
from rca_experiments.saving import provenance, save_results
from rca_shapley.cli.arguments import parse_value, split_params
from rca_shapley.errors import RcaError, check_whole
from rca_shapley.reports.formatting import counted

OUT_OF_FOLD = "out-of-fold"
MAX_CANDIDATES = 10_000

_FOLDS = 5
_TOP_LEVEL_COMMA = re.compile(r",(?![^(\[]*[)\]])")


def parse_grid(texts: Sequence[str]) -> dict[str, list[Any]]:
    """Parse `name=1,2,3` options. A comma inside brackets belongs to its value."""
    grid = {
        name: [parse_value(part.strip()) for part in _TOP_LEVEL_COMMA.split(text)]
        for name, text in split_params(texts, "--grid").items()
    }
    if (size := prod(map(len, grid.values()))) > MAX_CANDIDATES:
        raise RcaError(f"The grid has {size:,} candidates; the limit is {MAX_CANDIDATES:,}.")
    return grid


def tune(
    dataset: Dataset,
    entrant: Entrant,
    grid: Mapping[str, list[Any]],
    settings: Settings,
    out: Path,
    *,
    folds: int | None,
    resume: bool,
) -> None:
    from sklearn.model_selection import ParameterGrid

    if both := set(grid) & set(entrant.params):
        raise RcaError(f"Both --grid and --param set {min(both)}. Keep one.")
    fold_of = assign_folds(dataset, folds)
    listed = (replace(entrant, params={**entrant.params, **each}) for each in ParameterGrid(grid))
    candidates = list({each.identity["params"]: each for each in listed}.values())
    journal = Journal(out, resume=resume)
    table = run_cases(dataset, candidates, settings, journal)
    table["fold"] = table["case"].map(fold_of)
    held_out, choices = out_of_fold(table)
    document = _report(table, held_out, choices)
    record = provenance(table, candidates, settings)
    everything = pd.concat([held_out, table], ignore_index=True)
    save_results(out, everything, document, record, more={"folds.csv": choices})
    journal.discard()
    show(document, out)


def assign_folds(dataset: Dataset, folds: int | None) -> dict[str, int]:
    """Return each case's fold, numbered from 1. The cases of a group share a fold."""
    from sklearn.model_selection import GroupKFold

    groups = [f"group {case.group}" if case.group else f"case {case.name}" for case in dataset]
    distinct = len(set(groups))
    folds = max(2, min(_FOLDS, distinct)) if folds is None else folds
    check_whole("--folds", folds, least=2)
    if distinct < folds:
        raise RcaError(
            f"{dataset.name} has {counted(distinct, 'group')} of related cases, too few for "
            f"{folds} folds. Lower --folds, or use more cases."
        )
    parts = GroupKFold(folds).split(groups, groups=groups)
    return {dataset[at].name: fold for fold, (_, held) in enumerate(parts, 1) for at in held}


def out_of_fold(
    table: pd.DataFrame, *, faulty_only: bool = False
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return each fold's runs under the candidate that the other folds chose, and the choices.

    Fold 0 is a test split, which takes no part in any choice. The earliest candidate wins a tie.
    """
    candidates = cells(table)
    choosing = [rows[rows["fold"] > 0] for rows in candidates]
    choosing = list(map(faulty_runs, choosing)) if faulty_only else choosing
    held_out, choices = [], []
    for fold in sorted(set(table["fold"])):
        training = [f1_of(rows[rows["fold"] != fold]) for rows in choosing]
        best = candidates[_first_best(training)]
        rows = best[best["fold"] == fold]
        held_out.append(rows)
        choices.append(
            {
                "fold": fold,
                "params": rows["params"].iloc[0],
                "cases": rows["case"].nunique(),
                "training_f1": training[_first_best(training)],
                "held_out_f1": f1_of(rows),
            }
        )
    return pd.concat(held_out).assign(params=OUT_OF_FOLD), pd.DataFrame(choices)


def _first_best(scores: Sequence[float]) -> int:
    return int(np.argmax(np.nan_to_num(scores)))


def _report(table: pd.DataFrame, held_out: pd.DataFrame, choices: pd.DataFrame) -> Document:
    named = sections.by_name(table)
    best = list(named.values())[_first_best([f1_of(rows) for rows in named.values()])]
    value, low, high = f1_estimate(held_out)
    grid = grid_of(
        ["Fold", "Chosen", "Cases", "F1 on the other folds", "F1 on this fold"],
        (
            [str(c.fold), c.params, str(c.cases), number(c.training_f1), number(c.held_out_f1)]
            for c in choices.itertuples()
        ),
        text_columns=2,
    )
    text = [
        f"Out-of-fold F1: {value:.3f} (95% interval {low:.3f} to {high:.3f}).",
        f"Best on all these cases: {best['params'].iloc[0]}. Its F1 of {f1_of(best):.3f} is "
        "optimistic, because the same cases chose it.",
    ]
    first, used = table.iloc[0], ", ".join(filter(None, table["split"].unique()))
    return Document(
        title=f"Tuning {first['search']} on {first['dataset']}",
        subtitle=f"{counted(table['case'].nunique(), 'case')}{f' ({used})' * bool(used)} in "
        f"{len(choices)} folds that keep related cases together.",
        notes=sections.failure_notes(table),
        sections=[
            Section(title="Each fold's choice", name="folds", grid=grid, text=text, role="lead"),
            replace(sections.accuracy_sections(table, "Every candidate")[0], role="detail"),
            *sections.failure_sections(table),
            *sections.answer_sections(held_out.sort_values("case")),
        ],
    )
