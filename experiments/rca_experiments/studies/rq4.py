"""RQ4: five published searches, each with its own score and with Shapley values.

The report sets our F1 beside the paper's, and shows how much of each gain a control also gets.
"""

import math
import warnings
from collections.abc import Sequence
from functools import partial
from pathlib import Path

import pandas as pd

from rca_datasets import Dataset, load_dataset
from rca_datasets.robustspot import (
    cache_folder,
    cached_incidents,
    download_incidents,
    holds_incidents,
)
from rca_experiments.harness.entrant import make_entrants
from rca_experiments.harness.journal import Journal
from rca_experiments.harness.runner import Settings, run_cases
from rca_experiments.metrics import Estimate, f1_estimate, paired_gain
from rca_experiments.reporting import sections
from rca_experiments.reporting.charts import interval_chart
from rca_experiments.reporting.document import (
    NOTHING,
    Chart,
    Document,
    Section,
    gain,
    grid_of,
    number,
    with_best,
)
from rca_experiments.reporting.layouts import show
from rca_experiments.saving import provenance, save_results
from rca_shapley.errors import RcaError, RcaWarning, check_choice
from rca_shapley.reports.formatting import Cell, Grid, counted

SHAPLEY = ("permutation", "kernel", "aumann")
CONTROLS = ("one-step", "rescaled", "rate-mix")
"""Scorers that feed the same adapters without the paper's values. The first runs by default."""
PAPER_F1 = {
    search: dict(zip(("original", *SHAPLEY), figures, strict=True))
    for search, figures in {
        "r_adtributor": (0.1041, 0.1080, 0.1199, 0.1092),
        "robustspot": (0.4034, 0.4143, 0.4116, 0.4150),
        "hotspot": (0.0444, 0.3250, 0.3536, 0.3731),
        "squeeze": (0.0434, 0.1913, 0.2724, 0.2444),
        "autoroot": (0.2606, 0.4483, 0.5090, 0.5073),
    }.items()
}

_TITLES = {
    "r_adtributor": "R-Adtributor",
    "robustspot": "RobustSpot",
    "hotspot": "HotSpot",
    "squeeze": "Squeeze",
    "autoroot": "AutoRoot",
}
_PROTOCOLS = {
    "paper": "with the habits of the harness that the paper used",
    "corrected": "without the habits of the paper's harness",
}
_METHOD = (
    "The gain is the best Shapley scorer's F1 less the original's, and its rate is over the "
    "original's. Significance is by paired 95% intervals."
)
_OUR_FORMULA = (
    "The paper gives no formula for putting Shapley values into a search, so the Shapley rows use "
    "ours. Its two constants were chosen on the first 100 of the 135 real incidents. A control "
    "feeds that formula with other values than the paper's."
)
_GAIN_COLUMNS = ["protocol", "search", "scorer", "against", "gain", "low", "high"]

F1Table = dict[str, dict[str, float]]


def rq4_report(
    table: pd.DataFrame, differences: pd.DataFrame, notes: Sequence[str], *, beside_paper: bool
) -> Document:
    protocols = dict(iter(table.groupby("protocol", sort=False)))
    # The paper's figures belong beside its own protocol, if that was run.
    beside = ("paper" if "paper" in protocols else "corrected") if beside_paper else None
    repeats = table["repeat"].nunique()
    seeds = f", with counts averaged over {repeats} seeds" * (repeats > 1)
    formula = [] if (table["scorer"] == "original").all() else [_OUR_FORMULA]
    return Document(
        title="RQ4: do Shapley values improve root-cause searches?",
        subtitle=f"{counted(table['case'].nunique(), 'incident')} "
        f"({table['dataset'].iloc[0]}){seeds}. {_METHOD}",
        notes=[*sections.failure_notes(table), *formula, *notes],
        sections=[
            *(_f1_section(p, rows, differences, p == beside) for p, rows in protocols.items()),
            *(_gain_section(*each) for each in differences.groupby("protocol", sort=False)),
            *(
                Section(
                    title=f"Precision, recall and time, protocol {name}",
                    name=f"accuracy-{name}",
                    grid=sections.accuracy_grid(sections.by_name(rows), ranks=False),
                )
                for name, rows in protocols.items()
            ),
            *sections.failure_sections(table),
            *sections.answer_sections(table),
        ],
    )


def gains(table: pd.DataFrame) -> pd.DataFrame:
    """Return each scorer's gain in F1 over the original, and Shapley's over each control."""
    found = []
    for (protocol, search), rows in table.groupby(["protocol", "search"], sort=False):
        runs = dict(iter(rows.groupby("scorer", sort=False)))
        found += [
            (protocol, search, scorer, against, *paired_gain(runs[scorer], runs[against]))
            for scorer in runs
            for against in ("original", *(CONTROLS if scorer in SHAPLEY else ()))
            if against in runs and scorer != against
        ]
    return pd.DataFrame(found, columns=_GAIN_COLUMNS)


