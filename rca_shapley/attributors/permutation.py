"""Shapley values from sampled orders of the players, each paired with its reverse."""

from dataclasses import dataclass

import numpy as np

from rca_shapley.attributors.base import Attribution, Sampler, Worth
from rca_shapley.games.base import Game


@dataclass(frozen=True, kw_only=True)
class Permutation(Sampler):
    def attribute(self, game: Game) -> Attribution:
        worth = Worth(game)
        n = worth.n
        if n == 0:
            return worth.result("permutation", np.zeros(0), exact=True)
        pairs = self.budget_for(n, least=2 * n, default=max(8192, 128 * n)) // (2 * n)
        generator = np.random.default_rng(self.seed)
        first = None
        total, squares = np.zeros(n), np.zeros(n)
        for batch in worth.batches(pairs, 16 * n):
            count = batch.stop - batch.start
            orders = generator.permuted(np.broadcast_to(np.arange(n), (count, n)), axis=1)
            worths = worth.along(np.concatenate([orders, orders[:, ::-1]]))
            worths[:, -1] = worth.change
            gains = np.diff(worths, axis=1, prepend=0.0)
            samples = np.empty((count, n))
            np.put_along_axis(samples, orders, (gains[:count] + gains[count:, ::-1]) / 2, axis=1)
            # Moments about the first sample keep a tiny variance from cancelling away.
            first = samples[0].copy() if first is None else first
            samples -= first
            total += samples.sum(axis=0)
            squares += np.einsum("ij,ij->j", samples, samples)
        assert first is not None
        stderr = np.full(n, np.nan)
        if pairs > 1:
            stderr = np.sqrt(np.maximum(squares - total**2 / pairs, 0) / (pairs * (pairs - 1)))
        return worth.result("permutation", first + total / pairs, stderr)
