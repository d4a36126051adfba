import pytest

import rca_shapley as rca
from rca_shapley.engines.spark import SparkTable

pytestmark = pytest.mark.spark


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
