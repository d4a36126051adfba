"""Parts of a change, with how far each can be trusted."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from rca_shapley.arrays import Floats


@dataclass(frozen=True, eq=False)
class Estimate:
    """Values whose first axis is segments, averaged over the references."""

    values: Floats
    stderr: Floats | None = None
    """Sampling errors in the same shape; None if nothing was sampled."""
    per_reference: Floats | None = None
    """The values against each reference, along a new first axis; None with one reference."""

    @classmethod
    def mean_of(cls, values: Sequence[Floats], errors: Sequence[Floats | None] = ()) -> "Estimate":
        """Average the values and sampling errors found against each reference."""
        sampled = [each for each in errors if each is not None]
        # The references share their samples, so their errors add rather than cancel.
        stderr = np.sum(sampled, axis=0) / len(values) if sampled else None
        if len(values) == 1:
            return cls(values[0], stderr)
        each = np.stack(values)
        return cls(each.mean(axis=0), stderr, each)

    @property
    def spread(self) -> Floats | None:
        """Each value's standard deviation across the references, if there are several."""
        return None if self.per_reference is None else self.per_reference.std(axis=0, ddof=1)

    def summed(self, add_up: Callable[[Floats], Floats]) -> "Estimate":
        """The estimate of some sums of the values. Sampling errors combine as if independent."""
        errors, each = self.stderr, self.per_reference
        return Estimate(
            add_up(self.values),
            None if errors is None else np.sqrt(add_up(errors**2)),
            None if each is None else np.stack([add_up(one) for one in each]),
        )

    def row_sums(self) -> "Estimate":
        return self.summed(lambda table: table @ np.ones(table.shape[1]))
