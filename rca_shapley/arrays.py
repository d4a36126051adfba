"""Array aliases and the few numeric helpers that every layer needs."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]
Reals = NDArray[Any]
"""Floats of single or double precision."""
Ints = NDArray[np.integer]
Mask = NDArray[np.bool_]


def divide(numerator: ArrayLike, denominator: ArrayLike, otherwise: float = 0.0) -> Floats:
    """Divide, giving `otherwise` where the denominator is zero."""
    top, bottom = np.asarray(numerator, float), np.asarray(denominator, float)
    out = np.full(np.broadcast_shapes(top.shape, bottom.shape), otherwise)
    return np.divide(top, bottom, out=out, where=bottom != 0)


def read_only(array: ArrayLike, dtype: type | None = None) -> NDArray:
    """Return a view that cannot be written through. The caller's own array stays writable."""
    view: NDArray = np.asarray(array, dtype).view()
    view.flags.writeable = False
    return view


def total_by(groups: Ints, values: ArrayLike, size: int = 0) -> Floats:
    """Return the sum of the values in each numbered group, for at least `size` groups."""
    return np.asarray(np.bincount(groups, np.asarray(values), size), float)


def count_bits(words: NDArray[np.unsignedinteger]) -> NDArray[np.uint8]:
    """Return the number of set bits in each word. NumPy has this only from version 2."""
    if hasattr(np, "bitwise_count"):
        return np.bitwise_count(words)
    octets = np.ascontiguousarray(words).view(np.uint8).reshape(*words.shape, words.itemsize)
    return np.unpackbits(octets, axis=-1).sum(axis=-1, dtype=np.uint8)


def weighted_quantile(values: Floats, levels: ArrayLike, weights: Floats) -> Floats:
    """Return the least value whose cumulative weight reaches each level (the inverted CDF)."""
    order = np.argsort(values)
    running = np.cumsum(weights[order], dtype=float)
    reached = np.searchsorted(running / running[-1], levels)
    return values[order[np.minimum(reached, len(values) - 1)]]


def is_negligible(change: float, *levels: float) -> bool:
    """Return True if a change is only rounding error: at most 1e-12 of the levels' total size."""
    return abs(change) <= 1e-12 * sum(map(abs, levels))
