"""Names for a measure and its parts, and the factors of a product."""

import math

import numpy as np
import pytest

import rca_shapley as rca
from rca_shapley.measures.measure import build_measure, formula_of_totals

FUNNEL = {"visits": "sum(v)", "conversion": "sum(o) / visits", "basket": "sum(r) / sum(o)"}


@pytest.mark.parametrize(
    ("measure", "parts", "names"),
    [
        ("count(*) * avg(v)", None, ["count(*)", "avg(v)"]),
        ("sum(v) * sum(o) / sum(v) * avg(r)", None, ["sum(v)", "sum(o) / sum(v)", "avg(r)"]),
        ("(sum(a) * (1 - avg(b))) as kept", None, ["sum(a)", "1 - avg(b)"]),
        (
            "COUNT(DISTINCT u) * AVG(v) FILTER (WHERE ok)",
            None,
            ["count(distinct u)", "avg(v) filter (where ok)"],
        ),
        ("2 * sum(a) * avg(b) / 3", None, ["2 * sum(a)", "avg(b) / 3"]),
        ("sum(a) * (avg(b) * avg(c))", None, ["sum(a)", "avg(b) * avg(c)"]),
        ("avg(r) * sum(a) * avg(r)", None, ["avg(r) * avg(r)", "sum(a)"]),
        ('(sum(v) as visits) * (sum(o) / visits as "per visit")', None, ["visits", "per visit"]),
        ("visits * conversion * basket", FUNNEL, list(FUNNEL)),
        ("orders", {**FUNNEL, "orders": "visits * conversion"}, ["visits", "conversion"]),
        (lambda visits, conversion, basket: visits * conversion * basket, FUNNEL, list(FUNNEL)),
        (lambda visits, basket: (visits + 1) * (1 - basket), FUNNEL, ["visits + 1", "1 - basket"]),
    ],
)
def test_the_factors_multiply_to_the_measure(measure, parts, names):
    formula = build_measure(measure, parts).formula
    totals = np.random.default_rng(0).uniform(1, 9, (5, len(formula.names)))
    assert [factor.name for factor in formula.factors] == names
    product = np.prod([factor.formula(totals) for factor in formula.factors], axis=0)
    np.testing.assert_allclose(product, formula(totals))


@pytest.mark.parametrize(
    "measure",
    [
        "100 * sum(a) / sum(b)",
        "sum(a) * avg(b) + 1",
        "sum(a * b)",
        "sum(a) * sum(a)",
        lambda visits, basket: visits * basket if visits > 3 else 0.0,
        lambda visits, basket: math.log(visits * basket),
    ],
)
def test_what_is_no_product_has_no_factors(measure):
    assert build_measure(measure, FUNNEL).formula.factors == ()


def test_a_formula_of_totals_has_factors_and_a_name():
    formula = formula_of_totals("units * (revenue / units as price) as sales")
    assert formula.name == "sales"
    assert [factor.name for factor in formula.factors] == ["units", "price"]
    assert formula.factors[1].formula(np.array([4.0, 10.0])) == 2.5


@pytest.mark.parametrize("text", ["sum(x)  AS total", "sum(x) total", 'sum(x) as "total";'])
def test_a_name_is_no_part_of_the_text(text):
    formula = build_measure(text).formula
    assert (formula.text, formula.name) == ("sum(x)", "total")


@pytest.mark.parametrize(
    "measure",
    ["rows * mean", lambda rows, mean: rows * mean, lambda rows, mean: math.fsum([rows * mean])],
)
def test_a_part_may_be_a_ratio(events, measure):
    parts = {"rows": "count(*)", "mean": "sum(y) / count(*)"}
    why = rca.explain(events, measure, submeasures=parts, by="g", period="t")
    assert list(why.contributions) == ["rows", "sum(y)"]
    assert [why.reference_value, why.target_value] == pytest.approx(
        list(events.groupby("t").y.sum()[2:])
    )


def test_a_function_of_a_rounded_part(events):
    parts = {"mean": "round(avg(x))"}
    why = rca.explain(events, lambda mean: math.sqrt(mean), submeasures=parts, by=[], period="t")
    assert why.target_value == pytest.approx(math.sqrt(round(events[events.t == 3].x.mean())))


@pytest.mark.parametrize(
    ("measure", "parts", "message"),
    [
        ("a", {"a": "b * 2", "b": "a / count(*)"}, "a uses b uses a"),
        ("a", {"a": "a"}, r"Write sum\(a\)"),
        ("visit * 2", FUNNEL, "Did you mean 'visits'"),
        ("(sum(a) as n) * (sum(b) as n)", None, "Two parts of the measure are named 'n'"),
        ("sum((a as n))", None, "cannot hold"),
        ("a", {"a": 3}, "must be SQL"),
        ("a", ["sum(a)"], "maps each name"),
        ("p0", {f"p{n}": f"p{n + 1} + p{n + 1}" for n in range(20)} | {"p20": "sum(a)"}, "deeply"),
    ],
)
def test_faulty_parts(measure, parts, message):
    with pytest.raises(rca.RcaError, match=message):
        build_measure(measure, parts)


@pytest.mark.parametrize(
    ("measure", "bundles"),
    [
        ("sum(y) + stddev(x) filter (where ok)", {"stddev(x) filter (where ok)": (1, 2, 3)}),
        ("stddev(x) / avg(x)", {"moments(x)": (0, 1, 2)}),
        ("variance(x) - variance(y)", {"variance(x)": (0, 1, 2), "variance(y)": (3, 4, 5)}),
        ("avg(x)", {}),
    ],
)
def test_the_sums_of_a_spread_are_bundled(measure, bundles):
    assert build_measure(measure).formula.bundles == bundles
