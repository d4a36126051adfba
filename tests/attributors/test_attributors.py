import math
from decimal import Decimal, getcontext

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import quad_vec

import rca_shapley as rca
from rca_shapley.plugins import get_attributor

AUMANN = [[-18.9198, 12.1504], [-15.0285, 9.0662], [3.6229, -4.5416]]
AUMANN += [[-0.3131, 0.7117], [1.8338, -3.4231], [0.1342, 0.5423]]
EXACT = [[-19.5389, 13.0820], [-15.5203, 9.8303], [3.7415, -5.0506]]
EXACT += [[-0.3233, 0.7853], [1.8938, -3.8014], [0.1386, 0.5985]]


@pytest.fixture
def tables(admissions):
    sides = admissions.set_index("dept").groupby("gender")[["admitted", "applicants"]]
    return sides.get_group("male"), sides.get_group("female")


def random_tables(segments, submeasures, seed=0):
    return np.random.default_rng(seed).uniform(1, 10, (2, segments, submeasures))


def values(*args, **options):
    return rca.attribute(*args, **options).contributions.to_numpy()


@pytest.mark.parametrize(("method", "expected"), [("aumann", AUMANN), ("exact", EXACT)])
def test_berkeley(tables, method, expected):
    why = rca.attribute(*tables, "admitted / applicants", method=method)
    assert_allclose(100 * why.contributions, expected, atol=5e-5)
    assert (why.method, why.exact) == (method, True)
    assert list(why.contributions.index) == list("ABCDEF")
    assert not why.stderr.to_numpy().any()


def test_equal_denominators():
    found = values([[10, 100], [30, 100]], [[40, 150], [20, 50]], "a / b", method="aumann")
    assert_allclose(found, [[0.15, -0.0625], [-0.05, 0.0625]], rtol=1e-14)


@pytest.mark.parametrize("growth", [1e-13, -1e-9, 1e-5, 0.0099, 0.0101, -0.5, 1e6, -0.999999])
def test_ratio_closed_form_keeps_its_digits(growth):
    getcontext().prec = 80
    reference, target = np.array([[10, 100], [30, 100.0]]), np.array([[40, 150], [20, 50.0]])
    target[:, 1] *= 1 + growth
    a0, a1, b0, b1 = (Decimal(x) for x in (40, 60, 200, target[:, 1].sum()))
    log = (b1 / b0).ln()
    slopes = [log / (b1 - b0), -a0 / b0 / b1 - (a1 - a0) / (b1 - b0) ** 2 * (log + b0 / b1 - 1)]
    expected = (target - reference) * np.array(slopes, float)
    assert_allclose(values(reference, target, "a / b"), expected, rtol=1e-11)


@pytest.mark.parametrize(
    ("formula", "gradient"),
    [
        ("a * b * c", lambda a, b, c: [b * c, a * c, a * b]),
        ("a / b * c", lambda a, b, c: [c / b, -a * c / b**2, a / b]),
        ("(a - b) / (b + c)", lambda a, b, c: np.array([b + c, -a - c, b - a]) / (b + c) ** 2),
        (
            "ln(a) + sqrt(b) * power(c, 2)",
            lambda a, b, c: [1 / a, c**2 / 2 / b**0.5, 2 * c * b**0.5],
        ),
        (lambda a, b, c: np.log(a) * b + c, lambda a, b, c: [b / a, np.log(a), 1]),
        (lambda a, b, c: math.log(a) * b + c, lambda a, b, c: [b / a, np.log(a), 1]),
    ],
)
def test_aumann_is_the_path_integral(formula, gradient):
    reference, target = random_tables(4, 3)
    target *= [3, 0.2, 1]
    start, end = reference.sum(axis=0), target.sum(axis=0)
    slopes = quad_vec(lambda t: np.array(gradient(*start + t * (end - start))), 0, 1)[0]
    why = rca.attribute(reference, target, formula)
    assert why.method == "aumann"
    assert_allclose(why.contributions, (target - reference) * slopes, rtol=1e-9)


@pytest.mark.parametrize("formula", ["sqrt(a) * b", "abs(a - 3) * b", "greatest(a, b) + a * b"])
def test_aumann_passes_steep_ends_and_kinks(formula):
    why = rca.attribute([[0, 1], [0, 1]], [[4, 2], [3, 2]], formula, method="aumann")
    assert abs(why.residual) < 1e-9 * abs(why.change)


