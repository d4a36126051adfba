"""Each segment's series on a log scale: its seasons, its tie to the rest, and its noise."""

from collections.abc import Callable
from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np
from scipy.special import ndtri

from rca_shapley.anomalies import constants
from rca_shapley.anomalies.seasonality import Seasons, decompose, running_median
from rca_shapley.arrays import Ints, Mask, Reals, divide

BLOCK_CELLS = 300_000
"""Segments are worked on in blocks of this many cells, which bounds the memory."""

_MAX_SAMPLED_PERIODS = 500
_COUPLINGS = np.array([0.0, 0.5, 1.0], np.float32)
_KNEES = (0.0, 0.3, 3.0)
_BUSY_WEIGHT = 0.5


@dataclass(frozen=True, eq=False, kw_only=True)
class Model:
    """What is fitted to each segment before the scan. Tables are (segments, periods).

    log((total + offset) / base) = level + season + coupling × the rest's level + noise
    """

    offset: Reals
    base: Reals
    """The total at the segment's typical level or rate, plus the offset."""
    season: Reals
    rest_offset: Reals
    rest_base: Reals
    rest_season: Reals
    coupling: Reals
    """From 0, for a segment that goes its own way, to 1."""
    weights: Reals
    """Each period's precision, with a mean of 1. Quiet hours and few trials count for less."""

    @classmethod
    def fit(
        cls, totals: Reals, exposure: Reals | None, seasons: Seasons, is_count: bool
    ) -> "Model":
        """Fit the model. Row 0 is the whole."""

        def fit_rows(rows: slice) -> tuple[Reals, ...]:
            exposures = None if exposure is None else (exposure[rows], exposure[0] - exposure[rows])
            block = cls._fit(totals[rows], totals[0] - totals[rows], exposures, seasons, least)
            return tuple(getattr(block, field.name) for field in fields(cls))

        least, names = least_offset(totals[0], is_count), (field.name for field in fields(cls))
        return cls(**dict(zip(names, in_blocks(fit_rows, totals.shape), strict=True)))

    @classmethod
    def _fit(
        cls,
        totals: Reals,
        rest: Reals,
        exposures: tuple[Reals, Reals] | None,
        seasons: Seasons,
        least: float,
    ) -> "Model":
        """Fit some rows, given the totals and exposures of each and of the rest beside it."""
        exposure, rest_exposure = exposures or (None, None)
        offset, base = log_scale(totals, exposure, least)
        rest_offset, rest_base = log_scale(rest, rest_exposure, least)
        logs, rest_logs = to_logs(totals, offset, base), to_logs(rest, rest_offset, rest_base)
        season, rest_season = (
            sum(decompose(each, seasons).values(), np.zeros_like(each))
            for each in (logs, rest_logs)
        )
        own, others = logs - season, rest_logs - rest_season
        # Changes over a few periods show whether levels move together, not only single periods.
        lag = min(3, own.shape[1] - 1)
        moves = [_sampled(each[:, lag:] - each[:, :-lag]) for each in (own, others)]
        errors = np.sqrt(np.abs(moves[0] - _COUPLINGS[:, None, None] * moves[1])).mean(axis=2)
        coupling = _COUPLINGS[errors.argmin(axis=0), None]
        volume = np.exp(season) * (1 if exposure is None else np.maximum(base - offset, 0))
        return cls(
            offset=offset,
            base=base,
            season=season,
            rest_offset=rest_offset,
            rest_base=rest_base,
            rest_season=rest_season,
            coupling=coupling,
            weights=_precisions(own - coupling * others, volume),
        )

    @cached_property
    def busy(self) -> Mask:
        """The periods that are precise enough to serve as a baseline: no dead of night."""
        busy = self.weights[0] >= _BUSY_WEIGHT
        return busy if busy.sum() >= 2 * constants.FLANK else np.ones(len(busy), bool)

    def adjust(self, totals: Reals) -> tuple[Reals, Reals]:
        """Return each segment's series less its seasons; and the same, less the common move."""

        def adjust_rows(rows: slice) -> tuple[Reals, Reals]:
            own = to_logs(totals[rows], self.offset[rows], self.base[rows]) - self.season[rows]
            rest = to_logs(totals[0] - totals[rows], self.rest_offset[rows], self.rest_base[rows])
            return own, own - self.coupling[rows] * (rest - self.rest_season[rows])

        own, relative = in_blocks(adjust_rows, totals.shape)
        return own, relative

    def total_at(self, row: int, periods: Ints, level: Reals | float) -> Reals:
        """Return the totals that a segment has in some periods at an adjusted level."""
        base = np.broadcast_to(self.base, self.season.shape)[row, periods]
        return np.maximum(np.exp(level + self.season[row, periods]) * base - self.offset[row], 0)


