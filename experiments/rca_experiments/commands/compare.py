"""`rca-bench compare`: paired differences between saved results, and the cases behind them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from rca_experiments.harness.grading import COUNTED
from rca_experiments.metrics import case_counts, f1_of, paired_gain
from rca_experiments.reporting.charts import interval_chart
from rca_experiments.reporting.document import (
    Chart,
    Document,
    Section,
    gain,
    grid_of,
    number,
    with_best,
)
from rca_experiments.reporting.layouts import show
from rca_experiments.reporting.sections import METHOD, answer_cell, spaced
from rca_experiments.results import CASES_FILE, CELL, cell_name, cells, read_results
from rca_experiments.saving import save_report
from rca_shapley.cube.segment import parse_causes
from rca_shapley.errors import RcaError, check_choice
from rca_shapley.reports.formatting import counted


@dataclass(frozen=True, eq=False)
class _Side:
    """One search's runs, from the results folder at position `source`."""

    name: str
    source: int
    rows: pd.DataFrame

    def key(self, columns: Sequence[str]) -> tuple[str, ...]:
        return tuple(self.rows.iloc[0][list(columns)])


def compare(
    locations: Sequence[Path], searches: Sequence[str], split: str | None, out: Path | None
) -> None:
    sides = _sides(locations, searches)
    if split is not None:
        sides = _in_split(sides, split)
    pairs = [_on_shared_cases(*pair) for pair in _pairs(sides)]
    figures = pd.DataFrame([_figures(*pair) for pair in pairs])
    document = _report(pairs, figures)
    if split is not None:
        document = replace(document, title=f"{document.title} on the {split} split")
    if out is not None:
        inputs = [path / CASES_FILE if path.is_dir() else path for path in locations]
        if any(out.resolve() == path.resolve().parent for path in inputs):
            raise RcaError(f"Writing to {out} would replace its report. Choose another --out.")
        save_report(out, document, {"comparison.csv": figures}, inputs=inputs)
    show(document, out)


def _sides(locations: Sequence[Path], searches: Sequence[str]) -> list[_Side]:
    """Read the results, and give each search's runs a name that tells them from the others."""
    sides = [
        _Side(cell_name(rows.iloc[0]), source, rows)
        for source, location in enumerate(locations)
        for rows in cells(read_results(location))
    ]
    if searches:
        for search in searches:
            check_choice("search", search, dict.fromkeys(side.name for side in sides))
        sides = [side for name in dict.fromkeys(searches) for side in sides if side.name == name]
    for column in ("protocol", "dataset"):
        if len({side.key([column]) for side in sides}) > 1:
            sides = [replace(s, name=f"{s.name}, {s.key([column])[0]}") for s in sides]
    if len({side.name for side in sides}) < len(sides):
        sides = [replace(s, name=f"{s.name} in {locations[s.source]}") for s in sides]
    return sides


def _in_split(sides: list[_Side], split: str) -> list[_Side]:
    """Keep each side's runs on one split, and drop the sides that have none."""
    splits = dict.fromkeys(name for side in sides for name in side.rows["split"].unique() if name)
    if not splits:
        raise RcaError("These results have no splits. Leave --split out.")
    check_choice("split", split, splits)
    cut = (replace(side, rows=side.rows[side.rows["split"] == split]) for side in sides)
    return [side for side in cut if len(side.rows)]


def _pairs(sides: list[_Side]) -> list[tuple[_Side, _Side]]:
    """Pair each side with its baseline: itself in the first results, or else the first search."""
    if len(sides) == 2:
        return [(sides[1], sides[0])]
    repeated = {side.key(CELL) for side in sides if side.source == 0} == {
        side.key(CELL) for side in sides if side.source > 0
    }
    baselines: dict[tuple[str, ...], _Side] = {}
    matched = [
        (side, baselines.setdefault(side.key(CELL if repeated else CELL[:2]), side))
        for side in sides
    ]
    if pairs := [(side, baseline) for side, baseline in matched if side is not baseline]:
        return pairs
    raise RcaError(
        "There is nothing to compare: give results of two searches on one dataset and protocol."
    )


