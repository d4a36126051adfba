"""Array aliases and the few numeric helpers that every layer needs."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.integer]
Mask = NDArray[np.bool_]


def divide(numerator: ArrayLike, denominator: ArrayLike, otherwise: float = 0.0) -> Floats:
    """Divide, giving `otherwise` where the denominator is zero."""
    top, bottom = np.asarray(numerator, float), np.asarray(denominator, float)
    out = np.full(np.broadcast_shapes(top.shape, bottom.shape), otherwise)
    return np.divide(top, bottom, out=out, where=bottom != 0)


def read_only(array: ArrayLike, dtype: type | None = None) -> NDArray:
    """A view that cannot be written through. The caller's own array stays writable."""
    view: NDArray = np.asarray(array, dtype).view()
    view.flags.writeable = False
    return view


def total_by(groups: Ints, values: ArrayLike, size: int = 0) -> Floats:
    """The sum of the values in each numbered group."""
    return np.asarray(np.bincount(groups, np.asarray(values), size), float)