def in_blocks(compute: Callable[[slice], tuple[Reals, ...]], shape: tuple[int, ...]) -> list[Reals]:
    """Compute some tables a few rows at a time, so that the work in between takes little memory."""
    step, tables = max(BLOCK_CELLS // shape[1], 1), list[Reals]()
    for first in range(0, shape[0], step):
        parts = compute(slice(first, first + step))
        tables = tables or [np.empty((shape[0], *part.shape[1:]), part.dtype) for part in parts]
        for table, part in zip(tables, parts, strict=True):
            table[first : first + step] = part
    return tables


def least_offset(whole: Reals, is_count: bool) -> float:
    """Return the smallest offset: half an event for counts, and otherwise next to nothing."""
    return max(is_count / 2, 1e-12 * float(np.abs(whole).mean()), 1e-100)


def log_scale(totals: Reals, exposure: Reals | None, least: float) -> tuple[Reals, Reals]:
    """Return each row's offset and base, as `Model` defines them."""
    mean = np.maximum(totals, 0).mean(axis=1, keepdims=True)
    offset = np.maximum(constants.LOG_OFFSET * mean, least)
    if exposure is None:
        return offset, mean + offset
    typical = np.maximum(exposure, 0) * divide(mean, exposure.mean(1, keepdims=True))
    # A restless rate swings widest near zero, where it matters least. A larger offset damps that.
    steps = _sampled(np.diff(to_logs(totals, offset, typical + offset)))
    variance = np.median(np.abs(steps), axis=1, keepdims=True) ** 2
    offset = np.maximum(
        offset, np.minimum(constants.RATE_OFFSET * variance, constants.MAX_RATE_OFFSET) * mean
    )
    return offset, typical + offset


def to_logs(totals: Reals, offset: Reals, base: Reals) -> Reals:
    """Return log((total + offset) / base), in single precision, which halves the scan's time."""
    return np.log(((np.maximum(totals, 0) + offset) / base).astype(np.float32))


def robust_scale(sizes: Reals, length: int = 1, flat: Reals | float = 0.0) -> Reals:
    """Return each row's standard deviation from a quantile of its sizes, as (rows, 1).

    An anomaly touches the statistic at about `length` starts, so for a long one in a short history
    the quantile is lowered towards the median. `flat` is the part of each row that shows no noise,
    being imputed or empty; the quantile is of the rest.
    """
    level = float(np.clip(1 - 2 * length / sizes.shape[1], 0.5, constants.SCALE_QUANTILE))
    sample = np.abs(_sampled(sizes))
    ranks = ((flat + level * (1 - flat)) * (sample.shape[1] - 1) + 0.5) * np.ones((len(sample), 1))
    scale = np.take_along_axis(np.sort(sample), ranks.astype(int), 1) / float(
        ndtri((1 + level) / 2)
    )
    return np.hypot(scale, constants.MIN_SCALE / min(length, constants.FLANK) ** 0.25)


def _precisions(series: Reals, volume: Reals) -> Reals:
    """Return the weights 1 / (1 + knee / volume) that make a row's noise most even.

    The variance of a log is a constant plus a multiple of 1 / volume. The knee, where the two are
    equal, is chosen for each row by Laplace's likelihood.
    """
    volume = (volume * divide(1, volume.mean(axis=1, keepdims=True))).astype(np.float32)
    noise, sample = np.abs(_sampled(series - running_median(series, 5))), _sampled(volume)
    known, losses = sample > 0, []
    for knee in _KNEES:
        root = np.sqrt((sample + 1e-9) / (sample + knee + 1e-9))
        spread = (noise * root * known).mean(axis=1) + 1e-9
        losses.append(np.log(spread) * known.sum(axis=1) - (np.log(root) * known).sum(axis=1))
    knees = np.array(_KNEES, np.float32)[np.argmin(losses, axis=0), None]
    weights = volume / (volume + knees + 1e-9)
    return weights / (weights.mean(axis=1, keepdims=True) + 1e-9)


def _sampled(values: Reals) -> Reals:
    """Return at most a few hundred periods. Steps of the golden ratio fall in with no season."""
    periods = values.shape[-1]
    if periods <= _MAX_SAMPLED_PERIODS:
        return values
    spread = np.arange(_MAX_SAMPLED_PERIODS) * (np.sqrt(5) - 1) / 2 % 1
    return values[..., np.sort((spread * periods).astype(int))]
