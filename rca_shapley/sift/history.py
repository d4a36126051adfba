"""What a long past teaches: the noise at both levels, and the scores that it reaches by itself."""

import numpy as np

from rca_shapley.arrays import Floats, Ints
from rca_shapley.sift import constants
from rca_shapley.sift.boxes import Candidates
from rca_shapley.sift.contrast import Contrast, Totals
from rca_shapley.sift.leaves import Residuals, fit_leaves
from rca_shapley.sift.noise import Noise, drift_evidence, fit_shared
from rca_shapley.sift.signals import Signal


class History:
    """Each period of a signal, scored as if it were the target."""

    def __init__(self, candidates: Candidates, signal: Signal) -> None:
        self.model = fit_leaves(signal)
        residuals = Residuals.of(signal, self.model)
        self._movement = residuals.movement
        self._terms = self.terms(residuals)
        self.whole = self._terms.map(lambda table: table.sum(axis=0))
        followed = np.flatnonzero(
            candidates.totals(signal.share.max(axis=1)) > constants.LEAST_SHARE
        )
        totals = self._terms.map(lambda table: candidates.totals(table)[followed])
        contrast = Contrast.of(totals, self.whole, self.model.drift)
        counts = candidates.totals(np.ones(len(signal.actual)))
        leaves, volumes = counts[followed, None], totals.share.mean(axis=1, keepdims=True)
        self.noise = Noise(
            shared=fit_shared(contrast, volumes, constants.HISTORY_QUANTILE),
            tails=constants.HISTORY_TAILS,
            leaf_tails=constants.HISTORY_TAILS,
        )
        self.scales = np.ones(len(counts))
        """For each candidate: how noisy it has been, beside others of its size."""
        self.scales[followed], others = _own_scales(self.noise.squares(contrast, leaves))
        scores = self.noise.log_odds(contrast, leaves, others)
        scores -= candidates.costs(followed, totals.share.T).T
        self.best = scores.max(axis=0, initial=constants.LOWEST_SCORE)
        """The best score in each period."""
        self.leaders = scores.argmax(axis=0) if len(scores) else np.arange(signal.periods)
        self.threshold = threshold_over(self.best)

    def terms(self, residuals: Residuals) -> Totals:
        return residuals.terms(constants.HISTORY_POWER, self._movement)

    def drift_evidence(self, whole: Totals) -> Floats:
        return drift_evidence(whole, float(np.quantile(self.whole.move**2, 2 / 3)))

    def deviations(self, leaves: Ints) -> tuple[Floats, float]:
        """In each period, how many of their own scales some leaves lay out; and its square."""
        inside = self._terms.map(lambda table: table[leaves].sum(axis=0))
        contrast = Contrast.of(inside, self.whole, self.model.drift)
        squares = self.noise.squares(contrast, len(leaves))
        scale = float(_own_scales(squares)[0])
        return np.sign(contrast.z) * contrast.moved * np.sqrt(squares / scale), scale


def _own_scales(squares: Floats) -> tuple[Floats, Floats]:
    """The winsorised mean over the periods, shrunk to 1; and for each period, the others'."""
    periods, prior = squares.shape[-1], constants.PRIOR_PERIODS
    scale = np.ones((*squares.shape[:-1], 1))
    for _ in range(2):
        capped = np.minimum(squares, min(constants.OUTLIER, periods / 3) * np.maximum(scale, 1))
        total = capped.sum(axis=-1, keepdims=True) + prior
        scale = total / (periods + prior)
    others = (total - capped) / (periods - 1 + prior)
    least = constants.LEAST_SCALE
    return np.maximum(scale[..., 0], least), np.maximum(others, least)


def threshold_over(best: Floats) -> float:
    """A high quantile, held within reach of the bulk since the top may be all incidents."""
    level = max(min(constants.THRESHOLD_QUANTILE, 1 - constants.LEAST_INCIDENTS / len(best)), 0.5)
    low, median, high, top = np.quantile(best, [0.25, 0.5, 0.75, level])
    reach = median + constants.THRESHOLD_REACH * (high - low + 1)
    return float(min(top, reach)) + constants.THRESHOLD_MARGIN
