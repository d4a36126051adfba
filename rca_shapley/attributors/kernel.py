"""Shapley values as a weighted regression on coalitions, each paired with its complement.

Half the difference between a coalition and its complement is odd in the players' ±1 signs, so one
row serves the pair. The smallest sizes are enumerated if the budget allows; the rest are sampled.
"""

from dataclasses import dataclass
from itertools import chain, combinations
from math import comb

import numpy as np

from rca_shapley.arrays import Floats, Mask
from rca_shapley.attributors.base import Attribution, ReducedGame, Sampler
from rca_shapley.attributors.exact import MAX_PLAYERS as MAX_ENUMERATED
from rca_shapley.attributors.exact import enumerate_coalitions
from rca_shapley.attributors.stderr import student_corrected
from rca_shapley.errors import RcaError
from rca_shapley.games.base import Game

MAX_PLAYERS = 10_000
_ERROR_GROUPS = 32


@dataclass(frozen=True, kw_only=True)
class Kernel(Sampler):
    """Classic Shapley values, by a weighted regression on coalitions (KernelSHAP).

    From Lundberg and Lee, "A Unified Approach to Interpreting Model Predictions" (2017), with the
    paired sampling of Covert and Lee, "Improving KernelSHAP" (2021). It takes up to 10,000 changed
    players, and is exact when the budget covers every coalition.

    Args:
        budget: The most coalitions to evaluate, for n changed players: at least 2n + 4, and by
            default the larger of 4,096 and 4n + 2,048. Under 4n + 30 the standard errors are
            unknown (NaN).
        seed: Seeds the sampling.

    Example:
        >>> import rca_shapley as rca
        >>> before, after = [[10, 100], [30, 100]], [[40, 150], [20, 50]]
        >>> why = rca.attribute(before, after, "a / b", method=rca.Kernel())
        >>> why.by_segment.round(4).tolist(), why.exact
        ([0.0856, 0.0144], True)
    """

    def attribute(self, game: Game) -> Attribution:
        reduced = ReducedGame(game)
        n = reduced.n
        if n > MAX_PLAYERS:
            raise RcaError(
                f"The method 'kernel' solves a dense system and stops at {MAX_PLAYERS:,} changed "
                f"players; this game has {n:,}. Use 'permutation' or 'aumann'."
            )
        budget = self.budget_for(n, least=min(2**n, 2 * n + 4), default=max(4096, 4 * n + 2048))
        if n <= MAX_ENUMERATED and 2**n <= budget:
            return enumerate_coalitions(reduced, "kernel")
        values, stderr = _regress(reduced, budget // 2, np.random.default_rng(self.seed))
        return reduced.result("kernel", values, stderr)


def _regress(
    reduced: ReducedGame, pairs: int, generator: np.random.Generator
) -> tuple[Floats, Floats]:
    """Return the Shapley values and their standard errors, from `pairs` pairs of coalitions.

    The values solve a least-squares problem, under the constraint that they add up to the change.
    The Shapley kernel gives all coalitions of size s together a weight (`mass`) of 1 / (s · (n −
    s)).
    """
    n = reduced.n
    sizes = np.arange(1, n // 2 + 1)
    mass = np.where(2 * sizes == n, 0.5, 1.0) / (sizes * (n - sizes))
    enumerated = _sizes_to_enumerate(n, mass, pairs)

    # Values are an equal split plus a part that sums to zero. On that part, the Gram matrix of a
    # whole size is a multiple of the identity, which keeps the system well conditioned.
    ridge, moment = 0.0, np.zeros(n)
    for size in range(1, enumerated + 1):
        coalitions = _all_of_size(n, size)
        ridge += mass[size - 1] * size * (n - size) / (n * (n - 1))
        scaled = _responses(reduced, coalitions) * mass[size - 1] / len(coalitions)
        moment += _weighted_sum(scaled, coalitions)
        pairs -= len(coalitions)

    weight = mass[enumerated:].sum() / pairs
    coalitions = _sample_coalitions(
        reduced, sizes[enumerated:], mass[enumerated:], pairs, generator
    )
    responses = _responses(reduced, coalitions)
    moment += weight * _weighted_sum(responses, coalitions)
    gram = _centred_gram(coalitions)
    gram *= weight
    gram[np.diag_indices(n)] += ridge
    # SciPy's Cholesky does less work, but its BLAS threads fight NumPy's for the cores.
    values = np.linalg.solve(gram, moment - moment.mean())
    values -= values.mean()

    # Sandwich errors over groups of samples, corrected for the fit's degrees of freedom.
    residuals = responses - np.einsum("ij,j->i", coalitions, values)
    groups = min(_ERROR_GROUPS, pairs)
    scores = [_weighted_sum(residuals[g::groups], coalitions[g::groups]) for g in range(groups)]
    probes = generator.choice([-1.0, 1.0], (n, 8))
    solved = np.linalg.solve(gram, np.hstack([weight * np.transpose(scores), probes]))
    freedom = n - ridge * np.mean(np.sum(probes * solved[:, groups:], axis=0))
    shifts = solved[:, :groups] - solved[:, :groups].mean(axis=0)
    stderr = np.sqrt(groups * shifts.var(axis=1, ddof=1)) / max(1 - freedom / pairs, 0.1)
    return values + reduced.change / n, student_corrected(stderr, min(groups - 1, pairs - n))


def _sizes_to_enumerate(n: int, mass: Floats, pairs: int) -> int:
    """Return the largest coalition size to enumerate: 1, or any that sampling would exhaust."""
    enumerated, left = 1, pairs - n
    while enumerated < len(mass) - 1:
        count = comb(n, enumerated + 1)
        if count > min(left - 2, left * mass[enumerated] / mass[enumerated:].sum()):
            break
        enumerated, left = enumerated + 1, left - count
    return enumerated


def _all_of_size(n: int, size: int) -> Mask:
    """Return every coalition of `size` players out of n."""
    members = np.fromiter(chain.from_iterable(combinations(range(n), size)), int).reshape(-1, size)
    coalitions = np.zeros((len(members), n), bool)
    np.put_along_axis(coalitions, members, True, axis=1)
    return coalitions


def _sample_coalitions(
    reduced: ReducedGame,
    sizes: np.ndarray,
    mass: Floats,
    count: int,
    generator: np.random.Generator,
) -> Mask:
    """Draw coalitions whose sizes follow `mass`, by systematic sampling of the sizes."""
    n = reduced.n
    points = (np.arange(count) + generator.random()) / count
    drawn = sizes[np.searchsorted(np.cumsum(mass)[:-1] / mass.sum(), points)]
    coalitions = np.empty((count, n), bool)
    # The player's number in the low bits makes every key distinct, so sizes are exact.
    shift = n.bit_length()
    for batch in reduced.batches(count):
        keys = generator.integers(1 << (32 - shift), size=(len(drawn[batch]), n), dtype=np.uint32)
        keys <<= shift
        keys |= generator.permutation(n).astype(np.uint32)
        cuts = np.take_along_axis(np.sort(keys, axis=1), drawn[batch, None], axis=1)
        coalitions[batch] = keys < cuts
    return coalitions


def _responses(reduced: ReducedGame, coalitions: Mask) -> Floats:
    """Return the regression's response for each coalition S, net of an equal split.

    (v(S) − v(complement of S) + Δ) / 2 − Δ · |S| / n
    """
    odd = np.concatenate(
        [
            reduced.values(coalitions[batch]) - reduced.values(~coalitions[batch])
            for batch in reduced.batches(len(coalitions))
        ]
    )
    return (odd + reduced.change) / 2 - reduced.change * coalitions.mean(axis=1)


def _weighted_sum(weights: Floats, coalitions: Mask) -> Floats:
    """Return, for each player, the total weight of the coalitions that hold it."""
    return np.einsum("i,ij->j", weights, coalitions)


def _centred_gram(coalitions: Mask) -> Floats:
    """Return ZᵀZ, where each row of Z is a coalition's mask less its mean.

    The products are counts, so single precision is exact.
    """
    n = coalitions.shape[1]
    gram = np.zeros((n, n))
    for start in range(0, len(coalitions), 4096):
        block = coalitions[start : start + 4096].astype(np.float32)
        gram += block.T @ block
    means = gram.mean(axis=0)
    gram -= means
    gram -= (means - means.mean())[:, None]
    return gram
