"""The RQ4 report: our F1 beside the paper's, and how much of each gain the control also gets."""

import math
from collections.abc import Sequence
from functools import partial

import pandas as pd

from rca_experiments.metrics import Estimate, f1_estimate, paired_gain
from rca_experiments.reporting import sections
from rca_experiments.reporting.charts import interval_chart
from rca_experiments.reporting.document import Chart, Document, Section, grid_of
from rca_experiments.reporting.numbers import NOTHING, gain, number
from rca_shapley.reports.grid import Cell, Grid
from rca_shapley.reports.units import counted

SHAPLEY = ("permutation", "kernel", "aumann")
CONTROL = "one-step"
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
    "paper": "The protocol paper repeats the habits of the harness that the paper used.",
    "corrected": "The protocol corrected drops the habits of the paper's harness, most of which "
    "understate the original searches.",
}
_IMPROVEMENT = "The improvement is the best Shapley scorer's F1 less the original's."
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
    return Document(
        title="RQ4: do Shapley values improve root-cause searches?",
        subtitle=f"{counted(table['case'].nunique(), 'incident')} "
        f"({table['dataset'].iloc[0]}){seeds}.",
        notes=[*sections.failure_notes(table), *notes],
        sections=[
            *(_f1_section(p, rows, differences, p == beside) for p, rows in protocols.items()),
            *(_gain_section(*each) for each in differences.groupby("protocol", sort=False)),
            *(
                Section(
                    title=f"Precision, recall and time, protocol {name}",
                    grid=sections.accuracy_grid(sections.by_name(rows), ranks=False),
                )
                for name, rows in protocols.items()
            ),
            *sections.failure_sections(table),
            *sections.answer_sections(table),
        ],
    )


def gains(table: pd.DataFrame) -> pd.DataFrame:
    """Each scorer's F1 less the original's, and each Shapley scorer's less the control's."""
    found = []
    for (protocol, search), rows in table.groupby(["protocol", "search"], sort=False):
        runs = dict(iter(rows.groupby("scorer", sort=False)))
        found += [
            (protocol, search, scorer, against, *paired_gain(runs[scorer], runs[against]))
            for scorer in runs
            for against in ("original", CONTROL)
            if against in runs and scorer not in ("original", against)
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
    text = [f"{_PROTOCOLS[protocol]} {_IMPROVEMENT}"]
    if paper and protocol != "paper":
        text.append("The paper's figures come from the protocol paper, which was not run here.")
    text += _verdict(differences[differences["protocol"] == protocol])
    chart = Chart(
        partial(interval_chart, series, "F1", marks=marks),
        f"F1 with 95% intervals, protocol {protocol}.",
    )
    grid = _f1_grid(ours, paper, list(series))
    return Section(
        title=f"F1, protocol {protocol}", grid=grid, text=text, charts=[chart], role="lead"
    )


def _f1_grid(ours: F1Table, paper: F1Table, scorers: Sequence[str]) -> Grid:
    sources = {"": ours} | ({" (the paper)": paper} if paper else {})
    body: list[list[Cell | str]] = [
        [
            f"{scorer}{' (control)' * (scorer == CONTROL)}{source}",
            *(number(figures[scorer], ".4f") for figures in table.values()),
        ]
        for scorer in scorers
        for source, table in sources.items()
        if not (source and scorer == CONTROL)
    ]
    footer: list[list[Cell | str]] = []
    if "original" in scorers and set(scorers) & set(SHAPLEY):
        for source, table in reversed(sources.items()):
            amounts, rates = zip(*map(_improvement, table.values()), strict=True)
            footer += [[f"improvement{source}", *amounts], [f"as a rate{source}", *rates]]
    return grid_of(["Scorer", *(_TITLES[search] for search in ours)], body, footer=footer)


def _improvement(f1: dict[str, float]) -> tuple[Cell, Cell]:
    amount = max(f1[scorer] for scorer in SHAPLEY if scorer in f1) - f1["original"]
    rate = amount / f1["original"] if f1["original"] else math.nan
    return number(amount, "+.4f"), number(rate, "+.1%")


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
            partial(interval_chart, estimates, f"F1 less that of {against}", first_colour=1),
            f"Gains over {against} with paired 95% intervals, protocol {protocol}.",
        )
        for against, estimates in series.items()
    ]
    title = f"Gains in F1 with paired 95% intervals, protocol {protocol}"
    return Section(title=title, grid=grid, charts=charts)


def _verdict(found: pd.DataFrame) -> list[str]:
    against = found[found["against"] == CONTROL]
    if against.empty:
        return []
    above, below = (
        ", ".join(dict.fromkeys(against.loc[clear, "search"].map(_TITLES))) or "no search"
        for clear in (against["low"] > 0, against["high"] < 0)
    )
    return [
        "The control, one-step, feeds the same adapters with no Shapley value. By its paired "
        f"interval, a Shapley scorer beats the control in {above}, and trails it in {below}."
    ]
