"""The leaderboard's page, report and terminal output, all derived from the results table."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rca_datasets.dataset import INCIDENTS, PUBLIC
from rca_datasets.generators import GENERATORS
from rca_datasets.tables.cases import TABLES
from rca_experiments.commands.tune import OUT_OF_FOLD
from rca_experiments.leaderboard import plan
from rca_experiments.metrics import Estimate, f1_estimate, false_alarms, faulty_runs, leader, splits
from rca_experiments.reporting import sections
from rca_experiments.reporting.charts import interval_chart
from rca_experiments.reporting.document import NOTHING, Best, Chart, Document, Section, grid_of
from rca_experiments.results import cell_name
from rca_shapley.reports.formatting import Cell, Grid, counted

OVER_LIMIT = ("timeout", "crash", "skipped")
TRIAL_CASES = 2

_FOOTNOTE_MARKS = "¹²³⁴⁵"
_TERMINAL_COLUMNS = 4
_KEY = (
    "A cell gives F1 on the faulty cases when tuned out of fold, ± half its 95% interval, and in "
    "brackets with the published defaults. Bold is a significant lead over every other figure of "
    "its column. False alarms are the share of the cases with no fault in which a cause is named."
)


class Runs(NamedTuple):
    """One search's runs on some cases. If it was not tuned, both tables are the same."""

    tuned: pd.DataFrame
    default: pd.DataFrame


@dataclass(frozen=True, eq=False)
class Column:
    """A dataset or one of its splits, with every search's runs on it."""

    dataset: str
    split: str
    rows: pd.DataFrame

    @property
    def name(self) -> str:
        name = "incidents" if self.dataset == INCIDENTS else self.dataset
        return f"{self.split} split of {name}" if self.split else name

    @property
    def tuned_sift(self) -> bool:
        """Whether the constants of `sift` were chosen on these cases, or on draws of their kind."""
        built_in = self.dataset in (*PUBLIC, *GENERATORS)
        return built_in and self.split != "test" and "sift" in self.runs

    @cached_property
    def runs(self) -> dict[str, Runs]:
        """Each search's runs. Its defaults are the first parameters that the table has for it."""
        found = {}
        for _, rows in self.rows.groupby(["search", "scorer"], sort=False):
            first = rows.iloc[0].to_dict()
            default, tuned = (rows[rows["params"] == p] for p in (first["params"], OUT_OF_FOLD))
            found[cell_name(first | {"params": ""})] = Runs(
                tuned if len(tuned) else default, default
            )
        return found

    @cached_property
    def faulty(self) -> dict[str, Runs]:
        """The same on the faulty cases alone; empty if there are none."""
        cut = {name: Runs(*map(faulty_runs, runs)) for name, runs in self.runs.items()}
        return {name: runs for name, runs in cut.items() if len(runs.default)}

    @cached_property
    def f1(self) -> dict[str, list[Estimate]]:
        """Each search's F1 on the faulty cases: tuned, then with its defaults."""
        return {name: list(map(f1_estimate, runs)) for name, runs in self.faulty.items()}

    @cached_property
    def lead(self) -> tuple[str, bool]:
        """The search of highest tuned F1, and whether its lead is significant."""
        return leader(self.faulty)

    def header(self) -> str:
        cases = faulty_runs(self.rows)["case"].nunique()
        return f"{self.name}{'†' if self.tuned_sift else ''} ({cases:,})"

    def cell(self, search: str) -> Cell:
        if search not in self.f1:
            return NOTHING
        runs, (tuned, default) = self.runs[search], self.f1[search]
        if runs.tuned["status"].isin(OVER_LIMIT).all():
            return Cell("over limit")
        text = f"{tuned.value:.2f} ±{(tuned.high - tuned.low) / 2:.2f}"
        if runs.tuned is not runs.default:
            text += f" ({default.value:.2f})"
        return (Best if self.lead == (search, True) else Cell)(text, tuned.value)


