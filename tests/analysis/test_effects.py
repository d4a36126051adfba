"""Effects and factors against independent truth, and under changes that must not move them."""

import pickle
from itertools import permutations

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import rca_shapley as rca
from rca_adapters import leaf_shares

SCALE_FREE = [
    "avg(x)",
    "sum(x) / sum(n)",
    "sum(x) / sum(n) - sum(y) / count(*)",
    "sqrt(sum(x * x) / count(*))",
    "var_pop(x)",
    "avg(x) * avg(y)",
    "max(x) / avg(n)",
]
# Their value moves a little when every row is repeated.
NEARLY_SCALE_FREE = ["stddev(x)", "median(x)", "quantile(x, 0.9)", "median(x) - avg(y)"]
VOLUMES = ["sum(x)", "count(distinct n)", "sum(x) / count(distinct n)", "max(x)"]


def events(seed, size=240):
    """Rows with zeros and negative values, in which one segment is new and one is gone."""
    random = np.random.default_rng(seed)
    rows = pd.DataFrame(
        {
            "t": random.integers(0, 2, size),
            "g": random.choice(list("abcd"), size, p=[0.4, 0.3, 0.2, 0.1]),
            "h": random.choice(list("uv"), size),
            "x": random.normal(3, 4, size).round(2) * (random.random(size) < 0.8),
            "y": random.integers(-3, 9, size),
            "n": random.integers(0, 30, size),
        }
    )
    rows.loc[(rows.g == "d") & (rows.t == 1), "g"] = "e"
    return rows.assign(x=rows.x + 5 * (rows.t == 1) * (rows.g == "a"))


def explain(rows, measure, by="g", **options):
    return rca.explain(rows, measure, by=by, period="t", **options)


def grown(rows, times):
    return pd.concat([rows, *[rows[rows.t == 1]] * (times - 1)])


@pytest.mark.parametrize("method", ["auto", "exact", "permutation", "kernel"])
@pytest.mark.parametrize("measure", SCALE_FREE)
def test_growth_alike_everywhere_moves_no_effect(measure, method):
    rows = events(1)
    options = {"method": method, "players": "segments" if method == "exact" else "both"}
    plain, tripled = (explain(each, measure, **options) for each in (rows, grown(rows, 3)))
    assert plain.effects.sum() == pytest.approx(plain.change)
    assert_allclose(tripled.effects, plain.effects, atol=1e-9)


@pytest.mark.parametrize("measure", NEARLY_SCALE_FREE)
def test_growth_barely_moves_the_effects_on_a_spread_or_a_quantile(measure):
    rows = events(2, size=2000)
    plain, tripled = explain(rows, measure), explain(grown(rows, 3), measure)
    assert tripled.effects.sum() == pytest.approx(tripled.change)
    assert_allclose(tripled.effects, plain.effects, atol=0.03 * abs(plain.change))
    assert not np.allclose(tripled.by_segment, plain.by_segment, atol=0.05 * abs(plain.change))


@pytest.mark.parametrize("growth", [0.5, 2])
@pytest.mark.parametrize("measure", ["avg(x)", "stddev(x)", "median(x)", "quantile(x, 0.9)"])
def test_only_the_segment_that_changed_has_an_effect(measure, growth):
    values = {"a": np.linspace(0, 60, 200), "b": np.linspace(-20, 20, 200), "c": np.arange(200) / 4}
    before = pd.DataFrame(values).melt(var_name="g", value_name="x").assign(t=0)
    after = before.assign(t=1, x=before.x.mask(before.g == "c", before.x * 1.6))
    why = explain(pd.concat([before] * 2 + [after] * int(2 * growth)), measure)
    assert why.effects["c"] / why.change == pytest.approx(1, abs=0.02)


@pytest.mark.parametrize("measure", ["stddev(x)", "var_pop(x)", "median(x)", "avg(x)"])
def test_a_constant_added_to_the_values_moves_no_effect(measure):
    rows = grown(events(3), 2)
    shifted = explain(rows.assign(x=rows.x + 1000), measure)
    assert_allclose(shifted.effects, explain(rows, measure).effects, atol=1e-6)


@pytest.mark.parametrize("measure", SCALE_FREE + NEARLY_SCALE_FREE + VOLUMES)
def test_effects_add_up_and_follow_renamed_segments(measure):
    rows, names = grown(events(4), 2), dict(zip("abcde", "zyxwv", strict=True))
    why, renamed = explain(rows, measure), explain(rows.assign(g=rows.g.map(names)), measure)
    assert why.effects.sum() == pytest.approx(why.change)
    tolerance = 1e-9 if why.exact else 0.02
    assert_allclose(renamed.effects[why.effects.index.map(names)], why.effects, atol=tolerance)


