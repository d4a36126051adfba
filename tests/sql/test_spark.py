"""What only Spark can get wrong."""

import unicodedata

import numpy as np
import pandas as pd
import pytest

import rca_shapley as rca
from rca_shapley.sql.spark import SparkTable

pytestmark = [pytest.mark.spark, pytest.mark.filterwarnings("ignore::rca_shapley.RcaWarning")]


def test_summaries_come_back_and_never_rows(spark, monkeypatch):
    rows = spark.range(200_000).selectExpr("id % 2 AS t", "id % 5 AS g", "id % 30011 AS user")
    sizes, query = [], SparkTable.query
    monkeypatch.setattr(
        SparkTable, "query", lambda *args: sizes.append(len(found := query(*args))) or found
    )
    why = rca.explain(rows, "count(distinct user)", by="g", period="t")
    assert (why.exact, why.target_value) == (True, 30011)
    assert max(sizes) < 100
    with pytest.raises(rca.RcaError, match="never collected"):
        rca.explain(rows, len, by="g", period="t")


def test_text_dates_pairs_and_leaf_tables(spark):
    rows = spark.sql(
        "SELECT * FROM VALUES ('2024-01-31', 'a', 1, 4), ('2024-02-01', 'b', 2, 8) "
        "AS t(day, g, predict, real)"
    )
    why = rca.explain(rows, "sum(real)", by="g", period="day", grain="month")
    assert (why.target_period, why.change) == ("2024-02", 4)
    pair = rows.where("g = 'b'"), rows.where("g = 'a'")
    assert rca.explain(pair, "sum(real)", by="g").by_segment.to_dict() == {"a": 4, "b": -8}
    assert rca.explain(rows, by="g").by_segment.to_dict() == {"a": 3, "b": 6}


@pytest.mark.parametrize("names", [("p", "v"), ("column_0", "column_1")])
def test_the_callers_cache_is_used_and_left_alone(spark, names):
    drawn = spark.range(100).selectExpr("id % 2", "java_method('java.lang.Math', 'random')")
    rows = drawn.toDF(*names).cache()
    total = rows.where(f"{names[0]} = 1").selectExpr(f"sum({names[1]})").first()[0]
    numbers = rows.withColumn(names[1], rows[names[1]].cast("double")).cache()
    why = rca.explain(numbers, f"sum({names[1]})", by=[], period=names[0])
    assert why.target_value == pytest.approx(total)
    assert rows.storageLevel.useMemory
    assert numbers.storageLevel.useMemory


def test_names_fields_and_durations_are_read_as_on_duckdb(spark):
    decomposed = unicodedata.normalize("NFD", "Größe ")
    rows = spark.range(1, 3).selectExpr(
        "id AS p",
        f"id AS `{decomposed}`",
        "named_struct('region', 'EU', 'm', named_struct('revenue', 10 * id)) AS geo",
        "make_dt_interval(id, 0, 1, 0.5) AS took",
        "array(id) AS tags",
    )
    measure = 'sum("größe") + sum(geo.m.revenue) + sum(took)'
    why = rca.explain(rows, measure, by="geo.region", period="p")
    assert (why.reference_value, why.by_segment.to_dict()) == (86_471.5, {"EU": 86_411})
    with pytest.raises(rca.RcaError, match="lists or records"):
        rca.explain(rows, "count(*)", by="tags", period="p")


def test_sparks_failures_are_ours(spark):
    rows = spark.range(4).selectExpr("id % 2 AS p", "id AS v")
    failing = rows.selectExpr("p", "if(v > 2, raise_error('a bad row'), v) AS v")
    for data, cause in [
        (failing, "a bad row"),
        ((rows, rows.drop("v")), "Spark could not"),
        ((rows, pd.DataFrame()), "pair"),
        (rows.groupBy("p"), "GroupedData"),
        (spark.readStream.format("rate").load(), "streaming"),
    ]:
        with pytest.raises(rca.RcaError, match=cause):
            rca.explain(data, "sum(v)", by=[], period=None if isinstance(data, tuple) else "p")


@pytest.fixture(scope="module")
def history(tmp_path_factory):
    """Half hours from February to November, without 10 and 11 October."""
    at = pd.date_range("2024-02-01", "2024-11-05", freq="30min", tz="UTC", unit="us")
    rng = np.random.default_rng(0)
    rows = pd.DataFrame({"at": at, "wall": at.tz_localize(None), "day": at.date})
    rows = rows.assign(g=rng.choice(["a", "b"], len(at)), v=rng.poisson(5 + at.day_of_week))
    rows = rows[~rows["at"].between("2024-10-10", "2024-10-12", inclusive="left")]
    rows.to_parquet(path := tmp_path_factory.mktemp("history") / "rows.parquet", index=False)
    return path


NEW_YORK = {"period": "at", "timezone": "America/New_York"}
QUESTIONS = {
    "an offset": {**NEW_YORK, "grain": "day", "target": "2024-11-04", "reference": ["-7d", "-1mo"]},
    "expected": {"period": "day", "target": "2024-11-02", "reference": "expected"},
    "a gap": {"period": "day", "target": "2024-10-08..2024-10-14"},
    "like for like": {"period": "wall", "grain": "month", "like_for_like": True},
    "balances": {"period": "at", "grain": "week", "measure": "last(v) - 2 * first(v)"},
    "calendar": {
        **NEW_YORK,
        "grain": "month",
        "target": "2024-03",
        "by": ["hour(at)", "weekday(wall)"],
        "where": "at < '2024-03-10 03:30' and hour(wall) != 2",
    },
}


@pytest.mark.parametrize("question", QUESTIONS.values(), ids=QUESTIONS)
def test_the_sessions_time_zone_changes_nothing(spark, history, question):
    spark.conf.set("spark.sql.session.timeZone", "America/New_York")
    question = {"measure": "sum(v)", "by": "g"} | question
    why, expected = (
        rca.explain(d, **question) for d in (spark.read.parquet(str(history)), history)
    )
    assert (why.reference_periods, why.notes) == (expected.reference_periods, expected.notes)
    pd.testing.assert_frame_equal(why.contributions, expected.contributions)
