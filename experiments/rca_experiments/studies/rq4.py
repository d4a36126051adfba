"""`rca-bench rq4`: five published searches, each with its own score and with Shapley values."""

import warnings
from collections.abc import Sequence
from pathlib import Path

from rca_datasets import Dataset, load_dataset
from rca_datasets.published import cache_folder, cached_incidents, download_incidents
from rca_datasets.robustspot import holds_incidents
from rca_experiments.harness.entrant import line_up
from rca_experiments.harness.journal import Journal
from rca_experiments.harness.runner import Settings, run_cases
from rca_experiments.reporting.layouts.terminal import show
from rca_experiments.reporting.rq4 import CONTROLS, PAPER_F1, SHAPLEY, gains, rq4_report
from rca_experiments.saving import provenance, save_results
from rca_shapley.errors import RcaError, RcaWarning, check_choice

SEARCHES = tuple(PAPER_F1)
SCORERS = ("original", *SHAPLEY, *CONTROLS)
_USUAL_SCORERS = ("original", *SHAPLEY, CONTROLS[0])

_SIMULATED_CASES = 24
_SIMULATED = (
    "These incidents are simulated, so the figures are not comparable with the paper's, which are "
    "left out. For the 135 real incidents, run: rca-bench rq4 --download (13 MB), or give a copy "
    "of github.com/robustspotproject/RobustSpot with: rca-bench rq4 --data DIR"
)
_OTHER = (
    "These are not the whole of the 135 published incidents, so the paper's figures are left out."
)


def find_incidents(
    data: Path | None, *, download: bool, cases: int | None, split: str | None, seed: int
) -> tuple[Dataset, list[str]]:
    """The incidents given, downloaded, cached or else simulated, with what to say of them."""
    if data is not None and download:
        raise RcaError("Give --data or --download, not both.")
    folder = download_incidents() if download else data or cached_incidents()
    if folder is None:
        if cache_folder().is_dir():
            message = "An earlier download did not finish. --download goes on from where it ended."
            warnings.warn(message, RcaWarning, stacklevel=2)
        size = _SIMULATED_CASES if cases is None else cases
        return load_dataset("stalling", cases=size, split=split, seed=seed), [_SIMULATED]
    if folder.expanduser().is_dir() and not holds_incidents(folder.expanduser()):
        raise RcaError(
            f"The file anomaly.yaml is missing from {folder} and from its config folder. Give the "
            "folder of the incidents, or fetch them with --download."
        )
    dataset = load_dataset(folder, cases=cases, split=split)
    return dataset, [] if dataset.published else [_OTHER]


def rq4(
    dataset: Dataset,
    notes: Sequence[str],
    settings: Settings,
    out: Path,
    *,
    searches: Sequence[str],
    scorers: Sequence[str],
    controls: bool,
    resume: bool,
) -> None:
    for kind, chosen, known in (("search", searches, SEARCHES), ("scorer", scorers, SCORERS)):
        for name in chosen:
            check_choice(kind, name, known)
    scorers = [*(scorers or _USUAL_SCORERS), *(CONTROLS if controls else ())]
    entrants = line_up(searches or SEARCHES, scorers, {})
    journal = Journal(out, resume=resume)
    table = run_cases(dataset, entrants, settings, journal)
    differences = gains(table)
    document = rq4_report(table, differences, notes, beside_paper=dataset.published)
    record = provenance(table, entrants, settings)
    save_results(out, table, document, record, more={"gains.csv": differences})
    journal.discard()
    show(document, out)