@pytest.mark.parametrize("measure", [*SCALE_FREE[:-1], "sum(x)", "count(*) * avg(x)"])
def test_another_dimension_moves_no_effect(measure):
    rows = grown(events(5), 2)
    finer, why = explain(rows, measure, ["h", "g"]).rollup("g"), explain(rows, measure)
    assert_allclose(finer.effects, why.effects, atol=1e-9)
    assert_allclose(finer.factor_effects, why.factor_effects, atol=1e-9)


@pytest.mark.parametrize("method", ["auto", "exact", "permutation", "one-step", "rate-mix"])
def test_a_ratios_effect_is_rate_plus_mix(method):
    why = explain(events(6), "sum(x) / sum(n)", method=method)
    assert_allclose(why.effects, why.rate_mix().sum(axis=1))


def test_each_of_two_ratios_is_scaled_by_its_own_traffic():
    before = np.array([[10, 100, 5, 50], [40, 100, 30, 50]])
    after = before * [3, 3, 1, 1] + [[0, 0, 10, 0], [0, 0, 0, 0]]
    assert_allclose(rca.attribute(before, after, "a / b - c / d").effects, [-0.1, 0], atol=1e-12)


def test_effects_are_the_mean_over_references():
    rows = events(7, size=600).assign(t=np.random.default_rng(0).choice(3, 600, p=[0.2, 0.3, 0.5]))
    for measure in ("avg(x)", "median(x)", "count(*) * avg(x)"):
        both = explain(rows, measure, previous=2)
        first, second = (explain(rows, measure, reference=t) for t in (0, 1))
        assert_allclose(both.effects, (first.effects + second.effects) / 2)
        assert_allclose(both.by_factor, (first.by_factor + second.by_factor) / 2)


def test_a_note_says_when_growth_cannot_be_taken_out():
    rows = events(8)
    rows = pd.concat([rows, rows[rows.t == 1].assign(n=lambda each: each.n + 100)])
    assert "cannot be scaled" in explain(rows, "sum(x) / count(distinct n)").notes[-1]
    for measure in ("sum(x)", "count(distinct n)", "median(x)", "stddev(x)"):
        assert not any("scaled" in note for note in explain(rows, measure).notes)


def test_a_capped_sum_is_not_taken_for_a_ratio():
    why = rca.attribute([[1, 1], [1, 1]], [[1, 1], [5, 5]], "least(a + b, 100)")
    assert_allclose(why.effects, [0, 8], atol=1e-9)


def test_rate_mix_serves_a_pipeline():
    leaves = pd.DataFrame({"predict_a": [120, 50, 10], "real_a": [130, 65, 13]})
    shares = leaf_shares(leaves.assign(predict_b=1000, real_b=1300), method="rate-mix")
    assert_allclose(shares, [1, 0, 0], atol=1e-12)


def shapley_of_product(before, after):
    values = np.zeros(len(before))
    orders = list(permutations(range(len(before))))
    for order in orders:
        now = np.array(before, float)
        for player in order:
            values[player] -= now.prod()
            now[player] = after[player]
            values[player] += now.prod()
    return values / len(orders)


@pytest.mark.parametrize(
    "factors",
    [
        ["count(*)", "avg(x)"],
        ["count(*)", "avg(n)", "sum(y) / sum(n)", "sum(x) / sum(y)"],
        ["count(distinct n)", "count(*) / count(distinct n)", "avg(x)"],
        ["count(*)", "median(x)"],
        ["stddev(x)", "sum(n)"],
    ],
)
def test_each_factor_gets_its_shapley_value(factors):
    rows = grown(events(9), 2)
    why = explain(rows, " * ".join(f"({factor})" for factor in factors))
    alone = [explain(rows, factor) for factor in factors]
    expected = shapley_of_product(
        [e.reference_value for e in alone], [e.target_value for e in alone]
    )
    assert_allclose(why.by_factor, expected, atol=1e-9)
    assert list(why.by_factor.index.str.lower()) == factors
    last = alone[-1]
    assert_allclose(why.factor_effects.iloc[:, -1], last.effects * expected[-1] / last.change)
    assert_allclose(pickle.loads(pickle.dumps(why)).by_factor, why.by_factor)


def test_a_measure_that_is_no_product_is_its_own_factor():
    why = explain(events(0), "avg(x)")
    assert why.by_factor.to_dict() == {"avg(x)": pytest.approx(why.change)}
    with pytest.raises(rca.RcaError, match="A bridge needs"):
        why.bridge()
