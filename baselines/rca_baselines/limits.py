"""Refusing a descent through the cuboids before it fills the memory."""

from collections.abc import Iterator
from math import comb

from rca_shapley.cube import Cube
from rca_shapley.errors import RcaError

MEMORY_GB = 2.0
# Most answers lie in these layers. A search that passes them seldom stops before the last.
_SHALLOW_LAYERS = 3
# Few enough that the memory stays in proportion to the cube's own.
_HARMLESS_CUBOIDS = 127


def layers(cube: Cube, search: object, memory_gb: float) -> Iterator[int]:
    """The layers, shallowest first, for a search that keeps every cuboid that it has visited."""
    count = len(cube.dimensions)
    for layer in range(1, count + 1):
        ahead = range(1, (layer if layer <= _SHALLOW_LAYERS else count) + 1)
        cuboids = sum(comb(count, depth) for depth in ahead)
        # A cuboid has 8 bytes for each leaf, and at worst 4 more for each of its dimensions.
        needed = len(cube) * sum(comb(count, depth) * (8 + 4 * depth) for depth in ahead) / 1e9
        if cuboids > _HARMLESS_CUBOIDS and needed > memory_gb:
            raise RcaError(
                f"{type(search).__name__} would need up to {needed:,.1f} GB of memory for "
                f"{cuboids:,} combinations of {count} dimensions over {len(cube):,} leaves. Use "
                f"fewer dimensions or the search 'sift', or raise the parameter memory_gb "
                f"(now {memory_gb:g})."
            )
        yield layer
