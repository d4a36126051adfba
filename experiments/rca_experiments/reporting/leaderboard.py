"""The leaderboard: every dataset at a glance, and a table for each in the appendix."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import pandas as pd

from rca_datasets.tables.cases import TABLES
from rca_experiments.metrics import measures, splits
from rca_experiments.reporting import sections
from rca_experiments.reporting.document import (
    NOTHING,
    Document,
    Section,
    duration,
    grid_of,
    number,
    with_best,
)
from rca_shapley.reports.formatting import Cell, Grid, counted

OVER_LIMIT = ("timeout", "crash", "skipped")

_Boards = Mapping[str, pd.DataFrame]


def leaderboard_report(
    table: pd.DataFrame, record: Mapping[str, Any], *, trial_cases: int
) -> Document:
    settings, versions = record["settings"], record["versions"]
    datasets = dict(iter(table.groupby("dataset", sort=False)))
    boards: dict[str, pd.DataFrame] = {}
    for dataset, rows in datasets.items():
        parts = splits(rows)
        boards |= {dataset: rows} if len(parts) != 1 else {}
        boards |= {f"{dataset}, {name} split": part for name, part in parts.items()}
    overviews = [
        Section(
            title="F1",
            name="f1",
            grid=_overview(boards, "f1", number, max),
            spare=["Cases"],
            role="lead",
        ),
        Section(
            title="False alarms",
            name="false-alarms",
            grid=_overview(boards, "false_alarms", lambda share: number(share, ".0%"), min),
            spare=["Cases"],
            text=["The share of the cases with no fault in which a cause is named."],
            role="lead",
        ),
        Section(
            title="Median time",
            name="time",
            grid=_overview(datasets, "median_seconds", duration, None),
        ),
    ]
    method = [
        "Every search runs with its default parameters, under the protocol corrected. "
        + sections.METHOD,
        f"Times are of one search on one thread, without loading. The limit is "
        f"{settings['time_limit']:g} s a case. A search that runs out of time or memory on each of "
        f"a dataset's first {trial_cases} cases is not run on the rest.",
        *_table_notes([name for name in datasets if name in TABLES]),
        "The command's report.html has a table for each dataset, with intervals, precision, "
        "recall and ranks.",
    ]
    return Document(
        title="Leaderboard",
        subtitle=f"Made by rca-bench leaderboard with seed {settings['seed']}: rca-shapley "
        f"{versions['rca-shapley']}, Python {versions['python']}, {record['machine']}.",
        sections=[
            *(section for section in overviews if section.grid),
            Section(title="Method", text=method),
            *(_board(title, rows) for title, rows in boards.items()),
        ],
    )


def _table_notes(names: list[str]) -> list[str]:
    if not names:
        return []
    return [
        "In a real table, each chosen period gives a case with one fault put into it, and a case "
        "as it was. Whatever else happened in that period has no label, so naming it counts "
        "against F1, and as a false alarm.",
        " ".join(f"The table {name} is {TABLES[name].source}." for name in names),
    ]


def _unfinished(rows: pd.DataFrame) -> bool:
    return bool(rows["status"].isin(OVER_LIMIT).all())


def _overview(
    boards: _Boards,
    metric: str,
    as_cell: Callable[[float], Cell],
    best: Callable[..., float] | None,
) -> Grid | None:
    """A row for each board on which the metric is defined, and a column for each search."""
    searches = list(dict.fromkeys(n for rows in boards.values() for n in sections.by_name(rows)))
    lines: list[list[Cell | str]] = []
    for title, rows in boards.items():
        named = sections.by_name(rows)
        found = {name: as_cell(measures(runs)[metric]) for name, runs in named.items()}
        if set(found.values()) == {NOTHING}:
            continue
        found |= {name: Cell("over limit") for name, runs in named.items() if _unfinished(runs)}
        cells = [found.get(name, NOTHING) for name in searches]
        counted_rows = rows[rows["label"] == ""] if metric == "false_alarms" else rows
        cases = number(counted_rows["case"].nunique(), ",")
        lines.append([title, cases, *(with_best(cells, best) if best else cells)])
    return grid_of(["Dataset", "Cases", *searches], lines) if lines else None


def _board(title: str, rows: pd.DataFrame) -> Section:
    named = sections.by_name(rows)
    finished = [name for name, runs in named.items() if not _unfinished(runs)]
    unfinished = [_excuse(name, runs) for name, runs in named.items() if name not in finished]
    section = Section(
        title=f"{title} ({counted(rows['case'].nunique(), 'case')})",
        text=[f"Over the limit: {', '.join(unfinished)}."] if unfinished else [],
        role="appendix",
    )
    if not finished:
        return section
    ranked = sorted(finished, key=lambda name: _standing(named[name]))
    return replace(section, grid=sections.accuracy_grid({name: named[name] for name in ranked}))


def _standing(rows: pd.DataFrame) -> float:
    found = measures(rows)
    return found["false_alarms"] if pd.isna(found["f1"]) else -found["f1"]


def _excuse(name: str, rows: pd.DataFrame) -> str:
    return f"{name} ({'its worker died' if (rows['status'] == 'crash').any() else 'out of time'})"
