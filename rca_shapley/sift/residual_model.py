"""The model of the target's unassigned leaves, and the test of any segment against them.

A leaf is unassigned while no finding holds it. A segment's *evidence* is its log odds, less the
cost of naming it, less the threshold. Without a calibration, the noise is also estimated from the
unassigned leaves.
"""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from rca_shapley.arrays import Floats, Ints, Mask, divide
from rca_shapley.sift import constants
from rca_shapley.sift.calibration import NullCalibration
from rca_shapley.sift.candidates import Candidate, Candidates
from rca_shapley.sift.leaf_model import LeafModel, Residuals, fit_drift, fit_leaf_model
from rca_shapley.sift.observations import Observations
from rca_shapley.sift.robust_fits import fit_degrees_of_freedom, sample
from rca_shapley.sift.score_test import (
    Contrast,
    SegmentNoise,
    Totals,
    fit_shared_variance,
    whole_log_odds,
    whole_move,
)

_SEEDS = 3
"""Of each sign."""
_MAX_SCORED = 30_000
"""Among more candidates than this, and with no calibration, seeds are first screened by z."""
_BLOCK = 1 << 14
"""Terms are computed for this many leaves at a time, so that the tables stay in the cache."""
_SINGLE_PRECISION = 1_000_000
"""With more leaves than this, their terms are kept and scanned in single precision."""


class _LeafTerms:
    """Every leaf's terms under one fit, and their totals. Fits that are alike share them."""

    def __init__(self, target: Observations, model: LeafModel, power: float) -> None:
        def of(block: slice) -> Totals:
            return Residuals.of(target.part(block), model).terms(power).map(np.ravel)

        self.model, self.columns, count = model, of(slice(_BLOCK)), len(target.actual)
        if count > _BLOCK:
            self.columns = self.columns.map(lambda _: np.empty(count, _precision(count)))
            self.columns = self.columns._replace(share=target.share[:, 0])
            for block in (slice(start, start + _BLOCK) for start in range(0, count, _BLOCK)):
                for column, values in zip(self.columns[:-1], of(block), strict=False):
                    if column is not None:
                        column[block] = values
        self.totals = self.columns.map(_total)
        self.movement = float(_total(np.abs(self.columns.excess)))

    def serve(self, model: LeafModel, typical: float) -> bool:
        """Return True if a new fit is too near this one to be worth a pass over all leaves."""
        sizes = typical * np.array([1e-2, 1, 1e2])
        alike = np.allclose(model.dispersion(sizes), self.model.dispersion(sizes), 0.15, 0)
        return bool(alike and abs(model.drift[0] - self.model.drift[0]) < 0.01)


