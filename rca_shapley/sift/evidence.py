"""How much likelier a set of leaves is under a fault than by chance."""

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from rca_shapley.arrays import Floats, Ints, Mask
from rca_shapley.sift.noise import Noise


class _Kind(NamedTuple):
    chance: float
    spread: float
    """The standard deviation of the log of a leaf's effect."""
    spared: float
    """The chance that a leaf is not affected at all."""


_KINDS = (
    _Kind(chance=0.25, spread=0.01, spared=0.002),
    _Kind(chance=0.25, spread=0.4, spared=0.002),
    _Kind(chance=0.5, spread=0.9, spared=0.1),
)
"""Even, uneven and patchy faults."""
_HIGHEST = 1.5
"""No leaf's effect lies more spreads than this above its fault's."""
_LARGER = 0.5
"""The prior chance of a size of fault grows as this power of it."""
_EFFECT_STEP = 1.35
_EFFECT_BLUR = 0.15
_MOST_EFFECTS = 40
_MOST_UNBINNED = 600
_RESIDUAL_BIN = 0.04
_SCALE_BIN = 0.15


class Verdicts(NamedTuple):
    """One value for each set of leaves."""

    gain: Floats
    """The log of the Bayes factor of a fault against chance."""
    effect: Floats
    patchy: Mask


class Evidence:
    """Each leaf's log likelihood ratio under each kind and size of fault.

    Leaves that are alike share a row of the table. Row 0 is for those that say nothing.
    """

    def __init__(self, noise: Noise, informative: Mask) -> None:
        self.rows, residual, scale = _classes(noise, informative)
        least, most = noise.effects
        count = min(_MOST_EFFECTS, int(np.log(most / least) / np.log(_EFFECT_STEP)) + 2)
        sizes = most / _EFFECT_STEP ** np.arange(count)
        effects = np.concatenate([sizes, -sizes])
        ratios = _likelihood_ratios(residual[:, None], scale[:, None], effects, noise.tails)
        mixing, spared, self._prior = _hypotheses(count)
        self._table = np.zeros((len(ratios) + 1, len(spared)))
        np.log(ratios @ mixing + spared, out=self._table[1:])
        self._effects = np.tile(effects, len(_KINDS))
        # Heavy tails are tamed, so that a segment's sum is close to normal by chance.
        tamed = np.sqrt((noise.tails + 1) * np.log1p((residual / scale) ** 2 / noise.tails))
        self._pull = np.append(0, np.sign(residual) * tamed / scale)
        self._weight = np.append(0, scale**-2)

    def columns(self, rows: Ints) -> tuple[Floats, Floats]:
        """Each leaf's pull and weight. By chance, a total pull has the total weight as variance."""
        return self._pull.take(rows), self._weight.take(rows)

    def weigh(self, rows: Ints, groups: Sequence[Ints]) -> Verdicts:
        """Judge each group of leaves. `rows` is `self.rows`, with 0 for the leaves to leave out."""
        tallies = np.empty((len(groups), len(self._table)))
        for tally, leaves in zip(tallies, groups, strict=True):
            tally[:] = np.bincount(rows.take(leaves), minlength=len(tally))
        fits = tallies @ self._table
        scores = fits + self._prior
        best = scores.max(axis=1)
        gain = best + np.log(np.exp(np.maximum(scores - best[:, None], -50)).sum(axis=1))
        kind = fits.argmax(axis=1) * len(_KINDS) // len(self._prior)
        return Verdicts(gain, self._effects[scores.argmax(axis=1)], kind == len(_KINDS) - 1)


def _classes(noise: Noise, informative: Mask) -> tuple[Ints, Floats, Floats]:
    """Each leaf's row, and the residual and the scale of each row from 1 on."""
    residual, scale = noise.residual[informative], noise.scale[informative]
    rows = np.zeros(len(informative), np.int32)
    if len(scale) <= _MOST_UNBINNED:
        rows[informative] = np.arange(1, len(scale) + 1)
        return rows, residual, scale
    standard = residual / scale
    across = np.rint(np.arcsinh(standard.astype(np.float32) / 2) / _RESIDUAL_BIN)
    down = np.rint(np.log((scale / scale.min()).astype(np.float32)) / _SCALE_BIN)
    across -= across.min()
    keys = (down * (across.max() + 1) + across).astype(np.intp)
    counts = np.bincount(keys)
    used = counts > 0
    rows[informative] = np.cumsum(used, dtype=np.int32).take(keys)
    standards, scales = (np.bincount(keys, each)[used] / counts[used] for each in (standard, scale))
    return rows, standards * scales, scales


def _likelihood_ratios(residual: Floats, scale: Floats, effects: Floats, tails: float) -> Floats:
    variance = scale**2 + (_EFFECT_BLUR * effects) ** 2
    by_chance = 1 + (residual / scale) ** 2 / tails
    by_fault = 1 + (residual - effects) ** 2 / (variance * tails)
    exponent = (tails + 1) / 2 * np.log(by_chance / by_fault)
    return np.exp(np.clip(exponent, -100, 600)) * scale / np.sqrt(variance)


@cache
def _hypotheses(count: int) -> tuple[Floats, Floats, Floats]:
    """For each kind, sign and size of fault: a leaf's chance of each effect, of none; the prior."""
    apart = np.subtract.outer(np.arange(count), np.arange(count)) * np.log(_EFFECT_STEP)
    blocks = []
    for kind in _KINDS:
        chances = np.exp(-((apart / kind.spread) ** 2) / 2)
        chances[-apart > _HIGHEST * kind.spread] = 0
        blocks.append(np.kron(np.eye(2), (1 - kind.spared) * chances / chances.sum(axis=0)))
    spared = np.repeat([kind.spared for kind in _KINDS], 2 * count)
    sizes = np.tile(_EFFECT_STEP ** (-_LARGER * np.arange(count)), 2)
    prior = np.outer([kind.chance for kind in _KINDS], sizes / sizes.sum()).ravel()
    return np.hstack(blocks), spared, np.log(prior)
