"""Formulas: how a measure follows from the totals of its sub-measures."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from rca_shapley.arrays import Floats, divide


class Formula(ABC):
    """A function of the sub-measures `names`, which lie along the last axis of its input."""

    def __init__(self, names: Sequence[str], text: str) -> None:
        self.names = tuple(names)
        self.text = text
        self.name: str | None = None
        """What the user called the measure, in `x as name`."""
        self.factors: tuple[Factor, ...] = ()
        """If it was typed as a product: the factors, in that order, whose product it is."""
        self.bundles: dict[str, tuple[int, ...]] = {}
        """The positions of sub-measures that move together as one player, by its name."""

    @property
    def differentiable(self) -> bool:
        """Whether it has no steps, such as rounding, that its gradient would miss."""
        return True

    @property
    def slope_tolerance(self) -> float:
        """The relative precision to which `gradient` can be integrated."""
        return 1e-12

    @abstractmethod
    def __call__(self, totals: Floats) -> Floats:
        """Return the measure for each row of totals; NaN where it is undefined."""

    @abstractmethod
    def gradient(self, totals: Floats) -> Floats:
        """Return the partial derivatives, in the shape of `totals`."""

    def denominators(self, totals: Floats) -> list[Floats]:
        """Return the value of each quantity that the formula divides by."""
        return []

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.text!r})"


@dataclass(frozen=True)
class Factor:
    """One factor of a product. Its formula takes the same totals as the product's."""

    name: str
    formula: Formula


class Linear(Formula):
    """A weighted sum of sub-measures plus a constant. The default is their plain sum."""

    def __init__(
        self,
        names: Sequence[str],
        *,
        weights: ArrayLike | None = None,
        constant: float = 0.0,
        text: str = "",
    ) -> None:
        super().__init__(names, text or " + ".join(names))
        self.weights = np.ones(len(names)) if weights is None else np.asarray(weights, float)
        self.constant = constant

    def __call__(self, totals: Floats) -> Floats:
        return totals @ self.weights + self.constant

    def gradient(self, totals: Floats) -> Floats:
        return np.broadcast_to(self.weights, totals.shape)


class Ratio(Formula):
    """One weighted sum of sub-measures over another. The default is the first over the second."""

    def __init__(
        self,
        names: Sequence[str],
        *,
        numerator: ArrayLike = (1.0, 0.0),
        denominator: ArrayLike = (0.0, 1.0),
        text: str = "",
    ) -> None:
        super().__init__(names, text or " / ".join(names))
        self.numerator = np.asarray(numerator, float)
        self.denominator = np.asarray(denominator, float)

    def parts(self, totals: Floats) -> tuple[Floats, Floats]:
        """Return the numerator and the denominator."""
        return totals @ self.numerator, totals @ self.denominator

    def __call__(self, totals: Floats) -> Floats:
        return divide(*self.parts(totals), otherwise=np.nan)

    def gradient(self, totals: Floats) -> Floats:
        """Return the gradient of f = (n·x) / (d·x), which is (n − f d) / (d·x)."""
        slope = self.numerator - self(totals)[..., None] * self.denominator
        return divide(slope, self.parts(totals)[1][..., None], otherwise=np.nan)

    def denominators(self, totals: Floats) -> list[Floats]:
        return [self.parts(totals)[1]]