class ResidualModel:
    """The drift and noise of the unassigned leaves of one period."""

    def __init__(
        self,
        candidates: Candidates,
        target: Observations,
        calibration: NullCalibration | None,
        unassigned: Mask | None = None,
        previous: "ResidualModel | None" = None,
    ) -> None:
        self.candidates, self.target, self.calibration = candidates, target, calibration
        self.unassigned = np.ones(len(target.actual), bool) if unassigned is None else unassigned
        self._sample: Ints = previous._sample if previous else sample(target.share[:, 0] > 0)
        self._sampled = self._sample[self.unassigned[self._sample]]
        sampled = target.part(self._sampled)
        if calibration is None:
            model, power = fit_leaf_model(sampled), 1.0
        else:
            model = fit_drift(sampled, calibration.leaf_model._replace(drift=np.zeros(1)))
            power = constants.HISTORY_WEIGHT_POWER
        self._freedom = model.degrees_of_freedom
        self._leaves: _LeafTerms = (
            previous._leaves
            if previous and previous._leaves.serve(model, target.typical)
            else _LeafTerms(target, model, power)
        )
        self._terms, self.drift = self._leaves.columns, float(self._leaves.model.drift[0])

    def without(self, leaves: Ints) -> "ResidualModel":
        """Return the model refitted with some more leaves assigned."""
        unassigned = self.unassigned.copy()
        unassigned[leaves] = False
        return self.among(unassigned)

    def among(self, unassigned: Mask) -> "ResidualModel":
        """Return the model refitted to other leaves."""
        return ResidualModel(self.candidates, self.target, self.calibration, unassigned, self)

    def free(self, candidate: Candidate) -> Ints:
        """Return a candidate's unassigned leaves."""
        leaves = self.candidates.members(candidate)
        return leaves[self.unassigned[leaves]]

    def residuals(self, leaves: Ints | slice) -> Residuals:
        """Return the residuals of any leaves under this model."""
        return Residuals.of(self.target.part(leaves), self._leaves.model)

    def one_sided_excess(self, sign: float) -> float:
        """Return the size of the unassigned leaves' residuals of one sign, added up."""
        movement = self._leaves.movement - _total(np.abs(self._terms.excess[self._assigned]))
        return float(movement + sign * self._whole.excess) / 2

    def seeds(self) -> list[tuple[Candidate, float]]:
        """Return the rises and the falls that stand out most, with their evidence, best first.

        Of those that do not pass, the ones that go the way of the whole come first.
        """
        candidates, calibration = self.candidates, self.calibration
        if calibration is None and len(candidates.lattice) > _MAX_SCORED:
            screened = [(candidates.at(number), up) for number, up in self._screened()]
            scored = [(each, self.evidence(each, self.free(each)), up) for each, up in screened]
        else:
            contrast = self._contrast(self._terms.map(self._totals))
            evidence = self._beyond_threshold(contrast, calibration.variances if calibration else 1)
            evidence -= candidates.costs(np.arange(len(evidence)))
            best = _best_of_each_sign(evidence, contrast.z > 0)
            scored = [(candidates.at(number), float(evidence[number]), up) for number, up in best]
        scored.sort(key=lambda s: (s[1] <= 0 and s[2] != (self.drift > 0), -round(s[1], 6)))
        return [(candidate, odds) for candidate, odds, _ in scored if np.isfinite(odds)]

    def evidence(self, candidate: Candidate, leaves: Ints) -> float:
        """Return the evidence of a fault in some leaves of a candidate, assigned or not."""
        inside = self._terms.map(lambda column: _total(column[leaves]))
        held_out = leaves[~self.unassigned[leaves]]
        whole = self._whole.map(lambda total, column: total + _total(column[held_out]), self._terms)
        variance = self.calibration.variance(leaves) if self.calibration else 1
        odds = self._beyond_threshold(self._contrast(inside, whole), variance)
        return float(odds) - self.candidates.cost(candidate)

    def whole_evidence(self) -> float:
        """Return the log odds that the unassigned leaves' total is beyond its usual range."""
        if self.calibration is None:
            usual = constants.PRIOR_RELATIVE_NOISE**2 + self.noise.shared_variance
        else:
            usual = float(np.quantile(self.calibration.whole_moves**2, 2 / 3))
        return whole_log_odds(self._whole, self.drift, usual)

    def rare_margin(self) -> float:
        """Return the part of the total's move that lies beyond all earlier moves, or nearly.

        It is 0 without earlier periods, or if the leaves' own noise could explain the move.
        """
        prior = constants.PRIOR_RELATIVE_NOISE**2
        if self.calibration is None or whole_log_odds(self._whole, self.drift, prior) <= 0:
            return 0.0
        earlier = self.calibration.whole_moves / whole_move(self._whole, self.drift)
        level = 1 if self.target.is_rate or self.drift < 0 else constants.RARE_RISE
        return float(np.clip(1 - np.quantile(earlier, level), 0, 1))

    def fit_shared_noise(self) -> None:
        """Estimate τ² from the widest of the unassigned segments."""
        widest = min(_MAX_SCORED, len(self.candidates.lattice))
        # What one leaf shares is in its own dispersion.
        several = np.flatnonzero(self._totals(self.unassigned)[:widest] > 1)
        totals = self._terms.map(lambda column: self._totals(column)[several].astype(float))
        contrast = self._contrast(totals)
        self.noise = replace(self.noise, shared_variance=fit_shared_variance(contrast))

    @cached_property
    def noise(self) -> SegmentNoise:
        """The null distribution of a segment's contrast."""
        if self.calibration is not None:
            return self.calibration.noise(self._leaves.movement)
        moved = self._sampled[self.target.part(self._sampled).errors[:, 0] != 0]
        leaves = self._contrast(self._terms.map(lambda column: column[moved].astype(float)))
        return SegmentNoise(
            leaf_degrees_of_freedom=fit_degrees_of_freedom(leaves.z**2),
            counted=self.target.counted,
            max_degrees_of_freedom=self._freedom,
            movement=self._leaves.movement,
        )

    @cached_property
    def _assigned(self) -> Ints:
        return np.flatnonzero(~self.unassigned)

    @cached_property
    def _whole(self) -> Totals:
        """The totals of the unassigned leaves. Subtracting is quicker, and adding more exact."""
        if len(self._assigned) * 2 > len(self.unassigned) or len(self.unassigned) < _BLOCK:
            return self._terms.map(lambda column: _total(column[self.unassigned]))
        assigned = self._terms.map(lambda column: _total(column[self._assigned]))
        return self._leaves.totals.map(np.subtract, assigned)

    def _contrast(self, inside: Totals, whole: Totals | None = None) -> Contrast:
        """Return the contrast of some sets. Only a past can show that vanishing is rare."""
        gamma = self.calibration is not None
        return Contrast.of(inside, whole or self._whole, self.drift, gamma=gamma)

    def _beyond_threshold(self, contrast: Contrast, variance: Any) -> Floats:
        fixed = [constants.FIXED_THRESHOLD] * 2
        fall, rise = self.calibration.thresholds if self.calibration else fixed
        return self.noise.log_odds(contrast, variance) - np.where(contrast.z > 0, rise, fall)

    def _totals(self, column: Floats | Mask) -> Floats:
        """Return each candidate's total of a column over its unassigned leaves."""
        masked: Floats = column.astype(_precision(len(column)))
        masked[self._assigned] = 0
        return self.candidates.totals(masked)

    def _screened(self) -> list[tuple[int, bool]]:
        """Return the numbers of the candidates whose plain z is furthest out, for their cost."""
        terms, centre = self._terms, divide(self._whole.score, self._whole.expected)
        centred = np.multiply(terms.expected, -centre, dtype=np.float32)
        squares = self._totals(np.add(centred, terms.score, out=centred, dtype=np.float32))
        rose, variances = squares > 0, self._totals(terms.variance)
        squares *= squares
        squares /= np.maximum(variances, 1e-20, out=variances)
        numbers = np.flatnonzero(squares > squares.max() / 4)
        net = squares[numbers] / 2 - self.candidates.costs(numbers)
        return [(numbers[best], up) for best, up in _best_of_each_sign(net, rose[numbers])]


def _precision(leaves: int) -> type:
    return np.float32 if leaves > _SINGLE_PRECISION else float


def _total(terms: Floats) -> Floats:
    """Return a sum in double precision, since totals are subtracted from each other."""
    return terms.sum(dtype=float)


def _best_of_each_sign(scores: Floats, rose: Mask) -> list[tuple[int, bool]]:
    """Return the positions of the best rises and the best falls, each with whether it rose."""
    order = np.argsort(-scores.round(6), kind="stable")
    return [(best, up) for up in (True, False) for best in order[rose[order] == up][:_SEEDS]]
