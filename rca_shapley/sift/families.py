"""Quasi-likelihood families: how a fault moves a leaf's mean, and how variance follows the mean.

Means are totals, such as failures, and an effect is a shift of the natural parameter.
"""

from typing import Any

import numpy as np

from rca_shapley.arrays import Floats, divide

MOST_EFFECT = 6.0


class Poisson:
    """Amounts, and ratios of amounts. An effect is the log of a factor."""

    def shifted(self, mean: Floats, exposure: Any, effect: Any) -> Floats:
        return mean * np.exp(effect)

    def variance(self, mean: Floats, exposure: Any) -> Floats:
        """Up to the dispersion."""
        return np.abs(mean)

    def effect(self, excess: Any, mean: Any, exposure: Any) -> Any:
        """The effect that adds `excess` to a mean."""
        return _log_factor(mean + excess, mean)

    def divergence(self, mean: Floats, exposure: Any, effect: Any) -> Floats:
        """The log likelihood ratio of an effect is effect × excess − this."""
        return np.abs(mean) * (np.expm1(effect) - effect)


class Binomial(Poisson):
    """Proportions. An effect is a change in log odds."""

    def shifted(self, mean: Floats, exposure: Any, effect: Any) -> Floats:
        return mean * np.exp(effect) / (1 + divide(mean, exposure) * np.expm1(effect))

    def variance(self, mean: Floats, exposure: Any) -> Floats:
        return np.abs(mean * (1 - divide(mean, exposure)))

    def effect(self, excess: Any, mean: Any, exposure: Any) -> Any:
        rest = exposure - mean
        return _log_factor(mean + excess, mean) - _log_factor(rest - excess, rest)

    def divergence(self, mean: Floats, exposure: Any, effect: Any) -> Floats:
        return exposure * np.log1p(divide(mean, exposure) * np.expm1(effect)) - effect * mean


def _log_factor(new: Any, old: Any) -> Any:
    """Finite even where either is zero."""
    least = np.exp(-MOST_EFFECT) * np.maximum(np.abs(new), np.abs(old)) + 1e-300
    return np.log(np.maximum(new, least) / np.maximum(old, least))
