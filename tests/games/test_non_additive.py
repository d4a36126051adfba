import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import rca_shapley as rca
from rca_shapley.games.base import walk_by_coalitions
from rca_shapley.query import non_additive

pytestmark = pytest.mark.filterwarnings("ignore::rca_shapley.RcaWarning")


def users(rows):
    return rows.user.nunique()


def identity(value):
    return value


MEASURES = {
    "count(distinct user)": ([users], identity),
    "count(distinct user, y)": ([lambda r: len(r.dropna().groupby(["user", "y"]))], identity),
    "count(distinct user) filter (where y > 0)": ([lambda r: users(r[r.y > 0])], identity),
    "max(x)": ([lambda r: r.x.max()], identity),
    "min(x)": ([lambda r: r.x.min()], identity),
    "max(x) - min(x)": ([lambda r: r.x.max(), lambda r: r.x.min()], lambda a, b: a - b),
    "2 * count(distinct user) + sum(x)": ([users, lambda r: r.x.sum()], lambda a, b: 2 * a + b),
    "median(x)": ([lambda r: r.x.median()], identity),
    "quantile(x, 0.95)": ([lambda r: r.x.quantile(0.95)], identity),
    "quantile(y, 0)": ([lambda r: r.y.min()], identity),
    "sum(x) / count(distinct user)": ([lambda r: r.x.sum(), users], lambda a, b: a / b),
    "max(x) / median(x)": ([lambda r: r.x.max(), lambda r: r.x.median()], lambda a, b: a / b),
}


def make_rows(shape, segments=3):
    rng = np.random.default_rng(len(shape))
    size = 14 if shape == "sparse" else 80
    rows = pd.DataFrame(
        {
            "t": np.arange(size) % 2,
            "g": rng.integers(0, segments, size),
            "user": np.where(rng.random(size) < 0.1, np.nan, rng.integers(0, 25, size)),
            "x": rng.integers(-5, 40, size) + 0.5,
            "y": rng.integers(0, 3, size),
        }
    )
    if shape == "disjoint":
        rows["t"] = rows.g % 2
    return rows


