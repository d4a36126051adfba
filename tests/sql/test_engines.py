"""One suite of measures on every engine, against answers worked out with pandas."""

import duckdb
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from numpy.testing import assert_allclose

import rca_shapley as rca

from .suite import BIG, FRAME, ODD, SUITE, TABLE

pytestmark = pytest.mark.filterwarnings("ignore::rca_shapley.RcaWarning")


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    pq.write_table(TABLE, path := tmp_path_factory.mktemp("engine") / "rows.parquet")
    return path


@pytest.fixture(
    params=[
        *["pandas", "polars", "arrow", "parquet", "duckdb"],
        pytest.param("spark", marks=pytest.mark.spark),
    ],
)
def data(request, stored):
    if request.param == "spark":
        yield request.getfixturevalue("spark").read.parquet(str(stored)).repartition(2).cache()
    elif request.param == "polars":
        import polars as pl

        yield pl.from_arrow(TABLE)
    elif request.param == "duckdb":
        with duckdb.connect() as connection:
            connection.execute("SET TimeZone = 'America/St_Johns'")
            connection.from_arrow(TABLE).create("rows")
            yield connection.table("rows")
    else:
        frame = TABLE.to_pandas(types_mapper={pa.int64(): pd.Int64Dtype()}.get)
        yield {"pandas": frame, "arrow": TABLE, "parquet": stored}[request.param]


@pytest.mark.parametrize("measure", SUITE)
def test_the_suite(data, measure):
    options = {"by": [ODD, "code"], "period": "day", "previous": 2}
    why = rca.explain(data, measure, **options)
    *before, after = (SUITE[measure](rows) for _, rows in FRAME.groupby("day"))
    assert [why.reference_value, why.target_value] == pytest.approx([np.mean(before), after], 1e-11)
    assert list(why.contributions.index.levels[0]) == ["", ODD, "移动", None]
    assert list(why.contributions.index.levels[1]) == [BIG + 1, BIG + 2, None]
    expected = rca.explain(TABLE, measure, **options).contributions
    assert_allclose(why.contributions, expected, atol=1e-11 * abs(after))


@pytest.mark.parametrize(
    ("period", "zone"),
    [("at", "Europe/Berlin"), ("at", None), ("unix", "Asia/Kolkata"), ("wall", None)],
)
def test_time_zones(data, period, zone):
    why = rca.explain(data, "sum(n)", by=[], period=period, grain="day", timezone=zone)
    totals = FRAME.n.groupby(FRAME["at"].dt.tz_convert(zone or "UTC").dt.date).sum()
    assert [why.reference_value, why.target_value] == totals.tolist()[-2:]
    assert why.target_period == str(totals.index[-1])


def test_where_bins_and_chosen_dimensions(data):
    why = rca.explain(data, "sum(n)", period="day", where={ODD: [ODD, None]}, bins={"x": 3})
    kept = FRAME[(FRAME[ODD] == ODD) | FRAME[ODD].isna()]
    assert why.target_value == kept.groupby("day").n.sum().iloc[-1]
    expected = rca.explain(TABLE, "sum(n)", period="day", where={ODD: [ODD, None]}, bins={"x": 3})
    pd.testing.assert_frame_equal(why.contributions, expected.contributions)


def test_localize(data):
    found, expected = (
        rca.localize(source, "avg(x)", by=[ODD, "code"], period="day", search="adtributor")
        for source in (data, TABLE)
    )
    assert found.causes
    assert [c.segment for c in found.causes] == [c.segment for c in expected.causes]
