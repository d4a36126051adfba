"""The leaderboard: a table for each dataset and split, best search first."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import pandas as pd

from rca_experiments.metrics import measures, splits
from rca_experiments.reporting import sections
from rca_experiments.reporting.document import Document, Section, grid_of
from rca_experiments.reporting.numbers import NOTHING, number
from rca_shapley.reports.grid import Cell
from rca_shapley.reports.units import counted

OVER_LIMIT = ("timeout", "crash", "skipped")


def leaderboard_report(
    table: pd.DataFrame, record: Mapping[str, Any], *, trial_cases: int
) -> Document:
    settings, versions = record["settings"], record["versions"]
    boards: dict[str, pd.DataFrame] = {}
    for dataset, rows in table.groupby("dataset", sort=False):
        parts = splits(rows)
        boards |= {dataset: rows} if len(parts) != 1 else {}
        boards |= {f"{dataset}, {name} split": part for name, part in parts.items()}
    method = [
        "Every search runs with its default parameters, under the protocol corrected. "
        + sections.METHOD,
        "Top-k is the share of cases with a fault in which one of the first k alternatives is the "
        "whole label. False alarms are the share of cases with no fault in which a cause is named.",
        f"Times are of one search on one thread, without loading. The limit is "
        f"{settings['time_limit']:g} s a case. A search that runs out of time or memory on each of "
        f"a dataset's first {trial_cases} cases is not run on the rest.",
    ]
    return Document(
        title="Leaderboard",
        subtitle=f"Made by rca-bench leaderboard with seed {settings['seed']}: rca-shapley "
        f"{versions['rca-shapley']}, Python {versions['python']}, {record['machine']}.",
        sections=[
            _overview(boards),
            *(_board(title, rows) for title, rows in boards.items()),
            Section(title="Method", text=method),
        ],
    )


def _unfinished(rows: pd.DataFrame) -> bool:
    return bool(rows["status"].isin(OVER_LIMIT).all())


def _headline(rows: pd.DataFrame) -> Cell:
    if _unfinished(rows):
        return Cell("over limit")
    found = measures(rows)
    return number(found["false_alarms"], ".0%") if pd.isna(found["f1"]) else number(found["f1"])


def _overview(boards: Mapping[str, pd.DataFrame]) -> Section:
    named = {title: sections.by_name(rows) for title, rows in boards.items()}
    searches = list(dict.fromkeys(name for each in named.values() for name in each))
    lines: list[list[Cell | str]] = [
        [title, *(_headline(each[name]) if name in each else NOTHING for name in searches)]
        for title, each in named.items()
    ]
    text = "A percentage is the rate of false alarms on cases with no fault, where lower is better."
    grid = grid_of(["Dataset", *searches], lines)
    return Section(title="F1 at a glance", grid=grid, text=[text], role="lead")


def _board(title: str, rows: pd.DataFrame) -> Section:
    named = sections.by_name(rows)
    finished = [name for name, runs in named.items() if not _unfinished(runs)]
    unfinished = [_excuse(name, runs) for name, runs in named.items() if name not in finished]
    section = Section(
        title=f"{title} ({counted(rows['case'].nunique(), 'case')})",
        text=[f"Over the limit: {', '.join(unfinished)}."] if unfinished else [],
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
