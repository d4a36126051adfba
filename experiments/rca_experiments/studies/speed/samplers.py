"""`permutation` and `kernel` against shap's explainers, at equal error."""

from collections.abc import Callable, Iterator
from importlib.util import find_spec
from warnings import warn

import numpy as np

import rca_shapley as rca
from rca_experiments.studies.speed.timing import Row, Work, timed

_SHAP_EVALUATIONS = 8192
_BUDGET_STEP = 1.25

_Estimate = Callable[[int], np.ndarray]


def rows(scale: float) -> Iterator[Row]:
    if find_spec("shap") is None:
        warn("The samplers were not timed: install the shap extra.", rca.RcaWarning, stacklevel=2)
        return
    seeds = max(2, int(12 * scale))
    for players in (20, 200):
        # Past enumeration, the truth is a run whose error is a thirtieth of those compared.
        many = max(int(1000 * scale), 10) * _SHAP_EVALUATIONS
        truth = _ours("exact" if players == 20 else "permutation", players, many)(seeds)
        for method in ("permutation", "kernel"):
            allowed = _error(_shap(method, players), truth, seeds)
            budget = _SHAP_EVALUATIONS // 4
            while _error(_ours(method, players, budget), truth, seeds) > allowed:
                budget = int(budget * _BUDGET_STEP)
            yield Row(
                f"{method}, {players} players, {budget:,} evaluations",
                timed(_once, _ours, method, players, budget),
                f"shap at equal error, {_SHAP_EVALUATIONS:,} evaluations",
                timed(_once, _shap, method, players),
                "faster by",
                10,
            )


def _tables(players: int) -> np.ndarray:
    """Reference and target of a ratio, with long-tailed traffic."""
    generator = np.random.default_rng(0)
    traffic = generator.lognormal(5, 1, players // 2) * generator.uniform(0.5, 2, (2, players // 2))
    return np.stack([traffic * generator.uniform(0.05, 0.5, traffic.shape), traffic], axis=2)


def _error(estimate: _Estimate, truth: np.ndarray, seeds: int) -> float:
    return float(np.sqrt(np.mean([(estimate(seed) - truth) ** 2 for seed in range(seeds)])))


def _once(make: Callable[..., _Estimate], *args: object) -> Work:
    estimate = make(*args)
    return lambda: estimate(0)


def _ours(method: str, players: int, budget: int) -> _Estimate:
    reference, target = _tables(players)

    def estimate(seed: int) -> np.ndarray:
        why = rca.attribute(reference, target, "a / b", method=method, budget=budget, seed=seed)
        return why.contributions.to_numpy().ravel()

    return estimate


def _shap(method: str, players: int) -> _Estimate:
    import shap

    reference, target = _tables(players).reshape(2, 1, -1)

    def ratio(x: np.ndarray) -> np.ndarray:
        return x[:, ::2].sum(axis=1) / x[:, 1::2].sum(axis=1)

    explainer = (shap.KernelExplainer if method == "kernel" else shap.PermutationExplainer)(
        ratio, reference
    )

    def estimate(seed: int) -> np.ndarray:
        np.random.seed(seed)  # noqa: NPY002 - shap draws from the global generator.
        if method == "kernel":
            options = {"nsamples": _SHAP_EVALUATIONS, "l1_reg": False, "silent": True}
            return explainer.shap_values(target, **options)[0]
        return explainer(target, max_evals=_SHAP_EVALUATIONS, silent=True).values[0]

    return estimate
