"""No function ignores an argument or a clause."""

import pandas as pd
import pytest
from sqlglot.dialects.duckdb import DuckDB

import rca_shapley as rca
from rca_shapley.measures.measure import build_measure
from rca_shapley.measures.parser import parse, show
from rca_shapley.measures.signatures import FUNCTIONS, SYNONYMS

PARSER = DuckDB.parser_class


def test_every_call_that_is_accepted_keeps_all_its_arguments():
    accepted = set()
    for name in {*PARSER.FUNCTIONS, *PARSER.FUNCTION_PARSERS, *map(str.upper, FUNCTIONS)}:
        for count in range(1, 5):
            arguments = [f"column{n}" for n in range(count)]
            try:
                kept = show(parse(f"{name}({', '.join(arguments)})"))
            except rca.RcaError:
                continue
            accepted.add(name.lower())
            assert all(argument in kept.lower() for argument in arguments), name
    assert accepted >= {*FUNCTIONS, *SYNONYMS} - {"cast", "convert", "mean"}


@pytest.mark.parametrize(
    ("measure", "message"),
    [
        ("quantile(ms, 0.5, w)", "quantile takes 2 arguments; got 3"),
        ("variance(ms, w)", "variance takes 1 argument; got 2"),
        ("sum(log10(ms, 10))", "log10 takes 1 argument"),
        ("count_if(ok, w)", "takes 1 argument"),
        ("round(avg(ms), 1, 2)", "takes 1 or 2 arguments"),
        ("floor(avg(ms), 1)", "takes 1 argument"),
        ("last(ms, true)", "takes 1 argument"),
        ("max()", "got 0"),
        ("count(ms, w)", "give one argument"),
        ("median(distinct ms)", "only count takes DISTINCT"),
        ("quantile(distinct ms, 0.5)", "DISTINCT"),
        ("last(distinct ms)", "DISTINCT"),
        ("last(ms order by w)", "cannot hold"),
        ("first(ms ignore nulls)", "cannot hold"),
        ("avg(ms) over (partition by w)", "cannot hold"),
        ("sum(ms limit 1)", "cannot hold"),
        ("median(ms) within group (order by w)", "cannot hold"),
        ("percentile_cont(0.5, 0.9) within group (order by ms)", "cannot hold"),
        ("percentile_cont(0.9) within group (order by ms desc)", "cannot hold"),
        ("percentile_cont(0.9) within group (order by ms, w)", "cannot hold"),
        ("count(* exclude (w))", "cannot hold"),
        ("count(distinct (a, b), c)", "cannot hold"),
        ("sum(cast(ms as int format '99'))", "cannot hold"),
        ("sum(ceil(ms to day))", "cannot hold"),
        ("sum(ms) between symmetric 2 and 1", "cannot hold"),
        ("count_if(a like 'x' escape '!')", "cannot hold"),
        ("sum(a) filter (where b) filter (where c)", "measure|aggregate"),
        ("hour(max(ts))", "cannot use hour there"),
    ],
)
def test_a_surplus_is_refused(measure, message):
    with pytest.raises(rca.RcaError, match=message):
        build_measure(measure)


@pytest.mark.parametrize(
    ("measure", "value"),
    [
        ("cast(avg(x) as decimal(9, 1))", 1.0),
        ("round(avg(x), 2)", 1.01),
        ("sum(x)::decimal(18, 4) / count(*)", 1.005),
    ],
)
def test_rounding_outside_an_aggregate(measure, value):
    rows = pd.DataFrame({"t": [0, 1], "x": [3, 1.005]})
    assert rca.explain(rows, measure, by=[], period="t").target_value == value