def test_auto_enumerates_across_a_jump(by_definition):
    reference, target = np.array([[1, 2], [2, 2.0]]), np.array([[4, 3], [3, 1.5]])
    formula = "case when a > 5 then a * b else b end"
    why = rca.attribute(reference, target, formula)

    def value(coalition):
        a, b = np.where(np.isin(range(4), coalition).reshape(2, 2), target, reference).sum(axis=0)
        return a * b if a > 5 else b

    assert why.method == "exact"
    assert_allclose(why.contributions.to_numpy().ravel(), by_definition(value, 4))
    with pytest.raises(rca.RcaError, match="jump"):
        rca.attribute(reference, target, formula, method="aumann")


def test_riemann_is_the_published_sum_and_reports_its_residual(tables):
    residuals = [
        rca.attribute(*tables, "admitted / applicants", method="riemann", budget=steps).residual
        for steps in (100, 1000)
    ]
    assert residuals[0] / residuals[1] == pytest.approx(10, rel=0.01)
    one_step = values([[1, 2]], [[3, 4]], "a / b", method="riemann", budget=1)
    assert_allclose(one_step, [[2 / 4, -2 * 3 / 16]])


def test_one_step_replaces_one_player():
    why = rca.attribute([[1, 4], [1, 4]], [[3, 4], [1, 12]], "a / b", method="one-step")
    assert_allclose(why.contributions, [[0.25, 0], [0, -0.125]])
    assert not why.exact
    assert why.residual == pytest.approx(-0.125)


@pytest.mark.parametrize("method", ["permutation", "kernel"])
def test_samplers_converge_with_honest_errors(tables, method):
    exact = values(*tables, "admitted / applicants", method="exact")
    errors = []
    for budget in (400, 4000):
        runs = [
            rca.attribute(*tables, "admitted / applicants", method=method, budget=budget, seed=seed)
            for seed in range(20)
        ]
        errors.append(np.sqrt(np.mean([(run.contributions - exact) ** 2 for run in runs])))
        claimed = np.sqrt(np.mean([run.stderr**2 for run in runs]))
        assert 0.6 < claimed / errors[-1] < 1.6
        assert all(run.evaluations <= budget and not run.exact for run in runs)
    assert errors[1] < errors[0] / 3


@pytest.mark.parametrize("method", ["exact", "permutation", "kernel"])
def test_agreement_with_shap(method):
    import shap

    reference, target = random_tables(5, 2)
    explainer = shap.KernelExplainer(
        lambda x: x[:, ::2].sum(axis=1) / x[:, 1::2].sum(axis=1), reference.reshape(1, -1)
    )
    expected = explainer.shap_values(target.ravel(), nsamples=1024, l1_reg=False, silent=True)
    budget = {"kernel": 600, "permutation": 40_000}.get(method)
    why = rca.attribute(reference, target, "a / b", method=method, budget=budget)
    errors, stderr = why.contributions.to_numpy().ravel() - expected, why.stderr.to_numpy().ravel()
    assert (np.abs(errors) <= 4 * stderr + 1e-10).all()
    assert stderr.max() < 0.01 * np.abs(expected).max()


@pytest.mark.parametrize("method", ["permutation", "kernel"])
def test_large_games_zero_no_player(method):
    reference, target = random_tables(200, 2)
    found = values(reference, target, "a / b", method=method)
    assert found.all()
    assert_allclose(found, values(reference, target, "a / b"), atol=2e-5)


@pytest.mark.parametrize("method", ["permutation", "kernel"])
def test_seeded_and_global_state_untouched(method):
    reference, target = random_tables(10, 2)
    before = np.random.get_state()[1].copy()  # noqa: NPY002
    first, again, other = (
        values(reference, target, "a / b", method=method, seed=seed) for seed in (1, 1, 2)
    )
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)
    assert np.array_equal(before, np.random.get_state()[1])  # noqa: NPY002


@pytest.mark.parametrize("n", [3, 4, 5, 8])
def test_kernel_works_at_its_smallest_budget(n):
    reference, target = random_tables(n, 2)
    why = rca.attribute(
        reference, target, "a / b", method="kernel", budget=2 * n + 4, players="segments"
    )
    assert why.exact or why.stderr.isna().all(axis=None)
    exact = values(reference, target, "a / b", method="exact", players="segments")
    assert_allclose(why.contributions, exact, atol=0.1 * np.abs(exact).max())


