import duckdb
import numpy as np
import pytest

import rca_shapley as rca

KINDS = {
    "sum(x)": "linear",
    "count(*)": "linear",
    "count(x) - 2 * sum(y) / 4 + 1": "linear",
    "sum(x * y) filter (where g in ('a', 'b') and not ok)": "linear",
    "sum(case when g = 'a' then x when y between 1 and 2 then -1 else 0 end)": "linear",
    "sum(case g when 'a' then 1 else y end) + count_if(x is null)": "linear",
    "sum(coalesce(x, 100)) + sum(greatest(x, 20)) + sum(if(ok, y, 2))": "linear",
    "sum(round(x) % 3) + sum(floor(y / 2)) + sum(abs(x - 20)) + sum(cast(y / 3 as int))": "linear",
    "sum(length(upper(g) || 'x')) + count(*) filter (where g like 'a%' or h = '10')": "linear",
    "avg(x)": "ratio",
    "mean(x) filter (where h >= 20)": "ratio",
    "avg(ok::int)": "ratio",
    "100.0 * sum(y) / nullif(count(*), 0)": "ratio",
    "1 - sum(y) / sum(x)": "ratio",
    "sum(y) / (sum(y) + sum(x))": "ratio",
    "sum(y)::double / count(*)": "ratio",
    "sum(y) / (sum(x) + 1)": "differentiable",
    "sum(x) / sum(y) * count(*)": "differentiable",
    "avg(x) - avg(y)": "differentiable",
    "variance(x)": "differentiable",
    "stddev(x) / avg(x)": "differentiable",
    "stddev_pop(x) + var_pop(y) filter (where ok)": "differentiable",
    "log(sum(x)) + log(2, count(*)) + exp(avg(y)) + power(sum(y), 0.5)": "differentiable",
    "case when sum(y) > 0 and count(*) > 1 then sum(x) / sum(y) end": "differentiable",
    "coalesce(sum(x) / sum(y), 0)": "differentiable",
    "round(avg(x), 1)": "non-additive",
    "count(distinct user)": "non-additive",
    "quantile_cont(x, 0.3) + percentile_cont(0.9) within group (order by x)": "non-additive",
    "max(x) - median(y)": "non-additive",
}


def explain(rows, measure, **options):
    return rca.explain(rows, measure, by="g", period="t", **options)


@pytest.mark.parametrize("measure", KINDS)
def test_values_are_those_of_sql(events, measure):
    expected = duckdb.sql(f"SELECT {measure} FROM events WHERE t >= 2 GROUP BY t ORDER BY t")
    why = explain(events, measure)
    assert why.kind == KINDS[measure]
    assert why.exact
    assert [why.reference_value, why.target_value] == pytest.approx(
        [float(value) for (value,) in expected.fetchall()], rel=1e-11
    )


def test_sub_measures_are_distinct_and_in_formula_order(events):
    why = explain(events, "(SUM(y) - sum( x )) / sum(y) + AVG(x)")
    assert list(why.contributions) == ["sum(y)", "sum(x)", "count(x)"]


def test_conditions_count_as_numbers(events):
    last = events[events.t == 3]
    assert explain(events, "avg(ok)").target_value == pytest.approx(last.ok.mean())
    assert explain(events, "avg(x > 20)").target_value == pytest.approx(
        (last.x.dropna() > 20).mean()
    )


def test_rows_on_which_an_expression_is_undefined_are_skipped(events):
    last = events[(events.t == 3) & (events.y > 0)]
    assert explain(events, "avg(x / y)").target_value == pytest.approx((last.x / last.y).mean())
    assert explain(events, "avg(ln(y))").target_value == pytest.approx(np.log(last.y).mean())


@pytest.mark.parametrize("offset", [1e4, 1e9])
def test_variance_keeps_its_digits_beside_a_large_mean(events, offset):
    plain = explain(events, "stddev(y)")
    shifted = explain(events.assign(y=events.y + offset), "stddev(y)")
    assert shifted.target_value == pytest.approx(events[events.t == 3].y.std(), rel=1e-11)
    np.testing.assert_allclose(shifted.by_segment, plain.by_segment, atol=1e-9)


def test_a_constant_has_no_spread(events):
    why = explain(events.assign(x=0.1), "stddev(x)")
    assert (why.reference_value, why.target_value) == (0, 0)


def test_a_python_formula_is_classified_too(events):
    parts = {"good": "count_if(ok)", "rows": "count(*)"}
    why = explain(events, lambda good, rows: 1 - good / rows, submeasures=parts)
    assert why.kind == "ratio"
    assert why.change == pytest.approx(-explain(events, "avg(ok)").change)


def test_a_python_formula_for_plain_numbers(events):
    parts = {"a": "sum(x)", "b": "sum(y)"}
    why = explain(events, lambda a, b: a / b if b else 0.0, submeasures=parts)
    expected = explain(events, "sum(x) / sum(y)").contributions
    np.testing.assert_allclose(why.contributions, expected, rtol=1e-9)


@pytest.mark.parametrize(
    ("measure", "message"),
    [
        ("sum(users)", "Unknown column 'users'. Did you mean 'user'"),
        ("summ(x)", "Unknown function 'summ'. Did you mean 'sum'"),
        ("sum(length(read_text('a.txt')))", "Unknown function 'read_text'"),
        ("sum(x * random())", "Unknown function"),
        ("sum(x) / (select 1)", "subquery"),
        ("sum(x); drop table t", "second statement"),
        ("drop table t", "measure"),
        ("sum(x) over ()", "cannot hold"),
        ("sum(x) +", "Cannot read"),
        ("sum('x", "Cannot read"),
        ("", "empty"),
        ("1 + 1", "no aggregate"),
        ("x / y", r"outside any aggregate. Write sum\(x\)"),
        ("sum(avg(x))", "cannot hold another"),
        ("sum(distinct x)", "only count takes DISTINCT"),
        ("quantile(x, 95)", "from 0 to 1"),
        ("sum(x) + 'a'", "works on numbers"),
        ("sum(g)", "'g'"),
        ("sum(x) / sum(0 * y)", "undefined in the period 2: a total denominator is zero"),
        ("sum(x) + " * 2000 + "1", "limit is 10,000"),
        ("sum(x) + " * 200 + "1", "100 levels"),
        ("(" * 40 + "sum(x)" + ")" * 40, "30 levels"),
        ("not " * 2000 + "sum(x)", "too deeply"),
        ("sum(" + "ln(" * 20 + "x" + ")" * 21, "too deeply"),
        (lambda a, b: a / b, "needs submeasures="),
        (lambda rows: rows.x, "must return one number"),
        (3, "SQL aggregate expression or a function"),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else None,
)
def test_errors(events, measure, message):
    with pytest.raises(rca.RcaError, match=message):
        explain(events, measure)


def test_measures_at_the_limits_work(events):
    total = explain(events, "sum(x)").change
    assert explain(events, "(" * 29 + "sum(x)" + ")" * 29).change == total
    assert explain(events, " + ".join(["sum(x)"] * 90)).change == pytest.approx(90 * total)
    assert explain(events, f"sum({' + '.join(['x'] * 90)})").change == pytest.approx(90 * total)
