"""What the scan and the forecast work on: one non-negative quantity for each leaf and period."""

from dataclasses import dataclass

import numpy as np

from rca_shapley.arrays import Floats, divide

_MIXED_SIGNS = 0.1
"""A sum is of gains and losses once this part of it has the other sign."""
_ORIGIN_SIZES = 8
"""Its origin lies this many mean sizes below zero, where the log hardly bends ordinary noise."""
_PRIOR_PERIODS = 1.0
"""A leaf's typical rate is shrunk towards the overall one by an average leaf's trials in this many
periods."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Series:
    """Tables of (leaves, periods), recoded so that a fault is a factor on them.

        values = sign × original + origin × trials

    Losses are turned over. Gains and losses are measured from an origin below zero. A proportion
    above one half is replaced by its complement, so that 1% of failures doubling is a large move.
    """

    values: Floats
    """A sum's amounts, or a ratio's numerators."""
    trials: Floats | None
    """A ratio's denominators."""
    sign: float
    origin: Floats
    """(leaves, 1)."""
    is_count: bool
    """Whether the values are whole numbers, whose noise is at least Poisson's."""
    is_proportion: bool

    @classmethod
    def of(cls, values: Floats, trials: Floats | None = None) -> "Series":
        """Recode a sum, or a ratio whose denominators are not negative."""
        total = values.sum()
        proportion = trials is not None and bool((values >= 0).all() and (values <= trials).all())
        sign, origin = -1.0 if total < 0 else 1.0, np.zeros((len(values), 1))
        if proportion and trials is not None and 2 * total > trials.sum():
            sign, origin = -1.0, origin + 1
        elif abs(total) < (1 - 2 * _MIXED_SIGNS) * np.abs(values).sum():
            if trials is None:
                origin = _ORIGIN_SIZES * np.abs(values).mean(axis=1, keepdims=True)
            else:
                origin += 2 * np.abs(values).sum() / trials.sum()
        recoded = values
        if sign < 0 or origin.any():
            recoded = sign * values + origin * (1 if trials is None else trials)
        return cls(
            values=np.ascontiguousarray(recoded),
            trials=None if trials is None else np.ascontiguousarray(trials),
            sign=sign,
            origin=origin,
            is_count=bool((recoded == np.rint(recoded)).all()),
            is_proportion=proportion,
        )

    def original(self, values: Floats, trials: Floats | float = 1.0) -> Floats:
        """Undo the recoding."""
        return self.sign * (values - self.origin * trials)

    def typical_rates(self) -> Floats:
        """Return each leaf's rate over the whole history, as (leaves, 1)."""
        assert self.trials is not None
        values, prior = np.maximum(self.values, 0), _PRIOR_PERIODS * self.trials.mean()
        overall = divide(values.sum(), self.trials.sum()) or 1.0
        events = values.sum(axis=1) + prior * overall
        return divide(events, self.trials.sum(axis=1) + prior, float(overall))[:, None]

    def exposure(self) -> Floats | None:
        """Return what a ratio's numerators would be at each leaf's typical rate.

        A segment's total of these follows its mix of leaves, so a shift in that mix does not look
        like a change of rate. This is indirect standardisation.
        """
        return None if self.trials is None else self.trials * self.typical_rates()
