"""The sections that most reports share."""

import math
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import pandas as pd

from rca_experiments.harness.grading import OK
from rca_experiments.metrics import (
    RESAMPLES,
    TOP,
    f1_estimate,
    f1_of,
    failed,
    false_alarms,
    faulty_runs,
    leader,
    measures,
    paired_gain,
    splits,
)
from rca_experiments.reporting.charts import interval_chart, size_chart
from rca_experiments.reporting.document import (
    NOTHING,
    Best,
    Chart,
    Section,
    duration,
    gain,
    grid_of,
    interval,
    number,
)
from rca_experiments.results import CELL, cell_name, cells
from rca_shapley.reports.formatting import Cell, Grid, counted, shortened

METHOD = (
    "F1 counts exact matches of segments, over all cases together. Intervals are 95% bootstrap "
    f"intervals from {RESAMPLES:,} resamples of the cases. A failed run counts as an empty answer."
)
_MAX_CURVES = 6
_MAX_FAILURES_SHOWN = 20
_MAX_REASON_LENGTH = 280
_SHOWN = ["status", "tp", "fp", "fn", "answer"]


def accuracy_grid(
    named: Mapping[str, pd.DataFrame], *, ranks: bool = True, faulty_only: bool = False
) -> Grid:
    """Return a table with a row for each set of runs, without columns that are empty.

    With `faulty_only`, cases with no label count only as false alarms. A significant lead is bold.
    """
    table, graded = [], {}
    for name, runs in named.items():
        faulty = faulty_runs(runs)
        graded[name] = faulty if faulty_only and len(faulty) else runs
        found = measures(graded[name]) | {"false_alarms": false_alarms(runs)}
        if len(faulty) == len(graded[name]):
            found["f1_faulty"] = math.nan
        table.append(_accuracy_cells(found, ranks))
    best, significant = leader({name: [runs] for name, runs in graded.items()})
    if significant:
        row = table[list(named).index(best)]
        row["F1"] = Best(row["F1"].text, row["F1"].value)
    headers = [name for name in table[0] if any(row[name] != NOTHING for row in table)]
    rows = ([name, *map(row.__getitem__, headers)] for name, row in zip(named, table, strict=True))
    return grid_of(["Search", *headers], rows)  # type: ignore[arg-type]


def _accuracy_cells(found: Mapping[str, Any], ranks: bool) -> dict[str, Cell]:
    spread = (found["f1_min"], found["f1_max"]) if found["repeats"] > 1 else (float("nan"),) * 2
    return {
        "F1": number(found["f1"]),
        "95% interval": interval(found["f1_low"], found["f1_high"]),
        "Over seeds": interval(*spread),
        "F1 on faulty": number(found["f1_faulty"]),
        "Precision": number(found["precision"]),
        "Recall": number(found["recall"]),
        **{f"Top-{k}": number(found[f"top{k}"]) for k in TOP if ranks},
        "False alarms": number(found["false_alarms"], ".1%"),
        "Median time": duration(found["median_seconds"]),
        "Total time": duration(found["seconds"]),
        "Failed": number(found["failed"], ",") if found["failed"] else NOTHING,
    }


