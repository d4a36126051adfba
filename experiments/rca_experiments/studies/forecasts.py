"""The error of the default reference on real tables, beside two plain forecasts."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from tqdm import tqdm

from rca_datasets.dataset import find_public
from rca_datasets.tables.question import Question
from rca_experiments.reporting.document import Document, Section, grid_of, number, with_best
from rca_shapley.arrays import Floats, divide
from rca_shapley.cube import Cube

_FORECASTS = {"expected": "Expected", "last_four": "Last four", "last_seasons": "Last four seasons"}
# Each table's measures, its dimensions, and the periods in its season.
_TABLES = {
    "flights": (
        ("count(*)", "avg(cancelled)", "avg(dep_delay)"),
        ("origin", "carrier", "daypart"),
        7,
    ),
    "shop": (
        ("count(*)", "sum(revenue)", "avg(quantity < 0)"),
        ("country", "account", "price_band", "daypart"),
        7,
    ),
    "traffic": (("sum(value)",), ("i", "e", "c", "p", "l"), 12),
}


def measure(root: Path | None, *, periods: int) -> pd.DataFrame:
    """A row for each table and measure, over random periods."""
    asked = [
        (name, Question(find_public(name, root), text, by=list(by), period="date"), season)
        for name, (texts, by, season) in _TABLES.items()
        for text in texts
    ]
    records = []
    for name, question, season in tqdm(asked, "forecasting", leave=False, disable=None):
        _, targets = question.surveyed()
        chosen = np.random.default_rng(0).permutation(targets)[:periods].tolist()
        totals = sum(errors(question.cube(target), season) for target in chosen)
        *missed, size = np.asarray(totals)
        shares = dict(zip(_FORECASTS, np.divide(missed, size), strict=True))
        records.append(
            {"table": name, "measure": question.measure, "periods": len(chosen), **shares}
        )
    return pd.DataFrame(records)


def errors(cube: Cube, season: int) -> Floats:
    """Each forecast's absolute error over the one-dimension segments, then their actual size."""
    cube = cube.simplified()
    past = cube.past
    assert past is not None
    in_season = past.values[past.ages % season == 0]
    forecasts = [cube.reference, past.values[-4:].mean(axis=0), in_season[-4:].mean(axis=0)]
    actual = _by_segment(cube, cube.target)
    missed = [np.abs(actual[:, 0] - each).sum() for each in _numerators(cube, forecasts, actual)]
    return np.array([*missed, np.abs(actual[:, 0]).sum()])


def _numerators(cube: Cube, forecasts: list[Floats], actual: Floats) -> Iterator[Floats]:
    """A sum as forecast; a ratio at its forecast value and its actual denominator."""
    for leaves in forecasts:
        totals = _by_segment(cube, leaves)
        if cube.kind == "linear":
            yield totals[:, 0]
        else:
            overall = float(divide(*leaves.sum(axis=0)))
            yield divide(totals[:, 0], totals[:, 1], overall) * actual[:, 1]


def _by_segment(cube: Cube, leaves: Floats) -> Floats:
    return np.vstack([cuboid.sum(leaves) for cuboid in cube.cuboids(layer=1)])


def report(table: pd.DataFrame) -> Document:
    rows = (
        [
            *(row["table"], row["measure"]),
            *with_best([number(row[name], ".1%") for name in _FORECASTS], min),
            number(row["expected"] / min(row["last_four"], row["last_seasons"]), ".2f"),
        ]
        for row in table.to_dict("records")
    )
    headers = ["Table", "Measure", *_FORECASTS.values(), "Expected / better"]
    text = [
        "The error is the absolute error over the actual total, both summed over the segments of "
        "one dimension; a ratio's is weighted by its denominator. The plain forecasts are the mean "
        "of the last four periods, and of the same period in the last four weeks (hours, in "
        "traffic)."
    ]
    grid = grid_of(headers, rows, text_columns=2)
    return Document(
        title="Forecast errors on real tables",
        subtitle=f"Up to {table['periods'].max():,} random periods of each table.",
        sections=[Section(title="Errors", name="errors", grid=grid, text=text, role="lead")],
    )