class Leaderboard:
    """Builds the three views of a leaderboard's results table.

    `grids` holds the values over which each search was tuned.
    """

    def __init__(
        self, table: pd.DataFrame, record: Mapping[str, Any], grids: Mapping[str, plan.Grid]
    ) -> None:
        self._table, self._record, self._grids = table, record, grids
        self._columns: list[Column] = []
        self._details: list[Column] = []
        by_dataset = table.groupby("dataset", sort=False)
        for dataset, rows in sorted(by_dataset, key=lambda each: each[0] != INCIDENTS):
            parts = [Column(dataset, *each) for each in splits(rows).items()]
            whole = parts if len(parts) == 1 else [Column(dataset, "", rows)]
            several = parts if len(parts) > 1 else []
            self._columns += [*(part for part in several if part.split == "test"), *whole]
            self._details += [*whole, *several]
        # The main table has the real data, if any was run.
        real = [column for column in self._columns if not _is_supplementary(column.dataset)]
        self._main = real or self._columns
        self._others = [column for column in self._columns if column not in self._main]

    def page(self) -> Document:
        """Return the main table, one chart and the method."""
        main, by_size = self._main_section(), self._size_sections()
        charts = by_size[0].charts if by_size else self._first_chart()
        shown = Section(title="", charts=charts, text=[s.title + "." for s in by_size[:1]])
        return self._document([replace(main, title=""), shown, self._method()])

    def report(self) -> Document:
        """Return every table: the main one, the other datasets, the grids, and each in detail."""
        found = [replace(self._main_section(), charts=self._first_chart()), *self._size_sections()]
        if self._others:
            grid = _ranking(self._others)
            found.append(Section(title="Other datasets", name="f1-others", grid=grid, text=[_KEY]))
        found += [self._method(), *self._grid_sections(), *map(_detail, self._details)]
        return self._document([*found, *sections.failure_sections(self._table)])

    def screen(self) -> Document:
        """Return the rankings cut into tables that fit a terminal."""
        parts = [
            Section(title=title, grid=_columns_of(grid, start), role="lead")
            for title, columns in (
                ("F1 and false alarms", self._main),
                ("Other datasets", self._others),
            )
            if columns
            for grid in [_ranking(columns)]
            for start in range(1, len(grid.headers), _TERMINAL_COLUMNS)
        ]
        parts[-1] = replace(parts[-1], text=self._main_section().text)
        return self._document([*parts, *self._size_sections()])

    def _document(self, parts: Sequence[Section]) -> Document:
        versions = self._record["versions"]
        return Document(
            title="Leaderboard",
            subtitle=f"Made by rca-bench leaderboard with seed {self._record['settings']['seed']}: "
            f"rca-shapley {versions['rca-shapley']}, Python {versions['python']}, "
            f"{self._record['machine']}.",
            notes=sections.failure_notes(self._table[self._table["params"] != OUT_OF_FOLD]),
            sections=parts,
        )

    def _main_section(self) -> Section:
        searches = {name.partition("/")[0] for column in self._columns for name in column.runs}
        notes = [
            f"{mark}{note}"
            for mark, (note, names) in zip(
                _FOOTNOTE_MARKS, plan.OUTSIDE_DESIGN.items(), strict=True
            )
            if searches & set(names)
        ]
        if any(column.tuned_sift for column in self._columns):
            notes.insert(0, "†The constants of sift were chosen on this data, which flatters it.")
        text = [_standing_of_sift(self._main), _KEY, " ".join(notes)]
        return Section(title="F1", name="f1", grid=_ranking(self._main), text=[*filter(None, text)])

    def _size_sections(self) -> list[Section]:
        found = []
        for column in self._columns:
            tuned = {name: runs.tuned for name, runs in column.runs.items()}
            title = f"Tuned F1 by the size of the faults, on {column.header()}"
            found += sections.size_sections(tuned, title, always=("sift", *plan.PLAIN_RULES))
        return found[:1]

    def _first_chart(self) -> list[Chart]:
        for column in self._main:
            if column.f1:
                order = sorted(column.f1, key=lambda name: -column.f1[name][0].value)
                series = {
                    kind: {name: column.f1[name][position] for name in order}
                    for position, kind in enumerate(("tuned", "defaults"))
                }
                caption = f"F1 on {column.name}, with 95% intervals."
                return [Chart("f1", partial(interval_chart, series, "F1"), caption)]
        return []

    def _method(self) -> Section:
        datasets = {column.dataset for column in self._columns}
        text = [
            f"{sections.METHOD} Leads are tested by resampling in pairs. Rows are in the order of "
            "their mean F1, and a heading gives the number of faulty cases. Each of five folds is "
            "run with the point of a small grid, or the defaults, that did best on the other "
            "folds' faulty cases; a test split's is chosen on the development split. By default a "
            "search that was published on success rates gets 1 − rate for a rare event. The "
            "published searches are meant to run after an alarm, so false alarms lie outside their "
            "design. A name that ends in /aumann has Shapley values as its score, by our formula, "
            "whose constants were chosen on the incidents' development split."
        ]
        if datasets & set(TABLES):
            text.append(
                "In a real table, each period gives a case with a fault put into it and a case as "
                "it was. Whatever else happened then has no label, so naming it is a mistake."
            )
        text[-1] += (
            " The command's report.html has the grids, the simulated datasets, every interval and "
            "the times. The manual's page Datasets credits the sources of the data."
        )
        return Section(title="Method", text=text)

    def _grid_sections(self) -> list[Section]:
        rows = [(name, plan.grid_text(grid)) for name, grid in self._grids.items() if grid]
        text = (
            "Times are of one search on one thread, without loading. The limit is "
            f"{self._record['settings']['time_limit']:g} s a case. A search that runs out of time "
            f"or memory on each of a dataset's first {TRIAL_CASES} cases is not run on the rest."
        )
        grid = grid_of(["Search", "Values tried"], rows, text_columns=2) if rows else None
        return [Section(title="Grids and limits", grid=grid, text=[text])]