@pytest.mark.parametrize("shape", ["dense", "sparse", "disjoint"])
@pytest.mark.parametrize("measure", MEASURES)
def test_summaries_equal_enumeration_on_raw_rows(measure, shape, on_rows):
    aggregators, formula = MEASURES[measure]
    rows = make_rows(shape, 6 // len(aggregators))
    why = rca.explain(rows, measure, by="g", period="t")
    assert why.exact
    assert why.kind == "non-additive"
    assert_allclose(why.contributions, on_rows(rows, aggregators, formula), atol=1e-11)
    # A sampler whose budget covers every coalition takes the summary path, never the closed form.
    enumerated = rca.explain(rows, measure, by="g", period="t", method="kernel")
    assert_allclose(enumerated.contributions, why.contributions, atol=1e-11)
    cells = rows[rows.t == 1].groupby("g")
    own = {g: formula(*(np.float64(f(cell)) for f in aggregators)) for g, cell in cells}
    assert_allclose(why.segment_values().target[list(own)], list(own.values()))


@pytest.mark.parametrize("players", ["segments", "submeasures"])
@pytest.mark.parametrize("measure", ["max(x) - min(x)", "sum(x) / count(distinct user)"])
def test_other_players(measure, players, on_rows):
    rows = make_rows("dense")
    why = rca.explain(rows, measure, by="g", period="t", players=players)
    assert_allclose(why.contributions, on_rows(rows, *MEASURES[measure], players), atol=1e-11)


@pytest.mark.parametrize("players", ["both", "segments", "submeasures"])
@pytest.mark.parametrize("shape", ["dense", "disjoint"])
def test_walks_equal_their_coalitions(shape, players):
    measure = "a + median(x) * max(x) - min(x) * count(distinct user) / sum(y)"
    why = rca.explain(
        make_rows(shape, 5),
        measure,
        submeasures={"a": ("x", np.std)},
        by="g",
        period="t",
        method="one-step",
    )
    game = why.grouping.cube.game(players=players)
    orders = np.random.default_rng(0).permuted(np.tile(np.arange(game.n_players), (3, 1)), axis=1)
    for part in (orders, orders[:, :2]):
        assert_allclose(game.walk(part), walk_by_coalitions(game, part, game.n_players))


@pytest.mark.parametrize("segments", [64, 130, 700])
def test_the_engine_solves_a_distinct_count_as_the_cells_do(segments):
    rng = np.random.default_rng(0)
    rows = pd.DataFrame(rng.integers(0, [3, segments, 900], (9000, 3)), columns=["t", "g", "user"])
    options = {"by": "g", "period": "t", "previous": 2}
    why = rca.explain(rows, "count(distinct user)", **options)
    in_memory = rca.localize(rows, "count(distinct user)", **options).explanation
    assert_allclose(why.contributions, in_memory.contributions, atol=1e-9)
    assert_allclose(why.segment_values(), in_memory.segment_values())


@pytest.mark.parametrize("measure", ["count(distinct user)", "max(x)"])
def test_closed_forms_need_no_sampling_on_many_segments(measure):
    rng = np.random.default_rng(0)
    rows = pd.DataFrame(
        rng.integers(0, [2, 60, 900, 99999], (3000, 4)), columns=["t", "g", "user", "x"]
    )
    why = rca.explain(rows, measure, by="g", period="t")
    assert (why.method, why.exact, why.evaluations) == ("exact", True, 0)
    sampled = rca.explain(rows, measure, by="g", period="t", method="permutation", budget=40_000)
    allowed = 5 * sampled.stderr + 0.01 * why.contributions.abs().max()
    assert ((sampled.contributions - why.contributions).abs() <= allowed).all(axis=None)


def test_auto_samples_only_when_it_must():
    rows = make_rows("dense", 30)
    why = rca.explain(rows, "median(x)", by="g", period="t")
    assert (why.method, why.exact) == ("permutation", False)
    assert why.stderr.to_numpy().any()


def test_an_unchanged_segment_is_exactly_zero():
    rows = make_rows("dense", 30)
    steady = pd.DataFrame({"t": [0, 0, 1, 1], "g": 99, "user": 1, "x": [3, 90, 90, 3], "y": 0})
    for part in ("median(x)", ("x", np.std)):
        data = pd.concat([rows, steady])
        why = rca.explain(
            data, "m", submeasures={"m": part}, by="g", period="t", method="kernel", budget=100
        )
        assert why.by_segment[99] == 0


def test_python_aggregators(on_rows):
    rows = make_rows("dense")

    def weighted(frame):
        return (frame.x * frame.y).abs().max()

    why = rca.explain(rows, weighted, by="g", period="t")
    assert_allclose(why.contributions, on_rows(rows, [weighted], identity))
    assert list(why.contributions) == ["weighted"]

    parts = {"users": "count(distinct user)", "spread": ("x", np.ptp)}
    why = rca.explain(
        rows, lambda spread, users: spread / users, submeasures=parts, by="g", period="t"
    )
    assert list(why.contributions) == ["spread", "users"]
    assert_allclose(why.contributions, on_rows(rows, [lambda r: np.ptp(r.x), users], np.divide))


def test_expected_shapley_of_a_distinct_count(events):
    why = rca.explain(events, "count(distinct user)", by="g", period="t", previous=3)
    each = [
        rca.explain(events, "count(distinct user)", by="g", period="t", reference=t).contributions
        for t in range(3)
    ]
    assert_allclose(why.contributions, np.mean(each, axis=0))
    assert why.reference_value == pytest.approx(events.groupby("t").user.nunique()[:3].mean())


def test_a_pooled_range_counts_each_id_once(events):
    why = rca.explain(events, "count(distinct user)", by="g", period="t", reference="0..2")
    assert why.reference_value == events[events.t < 3].user.nunique()


def test_too_many_values_are_rounded_within_the_reported_error(monkeypatch):
    rng = np.random.default_rng(0)
    rows = pd.DataFrame({"t": np.arange(20_000) % 2, "g": rng.integers(0, 2, 20_000)})
    rows["x"] = rng.uniform(100, 200, len(rows))
    monkeypatch.setattr(non_additive, "MAX_VALUE_COUNTS", 5000)
    with pytest.warns(rca.RcaWarning, match=r"within 0\.05%"):
        why = rca.explain(rows, "quantile(x, 0.95)", by="g", period="t")
    truth = rows[rows.t == 1].x.quantile(0.95)
    assert not why.exact
    assert why.target_value != truth
    assert why.target_value == pytest.approx(truth, rel=5.1e-4)


def test_the_rule_for_empty_mixes_is_announced():
    with pytest.warns(rca.RcaWarning, match="undefined"):
        rca.explain(make_rows("disjoint"), "max(x)", by="g", period="t")
    assert not rca.explain(make_rows("dense"), "max(x)", by="g", period="t").notes


@pytest.mark.parametrize("method", ["aumann", "riemann"])
def test_path_methods_refuse(method):
    with pytest.raises(rca.RcaError, match=r"non-additive\. Use 'auto'"):
        rca.explain(make_rows("dense"), "median(x)", by="g", period="t", method=method)
