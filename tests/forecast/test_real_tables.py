"""The forecast's error on real tables, beside plain means taken from a pandas pivot."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest

import rca_shapley as rca
from rca_shapley.cube import Cube, Past
from rca_shapley.forecast import choose_forecast

DAY, FIVE_MINUTES = pd.Timedelta("1D"), pd.Timedelta("5min")
HISTORY, FIRST_TARGET = 120, 60
# Dimensions, the step, the periods in a season, and every how many periods a target is taken.
TABLES = {
    "flights": (["origin", "carrier", "daypart"], DAY, 7, 5),
    "shop": (["country", "account", "price_band", "daypart"], DAY, 7, 5),
    "traffic": (["i", "c", "p", "l"], FIVE_MINUTES, 12, 37),
}


@cache
def errors(folder, name, columns):
    """Of the forecast, the last four periods and the last four seasons, over single dimensions."""
    by, step, season, stride = TABLES[name]
    rows = pd.read_parquet(folder / "tables" / f"{name}.parquet").assign(one=1)
    pivot = (
        rows.groupby(["date", *by], observed=True)[list(columns)].sum().unstack(by, fill_value=0)
    )
    values = np.stack([pivot[column].to_numpy(float) for column in columns], axis=2)
    labels, times = pivot[columns[0]].columns.to_frame(index=False), pd.to_datetime(pivot.index)
    ordinals = ((times - times[0]) // step).to_numpy()
    members = pd.get_dummies(labels.astype(str)).to_numpy(float).T
    cube = Cube.from_leaves(labels, values[0], values[0])
    order = cube.labels().merge(labels.astype(object).reset_index(), how="left")["index"]
    values, members = values[:, order], members[:, order]
    missed = np.zeros(3)
    for target in range(FIRST_TARGET, len(values), stride):
        start = max(0, target - HISTORY)
        earlier, ages = values[start:target], ordinals[target] - ordinals[start:target]
        seasons = {"season": ordinals[start : target + 1] % season}
        past = Past(values=earlier, ages=ages, seasons=seasons)
        forecasts = [
            choose_forecast(replace(cube, past=past)).values,
            earlier[-4:].mean(axis=0),
            earlier[ages % season == 0][-4:].mean(axis=0),
        ]
        missed += [error(members @ values[target], members @ each) for each in forecasts]
    return missed


def error(actual, forecast):
    """A ratio is judged at its actual denominator."""
    if actual.shape[1] == 1:
        return np.abs(actual - forecast).sum()
    overall = np.full(len(actual), forecast[:, 0].sum() / forecast[:, 1].sum())
    rates = np.divide(*forecast.T, out=overall, where=forecast[:, 1] > 0)
    return np.abs(actual[:, 0] - rates * actual[:, 1]).sum()


@pytest.mark.parametrize(
    "name, columns",
    [
        ("flights", ("one",)),
        ("flights", ("cancelled", "one")),
        ("shop", ("one",)),
        ("shop", ("revenue",)),
        ("traffic", ("value",)),
    ],
)
def test_the_error_is_within_5_percent_of_the_better_plain_mean(data_folder, name, columns):
    expected, *plain = errors(data_folder, name, columns)
    assert expected <= 1.05 * min(plain)


def test_flight_counts_have_under_half_the_error_of_the_last_four_days(data_folder):
    expected, last_four, _ = errors(data_folder, "flights", ("one",))
    assert expected < last_four / 2


def test_a_rise_from_scattered_counts_is_levelled_out_once(data_folder):
    path = data_folder / "tables" / "covid.parquet"
    asked = {"by": "country", "period": "date", "target": "2020-10-23", "reference": "expected"}
    expected = rca.explain(path, "sum(value)", **asked).segment_values().iloc[:, 0]
    assert 35 < expected["Syria"] < 65  # It had 43 to 57 cases a day in the week before.