def _is_supplementary(dataset: str) -> bool:
    return dataset in GENERATORS or (dataset in TABLES and TABLES[dataset].by_size)


def _ranking(columns: Sequence[Column]) -> Grid:
    """Return a row for each search, best first, with F1 in each column and the false alarms."""
    graded = [column for column in columns if column.f1]
    searches = list(dict.fromkeys(name for column in columns for name in column.runs))
    if graded:
        # Answers on only some of the datasets have no mean to rank by, and come last.
        means = {
            s: np.mean([c.f1[s][0].value if s in c.f1 else -np.inf for c in graded])
            for s in searches
        }
        searches.sort(key=lambda search: -means[search])
    headers = ["Search", *(column.header() for column in graded)]
    rows: list[list[Cell | str]] = [
        [_with_footnotes(search), *(column.cell(search) for column in graded)]
        for search in searches
    ]
    # A split's cases are also in its dataset's column, which comes after it.
    whole = list({column.dataset: column for column in columns}.values())
    if quiet := sum(c.rows.loc[c.rows["label"] == "", "case"].nunique() for c in whole):
        headers.append(f"False alarms ({quiet:,})")
        for search, row in zip(searches, rows, strict=True):
            row.append(_alarm_cell([c.runs[search] for c in whole if search in c.runs]))
    return grid_of(headers, rows)


def _alarm_cell(runs: Sequence[Runs]) -> Cell:
    tuned, default = (false_alarms(pd.concat(side)) for side in zip(*runs, strict=True))
    if math.isnan(default):
        return NOTHING
    was_tuned = any(
        each.tuned is not each.default and (each.tuned["label"] == "").any() for each in runs
    )
    return Cell(f"{tuned:.0%} ({default:.0%})" if was_tuned else f"{default:.0%}", tuned)


def _with_footnotes(name: str) -> str:
    limits = zip(_FOOTNOTE_MARKS, plan.OUTSIDE_DESIGN.values(), strict=True)
    marks = [mark for mark, searches in limits if name.partition("/")[0] in searches]
    return name + "\N{NO-BREAK SPACE}".join(marks)


def _standing_of_sift(columns: Sequence[Column]) -> str:
    """Say where `sift` leads significantly, where it leads within the noise, and where not."""
    places: dict[str, list[str]] = {
        "sift leads significantly on": [],
        "sift leads or ties, but not significantly, on": [],
        "sift does not lead on": [],
    }
    clear, narrow, behind = places.values()
    for column in (c for c in columns if "sift" in c.f1 and len(c.f1) > 1):
        others = {name: max(each.value for each in f1) for name, f1 in column.f1.items()}
        del others["sift"]
        best = max(others, key=others.__getitem__)
        if column.f1["sift"][0].value < others[best]:
            behind.append(f"{column.name} (behind {best})")
        else:
            (clear if column.lead == ("sift", True) else narrow).append(column.name)
    return " ".join(f"{start} {', '.join(names)}." for start, names in places.items() if names)


def _columns_of(grid: Grid, start: int) -> Grid:
    """Return the grid's first column, and as many from `start` on as fit a terminal."""
    kept = slice(start, start + _TERMINAL_COLUMNS)
    rows = ([row[0], *row[kept]] for row in grid.rows)
    return grid_of([grid.headers[0], *grid.headers[kept]], rows)


def _detail(column: Column) -> Section:
    """Return every metric on one dataset or split, for each search tuned and with its defaults."""
    named: dict[str, pd.DataFrame] = {}
    for name in sorted(column.runs, key=lambda name: -column.f1[name][0].value if column.f1 else 0):
        tuned, default = column.runs[name]
        named |= {name: default} if tuned is default else {f"{name}, tuned": tuned, name: default}
    return Section(
        title=f"{column.name} ({counted(column.rows['case'].nunique(), 'case')})",
        grid=sections.accuracy_grid(named, faulty_only=True),
        role="appendix",
    )
