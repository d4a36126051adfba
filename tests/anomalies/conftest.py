"""Histories with a known fault. Their noise is not the scan's own: gamma times Poisson."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import rca_shapley as rca

REGIONS = ["east", "north", "south", "west"]


def make_rows(times, seed=0, *, factor=None, failing=None, mean=600, noise=0.04, season=None):
    """Orders and failures by region and plan. `factor` and `failing` map the rows to arrays."""
    rng = np.random.default_rng(seed)
    levels = [range(len(times)), REGIONS, ["free", "paid"]]
    rows = pd.MultiIndex.from_product(levels, names=["t", "region", "plan"]).to_frame(index=False)
    rows["time"] = times[rows.t]
    means = mean * np.tile(rng.uniform(0.7, 1.3, 8), len(times))
    means *= rng.gamma(noise**-2, noise**2, len(rows)) * (1 if season is None else season[rows.t])
    rows["orders"] = rng.poisson(means * (1 if factor is None else factor(rows)))
    rows["failed"] = rng.binomial(rows.orders, 0.01 if failing is None else failing(rows))
    return rows[rows.orders > 0]


def when(condition, value, otherwise=1.0):
    return lambda rows: np.where(rows.eval(condition), value, otherwise)


def ask(function, rows, measure="sum(orders)", **options):
    return function(rows, measure, by=["region", "plan"], period="time", **options)


def listed(rows, measure="sum(orders)", **options):
    """Each incident as (segment, kind, first period, last period)."""
    found = ask(rca.incidents, rows, measure, **options)
    at = found.timeline.index.get_loc
    return [(str(i.segment), i.kind, at(i.start), at(i.end)) for i in found.incidents]


@pytest.fixture(scope="session")
def shop():
    def days(count, start="2024-01-01"):
        return pd.date_range(start, periods=count)

    def week(times):
        return np.where(times.day_of_week > 4, 0.4, 1.0)

    return SimpleNamespace(rows=make_rows, when=when, ask=ask, listed=listed, days=days, week=week)