def _on_shared_cases(side: _Side, baseline: _Side) -> tuple[_Side, _Side]:
    """Keep the cases that both sides ran, and raise if their checksums differ."""
    ours, theirs = (each.rows.groupby("case")["checksum"].first() for each in (side, baseline))
    shared = ours.index.intersection(theirs.index)
    both = f"{side.name} and {baseline.name}"
    if shared.empty:
        raise RcaError(f"{both} share no case. Run them on the same dataset.")
    if (changed := ours[shared] != theirs[shared]).any():
        raise RcaError(
            f"{both} saw different data for the case {changed.idxmax()!r}. "
            "Run them on the same dataset, with the same --seed."
        )
    cut = [
        replace(each, rows=each.rows[each.rows["case"].isin(shared)]) for each in (side, baseline)
    ]
    return cut[0], cut[1]


def _figures(side: _Side, baseline: _Side) -> dict[str, object]:
    ours, theirs = (case_counts(each.rows) for each in (side, baseline))
    more_mistakes = (ours - theirs)[:, 1:].sum(axis=1)
    difference = paired_gain(side.rows, baseline.rows)
    return {
        "search": side.name,
        "baseline": baseline.name,
        "cases": len(ours),
        "f1": f1_of(side.rows),
        "baseline_f1": f1_of(baseline.rows),
        **dict(zip(("difference", "low", "high"), difference, strict=True)),
        "better": int((more_mistakes < 0).sum()),
        "worse": int((more_mistakes > 0).sum()),
    }


def _report(pairs: list[tuple[_Side, _Side]], figures: pd.DataFrame) -> Document:
    gains = {side.name: paired_gain(side.rows, baseline.rows) for side, baseline in pairs}
    grid = grid_of(
        ["Search", "Baseline", "Cases", "F1", "Baseline F1", "Difference", "Better", "Worse"],
        (
            [
                *(row.search, row.baseline, number(row.cases, ",")),
                *with_best([number(row.f1), number(row.baseline_f1)]),
                gain(gains[row.search]),
                *(number(row.better, ","), number(row.worse, ",")),
            ]
            for row in figures.itertuples()
        ),
        text_columns=2,
    )
    chart = Chart(
        "differences",
        partial(interval_chart, {"difference": gains}, "F1 less the baseline's"),
        "Paired differences with their 95% intervals.",
    )
    text = [
        "Each pair is compared on the cases that both ran, with a paired 95% interval. Better and "
        "worse count the cases with fewer and with more mistakes than the baseline."
    ]
    alone = len(pairs) == 1
    text += [] if alone else ["For the cases that differ, pick two with --search, or pass --out."]
    return Document(
        title="Searches compared",
        subtitle=METHOD,
        sections=[
            Section(
                title="Differences in F1",
                name="differences",
                grid=grid,
                spare=["Cases", "Baseline F1"],
                text=text,
                charts=[chart],
                role="lead",
            ),
            *(_differing_cases(*pair, shown=alone) for pair in pairs),
        ],
    )


def _differing_cases(side: _Side, baseline: _Side, *, shown: bool) -> Section:
    ours, theirs = (
        each.rows.drop_duplicates("case").sort_values("case").itertuples()
        for each in (side, baseline)
    )
    rows = [
        (run.case, spaced(run.label), answer_cell(run), answer_cell(other))
        for run, other in zip(ours, theirs, strict=True)
        if _differ(run, other)
    ]
    grid = grid_of(["Case", "Label", side.name, baseline.name], rows, text_columns=4)
    return Section(
        title=f"{side.name} and {baseline.name} differ in {counted(len(rows), 'case')}",
        grid=grid if rows else None,
        role="lead" if shown else "appendix",
    )


def _differ(run: Any, other: Any) -> bool:
    if COUNTED in (run.status, other.status):
        return (run.tp, run.fp) != (other.tp, other.fp)
    return set(parse_causes(run.answer)) != set(parse_causes(other.answer))
