"""Standard errors such that a value ± 1.96 errors holds the truth about 95% of the time."""

import numpy as np

from rca_shapley.arrays import Floats

# With fewer, skewed samples break any interval: such an error is reported as unknown.
_MIN_DEGREES_OF_FREEDOM = 15


def student_corrected(stderr: Floats, degrees_of_freedom: float) -> Floats:
    """Widen standard errors from few samples by t₀.₉₇₅ / z₀.₉₇₅, or return NaN for too few."""
    from scipy.special import ndtri, stdtrit

    if degrees_of_freedom < _MIN_DEGREES_OF_FREEDOM:
        return np.full_like(stderr, np.nan)
    return stderr * stdtrit(degrees_of_freedom, 0.975) / ndtri(0.975)


class RunningMean:
    """The mean of each column of samples that come in batches, and its standard error."""

    def __init__(self, columns: int) -> None:
        self._count = 0
        self._first = np.zeros(columns)
        self._total, self._squares, self._lowest, self._highest = np.zeros((4, columns))
        self._repeats = np.zeros(columns, bool)

    def add(self, samples: Floats) -> None:
        """Take in a batch of (samples, columns)."""
        # Moments about the first sample keep a tiny variance from cancelling away.
        if not self._count:
            self._first, samples, self._count = samples[0].copy(), samples[1:], 1
        moves = samples - self._first
        self._count += len(moves)
        self._total += moves.sum(axis=0)
        self._squares += np.einsum("ij,ij->j", moves, moves)
        self._lowest = np.minimum(self._lowest, moves.min(axis=0, initial=0))
        self._highest = np.maximum(self._highest, moves.max(axis=0, initial=0))
        self._repeats |= (moves == 0).any(axis=0) | (samples == 0).any(axis=0)

    @property
    def mean(self) -> Floats:
        return self._first + self._total / self._count

    @property
    def stderr(self) -> Floats:
        """Return √(variance / count + range² / count²), with Student's correction.

        The second term is the empirical Bernstein bound's allowance for rare large values, with a
        smaller constant. A column that repeats values, as under a median, moves in steps which it
        may not have shown yet, so its range is taken to be no less than the other columns'.
        """
        count = self._count
        variance = np.maximum(self._squares - self._total**2 / count, 0) / max(count - 1, 1)
        squared_range = (self._highest - self._lowest) ** 2
        typical = squared_range.sum() / max(np.count_nonzero(squared_range), 1)
        squared_range = np.where(self._repeats, np.maximum(squared_range, typical), squared_range)
        return student_corrected(np.sqrt(variance / count + squared_range / count**2), count - 1)
