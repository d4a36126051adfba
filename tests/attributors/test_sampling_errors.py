"""Stated sampling errors against the errors that are really made, and the check of the total."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import rca_shapley as rca
from rca_shapley.attributors.base import run_attributor
from rca_shapley.attributors.exact import Exact
from rca_shapley.attributors.kernel import Kernel
from rca_shapley.attributors.permutation import Permutation
from rca_shapley.games.additive import AdditiveGame
from rca_shapley.measures.formula import Ratio

pytestmark = pytest.mark.filterwarnings("ignore::rca_shapley.RcaWarning")

PLAYERS = 18


class Tabulated(rca.Game):
    """A game with every coalition's value looked up, which makes many runs cheap."""

    def __init__(self, value):
        self.n_players, self.bits = PLAYERS, 1 << np.arange(PLAYERS)
        self.table = value(np.arange(1 << PLAYERS)[:, None] & self.bits > 0)
        self.truth = Exact().attribute(self).values

    def __call__(self, coalitions):
        return self.table[coalitions @ self.bits]

    def walk(self, orders):
        return self.table[np.cumsum(self.bits[orders], axis=1)]


@pytest.fixture(scope="module")
def games():
    rng = np.random.default_rng(0)
    traffic = rng.lognormal(5, 1.5, 9) * rng.uniform(0.3, 3, (2, 9))
    skewed = np.stack([traffic * rng.uniform(0.05, 0.5, (2, 9)), traffic], axis=2)
    votes = rng.lognormal(0, 1.5, PLAYERS)
    values = {
        "even ratio": AdditiveGame(*rng.uniform(1, 10, (2, 9, 2)), Ratio("ab")),
        "skewed ratio": AdditiveGame(*skewed, Ratio("ab")),
        # Like a median of whole numbers: a small player tips it in very few orders.
        "one step": lambda coalitions: 1.0 * (coalitions @ votes > 0.4 * votes.sum()),
    }
    return {name: Tabulated(value) for name, value in values.items()}


def errors_and_claims(game, sampler, budget, runs=60):
    results = [sampler(budget=budget, seed=seed).attribute(game) for seed in range(runs)]
    errors = np.array([each.values - game.truth for each in results])
    return errors, np.array([each.stderr for each in results])


@pytest.mark.parametrize("game", ["even ratio", "skewed ratio", "one step"])
@pytest.mark.parametrize(
    ("sampler", "least"), [(Permutation, 32 * PLAYERS), (Kernel, 4 * PLAYERS + 30)]
)
def test_intervals_cover_the_truth_or_are_unknown(games, game, sampler, least):
    for budget in (40, 80, least - 1):
        assert np.isnan(errors_and_claims(games[game], sampler, budget, runs=1)[1]).all()
    for budget in (least, 2 * least, 8 * least):
        errors, claimed = errors_and_claims(games[game], sampler, budget)
        assert np.mean(np.abs(errors) <= 1.96 * claimed) >= 0.9, budget


@pytest.mark.parametrize(
    ("sampler", "budget", "most"),
    [(Permutation, 9000, 1.2), (Kernel, 2000, 1.2), (Kernel, 110, 1.6)],
)
def test_errors_are_neither_too_small_nor_padded(games, sampler, budget, most):
    errors, claimed = errors_and_claims(games["even ratio"], sampler, budget)
    assert 0.95 < np.sqrt(np.mean(claimed**2) / np.mean(errors**2)) < most


def test_an_unchanged_player_has_no_error_even_when_the_others_are_unknown():
    reference, target = np.random.default_rng(0).uniform(1, 10, (2, 5, 2))
    target[0] = reference[0]
    why = rca.attribute(reference, target, "a / b", method="permutation", budget=40)
    assert why.stderr.iloc[0].tolist() == [0, 0]
    assert why.stderr.iloc[1:].isna().all(axis=None)


def test_repeating_a_reference_leaves_the_errors_as_they_are():
    reference, target = np.random.default_rng(0).uniform(1, 10, (2, 5, 2))
    once, thrice = (
        rca.attribute(each, target, "a / b", method="permutation").stderr
        for each in (reference, np.stack([reference] * 3))
    )
    assert once.to_numpy().all()
    assert_allclose(thrice, once)


def test_rolled_up_errors_add_in_squares():
    rows = pd.MultiIndex.from_product([[0, 1], [*"abc"], [*"xy"]], names=[*"tgh"]).to_frame()
    rows[["ok", "n"]] = np.random.default_rng(0).uniform(1, 10, (len(rows), 2))
    options = {"by": ["g", "h"], "period": "t", "method": "permutation"}
    why = rca.explain(rows.reset_index(drop=True), "sum(ok) / sum(n)", **options)
    assert why.stderr.to_numpy().all()
    assert_allclose(why.rollup("g").stderr, (why.stderr**2).groupby(level="g").sum() ** 0.5)


@pytest.mark.parametrize("attributor", [Permutation(), Exact()])
def test_a_player_wrongly_dropped_is_caught(attributor):
    class Forgetful(AdditiveGame):
        def active(self):
            return super().active()[1:]

    game = Forgetful(*np.random.default_rng(0).uniform(1, 10, (2, 3, 2)), Ratio("ab"))
    with pytest.raises(rca.RcaError, match="add up to"):
        run_attributor(attributor, game)


@pytest.mark.parametrize("method", ["permutation", "exact"])
@pytest.mark.parametrize("measure", ["floor(sum(x))", "floor(sum(x)) + max(g)", "stddev(x)"])
def test_rounding_at_the_target_does_not_trip_the_check(measure, method):
    rows = pd.DataFrame({"t": [0] * 10 + [1] * 10, "g": np.arange(20) % 10, "x": 0.3})
    rows.loc[:9, "x"] = np.random.default_rng(0).uniform(0, 9, 10)
    why = rca.explain(rows, measure, by="g", period="t", method=method)
    assert why.residual == pytest.approx(0, abs=1e-12)
