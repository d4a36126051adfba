"""One suite of measures on every engine, against answers worked out with pandas."""

from datetime import date
from decimal import Decimal

import duckdb
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from numpy.testing import assert_allclose

import rca_shapley as rca

pytestmark = pytest.mark.filterwarnings("ignore::rca_shapley.RcaWarning")

ODD = 'it\'s ${x} \\ `b` "c"; --'
BIG = 2**62


def make_table():
    rng = np.random.default_rng(3)
    size = 400
    x = rng.gamma(2, 10, size).round(1)
    x[rng.random(size) < 0.1] = np.nan
    at = pd.Timestamp("2024-03-30", tz="UTC") + pd.to_timedelta(
        rng.integers(0, 70 * 60, size), "min"
    )
    return pa.table(
        {
            "at": pa.array(at).cast(pa.timestamp("us", "UTC")),
            "wall": pa.array(at.tz_localize(None)).cast(pa.timestamp("us")),
            "day": at.date,
            "unix": at.as_unit("s").astype("int64"),
            ODD: rng.choice(np.array([ODD, "", "移动", None]), size).tolist(),
            "code": pa.array(rng.choice([BIG + 1, BIG + 2], size), mask=rng.random(size) < 0.2),
            "x": pa.array(x, mask=rng.random(size) < 0.1),
            "n": pa.array(rng.integers(0, 4, size), pa.int32()),
            "price": pa.array([Decimal(int(c)) / 100 for c in rng.integers(1, 9999, size)]),
            "bytes": BIG // 8 * rng.integers(1, 9, size),
            "id": BIG + rng.integers(0, 90, size),
            "ok": pa.array(rng.random(size) < 0.7, mask=rng.random(size) < 0.1),
        }
    )


TABLE = make_table()
FRAME = TABLE.to_pandas(types_mapper={pa.int64(): pd.Int64Dtype()}.get).assign(
    price=lambda f: f.price.astype(float), ok=lambda f: f.ok.astype(float)
)
SUITE = {
    "sum(x) - 2 * count(*)": lambda f: f.x.sum() - 2 * len(f),
    "sum(price) / sum(n)": lambda f: f.price.sum() / f.n.sum(),
    "sum(bytes) + sum(bytes * n)": lambda f: (f.bytes.astype(float) * (1 + f.n)).sum(),
    "avg(ok) * avg(price / n)": lambda f: f.ok.mean() * (f.price / f.n)[f.n > 0].mean(),
    "avg(ln(n)) + sum(floor(cast(x as int) / 4) % 3)": lambda f: (
        np.log(f.n[f.n > 0]).mean() + (np.floor(f.x + 0.5) // 4 % 3).sum()
    ),
    "stddev(x) filter (where not ok)": lambda f: f.x[f.ok == 0].std(),
    "count_if(x > 20 and day >= '2024-03-31')": lambda f: (
        (f.x > 20) & (f.day >= date(2024, 3, 31))
    ).sum(),
    "count(distinct id)": lambda f: f.id.nunique(),
    "max(x) - min(price)": lambda f: f.x.max() - f.price.min(),
    "quantile(x, 0.9)": lambda f: f.x.quantile(0.9),
    "sum(price) / count(distinct id)": lambda f: f.price.sum() / f.id.nunique(),
}


@pytest.fixture(
    scope="module",
    params=[
        *["pandas", "polars", "arrow", "parquet", "duckdb"],
        pytest.param("local[2]", marks=pytest.mark.spark),
        pytest.param("local-cluster[2,1,1024]", marks=pytest.mark.spark),
    ],
)
def data(request, tmp_path_factory, start_spark):
    folder = tmp_path_factory.mktemp("engine")
    pq.write_table(TABLE, folder / "rows.parquet")
    if request.param.startswith("local"):
        spark = start_spark(request.param, folder)
        yield spark.read.parquet(str(folder / "rows.parquet")).repartition(2).cache()
        assert not spark.catalog.listTables()
        spark.stop()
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
        yield {"pandas": frame, "arrow": TABLE, "parquet": folder / "rows.parquet"}[request.param]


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