def by_name(table: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """Split one dataset's and protocol's runs by search, scorer and parameters, under names."""
    return {cell_name(rows.iloc[0]): rows for rows in cells(table)}


def accuracy_sections(table: pd.DataFrame, title: str) -> list[Section]:
    """Return the accuracy over all cases and by split, and the gains over the first search."""
    named = by_name(table)
    estimates = {name: f1_estimate(rows) for name, rows in named.items()}
    draw = partial(interval_chart, {"F1": estimates}, "F1")
    chart = Chart("f1", draw, "F1 with its 95% interval.")
    sections = [
        Section(
            title=title,
            name="accuracy",
            grid=accuracy_grid(named),
            spare=["Total time", "Top-5", "Top-3", "Top-1", "Precision", "Recall", "Median time"],
            charts=[chart] if (table["tp"] + table["fn"]).any() else [],
            role="lead",
        )
    ]
    if len(parts := splits(table)) > 1:
        sections += [
            Section(
                title=f"{title}: {name} split, {counted(rows['case'].nunique(), 'case')}",
                grid=accuracy_grid(by_name(rows)),
            )
            for name, rows in parts.items()
        ]
    (first, baseline), *others = named.items()
    if others and sections[0].charts:
        gains = [(name, gain(paired_gain(rows, baseline))) for name, rows in others]
        grid = grid_of(["Search", "Difference in F1 (paired 95% interval)"], gains)
        sections.append(Section(title=f"{title}: against {first}", name="gains", grid=grid))
    return sections


def size_sections(
    named: Mapping[str, pd.DataFrame], title: str, always: Sequence[str] = ()
) -> list[Section]:
    """Return F1 by the size of the faults, as a table and a chart, if there are several sizes.

    The chart has the searches in `always`, and the best of the others up to six lines.
    """
    runs = {name: rows[rows["size"].notna()] for name, rows in named.items()}
    sizes = sorted(set(next(iter(runs.values()))["size"]))
    if len(sizes) < 2:
        return []
    curves = {
        name: [f1_estimate(rows[rows["size"] == size]) for size in sizes]
        for name, rows in sorted(runs.items(), key=lambda each: -f1_of(each[1]))
    }
    drawn = sorted(curves, key=lambda name: name not in always)[:_MAX_CURVES]
    chart = Chart(
        "f1-by-size",
        partial(size_chart, sizes, {name: curves[name] for name in curves if name in drawn}),
        "F1 against the size of the faults, with 95% intervals.",
    )
    grid = grid_of(
        ["Search", *(f"Size {size:g}" for size in sizes)],
        ([name, *(number(each.value) for each in curve)] for name, curve in curves.items()),
    )
    return [Section(title=title, name="f1-by-size", grid=grid, charts=[chart], role="lead")]


def answer_sections(table: pd.DataFrame) -> list[Section]:
    """Return, for each protocol and search, a table of every case's answer beside its label."""
    sections = []
    first = table[table["repeat"] == 0]
    for (protocol, search), rows in first.groupby(["protocol", "search"], sort=False):
        named = by_name(rows[[*CELL, *_SHOWN]])
        labels = rows.drop_duplicates("case")
        answers = [[answer_cell(run) for run in part.itertuples()] for part in named.values()]
        grid = grid_of(
            ["Case", "Label", *named],
            zip(labels["case"], map(spaced, labels["label"]), *answers, strict=True),
            text_columns=2 + len(named),
        )
        text = "✓ is the whole label and no more, ◐ holds part of it or more, and ✗ holds none."
        title = f"Each case's answer: {search}, protocol {protocol}"
        sections.append(Section(title=title, grid=grid, text=[text], role="appendix"))
    return sections


def answer_cell(run: Any) -> str:
    mark = "✓" if run.fp == run.fn == 0 else "◐" if run.tp else "✗"
    return f"{mark} {spaced(run.answer) if run.status == OK else f'({run.status})'}"


def spaced(causes: str) -> str:
    """Put spaces between a cause string's segments, so that it can wrap."""
    return causes.replace(";", "; ") or "(no cause)"


def failure_sections(table: pd.DataFrame) -> list[Section]:
    failures = table[failed(table)].to_dict("records")
    if not failures:
        return []
    rows = [
        (run["case"], cell_name(run), run["protocol"], run["status"], run["error"])
        for run in failures[:_MAX_FAILURES_SHOWN]
    ]
    grid = grid_of(["Case", "Search", "Protocol", "Status", "Reason"], rows, text_columns=5)
    more = [f"These are the first {len(rows)}; cases.csv has all."] * (len(failures) > len(rows))
    return [Section(title=f"Failed runs: {len(failures):,}", grid=grid, text=more)]


def failure_notes(table: pd.DataFrame) -> list[str]:
    failures = table[failed(table)]
    if failures.empty:
        return []
    kinds = ", ".join(f"{n:,} {status}" for status, n in failures["status"].value_counts().items())
    first = failures.iloc[0]
    reason = shortened(
        f"{cell_name(first)} on {first['case']}: {first['error']}", _MAX_REASON_LENGTH
    )
    return [
        f"{len(failures):,} of {counted(len(table), 'run')} gave no answer ({kinds}). Each counts "
        f"as an empty answer. The first is {reason}"
    ]


def provenance_section(record: Mapping[str, Any]) -> Section:
    """Return a summary of `run.json`."""
    parameters: dict[str, dict[str, Any]] = {}
    for entrant in record["entrants"]:
        parameters.setdefault(entrant["search"], entrant["params"])
    rows = [
        *((f"Data: {d['name']}", f"checksum {d['checksum']}") for d in record["datasets"]),
        *(
            (f"Parameters: {search}", ", ".join(f"{k}={v}" for k, v in params.items()) or "none")
            for search, params in parameters.items()
        ),
        *((name.replace("_", " ").capitalize(), str(v)) for name, v in record["settings"].items()),
        ("Versions", ", ".join(f"{name} {v}" for name, v in record["versions"].items())),
        ("Machine", record["machine"]),
    ]
    grid = grid_of(["What", "Value"], rows, text_columns=2)
    return Section(title="How this was run", grid=grid, text=[METHOD], role="appendix")
