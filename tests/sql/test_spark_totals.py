"""A ROLLUP's own rows are left out on Spark, as they are of a file."""

import pytest

import rca_shapley as rca

pytestmark = pytest.mark.spark

CITIES = [("CA", "Toronto", 312, 340), ("CA", "Ottawa", 207, 181), ("US", "Boston", 954, 603)]


def test_the_rows_of_a_rollup_are_left_out(spark):
    rows = [(p, *city[:2], city[2 + p]) for city in CITIES for p in (0, 1)]
    details = spark.createDataFrame(rows, "p int, country string, city string, x int")
    frame = (
        details.rollup("p", "country", "city").sum("x").toDF(*details.columns).dropna(subset="p")
    )
    question = {"by": ["country", "city"], "period": "p"}
    with pytest.warns(rca.RcaWarning, match="Left out the rows whose city is empty"):
        why = rca.explain(frame, "sum(x)", **question)
    assert (why.reference_value, why.target_value) == (1473, 1124)
    assert rca.explain(frame, "sum(x)", **question, read={"keep_totals": True}).target_value == 3372
