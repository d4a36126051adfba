"""`where` as a condition, and derived dimensions, against pandas."""

import numpy as np
import pandas as pd
import pytest

import rca_shapley as rca
from rca_shapley.query.request import read_where


@pytest.fixture(scope="module")
def trips():
    rng, size = np.random.default_rng(3), 400
    hours = pd.to_timedelta(rng.integers(0, 60 * 24, size), unit="h")
    rows = pd.DataFrame(
        {
            "ts": pd.Timestamp("2024-01-01") + hours,
            "line": rng.choice(["UA", "R and D", "km", "a>b"], size),
            "km": rng.integers(1, 2000, size),
            "toll": rng.integers(1, 2000, size),
            "geo.zone": rng.choice(["n", "s"], size),
            "max(age)": rng.choice([1, 2], size),
            "late": rng.random(size) < 0.3,
        }
    )
    return rows.assign(month=rows.ts.dt.month)


def explain(rows, **options):
    return rca.explain(rows, "sum(km)", **{"by": [], "period": "month", **options})


@pytest.mark.parametrize(
    ("where", "kept"),
    [
        ("line != 'UA' and km > 1000", lambda r: (r.line != "UA") & (r.km > 1000)),
        ("line='UA'", lambda r: r.line == "UA"),
        ("line='UA' or late", lambda r: (r.line == "UA") | r.late),
        ("km>=1000", lambda r: r.km >= 1000),
        ("km > toll", lambda r: r.km > r.toll),
        ("not late", lambda r: ~r.late),
        ("line not like 'U%'", lambda r: r.line != "UA"),
        ("geo.zone = 'n'", lambda r: r["geo.zone"] == "n"),
        ("weekday(ts) in ('Sat', 7)", lambda r: r.ts.dt.day_of_week >= 5),
        ("weekday(ts)=Sat", lambda r: r.ts.dt.day_of_week == 5),
        ("line=R and D", lambda r: r.line == "R and D"),
        ("line=km", lambda r: r.line == "km"),
        ("line=a>b", lambda r: r.line == "a>b"),
        ("line=UA&geo.zone=s", lambda r: (r.line == "UA") & (r["geo.zone"] == "s")),
        (
            ["line=UA", {"line": "km"}, "km < 500 or late"],
            lambda r: r.line.isin(["UA", "km"]) & ((r.km < 500) | r.late),
        ),
    ],
)
def test_where_keeps_the_rows_that_pandas_keeps(trips, where, kept):
    why = explain(trips, where=where)
    expected = trips[kept(trips)].groupby("month").km.sum()
    assert [why.reference_value, why.target_value] == list(expected)


def test_the_result_says_what_was_kept(trips):
    why = explain(trips, where=[{"line": ["UA", "km"]}, "km > 9"])
    assert why.where == "(line=UA or line=km) and km > 9"
    assert explain(trips).where is None


@pytest.mark.parametrize(
    ("text", "is_sql"),
    [
        ("region=EU", False),
        ("Order Date=2024-05-01", False),
        ("age=65 or more", False),
        ("a=1 and b=2", True),
        ("a is null or b=2", True),
        ("a!=1", True),
        ("not a=1", True),
        ("a==1", True),
        ("a='x'", True),
    ],
)
def test_a_text_is_read_without_the_table_too(text, is_sql):
    where = read_where(text)
    assert (bool(where.conditions), bool(where.terms)) == (is_sql, not is_sql)


@pytest.mark.parametrize(
    ("by", "name", "key"),
    [
        ("weekday(ts)", "weekday(ts)", lambda r: r.ts.dt.day_name()),
        ("hour(ts) as h", "h", lambda r: r.ts.dt.hour),
        ("km > 1000 as long", "long", lambda r: r.km > 1000),
        ("floor(km / 500)", "floor(km / 500)", lambda r: r.km // 500),
        ("substring(line, 1, 1)", "substring(line, 1, 1)", lambda r: r.line.str[0]),
        ("geo.zone as zone", "zone", lambda r: r["geo.zone"]),
        ("max(age)", "max(age)", lambda r: r["max(age)"]),
    ],
)
def test_a_derived_dimension_splits_as_pandas_does(trips, by, name, key):
    why = explain(trips, by=by)
    pivot = trips.groupby([key(trips), "month"]).km.sum().unstack(fill_value=0)
    assert why.by == (name,)
    assert why.by_segment.to_dict() == (pivot[2] - pivot[1]).to_dict()


def test_a_derived_segment_can_be_drilled_into(trips):
    by = ["weekday(ts) as dow", "line"]
    whole = explain(trips, by=by).by_segment
    assert explain(trips, by=by, where="dow=Friday").change == whole["Friday"].sum()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"where": "km > (select 1)"}, "A condition cannot hold a subquery"),
        ({"where": "km > 1; drop table t"}, "second statement"),
        ({"where": "length(read_text('a.txt')) > 0"}, "Unknown function 'read_text'"),
        ({"where": "sum(km) > 1"}, "about one row"),
        ({"where": "km > 1 toll"}, "cannot hold"),
        ({"where": "km >"}, "Cannot read the condition"),
        ({"where": "lines=New York City"}, "Unknown column 'lines'"),
        ({"where": "kms > 1"}, "Unknown column 'kms'"),
        ({"where": "line=AU"}, "Unknown value of line"),
        ({"where": "weekday(ts) in (0, 6)"}, "7 for Sunday"),
        ({"where": "line!=UA"}, "single quotes: 'UA'"),
        ({"where": "line"}, "got only 'line'"),
        ({"where": 3}, "where is a SQL condition"),
        ({"by": "getenv('HOME')"}, "Unknown function"),
        ({"by": "dayofweek(ts)"}, "For times use: .*weekday"),
        ({"by": "sum(km)"}, "about one row"),
        ({"by": "abs(1)"}, "uses no column"),
        ({"by": "lines"}, "Did you mean 'line'"),
        ({"by": ["line", "hour(ts) as line"]}, "named twice"),
    ],
)
def test_mistakes(trips, options, message):
    with pytest.raises(rca.RcaError, match=message):
        explain(trips, **options)
