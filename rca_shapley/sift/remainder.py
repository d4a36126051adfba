"""The target's leaves that no cause holds, and any segment tested against them."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from rca_shapley.arrays import Floats, Ints, Mask, divide
from rca_shapley.sift import constants
from rca_shapley.sift.boxes import Box, Candidates
from rca_shapley.sift.contrast import Contrast, Totals
from rca_shapley.sift.fitting import NORMAL_TAILS, fit_student, sample
from rca_shapley.sift.history import History
from rca_shapley.sift.leaves import LeafModel, Residuals, fit_drift, fit_leaves
from rca_shapley.sift.noise import Noise, drift_evidence, fit_shared, messiness
from rca_shapley.sift.signals import Signal

_SEEDS = 6
_MOST_SCORED = 30_000
"""Among more candidates than this, and with no long history, the seeds are picked by z alone."""
_TARGET = np.s_[:, -1:]


class Remainder:
    """Without a long history, the noise is learnt from these leaves too."""

    def __init__(
        self,
        candidates: Candidates,
        signal: Signal,
        history: History | None,
        quiet: Mask | None = None,
        before: "Remainder | None" = None,
    ) -> None:
        self.candidates, self.signal, self.history = candidates, signal, history
        self.quiet = np.ones(len(signal.actual), bool) if quiet is None else quiet
        self._sampled = sample(self.quiet & (signal.share[:, -1] > 0))
        model = self._fit_leaves()
        self._freedom = model.freedom
        if before is not None and _alike(model, before.residuals.model, signal.typical):
            self.residuals: Residuals = before.residuals
            self._terms = before._terms
        else:
            self.residuals = Residuals.of(signal.part(_TARGET), model)
        self.threshold = constants.THRESHOLD if history is None else history.threshold

    @cached_property
    def whole(self) -> Totals:
        return self._terms.map(self.quiet.astype(float).dot)

    @cached_property
    def noise(self) -> Noise:
        return self._noise_of_leaves() if self.history is None else self.history.noise

    @cached_property
    def _terms(self) -> Totals:
        history, residuals = self.history, self.residuals
        return (residuals.terms() if history is None else history.terms(residuals)).map(np.ravel)

    def without(self, leaves: Ints) -> "Remainder":
        quiet = self.quiet.copy()
        quiet[leaves] = False
        return self.among(quiet)

    def among(self, quiet: Mask) -> "Remainder":
        """The same search with other quiet leaves."""
        return Remainder(self.candidates, self.signal, self.history, quiet, self)

    def free(self, box: Box) -> Ints:
        """A box's quiet leaves."""
        leaves = self.candidates.members(box)
        return leaves[self.quiet[leaves]]

    def seeds(self) -> list[tuple[Box, float]]:
        """The boxes that stand out most, with their evidence."""
        candidates = self.candidates
        if self.history is None and len(candidates.lattice) > _MOST_SCORED:
            boxes = map(candidates.box, self._leaning())
            scored = [(box, self.evidence(box, self.free(box))) for box in boxes]
        else:
            totals = self._terms.map(self._total)
            scales = 1.0 if self.history is None else self.history.scales
            odds = self.noise.log_odds(self._contrast(totals), self._total(1.0), scales)
            odds -= candidates.costs(np.arange(len(odds)), totals.share) + self.threshold
            best = np.argsort(-odds.round(6), kind="stable")[:_SEEDS]
            scored = [(candidates.box(number), float(odds[number])) for number in best]
        scored.sort(key=lambda each: -round(each[1], 6))
        return [each for each in scored if np.isfinite(each[1])]

    def evidence(self, box: Box, leaves: Ints) -> float:
        """The log odds of a fault in some leaves of a box, against the other quiet leaves."""
        inside = self._terms.map(lambda column: column[leaves].sum())
        held_out = leaves[~self.quiet[leaves]]
        added = self._terms.map(lambda column: column[held_out].sum())
        contrast = self._contrast(inside, self.whole.map(np.add, added))
        scale = 1.0 if self.history is None else self.history.deviations(leaves)[1]
        odds = self.noise.log_odds(contrast, len(leaves), scale)
        odds = odds - self.candidates.cost(box, inside.share) - self.threshold
        # The normal approximation fails for one event, which is never more than chance.
        lone = self.signal.counted and abs(self.residuals.excess[leaves].sum()) <= 1
        return min(float(odds), 0.0) if lone else float(odds)

    def learn_shared_noise(self) -> None:
        """From how the quiet segments differ, in the target and in any periods before it."""
        terms, drift = self._terms.map(lambda column: column[:, None]), self.residuals.model.drift
        if self.signal.periods > 1:
            terms, drift = self._all_periods.terms(), self._all_periods.model.drift
        several, quiet = self._total(1.0) > 1, self.quiet[:, None]
        segments = np.union1d(sample(several), sample(several * self._total(self._terms.share)))
        totals = terms.map(lambda table: self.candidates.totals(table * quiet)[segments])
        contrast = Contrast.of(totals, terms.map(self.quiet.dot), drift)
        shared = fit_shared(contrast, totals.share, constants.REMAINDER_QUANTILE)
        noise = replace(self.noise, shared=shared)
        tails = fit_student(noise.squares(contrast, 2)[contrast.z != 0])[1]
        self.noise = replace(
            noise,
            tails=min(constants.LIGHTER_TAILS * tails, noise.tails),
            messy=max(noise.messy, messiness(tails, constants.MESSY_TAILS)),
        )

    def restless(self, leaves: Ints) -> bool:
        """Whether some leaves were as far out in most of a short history as they are now."""
        if self.signal.periods == 1:
            return False
        errors = np.abs(self._all_periods.excess[leaves].sum(axis=0))
        return bool(errors[-1] <= np.median(errors[:-1]))

    def drift_evidence(self) -> float:
        """The log odds that these leaves moved together by more than they usually do."""
        if self.history is not None:
            return float(self.history.drift_evidence(self.whole))
        usual = constants.USUAL_WOBBLE**2 + self.noise.shared
        return float(drift_evidence(self.whole, usual))

    @cached_property
    def _all_periods(self) -> Residuals:
        start = self.residuals.model._replace(drift=np.zeros(self.signal.periods))
        return Residuals.of(self.signal, fit_drift(self.signal.part(self._sampled), start))

    def _fit_leaves(self) -> LeafModel:
        signal = self.signal.part(self._sampled)
        if self.history is not None:
            return fit_drift(signal.part(_TARGET), self.history.model._replace(drift=np.zeros(1)))
        periods = 1 + constants.LEAST_CELLS // max(len(self._sampled), 1)
        model = fit_leaves(signal.part(np.s_[:, -periods:]))
        return model._replace(drift=model.drift[-1:])

    def _noise_of_leaves(self) -> Noise:
        signal, sampled = self.signal, self._sampled
        moved = sampled[signal.actual[sampled, -1] != signal.expected[sampled, -1]]
        leaves = self._contrast(self._terms.map(lambda column: column[moved]))
        (scale, tails), most = fit_student(leaves.z**2), self._freedom + constants.PRIOR_TAILS
        return Noise(
            tails=min(most, NORMAL_TAILS),
            leaf_scale=max(scale, constants.LEAST_SCALE),
            leaf_tails=min(most, constants.LIGHTER_TAILS * tails, constants.MOST_LEAF_TAILS),
            messy=messiness(tails, constants.MESSY_LEAF_TAILS),
        )

    def _contrast(self, inside: Totals, whole: Totals | None = None) -> Contrast:
        return Contrast.of(inside, whole or self.whole, self.residuals.model.drift[0])

    def _total(self, column: Floats | float) -> Floats:
        return self.candidates.totals(np.multiply(column, self.quiet, dtype=float))

    def _leaning(self) -> Ints:
        terms, centre = self._terms, divide(self.whole.score, self.whole.expected)
        squares = self._total(terms.score - centre * terms.expected)
        squares **= 2
        squares /= self._total(terms.variance) + 1e-300
        numbers = np.flatnonzero(squares > squares.max() / 4)
        net = squares[numbers] / 2 - self.candidates.costs(numbers)
        return numbers[np.argsort(-net.round(6), kind="stable")[:_SEEDS]]


def _alike(new: LeafModel, old: LeafModel, typical: float) -> bool:
    """Whether a new fit is too near the old to be worth a pass over all leaves."""
    sizes = typical * np.array([1e-2, 1, 1e2])
    same_noise = np.allclose(new.dispersion(sizes), old.dispersion(sizes), rtol=0.15, atol=0)
    return bool(same_noise and abs(new.drift[0] - old.drift[0]) < 0.01)
