"""Shapley values from sampled orders of the players, each paired with its reverse."""

from dataclasses import dataclass

import numpy as np

from rca_shapley.attributors.base import Attribution, ReducedGame, Sampler
from rca_shapley.attributors.stderr import RunningMean
from rca_shapley.games.base import Game


@dataclass(frozen=True, kw_only=True)
class Permutation(Sampler):
    """Classic Shapley values, from sampled orders of the players, each paired with its reverse.

    From Castro, Gómez and Tejada, "Polynomial calculation of the Shapley value based on sampling"
    (2009), with the antithetic pairs of Mitchell, Cooper, Frank and Holmes, "Sampling Permutations
    for Shapley Value Estimation" (2022).

    Args:
        budget: The most coalitions to evaluate, for n changed players: at least 2n, and by default
            the larger of 8,192 and 128n. Under 32n the standard errors are unknown (NaN).
        seed: Seeds the sampling.

    Example:
        >>> import rca_shapley as rca
        >>> before, after = [[10, 100], [30, 100]], [[40, 150], [20, 50]]
        >>> why = rca.attribute(before, after, "a / b", method=rca.Permutation(budget=40_000))
        >>> why.by_segment.round(2).tolist(), why.exact
        ([0.09, 0.01], False)
    """

    def attribute(self, game: Game) -> Attribution:
        reduced = ReducedGame(game)
        n = reduced.n
        if n == 0:
            return reduced.result("permutation", np.zeros(0), exact=True)
        pairs = self.budget_for(n, least=2 * n, default=max(8192, 128 * n)) // (2 * n)
        generator = np.random.default_rng(self.seed)
        estimate = RunningMean(n)
        for batch in reduced.batches(pairs, 16 * n):
            count = batch.stop - batch.start
            orders = generator.permuted(np.broadcast_to(np.arange(n), (count, n)), axis=1)
            worths = reduced.walk(np.concatenate([orders, orders[:, ::-1]]))
            gains = np.diff(worths, axis=1, prepend=0.0)
            samples = np.empty((count, n))
            np.put_along_axis(samples, orders, (gains[:count] + gains[count:, ::-1]) / 2, axis=1)
            estimate.add(samples)
        return reduced.result("permutation", estimate.mean, estimate.stderr)
