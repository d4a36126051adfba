"""`rca-bench run`: some searches on one dataset."""

from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from rca_datasets import Dataset
from rca_experiments.commands.answer_files import write_answers
from rca_experiments.harness.entrant import Entrant
from rca_experiments.harness.journal import Journal
from rca_experiments.harness.runner import Settings, run_cases
from rca_experiments.reporting import sections
from rca_experiments.reporting.document import Document
from rca_experiments.reporting.layouts import show
from rca_experiments.saving import provenance, save_results
from rca_shapley.reports.formatting import counted


def run(
    dataset: Dataset, entrants: Sequence[Entrant], settings: Settings, out: Path, *, resume: bool
) -> None:
    journal = Journal(out, resume=resume)
    table = run_cases(dataset, entrants, settings, journal)
    document = run_report(table)
    answers = write_answers(table, out / "answers")
    save_results(out, table, document, provenance(table, entrants, settings), written=answers)
    journal.discard()
    show(document, out)


def run_report(table: pd.DataFrame) -> Document:
    """Return the report on one dataset under one protocol."""
    first = table.iloc[0]
    return Document(
        title=f"Root-cause searches on {first['dataset']}",
        subtitle=f"{counted(table['case'].nunique(), 'case')}, protocol {first['protocol']}.",
        notes=sections.failure_notes(table),
        sections=[
            *sections.accuracy_sections(table, "Accuracy"),
            *sections.size_sections(sections.by_name(table), "F1 by the size of the faults"),
            *sections.failure_sections(table),
            *sections.answer_sections(table),
        ],
    )
