"""Quasi-likelihood families: how an effect moves a mean, and how variance follows the mean.

A mean is an expected total, such as a number of failures. An effect is a shift of the family's
natural parameter (McCullagh and Nelder, "Generalized Linear Models", 1989, chapters 2 and 9).
"""

from typing import Any

import numpy as np

from rca_shapley.arrays import Floats, divide

# A total that is zero would have an infinite effect. This is a factor of about 400.
_MAX_EFFECT = 6.0


class Poisson:
    """Amounts, and ratios of amounts. An effect is the log of a factor."""

    def shifted(self, mean: Floats, exposure: Any, effect: Any) -> Floats:
        """Return the mean after an effect."""
        return mean * np.exp(effect)

    def variance(self, mean: Floats, exposure: Any) -> Floats:
        """Return the variance function V(mean): the variance at a dispersion of 1."""
        return np.abs(mean)

    def effect(self, excess: Any, mean: Any, exposure: Any) -> Any:
        """Return the effect that adds `excess` to a mean."""
        return _log_factor(mean + excess, mean)

    def divergence(self, mean: Floats, exposure: Any, effect: Any) -> Floats:
        """Return K, such that an effect's log likelihood ratio is effect × excess − K."""
        return np.abs(mean) * (np.expm1(effect) - effect)


class Binomial(Poisson):
    """Proportions, whose exposure is the number of trials. An effect is a change in log odds."""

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
    """Return ln(new / old), kept finite where either is zero."""
    least = np.exp(-_MAX_EFFECT) * np.maximum(np.abs(new), np.abs(old)) + 1e-300
    return np.log(np.maximum(new, least) / np.maximum(old, least))
