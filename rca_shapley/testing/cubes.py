"""The small cubes on which searches are checked. Every call builds them afresh."""

from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd

from rca_shapley.arrays import Floats
from rca_shapley.cube import Cube

_LEVELS: dict[str, list] = {
    "region": ["east", "north", "south", "west"],
    "plan": [10, 20, 30, 40, 50],
    "device": ["phone", "tablet", "tv"],
}
PLAIN_FAULT = {"region": "north"}
_FAULTS: dict[str, list[dict]] = {
    "one cause": [PLAIN_FAULT],
    "a cause in two dimensions": [{"plan": 20, "device": "tv"}],
    "two causes": [{"region": "west", "device": "phone"}, {"plan": 40}],
}
_PERIODS = 5


def faulty_cubes() -> dict[str, Cube]:
    """Sums and ratios with clear faults. Their noise is continuous, so that values do not tie."""
    return {
        f"a {kind} with {name}": _cube(faults, kind, seed)
        for seed, (kind, (name, faults)) in enumerate(product(("sum", "ratio"), _FAULTS.items()))
    }


def plain_cubes() -> dict[str, Cube]:
    """A sum and a ratio that tripled in `PLAIN_FAULT`, and moved by 2% of noise elsewhere."""
    return {kind: _cube([PLAIN_FAULT], kind, 0) for kind in ("sum", "ratio")}


def degenerate_cubes() -> dict[str, Cube]:
    cubes: dict[str, Cube] = {}
    for kind, cube in plain_cubes().items():
        bare = replace(cube, history=None)
        outside = ~cube.mask(PLAIN_FAULT)[:, None]
        zeros = np.zeros_like(cube.target)
        signs = np.ones_like(cube.target)
        signs[::3, 0] = -1
        variants = {
            "one leaf": cube.take(np.flatnonzero(~outside)[:1]).rollup(cube.dimensions),
            "one dimension": cube.rollup([0]),
            "no dimension": cube.rollup([]),
            "no history": bare,
            "no change": replace(bare, target=cube.reference),
            "all zeros": replace(bare, reference=zeros, target=zeros),
            "a new segment": replace(bare, reference=cube.reference * outside),
            "a vanished segment": replace(cube, target=cube.target * outside),
            "a missing dimension value": replace(
                cube, levels=(("east", None, "south", "west"), *cube.levels[1:])
            ),
            "negative values": replace(
                bare, reference=cube.reference * signs, target=cube.target * signs
            ),
        }
        cubes |= {f"a {kind} with {name}": rebuilt(each) for name, each in variants.items()}
    return cubes


def rebuilt(cube: Cube, labels: pd.DataFrame | None = None) -> Cube:
    """The cube as a user's table would give it: only the levels in use, and all in sorted order."""
    labels = cube.labels() if labels is None else labels
    return Cube.from_leaves(labels, cube.reference, cube.target, history=cube.history)


def _cube(faults: list[dict], kind: str, seed: int) -> Cube:
    generator = np.random.default_rng(seed)
    labels = pd.DataFrame(product(*_LEVELS.values()), columns=list(_LEVELS))

    def noisy(values: Floats) -> Floats:
        return values * generator.normal(1, 0.02, (_PERIODS, len(labels)))

    traffic = noisy(generator.uniform(2000, 9000, len(labels)))
    columns = [traffic] if kind == "sum" else [noisy(0.05 * traffic), traffic]
    periods = np.stack(columns, axis=2)
    for size, fault in enumerate(faults, start=3):
        periods[-1, (labels[list(fault)] == pd.Series(fault)).all(axis=1), 0] *= size
    return Cube.from_leaves(labels, periods[:-1].mean(axis=0), periods[-1], history=periods[:-1])
