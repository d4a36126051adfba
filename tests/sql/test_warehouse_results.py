"""What happens to a result on its way back gives the direct answer, or an error that names it."""

from pathlib import Path

import duckdb
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import rca_shapley as rca
from rca_shapley.query.partial_aggregates import column_name

BIG = 2**60
ROWS = pa.table(
    {
        "p": [1, 1, 1, 2, 2, 2],
        "g": ["a", None, "a", "a", None, "a"],
        "id": [BIG + 1, None, None, BIG + 1, BIG + 2, BIG + 3],
        "x": [1.0, 2.0, None, 4.0, None, float("nan")],
    }
)
HOURS = pd.DataFrame({"at": pd.date_range("2024-03-01", periods=72, freq="h", tz="UTC"), "n": 1})


def run(rows, measure, zone="UTC", **options):
    with duckdb.connect() as connection:
        connection.execute(f"SET TimeZone = '{zone}'")
        connection.register("events", rows)
        sql = rca.warehouse_query("events", measure, dialect="duckdb", **options)
        return connection.sql(sql).to_arrow_table().to_pandas()


@pytest.mark.parametrize("null", ["\\N", "NULL", ""])
@pytest.mark.parametrize("via", ["file", "pandas"])
@pytest.mark.parametrize("measure", ["count(distinct id)", "sum(x) + max(x) + median(x)"])
def test_null_written_as_text_and_ids_through_pandas(null, via, measure, tmp_path):
    run(ROWS, measure, by="g", period="p").to_csv(
        path := tmp_path / "r.csv", na_rep=null, index=False
    )
    why = rca.explain(path if via == "file" else pd.read_csv(path), measure, period="p")
    direct = rca.explain(ROWS, measure, by="g", period="p")
    assert why.by_segment.to_dict() == pytest.approx(direct.by_segment.to_dict())


def test_the_word_null_stays_a_value_where_the_client_writes_null_otherwise(tmp_path):
    rows = pa.table({"p": [1, 2, 2], "g": ["NULL", "NULL", None]})
    run(rows, "count(*)", by="g", period="p").to_csv(tmp_path / "r.csv", na_rep="\\N", index=False)
    why = rca.explain(tmp_path / "r.csv", "count(*)", period="p")
    assert why.by_segment.to_dict() == {"NULL": 0, None: 1}


def test_a_dimension_rounded_to_floats_is_refused():
    with pytest.raises(rca.RcaError, match="id came back as floats"):
        rca.explain(run(ROWS, "count(*)", by="id", period="p"), "count(*)", period="p")


@pytest.mark.parametrize("operation", ["sum", "max"])
def test_a_total_that_is_nan_is_refused(operation):
    measure = f"{operation}(x)"
    result = run(ROWS, measure, by="g", period="p")
    result.loc[result.p == 2, column_name(operation, measure, 0)] = np.nan
    with pytest.raises(rca.RcaError, match="is NaN"):
        rca.explain(result, measure, period="p")


def test_a_result_knows_its_grain():
    daily = run(HOURS, "sum(n)", by=[], period="at", grain="day")
    why = rca.explain(daily, "sum(n)")
    assert (why.target_period, why.target_value) == ("2024-03-03", 24)
    with pytest.raises(rca.RcaError, match=r"a row for each day.*'hour'"):
        rca.explain(daily, "sum(n)", period="at", grain="hour")
    hourly = run(HOURS, "sum(n)", by=[], period="at", grain="6h")
    assert rca.explain(hourly, "sum(n)", period="at", grain="day").target_value == 24


def test_days_cut_in_another_zone_are_refused():
    daily = run(HOURS, "sum(n)", "America/New_York", by=[], period="at", grain="day")
    with pytest.raises(rca.RcaError, match="another time zone than UTC"):
        rca.explain(daily, "sum(n)", period="at")
    options = {"period": "at", "timezone": "America/New_York", "target": "2024-03-01"}
    assert rca.explain(daily, "sum(n)", **options).reference_value == 5


def test_names_may_be_folded_but_the_measure_and_the_version_must_fit():
    result = run(ROWS, "avg(x)", by="g", period="p").rename(columns=str.upper)
    assert rca.explain(result, "avg(x)", period="p").change == 2.5
    with pytest.raises(rca.RcaError, match="another measure"):
        rca.explain(result, "avg(id)", period="p")
    with pytest.raises(rca.RcaError, match="version 3"):
        rca.explain(result.rename(columns=lambda c: c.replace("V2", "V3")), "avg(x)", period="p")


@pytest.mark.parametrize("version", [1, 2])
def test_a_stored_result_still_opens(version):
    stored = Path(__file__).parent / "samples" / f"warehouse-{version}.csv"
    measure = "sum(x) filter (where x > 1) + count(*) + max(x) + median(x) + count(distinct id)"
    why = rca.explain(stored, measure, by="g", period="t")
    assert (why.reference_value, why.target_value) == (3 + 2 + 3 + 2 + 1, 12 + 2 + 7 + 6 + 2)


class TestVersion1:
    ID = column_name("distinct", "count(distinct id)", 0, 1)
    SUM, COUNT = (column_name(name, f"{name}(x)", 0, 1) for name in ("sum", "count"))

    @pytest.fixture
    def saved(self, tmp_path):
        def save(*lines):
            (path := tmp_path / "result.csv").write_text("\n".join(lines) + "\n")
            return path

        return save

    @pytest.mark.parametrize("null", ["\\N", "NULL"])
    def test_null_as_text_is_no_id(self, saved, null):
        path = saved(f"p,rca_rows,{self.ID}", "1,1,7", "2,1,7", f"2,1,{null}")
        assert rca.explain(path, "count(distinct id)", period="p").change == 0

    def test_ids_turned_to_floats_are_refused(self, saved):
        path = saved(f"p,rca_rows,{self.ID}", f"1,1,{BIG}", f"2,1,{BIG + 1}", "2,1,")
        assert rca.explain(path, "count(distinct id)", period="p").target_value == 1
        with pytest.raises(rca.RcaError, match="came back as floats"):
            rca.explain(pd.read_csv(path), "count(distinct id)", period="p")

    def test_a_nan_sum_is_refused(self, saved):
        path = saved(f"p,rca_rows,{self.SUM},{self.COUNT}", "1,1,5,1", "2,2,NaN,2")
        with pytest.raises(rca.RcaError, match="is NaN"):
            rca.explain(pd.read_csv(path), "avg(x)", period="p")
        with pytest.raises(rca.RcaError, match="is NaN"):
            rca.explain(saved(f"p,rca_rows,{self.SUM}", "1,1,5", "2,2,NaN"), "sum(x)", period="p")

    def test_days_are_not_read_as_hours(self, saved):
        lines = [f"at,rca_rows,{self.SUM}", "2024-03-01 23:59:00,9,5", "2024-03-02 23:58:00,9,7"]
        assert rca.explain(saved(*lines), "sum(x)", period="at", grain="day").change == 2
        with pytest.raises(rca.RcaError, match="one row a day"):
            rca.explain(saved(*lines), "sum(x)", period="at", grain="hour")
        hourly = saved(*lines, "2024-03-02 22:59:00,9,1")
        assert rca.explain(hourly, "sum(x)", period="at", grain="hour").change == 6
