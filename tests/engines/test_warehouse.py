import sqlite3
from pathlib import Path

import duckdb
import numpy as np
import pandas as pd
import pytest
import sqlglot
from numpy.testing import assert_allclose

import rca_shapley as rca

ODD = 'it\'s \\ `b` "c"; --'
WAREHOUSE = ["avg(x) * sum(n)", "stddev(x) filter (where n > 0)", "max(x) - count(distinct id)"]
WAREHOUSE += ["quantile(x, 0.9) / sum(case when kind = 'a' then n else 0 end)"]


@pytest.fixture(scope="module")
def stored():
    rng = np.random.default_rng(0)
    size = 300
    minutes = pd.to_timedelta(rng.integers(0, 72 * 60, size), "min")
    return pd.DataFrame(
        {
            "wall": (pd.Timestamp("2024-03-30") + minutes).as_unit("us"),
            "order": rng.choice(np.array([ODD, "移动", None]), size),
            "kind": rng.choice(["a", "b"], size),
            "x": np.where(rng.random(size) < 0.1, np.nan, rng.gamma(2, 10, size).round(1)),
            "n": rng.integers(0, 4, size),
            "id": rng.integers(0, 90, size),
        }
    )


def check_round_trip(stored, dialect, run):
    periods = {"grain": "day", "reference": ["2024-03-30", "2024-03-31"], "target": "2024-04-01"}
    options = {"by": ["order", "kind"], "period": "wall", **periods}
    for measure in WAREHOUSE:
        result = run(rca.warehouse_query("events", measure, dialect=dialect, **options))
        expected = rca.explain(stored, measure, **options).contributions
        pd.testing.assert_frame_equal(
            rca.explain(result, measure, **options).contributions, expected
        )


def test_warehouse_query_on_duckdb(stored):
    with duckdb.connect() as connection:
        connection.register("events", stored)
        check_round_trip(stored, "duckdb", lambda sql: connection.sql(sql).to_arrow_table())


def test_warehouse_query_on_sqlite(stored):
    connection = sqlite3.connect(":memory:")
    stored.to_sql("events", connection)
    check_round_trip(stored, "sqlite", lambda sql: pd.read_sql(sql, connection))
    connection.close()


@pytest.mark.spark
def test_warehouse_query_on_spark(stored, spark, tmp_path):
    spark.conf.set("spark.sql.session.timeZone", "UTC")
    stored.to_parquet(tmp_path / "events.parquet")
    spark.read.parquet(str(tmp_path / "events.parquet")).createTempView("events")
    check_round_trip(stored, "spark", lambda sql: spark.sql(sql).toArrow())


def test_a_warehouse_result_comes_back_as_a_file_with_folded_names(stored, tmp_path):
    query = rca.warehouse_query("stored", "avg(x)", by="kind", period="n", dialect="duckdb")
    duckdb.sql(query).df().rename(columns=str.upper).to_csv(tmp_path / "result.csv", index=False)
    why = rca.explain(tmp_path / "result.csv", "avg(x)", period="n")
    assert_allclose(
        why.contributions, rca.explain(stored, "avg(x)", by="kind", period="n").contributions
    )
    with pytest.raises(rca.RcaError, match="another measure"):
        rca.explain(tmp_path / "result.csv", "avg(id)", period="n")


@pytest.mark.parametrize("dialect", ["bigquery", "snowflake", "postgres", "mysql", "trino", "tsql"])
def test_text_stays_text_in_other_dialects(dialect):
    query = rca.warehouse_query(
        "t", "sum(x)", by="a; --", period="p", where={"k": ODD}, dialect=dialect
    )
    (tree,) = sqlglot.parse(query, dialect)
    assert [node.this for node in tree.find_all(sqlglot.exp.Literal)] == [ODD]
    assert "a; --" in {column.name for column in tree.find_all(sqlglot.exp.Column)}


def test_a_stored_result_of_format_1_still_opens():
    stored = Path(__file__).parent / "samples" / "warehouse-1.csv"
    measure = "sum(x) filter (where x > 1) + count(*) + max(x) + median(x) + count(distinct id)"
    why = rca.explain(stored, measure, by="g", period="t")
    assert (why.reference_value, why.target_value) == (3 + 2 + 3 + 2 + 1, 12 + 2 + 7 + 6 + 2)
