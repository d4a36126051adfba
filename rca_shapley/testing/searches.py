"""The checks of a search, and the small cubes that they run on, built afresh for each."""

import pickle
from collections.abc import Callable
from dataclasses import fields, replace
from functools import partial
from itertools import product
from typing import Any
from unittest import SkipTest

import numpy as np
import pandas as pd

from rca_shapley.arrays import Floats
from rca_shapley.cube import Cube
from rca_shapley.cube.segment import Segment, format_causes
from rca_shapley.plugins import get_search
from rca_shapley.search import Search, run_search
from rca_shapley.testing.probes import expect, expect_no_global_rng

_Answers = list[frozenset[Segment]]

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


def plain_fault(search: Search) -> None:
    """Check that the best answer holds the one segment that tripled, or a part of it."""
    fault = Segment(PLAIN_FAULT)
    for kind, cube in plain_cubes().items():
        name = f"a {kind} that tripled in {fault}"
        best = next(iter(_answers(search, name, cube)), frozenset())
        expect(best, f"On {name}, it named nothing.")
        expect(
            any(fault.items() <= segment.items() for segment in best),
            f"On {name}, its best answer is {format_causes(sorted(best, key=str))}.",
        )


def valid_segments(search: Search) -> None:
    """Check that every segment named fixes a dimension and holds a leaf."""
    for name, cube in faulty_cubes().items():
        _expect_valid(search, name, cube)


def degenerate(search: Search) -> None:
    """Check for valid answers on edge cases, such as one leaf, all zeros or no change."""
    for name, cube in degenerate_cubes().items():
        _expect_valid(search, name, cube)


def determinism(search: Search) -> None:
    """Check that two runs agree, and use no global random generator."""
    first = {name: _answers(search, name, cube) for name, cube in faulty_cubes().items()}
    for name, cube in reversed(faulty_cubes().items()):
        again = expect_no_global_rng(partial(_answers, search, name, cube))
        _expect_same(first[name], again, name, "on a second run")


def row_order(search: Search) -> None:
    """Check that shuffling the leaves changes no answer."""
    for name, cube in faulty_cubes().items():
        shuffled = cube.take(np.random.default_rng(0).permutation(len(cube)))
        answers = _answers(search, name, shuffled)
        _expect_same(_answers(search, name, cube), answers, name, "with its leaves shuffled")


def renamed_dimensions(search: Search) -> None:
    """Check that renaming the dimensions changes no answer."""
    for name, cube in faulty_cubes().items():
        new = _reversing_names(sorted(cube.dimensions), "d")
        old = {renamed: original for original, renamed in new.items()}
        renamed = replace(cube, dimensions=tuple(new[each] for each in cube.dimensions))
        answers = [
            frozenset(Segment({old[key]: value for key, value in each.items()}) for each in answer)
            for answer in _answers(search, name, renamed)
        ]
        _expect_same(_answers(search, name, cube), answers, name, "with its dimensions renamed")


def renamed_values(search: Search) -> None:
    """Check that renaming the dimensions' values changes no answer."""
    for name, cube in faulty_cubes().items():
        values = [value for levels in cube.levels for value in levels]
        # Numbers stay numbers, since a search may use which of them are neighbours.
        new = _reversing_names(values, "v") | {v: -v for v in values if isinstance(v, int)}
        old = {renamed: original for original, renamed in new.items()}
        answers = [
            frozenset(Segment({key: old[value] for key, value in each.items()}) for each in answer)
            for answer in _answers(search, name, _rebuilt(cube, cube.labels().map(new.get)))
        ]
        _expect_same(_answers(search, name, cube), answers, name, "with its values renamed")


def untouched_input(search: Search) -> None:
    """Check that the cube is left as it was."""
    for name, cube in faulty_cubes().items():
        before = _contents(cube)
        _answers(search, name, cube)
        expect(_contents(cube) == before, f"It altered the cube of {name}.")


def scoring_module(search: Search) -> None:
    """Check that the search still runs with its scoring module replaced by an attributor."""
    if getattr(search, "scoring", None) is None:
        raise SkipTest("It declares no scoring module.")
    valid_segments(get_search(search, scorer="aumann"))


CHECKS: dict[str, Callable[[Search], None]] = {
    "plain-fault": plain_fault,
    "valid-segments": valid_segments,
    "degenerate-cubes": degenerate,
    "determinism": determinism,
    "row-order": row_order,
    "renamed-dimensions": renamed_dimensions,
    "renamed-values": renamed_values,
    "untouched-input": untouched_input,
    "scoring-module": scoring_module,
}


def _answers(search: Search, name: str, cube: Cube) -> _Answers:
    """Run the search and return its ranked answers. Any error becomes a failed check."""
    try:
        return [frozenset(answer) for answer in run_search(search, cube)]
    except Exception as error:
        raise AssertionError(f"On {name}: {type(error).__name__}: {error}") from error


def _expect_valid(search: Search, name: str, cube: Cube) -> None:
    for segment in frozenset().union(*_answers(search, name, cube)):
        expect(segment, f"On {name}, it gave a segment that fixes no dimension.")
        expect(cube.mask(segment).any(), f"On {name}, it gave {segment}, which holds no leaf.")


def _expect_same(expected: _Answers, found: _Answers, name: str, how: str) -> None:
    texts = [[format_causes(sorted(a, key=str)) for a in each] for each in (expected, found)]
    expect(found == expected, f"On {name}, it gave {texts[0]}, but {texts[1]} {how}.")


def _reversing_names(originals: list[Any], prefix: str) -> dict[Any, str]:
    """Return new names that sort in the opposite order."""
    return {each: f"{prefix}{99 - position}" for position, each in enumerate(originals)}


def _contents(cube: Cube) -> list[bytes]:
    """Return all that a later search would read from the cube, cached arrays included."""
    parts = [getattr(cube, field.name) for field in fields(cube)]
    parts += [cube.actual, cube.forecast, cube.exposure]
    parts += [(each.index, each.codes, each.counts) for each in cube.cuboids()]
    return [pickle.dumps(part) for part in parts]


def faulty_cubes() -> dict[str, Cube]:
    """Return sums and ratios with clear faults. Their noise is continuous, so no values tie."""
    return {
        f"a {kind} with {name}": _cube(faults, kind, seed)
        for seed, (kind, (name, faults)) in enumerate(product(("sum", "ratio"), _FAULTS.items()))
    }


def plain_cubes() -> dict[str, Cube]:
    """Return a sum and a ratio that tripled in `PLAIN_FAULT`, with 2% of noise elsewhere."""
    return {kind: _cube([PLAIN_FAULT], kind, 0) for kind in ("sum", "ratio")}


def degenerate_cubes() -> dict[str, Cube]:
    """Return edge cases of the plain cubes, by their descriptions."""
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
        cubes |= {f"a {kind} with {name}": _rebuilt(each) for name, each in variants.items()}
    return cubes


def _rebuilt(cube: Cube, labels: pd.DataFrame | None = None) -> Cube:
    """Return the cube as a user's table would give it: only the levels in use, in sorted order."""
    labels = cube.labels() if labels is None else labels
    return Cube.from_leaves(labels, cube.reference, cube.target, history=cube.history)


def _cube(faults: list[dict], kind: str, seed: int) -> Cube:
    """Return a noisy sum or ratio in which the faults are multiplied by 3, 4, and so on."""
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