def _f1_section(
    protocol: str, rows: pd.DataFrame, differences: pd.DataFrame, beside_paper: bool
) -> Section:
    ours: F1Table = {}
    series: dict[str, dict[str, Estimate]] = {}
    for (search, scorer), runs in rows.groupby(["search", "scorer"], sort=False):
        estimate = series.setdefault(scorer, {})[_TITLES[search]] = f1_estimate(runs)
        ours.setdefault(search, {})[scorer] = estimate.value
    paper = {search: PAPER_F1[search] for search in ours} if beside_paper else {}
    marks = {(s, _TITLES[search]): f1 for search in paper for s, f1 in paper[search].items()}
    text = []
    if paper:
        other = "" if protocol == "paper" else ", from the protocol paper, which was not run here"
        text.append(f"The paper's figures are in brackets{other}.")
    text += _verdict(differences[differences["protocol"] == protocol])
    named = {f"control {s}" if s in CONTROLS else s: each for s, each in series.items()}
    chart = Chart(
        f"f1-{protocol}",
        partial(interval_chart, named, "F1", marks=marks),
        f"F1 with 95% intervals, protocol {protocol}.",
    )
    grid = _f1_grid(ours, paper, list(series))
    return Section(
        title=f"F1, protocol {protocol} ({_PROTOCOLS[protocol]})",
        name=f"f1-{protocol}",
        grid=grid,
        text=text,
        charts=[chart],
        role="lead",
    )


def _f1_grid(ours: F1Table, paper: F1Table, scorers: Sequence[str]) -> Grid:
    """Return the paper's table with our figures, and the controls apart below it."""
    main = [scorer for scorer in scorers if scorer not in CONTROLS]
    columns = [
        with_best([_beside(f1[scorer], paper.get(search, {}).get(scorer)) for scorer in main])
        for search, f1 in ours.items()
    ]
    rows: list[Sequence[Cell | str]] = list(zip(main, *columns, strict=True))
    if "original" in scorers and set(scorers) & set(SHAPLEY):
        for title, figure, spec in (
            ("Shapley gain", _gained, ".4f"),
            ("Rate of gain", _rate, ".1%"),
        ):
            cells = (
                _beside(figure(ours[s]), figure(paper[s]) if paper else None, spec) for s in ours
            )
            rows.append([title, *cells])
    controls: list[Sequence[Cell | str]] = [
        [f"Control {scorer}", *(number(f1[scorer], ".4f") for f1 in ours.values())]
        for scorer in scorers
        if scorer in CONTROLS
    ]
    return grid_of(
        ["Scorer", *(_TITLES[search] for search in ours)],
        rows or controls,
        footer=controls if rows else [],
        # Aligned to the right, a control's F1 would stand under the paper's figures.
        text_columns=1 + len(paper),
    )


def _beside(ours: float, paper: float | None, spec: str = ".4f") -> Cell:
    cell = number(ours, spec)
    return cell if paper is None else Cell(f"{cell.text} ({paper:{spec}})", cell.value)


def _gained(f1: dict[str, float]) -> float:
    """Return the best Shapley scorer's F1 less the original's."""
    return max(f1[scorer] for scorer in SHAPLEY if scorer in f1) - f1["original"]


def _rate(f1: dict[str, float]) -> float:
    """Return the gain over the original's F1, which the paper calls the rate of improvement."""
    return _gained(f1) / f1["original"] if f1["original"] else math.nan


def _gain_section(protocol: str, found: pd.DataFrame) -> Section:
    cells: dict[tuple[str, str], dict[str, Cell]] = {}
    series: dict[str, dict[str, dict[str, Estimate]]] = {}
    for row in found.itertuples():
        estimate = Estimate(row.gain, row.low, row.high)
        cells.setdefault((_TITLES[row.search], row.scorer), {})[row.against] = gain(estimate)
        series.setdefault(row.against, {}).setdefault(row.scorer, {})[_TITLES[row.search]] = (
            estimate
        )
    grid = grid_of(
        ["Search", "Scorer", *(f"Over {against}" for against in series)],
        (
            [*key, *(each.get(against, NOTHING) for against in series)]
            for key, each in cells.items()
        ),
        text_columns=2,
    )
    charts = [
        Chart(
            f"gains-{protocol}-over-{against}",
            partial(interval_chart, estimates, f"F1 less that of {against}", first_colour=1),
            f"Gains over {against} with paired 95% intervals, protocol {protocol}.",
        )
        for against, estimates in series.items()
    ]
    title = f"Gains in F1 with paired 95% intervals, protocol {protocol}"
    return Section(title=title, name=f"gains-{protocol}", grid=grid, charts=charts)


def _verdict(found: pd.DataFrame) -> list[str]:
    verdicts = []
    for control, rows in found[found["against"] != "original"].groupby("against", sort=False):
        findings = [
            f"significantly {side} the control {control} in {', '.join(searches)}"
            for side, clear in (("above", rows["low"] > 0), ("below", rows["high"] < 0))
            if (searches := dict.fromkeys(rows.loc[clear, "search"].map(_TITLES)))
        ]
        if findings:
            verdicts.append(f"A Shapley scorer is {', and '.join(findings)}.")
        else:
            verdicts.append(f"No Shapley scorer differs significantly from the control {control}.")
    return verdicts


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
    """Return the incidents given, downloaded, cached or else simulated, with notes on them."""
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
    entrants = make_entrants(searches or SEARCHES, scorers, {})
    journal = Journal(out, resume=resume)
    table = run_cases(dataset, entrants, settings, journal)
    differences = gains(table)
    document = rq4_report(table, differences, notes, beside_paper=dataset.published)
    record = provenance(table, entrants, settings)
    save_results(out, table, document, record, more={"gains.csv": differences})
    journal.discard()
    show(document, out, whole=True)