def test_undefined_coalitions_keep_the_reference_value(by_definition):
    reference, target = np.array([[1, 4], [0, 0.0]]), np.array([[0, 0], [3, 4.0]])
    with pytest.warns(rca.RcaWarning, match="undefined"):
        why = rca.attribute(reference, target, "a / b", method="exact", players="segments")
    worths = {(): 0.25, (0,): 0.25, (1,): 0.5, (0, 1): 0.75}
    assert_allclose(why.by_segment, by_definition(worths.get, 2))
    assert "undefined" in why.notes[0]


def test_an_incomplete_attributor_is_caught_at_run_time():
    class Leaky(rca.Attributor):
        def attribute(self, game):
            values = get_attributor("aumann").attribute(game).values
            return rca.Attribution(values * (1 + 1e-7))

    with pytest.raises(rca.RcaError, match="add up to"):
        rca.attribute([[1, 2]], [[3, 4]], "a / b", method=Leaky())


@pytest.mark.parametrize("method", ["aumann", "exact", "permutation", "kernel"])
def test_a_change_near_zero_passes_the_check(method):
    reference = random_tables(6, 2)[0] * 1e9
    why = rca.attribute(reference, reference[::-1], "a / b - 1", method=method)
    assert abs(why.change) < 1e-15
    assert why.contributions.abs().to_numpy().max() > 0.01


def test_frames_align_and_keep_their_order(tables):
    reference, target = tables
    why = rca.attribute(reference.iloc[:0:-1], target[["applicants", "admitted"]], "admitted")
    assert list(why.by_segment.index) == list("FEDCBA")
    assert list(why.by_segment) == [3, 41, -7, 81, -336, 89]
    assert why.segment_values().loc["A"].tolist() == [0, 89]


def test_several_references_average():
    references, target = np.random.default_rng(0).uniform(1, 9, (5, 3, 2)), random_tables(3, 2)[0]
    for formula in ("a / b", "a - 2 * b"):
        each = [values(reference, target, formula) for reference in references]
        why = rca.attribute(references, target, formula)
        assert_allclose(why.contributions, np.mean(each, axis=0))
        assert_allclose(why.spread, np.std(each, axis=0, ddof=1))
        assert_allclose(why.segment_spread, np.sum(each, axis=2).std(axis=0, ddof=1))


def test_letters_keep_their_columns():
    why = rca.attribute([[1, 10]], [[2, 40]], "b / a")
    assert (why.reference_value, why.target_value) == (10, 20)


def test_any_frame_is_read_by_name_or_by_letter(tables):
    import polars as pl

    by_letter = rca.attribute(*tables, "a / b").contributions
    turned = [pl.from_pandas(table[["applicants", "admitted"]]) for table in tables]
    assert_allclose(100 * by_letter, AUMANN, atol=5e-5)
    assert_allclose(values(*turned, "admitted / applicants"), by_letter)


@pytest.mark.parametrize(
    ("reference", "target", "formula", "options", "message"),
    [
        ([[1, 0]], [[1, 2]], "a / b", {}, "zero total denominator"),
        ([[1, -1]], [[1, 2]], "a / b", {}, "pole on the path.*'exact'"),
        ([[1, 1, 2]], [[1, 3, 1]], "a * a / (b - c)", {}, "pole on the path"),
        ([[1, 1]], [[1, 2]], "a / b", {"method": "linear"}, "weighted sum"),
        ([[1, 1]], [[1, 2]], "a / b", {"method": "auman"}, "Did you mean 'aumann'"),
        ([[1, 1]], [[1, 2]], "a / b", {"players": "segment"}, "Did you mean 'segments'"),
        ([[1, 1]], [[2, 2]], "a / b", {"method": "permutation", "budget": 2}, "at least 4"),
        ([[1, 1]], [[2, 2]], "a / b", {"budget": -1}, "budget must be"),
        ([[1, np.nan]], [[1, 2]], "a / b", {}, "nan for 'b' in the segment 0"),
        ([[1, "x"]], [[1, 2]], "a / b", {}, "only numbers"),
        ([[1, 1]], [[1, 2], [1, 2]], "a / b", {}, "same shape"),
        ([[1, 1]], [[1, 2]], "a / b * c", {}, "names 3 sub-measures"),
        (*random_tables(12, 2), "a / b", {"method": "exact"}, "stops at 22.*has 24"),
    ],
)
def test_errors(reference, target, formula, options, message):
    with pytest.raises(rca.RcaError, match=message):
        rca.attribute(reference, target, formula, **options)
