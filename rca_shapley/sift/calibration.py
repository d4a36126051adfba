"""Calibrate the test on earlier periods.

Each is scored as if it were the target. The threshold lies in the tail of their maximum scores,
as for a scan statistic (Kulldorff, 1997), with the table's own past in place of simulations.
"""

from dataclasses import replace

import numpy as np

from rca_shapley.arrays import Floats, Ints
from rca_shapley.sift import constants
from rca_shapley.sift.candidates import Candidates
from rca_shapley.sift.leaf_model import Residuals, fit_leaf_model
from rca_shapley.sift.observations import Observations
from rca_shapley.sift.robust_fits import fit_degrees_of_freedom, sample
from rca_shapley.sift.score_test import Contrast, SegmentNoise, fit_shared_variance, whole_move


class NullCalibration:
    """The noise of leaves, of segments and of the whole, as earlier periods show it.

    Attributes:
        leaf_model: The leaves' dispersion, and each earlier period's drift.
        whole_moves: How far the whole lay from its forecast in each earlier period.
        variances: Each candidate's own variance, relative to the model's.
        thresholds: The scores that a fall and a rise must pass.
    """

    def __init__(self, candidates: Candidates, earlier: Observations) -> None:
        self.leaf_model = fit_leaf_model(earlier)
        drift = self.leaf_model.drift
        terms = Residuals.of(earlier, self.leaf_model).terms(constants.HISTORY_WEIGHT_POWER)
        whole = terms.map(lambda table: table.sum(axis=0))
        self._terms, self._whole = terms, whole
        self.whole_moves = whole_move(whole, drift)

        shares = candidates.totals(earlier.share.max(axis=1))
        followed = np.flatnonzero(shares > constants.MIN_SHARE)
        segments = Contrast.of(terms.map(lambda t: candidates.totals(t)[followed]), whole, drift)
        leaf, period = np.unravel_index(sample(earlier.errors != 0), earlier.actual.shape)
        cells = terms.map(lambda table: table[leaf, period])
        leaves = Contrast.of(cells, whole.map(lambda totals: totals[period]), drift[period])
        movements = np.abs(terms.excess).sum(axis=0)
        self._noise = SegmentNoise(
            leaf_degrees_of_freedom=fit_degrees_of_freedom(leaves.z**2),
            max_degrees_of_freedom=self.leaf_model.degrees_of_freedom,
            counted=earlier.counted,
            shared_variance=fit_shared_variance(segments),
            movement=max(np.median(movements), movements.mean() / 10),
            separate_falls=_separates_falls(earlier),
        )

        self.variances = np.ones(len(shares))
        self.variances[followed], left_out = moderated_variances(self._noise.squares(segments))
        self.thresholds = [constants.FIXED_THRESHOLD] * 2
        if earlier.periods >= constants.LONG_HISTORY:
            scores = self.noise(movements).log_odds(segments, left_out)
            scores -= candidates.costs(followed)[:, None]
            falls = segments.z < 0 if self._noise.separate_falls else True
            maxima = (scores.max(0, where=m, initial=constants.MIN_SCORE) for m in (falls, True))
            most = constants.MAX_RATE_MARGIN if earlier.is_rate else np.inf
            self.thresholds = [threshold(each, max_margin=most) for each in maxima]

    def noise(self, movement: Floats | float) -> SegmentNoise:
        """Return the noise in a period. Its movement is √(`movement` × the usual one)."""
        usual = self._noise.movement + 1e-9 * movement
        return replace(self._noise, movement=np.sqrt(usual * movement))

    def variance(self, leaves: Ints) -> float:
        """Return the own variance of any set of leaves."""
        inside = self._terms.map(lambda table: table[leaves].sum(axis=0))
        contrast = Contrast.of(inside, self._whole, self.leaf_model.drift)
        return float(moderated_variances(self._noise.squares(contrast))[0])


def _separates_falls(earlier: Observations) -> bool:
    """Return True if falls get a threshold of their own.

    A sum can rise without limit but fall only to zero, so its past rises would set a threshold that
    no fall reaches.
    """
    return not earlier.is_rate and earlier.periods >= constants.LONG_HISTORY


def moderated_variances(squares: Floats) -> tuple[Floats, Floats]:
    """Return each row's variance over the periods; and for each period, that of the others.

    It is a winsorised mean of the squares, shrunk towards 1 as in a moderated t (Smyth, 2004).
    """
    periods, prior = squares.shape[-1], constants.PRIOR_PERIODS
    variance = np.median(squares, axis=-1, keepdims=True)
    for _ in range(2):
        capped = np.minimum(squares, min(constants.WINSOR_LIMIT, periods) * np.maximum(variance, 1))
        total = capped.sum(axis=-1, keepdims=True) + prior
        variance = total / (periods + prior)
    left_out, least = (total - capped) / (periods - 1 + prior), constants.MIN_VARIANCE
    return np.maximum(variance[..., 0], least), np.maximum(left_out, least)


def threshold(maxima: Floats, *, max_margin: float = np.inf) -> float:
    """Return a high quantile of some periods' maximum scores, plus a margin.

    The highest periods may all be incidents, so the quantile is capped by Tukey's far fence, here
    measured from the median. The margin is the quantile's distance from the median, within
    bounds. Were the tail exponential, about one period in eighty would then pass.
    """
    low, median, high, top = np.quantile(maxima, [0.25, 0.5, 0.75, constants.THRESHOLD_QUANTILE])
    top = min(top, median + constants.THRESHOLD_CAP * (high - low + 1))
    return float(top + np.clip(top - median, constants.MIN_MARGIN, max_margin))
