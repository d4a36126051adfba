"""Keeping the largest rows, and folding the rest into one."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rca_shapley.arrays import Floats, Ints, Mask
from rca_shapley.errors import check_whole


@dataclass(frozen=True)
class Folding:
    """The rows that are kept, in order. The rest become one last row."""

    kept: Ints
    rest: Mask

    @classmethod
    def of(cls, effects: Floats, top: int | None, *, also: Ints | Sequence[int] = ()) -> "Folding":
        """Keep the largest effects of either sign, or with no `top` all rows as they are."""
        sizes = np.abs(effects)
        kept = np.arange(len(sizes))
        if top is not None:
            check_whole("top", top, least=1)
            if top < len(sizes):
                kept = np.flatnonzero(sizes >= np.partition(sizes, -top)[-top])
            kept = kept[np.argsort(-sizes[kept], kind="stable")[:top]]
            kept = np.append(kept, np.array([row for row in also if row not in kept], int))
        rest = np.ones(len(sizes), bool)
        rest[kept] = False
        return cls(kept, rest)

    @property
    def others(self) -> int:
        return len(self.rest) - len(self.kept)

    def sum(self, values: Floats) -> Floats:
        if not self.others:
            return values[self.kept]
        return np.concatenate([values[self.kept], values[self.rest].sum(axis=0, keepdims=True)])
