"""The error of the default reference on real tables, beside plain means and statsforecast."""

from collections.abc import Iterator
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pandas as pd
from tqdm import tqdm

from rca_datasets.dataset import find_public
from rca_datasets.tables.question import Question
from rca_experiments.reporting.document import Document, Section, grid_of, number, with_best
from rca_shapley.arrays import Floats, divide
from rca_shapley.cube import Cube

_FORECASTS = {
    "expected": "Expected",
    "last_four": "Last four",
    "last_seasons": "Last four seasons",
    "statsforecast": "statsforecast",
}
_FITTED_SEGMENTS = 25
"""statsforecast fits one series at a time, so it gets the largest. The rest get a plain mean."""
_MAX_ETS_SEASON = 24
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
    "transit": (("sum(value)",), ("station",), 7),
    "retail": (("sum(value)",), ("industry", "state"), 12),
    "footfall": (("sum(value)",), ("sensor",), 168),
    "covid": (("sum(value)",), ("country",), 7),
}


def measure(root: Path | None, *, periods: int) -> pd.DataFrame:
    """Return a row for each table and measure, over random periods. Missing tables are skipped."""
    folder = find_public("flights", root).parent
    asked = [
        (name, Question(path, text, by=list(by), period="date"), season)
        for name, (texts, by, season) in _TABLES.items()
        if (path := folder / f"{name}.parquet").exists()
        for text in texts
    ]
    with_yardstick = find_spec("statsforecast") is not None
    records = []
    for name, question, season in tqdm(asked, "forecasting", leave=False, disable=None):
        _, targets = question.surveyed()
        chosen = np.random.default_rng(0).permutation(targets)[:periods].tolist()
        totals = np.zeros(len(_FORECASTS) + 1)
        for cube in map(question.cube, chosen):
            *missed, size = errors(cube, season)
            totals += [*missed, yardstick_error(cube, season) if with_yardstick else np.nan, size]
        shares = dict(zip(_FORECASTS, totals[:-1] / totals[-1], strict=True))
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


def yardstick_error(cube: Cube, season: int) -> float:
    """Return statsforecast's error on a sum, as `errors` measures it; NaN for any other measure.

    The model is AutoETS, after MSTL where the season is a week of hours.
    """
    from statsforecast.models import MSTL, AutoETS  # type: ignore[import-not-found]

    cube = cube.simplified()
    if cube.kind != "linear" or cube.past is None:
        return np.nan
    history = _by_segment(cube, cube.past.values[..., 0].T)
    forecasts = history[:, -4:].mean(axis=1)
    # Closed days are left out of a history, which shortens its week.
    places = len(np.unique(cube.past.ages % season))
    for row in np.argsort(-np.abs(history).sum(axis=1))[:_FITTED_SEGMENTS]:
        is_long = season > _MAX_ETS_SEASON
        model = MSTL(season_length=[24, season]) if is_long else AutoETS(season_length=places)
        forecasts[row] = model.forecast(y=history[row], h=1)["mean"][0]
    return float(np.abs(_by_segment(cube, cube.target)[:, 0] - forecasts).sum())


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
    """Return the table of errors. statsforecast has a column only if it was measured."""
    names = [name for name in _FORECASTS if table[name].notna().any()]
    rows = (
        [
            *(row["table"], row["measure"]),
            *with_best([number(row[name], ".1%") for name in names], min),
            number(row["expected"] / np.nanmin([row[name] for name in names[1:]]), ".2f"),
        ]
        for row in table.to_dict("records")
    )
    headers = ["Table", "Measure", *(_FORECASTS[name] for name in names), "Expected / best other"]
    text = [
        "The error is the absolute error over the actual total, both summed over the segments of "
        "one dimension; a ratio's is weighted by its denominator. The plain forecasts are the mean "
        "of the last four periods, and of the same period in the last four weeks (hours, in "
        "traffic; years, in retail). statsforecast, where it is installed, forecasts sums."
    ]
    grid = grid_of(headers, rows, text_columns=2)
    return Document(
        title="Forecast errors on real tables",
        subtitle=f"Up to {table['periods'].max():,} random periods of each table.",
        sections=[Section(title="Errors", name="errors", grid=grid, text=text, role="lead")],
    )
