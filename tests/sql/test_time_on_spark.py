"""Spark's session zone changes no answer."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import rca_shapley as rca

pytestmark = [pytest.mark.spark, pytest.mark.filterwarnings("ignore::rca_shapley.RcaWarning")]

NEW_YORK = {"timezone": "America/New_York"}


@pytest.fixture
def both(spark, tmp_path):
    """A year of half hours as a file, and as a DataFrame in a session whose clocks change."""
    instants = pd.date_range("2024-01-01", "2024-11-20 09:00", freq="30min", tz="UTC", unit="us")
    rows = pd.DataFrame(
        {
            "instant": instants,
            "wall": instants.tz_localize(None),
            "day": instants.date,
            "unix": instants.as_unit("ms").asi8,
            "year": instants.year,
            "month": instants.month,
            "g": np.resize(["a", "b", "c"], len(instants)),
            "x": np.random.default_rng(0).random(len(instants)),
        }
    )
    rows.to_parquet(tmp_path / "a.parquet")
    spark.conf.set("spark.sql.session.timeZone", "America/New_York")
    return tmp_path / "a.parquet", spark.read.parquet(str(tmp_path / "a.parquet"))


@pytest.mark.parametrize(
    ("period", "measure", "options"),
    [
        ("instant", "sum(x)", {"grain": "hour", "target": "2024-11-03 06:00"}),
        ("instant", "sum(x)", {"grain": "day", "target": "2024-07-10"}),
        ("instant", "sum(x)", {"grain": "day", "target": "2024-11-04", **NEW_YORK}),
        ("wall", "sum(x)", {"grain": "hour", "target": "2024-03-10 03:00"}),
        ("wall", "avg(x)", {"grain": "day"}),
        ("unix", "sum(x)", {"target": "2024-11-03", "reference": "-7d", **NEW_YORK}),
        ("day", "last(x) - first(x)", {"grain": "week"}),
        ("day", "count(distinct x)", {"target": "2024-03-01"}),
        (["year", "month"], "sum(x)", {}),
    ],
)
def test_spark_gives_what_duckdb_gives(both, period, measure, options):
    expected, found = (rca.localize(d, measure, by="g", period=period, **options) for d in both)
    assert found.cube.past.labels == expected.cube.past.labels
    assert_allclose(found.cube.past.values, expected.cube.past.values)
    assert_allclose(found.cube.reference, expected.cube.reference)
    assert_allclose(found.cube.target, expected.cube.target)
