import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import rca_shapley as rca


@pytest.fixture
def samples():
    return Path(__file__).parent / "samples"


@pytest.fixture(autouse=True)
def warnings_are_read_from_notes():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", rca.RcaWarning)
        yield


@pytest.fixture
def over():
    """Explains a column of values, by default all 1, over some periods."""

    def explain(periods, values=1, measure="sum(x)", **options):
        rows = pd.DataFrame({"t": periods, "x": values})
        return rca.explain(rows, measure, by=[], period="t", **options)

    return explain


@pytest.fixture
def shop():
    """Ten weeks of days from a Monday. Each value is unlike any other, and b halves at weekends."""
    days = pd.date_range("2024-01-01", periods=70)
    rows = pd.MultiIndex.from_product([days, list("abc")], names=["t", "g"]).to_frame(index=False)
    noise = np.random.default_rng(0).normal(1000, 10, len(rows))
    return rows.assign(x=noise * np.where((rows.g == "b") & (rows.t.dt.day_of_week > 4), 0.5, 1))
